"""The stages that place each drone, and the checks of the seeds and the states that a reset is given."""

from typing import Any

import numpy as np

from bandit_gym._compute.blocks import Keys, scatter
from bandit_gym._compute.random_numbers import MAX_SEED, drone_seeds
from bandit_gym._compute.records import Floats, Ints
from bandit_gym._flight.missions import clear_missions
from bandit_gym._io.errors import InputError, whole_number
from bandit_gym._physics.dynamics import MAX_RATE, STATE_SIZE
from bandit_gym._physics.host import clearance, host_shape
from bandit_gym._stages.base import Batch, Stage
from bandit_gym.config import Config

_MAX_START = 1e4  # m and m/s
_OUT_OF_PLANE = [2, 5, 6, 7, 10, 11]


class DrawnStarts(Stage):
    def restart(self, batch: Batch, envs: Ints) -> None:
        clear_missions(batch.missions, envs)
        batch.rules.begin(batch.drones, envs)


class GivenStarts(Stage):
    def restart(self, batch: Batch, envs: Ints) -> None:
        if batch.starts is not None:
            scatter(batch.drones, "state", envs, batch.starts)
            batch.rules.take_start(batch.drones, envs)


def checked_seeds(seed: Any, envs: Ints, size: int, group: int) -> tuple[Ints, Keys]:
    """Those of these sub-environments that take a new seed, and their seeds."""
    if seed is None:
        return envs[:0], np.empty(0, np.uint64)
    if not isinstance(seed, list | tuple | range | np.ndarray):
        first = whole_number("seed", seed, 0, MAX_SEED + 1 - size // group)
        seeded, seeds = envs, (envs // group).astype(np.uint64) + np.uint64(first)
    elif len(seed) != size:
        raise InputError(f"a list of seeds needs one for each of {size} environments, not {len(seed)}")
    else:
        seeded = np.array([env for env in envs if seed[env] is not None], np.int64)
        seeds = np.array([whole_number("seed", seed[env // group * group], 0, MAX_SEED) for env in seeded], np.uint64)
    return seeded, drone_seeds(seeds, seeded % group)


def start_rows(state: Any, size: int) -> Floats:
    """A state for each sub-environment, from such rows or from one for all."""
    try:
        given = np.asarray(state).astype(np.float64, casting="same_kind")
    except (TypeError, ValueError):
        raise InputError("the start state must be an array of numbers") from None
    if given.shape not in ((STATE_SIZE,), (size, STATE_SIZE)):
        raise InputError(
            f"the start state must have shape ({STATE_SIZE},) or ({size}, {STATE_SIZE}): position, "
            f"velocity, quaternion (x, y, z, w) and body rate; it has {given.shape}"
        )
    return np.broadcast_to(given, (size, STATE_SIZE))


def checked_starts(batch: Batch, rows: Floats, name: str = "the start state") -> Floats:
    starts, host = checked_states(rows, batch.config, name), host_shape(batch.config)
    if any(clearance(host, position_H) < -1e-9 for position_H in starts[:, :3].tolist()):
        raise InputError(f"{name}'s position is inside the host or its rod")
    batch.rules.check_starts(starts[:, :3])
    return starts


def checked_states(rows: Floats, config: Config, name: str) -> Floats:
    starts = rows.copy()
    if not np.isfinite(starts).all():
        raise InputError(f"{name} holds NaN or infinity")
    if np.abs(starts).max(initial=0) > _MAX_START or (np.linalg.norm(starts[:, 10:], axis=1) > MAX_RATE).any():
        raise InputError(f"{name} is beyond {_MAX_START:g} m, {_MAX_START:g} m/s or {MAX_RATE:g} rad/s")
    lengths = np.linalg.norm(starts[:, 6:10], axis=1, keepdims=True)
    if (np.abs(lengths - 1) > 0.05).any():
        raise InputError(f"{name}'s quaternion (items 6 to 9: x, y, z, w) must have length 1")
    starts[:, 6:10] /= lengths
    if config.vehicle.planar:
        if np.abs(starts[:, _OUT_OF_PLANE]).max(initial=0) > 1e-9:
            raise InputError(f"{name} must lie in the plane of a planar vehicle: z, its velocity, roll and pitch are 0")
        starts[:, _OUT_OF_PLANE] = 0.0
    return starts
