"""What the drone decides. Every agent has Stable-Baselines3's `predict`, and none needs torch."""

from . import primitives
from ._potential import PotentialAgent, PotentialGains
from ._registry import make_agent

__all__ = ["PotentialAgent", "PotentialGains", "make_agent", "primitives"]
