"""The stages in which a task's compiled rules set its goals and move them on, and that which shows a whole state."""

from typing import Any

import numpy as np
from scipy.spatial.transform import Rotation

from bandit_gym._compute.blocks import LANES, Blocks, Singles, gather, scatter
from bandit_gym._compute.jit import kernel
from bandit_gym._compute.records import Floats, Ints, Packed
from bandit_gym._compute.vectors import ZERO, conjugate, multiply, store3, store4, vec3
from bandit_gym._flight.beliefs import BeliefBlock
from bandit_gym._flight.goals import ATTITUDE, GOAL_SIZE, SPIN_H, VELOCITY_H, in_body_frame
from bandit_gym._flight.observations import GOAL_FIELDS
from bandit_gym._physics.contact import docking_attitude
from bandit_gym._physics.dynamics import get_state
from bandit_gym._physics.host_motion import SPIN, attitude_of
from bandit_gym._physics.outcomes import GoalKind
from bandit_gym._stages.base import Batch, Stage
from bandit_gym.tasks._registry import has_attitude_goal, holds_pose
from bandit_gym.tasks._rules import Rules, World
from bandit_gym.tasks._scoring import Scoring

_HALF_POINTS = np.array([field.scale for field in GOAL_FIELDS])


class FirstGoals(Stage):
    def restart(self, batch: Batch, envs: Ints) -> None:
        batch.rules.aim(batch.world, envs)

    relaunch = restart


class NextGoals(Stage):
    @staticmethod
    def is_needed(batch: Batch) -> bool:
        return type(batch.rules).advance is not Rules.advance

    def step(self, batch: Batch) -> None:
        batch.rules.advance(batch.world)


class WholeGoals(Stage):
    """It shows the goal's motion and attitude. At a dock, that is the nearest attitude that the port accepts."""

    def __init__(self, batch: Batch) -> None:
        self._docks = not holds_pose(batch.task_id)
        self._goals = batch.goals = np.zeros((batch.size, GOAL_SIZE))
        self._goals[:, -1] = 1.0
        batch.world = batch.world._replace(goals=batch.goals)

    @staticmethod
    def is_needed(batch: Batch) -> bool:
        return has_attitude_goal(batch.task_id)

    def restart(self, batch: Batch, envs: Ints) -> None:
        if self._docks:
            _face_the_rod(batch.beliefs, batch.scoring, batch.host_reports, envs, batch.goals)

    def step(self, batch: Batch) -> None:
        if batch.ends_decision:
            self.restart(batch, batch.everyone)

    def state_arrays(self) -> dict[str, Any]:
        return {"goals": self._goals}

    def observe(self, batch: Batch, envs: Ints) -> Singles:
        if batch.observation_type != "readings":
            return _squeezed(in_body_frame(batch.beliefs, batch.goals)[envs])
        goals = batch.goals[envs]
        # The nearest attitude at a dock would give the estimate away.
        attitudes = np.tile(batch.scoring["host"]["docked"], (len(envs), 1)) if self._docks else goals[:, ATTITUDE:]  # pyright: ignore
        axes = Rotation.from_quat(attitudes).as_matrix().astype(np.float32).clip(-1, 1)
        return np.hstack([_squeezed(goals[:, :ATTITUDE].reshape(-1, 3, 3)), axes[..., 0], axes[..., 2]])


def _squeezed(vectors: Floats) -> Singles:
    """Scale the first so many of the `GOAL_FIELDS`."""
    sizes = _HALF_POINTS[: vectors.shape[1]] + np.sqrt(np.einsum("ijk,ijk->ij", vectors, vectors))
    return (vectors / sizes[..., None]).reshape(len(vectors), 3 * vectors.shape[1]).astype(np.float32)


@kernel
def _face_the_rod(
    beliefs: Blocks[BeliefBlock], scoring: Packed[Scoring], reports: Floats, envs: Ints, goals: Floats
) -> None:
    for env in envs:
        host, attitude = attitude_of(reports, env), get_state(beliefs[env // LANES].state, env % LANES).attitude
        docked = docking_attitude(scoring[0].host, multiply(conjugate(host), attitude))
        store4(goals[env, ATTITUDE:], multiply(host, docked))
        store3(goals[env, SPIN_H:], vec3(reports[env, SPIN:]) if len(reports) else ZERO)


def goal_states(world: World) -> Floats:
    """Return each goal as a state. Where it asks for no attitude, it has the drone's own, as that is believed."""
    states = gather(world.beliefs, "state", world.size)
    states[:, :3], states[:, 3:6] = gather(world.missions, "goal_H", world.size), 0.0
    if len(goals := world.goals):
        states[:, 3:6], states[:, 6:10] = goals[:, VELOCITY_H : VELOCITY_H + 3], goals[:, ATTITUDE:]
        states[:, 10:] = Rotation.from_quat(states[:, 6:10]).apply(goals[:, SPIN_H : SPIN_H + 3], inverse=True)
    return states


def set_goal_states(world: World, envs: Ints, states: Floats) -> None:
    """The inverse of `goal_states`, for some drones. No acceleration is known of such a goal."""
    scatter(world.missions, "goal_H", envs, states[:, :3])
    scatter(world.missions, "goal_kind", envs, GoalKind.WAYPOINT.value)
    spins_H = Rotation.from_quat(states[:, 6:10]).apply(states[:, 10:])
    world.goals[envs] = np.hstack([states[:, 3:6], np.zeros_like(spins_H), spins_H, states[:, 6:10]])
