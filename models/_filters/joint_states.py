"""The layout of the joint filter's error state, and the records that its kernel works on.

Its working matrix is [P V]: the covariance, and beside it a column for each valve, which is the error that the
filter would now have if that valve's thrust scale factor had jumped by one. The same row operations carry both along.
The last state is the leak of the one valve, if any, that has been found to push while shut.
"""

from typing import Annotated

from bandit_gym._compute.jit import inline
from bandit_gym._compute.matrix_rows import RowRecord, padded
from bandit_gym._compute.records import Floats

from .base import Correction, FilterModel

# After position, velocity and attitude.
RATE = 9
GAINS = 12  # each valve's thrust over its nominal thrust

MOVING = GAINS  # the states before this one change with the motion
LOADS = 6  # an acceleration and a torque, in the body frame


@inline
def first_inertia(valve_count: int) -> int:
    """Where the logarithms of the principal moments, each over its nominal one, start."""
    return GAINS + valve_count


@inline
def first_bias(valve_count: int) -> int:
    """Where the gyro's bias starts, if the config gives it one."""
    return first_inertia(valve_count) + 3


def record_sizes(valve_count: int, biased: bool) -> dict[str, int]:
    """For the `dtype` of the two records below."""
    states = first_bias(valve_count) + 3 * biased + 1
    return {"valves": valve_count, "jumps": 2 * valve_count, "states": states, "width": padded(states + valve_count)}


class JointModel(FilterModel):
    principal_moments: Floats  # kg m²
    principal_axes: Floats  # a row for each
    jitter: float
    tilt_variance: float  # rad²
    thrust_noise: Floats  # for each valve, the flattened covariance of the loads from unit noise along its axis
    tilt_noise: Floats  # and from unit noise across it
    gain_drift: float
    fault_threshold: float
    gain_variance: float  # at the start
    design: Floats  # each valve's Δv and Δω, in mean firings


class JointMemory(RowRecord):
    """What the filter keeps of one drone, beside the estimate of its motion."""

    M: Annotated[Floats, "states", "width"]  # [P V], and then zeros
    values: Annotated[Floats, "states"]  # the estimated parameters, each at its error's index
    match: Annotated[Floats, "jumps"]  # the evidence for each column of V, and then of W
    information: Annotated[Floats, "jumps"]
    leaks: Annotated[Floats, "valves"]  # the last state's value at its valve, and otherwise zero
    leaking: Annotated[Floats, "valves"]  # 1 at that valve
    unexplained: float  # the variance of how far any valve may be open, beyond all that
    watch: float  # for how many more steps it looks for a leak, which takes too long to do always
    W: Annotated[Floats, "states", "valves"]  # as V, for a leak of each valve's nominal thrust


class JointWork(Correction):
    """Scratch for a step. It starts as zeros, and carries nothing from one drone to the next."""

    effects: Annotated[Floats, LOADS, padded(MOVING)]  # Gᵀ: what each load does to the moving errors
    load_noise: Annotated[Floats, padded(LOADS * LOADS)]  # Q, flattened
    model_noise: Annotated[Floats, 3]  # the variances of a learned model's force, torque, and force in this step alone
    spread: Annotated[Floats, LOADS, padded(MOVING)]  # Q Gᵀ
    jacobian: Annotated[Floats, "states", padded(MOVING)]  # the moving columns of Fᵀ
    signature: Annotated[Floats, "valves"]  # what each leak would add to the innovation at hand
    moved: Annotated[Floats, MOVING, "valves"]  # the moving rows of F W
    product: Annotated[Floats, MOVING, "width"]  # the moving rows of F M
    corner: Annotated[Floats, MOVING, padded(MOVING)]  # those of F P Fᵀ + G Q Gᵀ, in the moving columns
