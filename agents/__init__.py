"""This package holds the controllers, the planner, the learned policies and the safety filter.

Every agent has Stable-Baselines3's `predict` method, and none needs PyTorch.
"""

from . import design, primitives
from ._agent import Agent
from ._onboard.controller import Controller
from ._planner.agent import PlannerAgent
from ._potential.agent import PotentialAgent, PotentialGains
from ._potential.neubauer import NeubauerAgent
from ._registry import make_agent
from ._safety.filter import SafetyFilter
from ._safety.wrappers import SafetyVectorWrapper, SafetyWrapper

__all__ = [
    "Agent",
    "Controller",
    "NeubauerAgent",
    "PlannerAgent",
    "PotentialAgent",
    "PotentialGains",
    "SafetyFilter",
    "SafetyVectorWrapper",
    "SafetyWrapper",
    "design",
    "make_agent",
    "primitives",
]
