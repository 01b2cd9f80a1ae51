"""Joining a `Controller` to the MuJoCo vehicle and its tracker, as a lab's loop would."""

import functools
import math
from collections.abc import Callable
from typing import Any

import gymnasium
import numpy as np
from mujoco_plant import MotionCapture, MujocoVehicle, Nozzle, TrackerFrame
from referees import DockReferee, Obstacles, PoseReferee

from bandit_gym import load_config

PRESETS = ("free-flyer", "atmos-z-up")
TASK_IDS = {"pose": "Bandit/Pose-v0", "precisedock": "Bandit/PreciseDock-v0"}
THRUST_ERROR = 0.15  # the most, as a share of each valve's thrust


def stated_config(preset: str) -> dict[str, Any]:
    """Return all that the controller is told: the preset, and where the marker is."""
    return {"base": preset, "vehicle": {"tracked_point": [*MotionCapture.MARKER, 0.0]}}


class Testbed:
    """One flight. The task's environment only draws the start and the goal, and is never stepped."""

    def __init__(self, preset: str, task: str, seed: int, swapped: bool = False, tracker_rate: float = 100.0) -> None:
        self.rng = rng = np.random.default_rng(seed)
        env = _environment(preset, task)
        env.reset(seed=seed)
        design, host = (config := load_config(preset)).vehicle, config.host
        factors = rng.uniform(1 - THRUST_ERROR, 1 + THRUST_ERROR, len(design.thrusters))
        self.nozzles = [
            Nozzle(each.position, each.direction, factor * each.thrust)
            for each, factor in zip(design.thrusters, factors, strict=True)
        ]
        first, second = rng.choice(len(self.nozzles), 2, replace=False)
        if swapped:
            self.nozzles[first], self.nozzles[second] = self.nozzles[second], self.nozzles[first]
        self._shortest_pulse = design.minimum_on_time or 0.0
        self.vehicle = MujocoVehicle(design.mass, np.array(design.inertia)[2, 2], self.nozzles)
        self.vehicle.pose[:] = _planar_pose(env.state)
        self.vehicle.velocity[:] = env.state[[3, 4, 12]]
        self.tracker = MotionCapture(tracker_rate, rng)
        self.obstacles = Obstacles(host.radius, host.radius + host.rod_length, design.radius)
        self.goal = _planar_pose(env.goal_state) if task == "pose" else None
        self.referee = PoseReferee(self.obstacles, self.goal) if self.goal else DockReferee(self.obstacles)
        self.duties = np.zeros(len(self.nozzles))

    def fly(self, controller: Any) -> str:
        """Fly to the end, and return the referee's verdict."""
        controller.reset()
        while (verdict := self.fly_one_period(controller)) is None:
            pass
        return verdict

    def fly_one_period(
        self, controller: Any, spoil: Callable[[TrackerFrame], TrackerFrame | None] | None = None
    ) -> str | None:
        """Return any verdict. `spoil` may change each frame on its way, or lose it."""
        now = self.vehicle.time
        for frame in self.tracker.arrived(now):
            if (received := spoil(frame) if spoil else frame) is not None:
                controller.measure(*received)
        goal = {"goal": self.goal[:2], "goal_attitude": self.goal[2]} if self.goal else {}
        self.duties = controller.command(now, **goal)
        lengths = controller.period * self.duties
        self.vehicle.fire(np.where(lengths < self._shortest_pulse - 1e-6, 0.0, lengths).tolist())
        return self.run_until(now + controller.period)

    def run_until(self, time: float) -> str | None:
        """Let the tracker and the referee watch until this time, or until there is a verdict."""
        while self.tracker.next_capture < time:
            self.vehicle.run_until(self.tracker.next_capture)
            self.tracker.capture(self.vehicle)
            if verdict := self.referee.verdict(self.vehicle):
                return verdict
        self.vehicle.run_until(time)
        return self.referee.verdict(self.vehicle)


@functools.cache
def _environment(preset: str, task: str) -> Any:
    return gymnasium.make(TASK_IDS[task], config=preset).unwrapped


def _planar_pose(state: Any) -> tuple[float, float, float]:
    return float(state[0]), float(state[1]), 2 * math.atan2(state[8], state[9])
