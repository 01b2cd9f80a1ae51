"""What the drone decides. Every agent has Stable-Baselines3's `predict`, and none needs torch."""

from . import design, primitives
from ._neubauer import NeubauerAgent
from ._potential import PotentialAgent, PotentialGains
from ._registry import make_agent
from ._safety import SafetyFilter
from ._safety_wrappers import SafetyVectorWrapper, SafetyWrapper

__all__ = [
    "NeubauerAgent",
    "PotentialAgent",
    "PotentialGains",
    "SafetyFilter",
    "SafetyVectorWrapper",
    "SafetyWrapper",
    "design",
    "make_agent",
    "primitives",
]
