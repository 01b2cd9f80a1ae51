"""Which motions a vehicle's valves cannot make."""

import numpy as np

from bandit_gym._io.errors import InputError
from bandit_gym.config import Vehicle

_MOTIONS = [(verb, axis) for verb in ("push along", "turn about") for axis in "xyz"]
_MISS = 1e-7


def missing_motions(vehicle: Vehicle) -> str | None:
    """As a sentence, or None if some mix of valves gives each push and each turn by itself, and so any motion."""
    from scipy.optimize import nnls

    free = vehicle._freedoms
    pushes, turns = (each / (np.abs(each).max() or 1.0) for each in np.hsplit(vehicle.impulses, 2))
    effects, missing = np.hstack([pushes, turns])[:, free].T, {}
    for row, (verb, axis) in enumerate(motion for motion, moves in zip(_MOTIONS, free, strict=True) if moves):
        for sign, name in ((1, "+"), (-1, "−")):
            if nnls(effects, sign * np.eye(len(effects))[row])[1] > _MISS:
                alone = "" if (sign * effects[row]).max() <= _MISS else " without another motion"
                missing.setdefault((bool(alone), verb, alone), []).append(name + axis)
    if not missing:
        return None
    parts = [f"{verb} {' or '.join(axes)}{alone}" for (_, verb, alone), axes in sorted(missing.items())]
    few = f" That takes at least {len(effects) + 1} valves." if vehicle.valve_count <= len(effects) else ""
    return f"Its valves cannot {', nor '.join(parts)}, in the body frame.{few}"


def require_controllable(vehicle: Vehicle) -> None:
    if missing := missing_motions(vehicle):
        raise InputError(f"vehicle.thrusters: the vehicle is not controllable. {missing} See `bandit-gym layout`")
