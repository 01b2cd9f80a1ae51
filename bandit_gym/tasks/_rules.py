"""The compiled side of a task, and the tests of being at a goal that the built-in tasks share."""

from typing import Any, NamedTuple

from bandit_gym._compute.blocks import Blocks
from bandit_gym._compute.jit import inline
from bandit_gym._compute.records import Floats, Ints
from bandit_gym._compute.vectors import Vec3, add_scaled, dot, norm, rotate, sub, unit, vec3
from bandit_gym._flight.beliefs import BeliefBlock
from bandit_gym._flight.goals import NO_GOALS
from bandit_gym._flight.missions import MissionBlock
from bandit_gym._io.errors import InputError
from bandit_gym._physics.dynamics import State
from bandit_gym._physics.host import from_dock_frame
from bandit_gym._physics.vehicle import DroneBlock
from bandit_gym.config import Config
from bandit_gym.tasks._landmarks import Landmarks
from bandit_gym.tasks._scoring import scoring_of
from bandit_gym.tasks._starts import place, start_distribution
from bandit_gym.tasks._task import Task, reward_weights

ANY_POINTING = -2.0  # a cosine that every attitude exceeds


class World(NamedTuple):
    """The blocks of a batch, and the number of its sub-environments."""

    drones: Blocks[DroneBlock]
    beliefs: Blocks[BeliefBlock]
    missions: Blocks[MissionBlock]
    size: int
    goals: Floats = NO_GOALS  # the rest of each goal's state, if the task has one


class Rules:
    """Where a task's episodes start, how its goals move on, and how it is scored."""

    group = 1  # how many neighbouring sub-environments fly one episode together

    def __init__(
        self,
        task: type[Task],
        config: Config,
        start: dict[str, Any],
        landmarks: Landmarks,
        range_factor: float = 1.0,
        farthest: float = 0.0,  # m from the host, of any goal or start beyond the landmarks
    ) -> None:
        self.landmarks = landmarks
        distribution, farthest = start_distribution(task, config, start), max(landmarks.farthest, farthest)
        if task.start or config.task.start:
            farthest = max(farthest, distribution.reach)
        usual = max(5.0 * config.length_scale, 1.25 * farthest + 2.5 * config.length_scale)
        self.range = config.task.range or task.range or range_factor * usual  # m
        if self.range < farthest:
            raise InputError(
                f"config: task.range is {self.range:g} m, but {task.__name__} has a goal or a start "
                f"{farthest:g} m from the host; raise it, or leave it out"
            )
        self.scoring = scoring_of(config, self.range, reward_weights(task)).packed()
        self._start = distribution.packed()

    def begin(self, drones: Blocks[DroneBlock], envs: Ints) -> None:
        place(drones, envs, self._start)

    def check_starts(self, positions_H: Floats) -> None:
        """Raise `InputError` if the user cannot put whole groups of drones at these positions."""

    def take_start(self, drones: Blocks[DroneBlock], envs: Ints) -> None:
        """The user has put these drones somewhere else."""

    def aim(self, world: World, envs: Ints) -> None:
        """Set the first goals. A goal is part of the observation, so it may follow only what the drone believes."""

    def advance(self, world: World) -> None:
        """After a step: move the goals on, and give any verdicts."""


def beside_host(config: Config, usual: float) -> Vec3:
    """The place at the config's distance, or else at this one, across the dock's axis."""
    return from_dock_frame(config.vehicle.planar, (task_distance(config, usual), 0.0, 0.0))


def task_distance(config: Config, usual: float) -> float:
    """The config's, or else the one that is usual for the default vehicle and host [m]."""
    return config.task.distance or usual * config.length_scale


def steps_in(config: Config, seconds: float | None, default: float) -> int:
    return config.vehicle._steps_in(default if seconds is None else seconds)


@inline
def nearest_on_sphere(position_H: Vec3, centre_H: Vec3, radius: float) -> Vec3:
    return add_scaled(centre_H, radius, unit(sub(position_H, centre_H)))


@inline
def is_at(state: State, goal_H: Vec3, tolerance: float, camera_axis_B: Floats, pointing_cosine: float) -> bool:
    """Whether the drone is near the goal, with its camera that near to the host."""
    pointing = -dot(rotate(state.attitude, vec3(camera_axis_B)), unit(state.position_H))
    return norm(sub(state.position_H, goal_H)) <= tolerance and pointing >= pointing_cosine


@inline
def cautious(tolerance: float, position_sd: float) -> float:
    """A tolerance less 3σ, so that a drone that believes itself inside it truly is; but at least a third of it."""
    return max(tolerance - 3.0 * position_sd, tolerance / 3.0)


@inline
def count_visit(stage: Any, dwell: Any, i: int, there: bool, needed: int) -> bool:
    """Move on to the next stage after `needed` steps in a row at the goal, and say whether that is now."""
    dwell[i] = dwell[i] + 1 if there else 0
    if dwell[i] < needed:
        return False
    stage[i], dwell[i] = stage[i] + 1, 0
    return True
