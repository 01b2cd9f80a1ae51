"""The stage that judges how well a drone keeps to a pose. Nothing here reaches an observation."""

import math
from typing import Any

import numpy as np

from bandit_gym._compute.blocks import LANES, Blocks, gather, get3
from bandit_gym._compute.jit import inline, kernel
from bandit_gym._compute.records import Floats, Ints, Packed, Record
from bandit_gym._compute.vectors import norm, quat, rotate, sub, turn_between, vec3
from bandit_gym._flight.goals import ATTITUDE, SPIN_H, VELOCITY_H
from bandit_gym._flight.missions import MissionBlock
from bandit_gym._physics.dynamics import get_state
from bandit_gym._physics.outcomes import Outcome
from bandit_gym._physics.vehicle import DroneBlock, flies
from bandit_gym._stages.base import Batch, InfoColumns, Stage
from bandit_gym.config import Config
from bandit_gym.tasks._registry import holds_pose
from bandit_gym.tasks._rules import steps_in

SECONDS_A_WAYPOINT = 25.0  # exactly on the pose, which earn as much as a visit to a waypoint
# Means over all steps. The first nine are the measures of RANS, the public software for the ZeroG platform.
_MEANS = (
    *("within_5cm", "within_2cm", "within_1cm", "within_5deg", "within_2deg", "within_1deg"),
    *("mean_speed", "mean_spin", "valves_open", "pose_accuracy"),
)
POSE_KEYS = (*_MEANS, "final_distance", "final_angle")

_DISTANCES = (0.05, 0.02, 0.01)  # m
_ANGLES = (math.radians(5), math.radians(2), math.radians(1))
_FARTHEST = 10.0  # m, at which the accuracy of position is 0
_DWELL = 5.0  # s
_DISTANCE, _ANGLE = len(_MEANS), len(_MEANS) + 1


def pose_tolerances(config: Config) -> tuple[float, float]:
    """Return those of position [m] and of attitude [rad]."""
    return config.task.position_tolerance or _DISTANCES[0], config.task.attitude_tolerance or _ANGLES[0]


class _Judge(Record):
    tolerances: Floats
    dwell: int  # steps
    step: float  # s
    valves: int


class PoseAccuracy(Stage):
    def __init__(self, batch: Batch) -> None:
        config = batch.config
        self._judge = _Judge(
            tolerances=np.array(pose_tolerances(config)),
            dwell=max(steps_in(config, config.task.dwell, _DWELL), 1),
            step=config.step,
            valves=config.vehicle.valve_count,
        ).packed()
        self._totals = np.zeros((batch.size, len(POSE_KEYS)))

    @staticmethod
    def is_needed(batch: Batch) -> bool:
        return holds_pose(batch.task_id)

    def restart(self, batch: Batch, envs: Ints) -> None:
        self._totals[envs] = 0.0

    def step(self, batch: Batch) -> None:
        _judge(batch.drones, batch.missions, batch.goals, self._judge, self._totals)

    def state_arrays(self) -> dict[str, Any]:
        return {"pose totals": self._totals}

    def summary(self, batch: Batch, env: int) -> dict[str, Any]:
        return _measures(self._totals[env].tolist(), max(batch.drones["steps"][env // LANES, env % LANES].item(), 1))

    def info(self, batch: Batch) -> InfoColumns:
        return _measures(self._totals.T, np.maximum(gather(batch.drones, "steps", batch.size), 1))


def _measures(totals: Any, steps: Any) -> dict[str, Any]:
    return {key: total / (steps if key in _MEANS else 1) for key, total in zip(POSE_KEYS, totals, strict=True)}


@kernel
def _judge(
    drones: Blocks[DroneBlock], missions: Blocks[MissionBlock], goals: Floats, judges: Packed[_Judge], totals: Floats
) -> None:
    judge = judges[0]
    for env in range(len(totals)):
        drone, mission, i = drones[env // LANES], missions[env // LANES], env % LANES
        if not flies(drone, i):
            continue
        state, goal, total = get_state(drone.state, i), goals[env], totals[env]
        distance = total[_DISTANCE] = norm(sub(get3(mission.goal_H, i), state.position_H))
        angle = total[_ANGLE] = norm(turn_between(state.attitude, quat(goal[ATTITUDE:])))
        for k in range(3):
            total[k] += distance <= _DISTANCES[k]
            total[3 + k] += angle <= _ANGLES[k]
        total[6] += norm(sub(state.velocity_H, vec3(goal[VELOCITY_H:])))
        total[7] += norm(sub(rotate(state.attitude, state.rate_B), vec3(goal[SPIN_H:])))
        total[8] += drone.step_firings[i] / judge.valves
        accuracy = 0.5 * (_accuracy(distance, _DISTANCES[-1], _FARTHEST) + _accuracy(angle, _ANGLES[-1], math.pi))
        total[9] += accuracy
        mission.bonuses[i] = accuracy * judge.step / SECONDS_A_WAYPOINT

        within = distance <= judge.tolerances[0] and angle <= judge.tolerances[1]
        mission.true_dwell[i] = mission.true_dwell[i] + 1 if within else 0
        mission.at_timeout[i] = Outcome.HELD.value if mission.true_dwell[i] >= judge.dwell else Outcome.TIMEOUT.value
        if drone.contact[i] == Outcome.DOCKED.value:
            mission.verdict[i] = Outcome.STRAYED.value


@inline
def _accuracy(error: float, fine: float, worst: float) -> float:
    """From 1 without error to 0 at the worst. It falls with the logarithm, so it pays to improve at every scale."""
    return max(1.0 - math.log1p(error / fine) / math.log1p(worst / fine), 0.0)
