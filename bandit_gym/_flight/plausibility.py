"""Whether an agent's observations are still the environment's own, or a wrapper has changed them."""

import enum

from bandit_gym._compute.blocks import Singles
from bandit_gym._compute.jit import kernel
from bandit_gym._compute.vectors import dot, vec3
from bandit_gym._flight.observations import GAINS, HILL_X, HILL_Z

_SAMPLED_ROWS = 16  # a wrapper changes every row, so a few show it
_TOLERANCE = 0.25  # wide enough for noise that a user adds on purpose


class Plausibility(enum.IntEnum):
    PLAUSIBLE = 0
    ODD_AXES = 1
    OUT_OF_BOUNDS = 2


@kernel
def plausibility(rows: Singles) -> int:
    """Judge from a few rows whether a batch holds default observations that nothing has changed."""
    verdict = Plausibility.PLAUSIBLE.value
    for i in range(0, len(rows), 1 + len(rows) // _SAMPLED_ROWS):
        for column in range(GAINS):
            if abs(rows[i, column]) > 1.0 + _TOLERANCE:
                return Plausibility.OUT_OF_BOUNDS.value
        x, z = vec3(rows[i, HILL_X:]), vec3(rows[i, HILL_Z:])
        if max(abs(dot(x, x) - 1.0), abs(dot(z, z) - 1.0), abs(dot(x, z))) > _TOLERANCE:
            verdict = Plausibility.ODD_AXES.value
    return verdict
