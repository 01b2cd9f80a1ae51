"""The drones of an episode at one instant, as pictures and logs need them. A lone drone is a swarm of one."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from bandit_gym._physics.outcomes import OUTCOME_NAMES, Mode, Outcome
from bandit_gym._sim.simulator import Simulator
from bandit_gym.config import Config


class SwarmState(NamedTuple):
    """Each field has a row for each drone. A recording adds a leading axis for its instants."""

    states: NDArray[np.float64]  # (n, 13), the truth
    flying: NDArray[np.bool_]  # False while it is stowed in the host
    stages: NDArray[np.int64]  # how many waypoints or stations the swarm believes it has completed
    goals_H: NDArray[np.float64]  # (n, 3)
    goal_kinds: NDArray[np.int64]
    thrust: NDArray[np.float64]  # (n, valves) N, as delivered in the last step
    directions_B: NDArray[np.float64]  # (n, valves, 3) of each valve's true force
    commands: NDArray[np.int64]  # the mask of valves of the last step, as it was sent
    firings: NDArray[np.int64]  # so far
    delta_v: NDArray[np.float64]  # m/s so far
    propellant: NDArray[np.float64]  # kg left


def swarm_fields(simulator: Simulator) -> list[tuple[Any, str]]:
    """Return the blocks and the name of each field that `swarm_from` takes."""
    return [
        *((simulator.drones, field) for field in ("mode", "contact", "state")),
        *((simulator.missions, field) for field in ("stage", "goal_H", "goal_kind")),
        *((simulator.valves, field) for field in ("thrust", "valve_direction")),
        *((simulator.drones, field) for field in ("command", "firings", "delta_v", "propellant")),
    ]


def swarm_from(fields: Iterable[NDArray[Any]], config: Config) -> SwarmState:
    """Interpret those fields of one swarm, at one instant or at many."""
    mode, contact, states, stages, *others = fields
    # The end of a mission freezes stowed drones too: those that have docked, and those that never left.
    inside = (contact == Outcome.DOCKED) | (states[..., :3] == config.dock_position).all(axis=-1)
    flying = np.where(mode == Mode.FROZEN, ~inside, mode == Mode.FLYING)
    return SwarmState(states, flying, stages[..., :1].repeat(stages.shape[-1], axis=-1), *others)


def swarm_outcome(outcomes: Iterable[str]) -> str:
    """Return the outcome of the drone that ended the mission."""
    aborted = OUTCOME_NAMES[Outcome.ABORTED]
    return next((outcome for outcome in outcomes if outcome != aborted), aborted)


def nearest_distances(positions_H: NDArray[np.float64], flying: NDArray[np.bool_]) -> NDArray[np.float64]:
    """Return each drone's distance from its nearest neighbour [m], or NaN for one that is stowed or alone."""
    distances = np.full(len(flying), np.nan)
    if flying.sum() > 1:
        distances[flying] = KDTree(positions_H[flying]).query(positions_H[flying], [2])[0][:, 0]  # pyright: ignore[reportIndexIssue, reportArgumentType]
    return distances
