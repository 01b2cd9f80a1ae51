"""Approach and Dock: start in free flight, and dock."""

import math

from bandit_gym._compute.blocks import LANES, Blocks
from bandit_gym._compute.jit import kernel
from bandit_gym._compute.records import Ints, Packed
from bandit_gym._flight.missions import MissionBlock, set_goal
from bandit_gym._physics.host import dock_position
from bandit_gym._physics.outcomes import GoalKind
from bandit_gym.config import Config
from bandit_gym.tasks._landmarks import Landmarks
from bandit_gym.tasks._rules import Rules, World
from bandit_gym.tasks._scoring import Scoring
from bandit_gym.tasks._task import Task


class Docking(Rules):
    def aim(self, world: World, envs: Ints) -> None:
        _aim(world.missions, envs, self.scoring)


def approach(task: type[Task], config: Config) -> Rules:
    return Docking(task, config, {"distance": (0.75 * config.length_scale,) * 2, "cone": math.radians(15)}, Landmarks())


def dock(task: type[Task], config: Config) -> Rules:
    return Docking(task, config, {}, Landmarks())


@kernel
def _aim(missions: Blocks[MissionBlock], envs: Ints, scoring: Packed[Scoring]) -> None:
    for env in envs:
        set_goal(missions[env // LANES], env % LANES, dock_position(scoring[0].host), GoalKind.DOCK)
