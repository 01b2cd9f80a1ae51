"""What one picture shows."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from bandit_gym._compute.vectors import X_AXIS, Y_AXIS, Z_AXIS, quat, rotate
from bandit_gym._physics.host import from_dock_frame
from bandit_gym._physics.outcomes import GoalKind
from bandit_gym._sim.swarm_state import SwarmState
from bandit_gym._stages.accuracy import pose_tolerances
from bandit_gym.config import Config, Host, Vehicle
from bandit_gym.tasks._landmarks import Landmarks
from bandit_gym.tasks._registry import TASKS, holds_pose, is_swarm
from bandit_gym.tasks._task import replaces


@dataclass(frozen=True)
class LedImage:
    """The last image that the drone's camera has processed."""

    pixels: NDArray[np.float64]  # (LEDs, 2), from its centre
    seen: NDArray[np.bool_]
    found: bool  # whether it gave a fix


def dock_axes_H(config: Config, host_attitude: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return the axes of the dock's frame in the Hill frame, as rows."""
    q, planar = quat(host_attitude.tolist()), config.vehicle.planar
    return np.array([rotate(q, from_dock_frame(planar, axis)) for axis in (X_AXIS, Y_AXIS, Z_AXIS)])


@dataclass(frozen=True)
class Scene:
    """One moment of one episode. A frame depends on this and on nothing else."""

    task: str
    config: Config
    landmarks: Landmarks
    drones: SwarmState
    trails_H: NDArray[np.float64]  # (drones, n, 3), from the episode's start, which also sets the side seen from
    host_attitude: NDArray[np.float64]
    time: float  # s
    outcome: str  # one of OUTCOME_NAMES
    image: LedImage | None = None
    note: str = ""  # a line under the task's name
    viewer: int = 0  # the drone for which the picture is drawn
    goal_attitude: NDArray[np.float64] | None = None  # on a task that holds a pose

    def with_present_goal(self, goal_state: NDArray[np.float64]) -> "Scene":
        """If the task has no fixed goals, return the scene with the lone drone's present one as its landmark."""
        on_pose = holds_pose(self.task)
        if self.is_swarm or not (on_pose or replaces(TASKS[self.task], "goal")):
            return self
        tolerance = pose_tolerances(self.config)[0] if on_pose else self.config.task.tolerance
        return replace(
            self,
            landmarks=Landmarks(self.drones.goals_H[self.drones.goal_kinds != GoalKind.DOCK], tolerance=tolerance),
            drones=self.drones._replace(stages=np.zeros_like(self.drones.stages)),
            goal_attitude=goal_state[6:10] if on_pose else None,
        )

    @property
    def is_swarm(self) -> bool:
        return is_swarm(self.task)

    @property
    def featured(self) -> int:
        """The drone in the close-up: the viewer, or while that is stowed, the first one in flight."""
        return self.viewer if self.drones.flying[self.viewer] else int(self.drones.flying.argmax())

    @property
    def position_H(self) -> NDArray[np.float64]:
        return self.drones.states[self.featured, :3]

    @property
    def stage(self) -> int:
        return self.drones.stages.item(0)

    @property
    def dock_axes(self) -> NDArray[np.float64]:
        return dock_axes_H(self.config, self.host_attitude)

    @property
    def vehicle(self) -> Vehicle:
        return self.config.vehicle

    @property
    def host(self) -> Host:
        return self.config.host
