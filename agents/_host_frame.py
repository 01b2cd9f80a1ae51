"""Flying in the frame of a turning host, for an agent that was made for a still one."""

from bandit_gym._compute.blocks import Singles
from bandit_gym._compute.jit import kernel
from bandit_gym._compute.vectors import store3, sub, vec3
from bandit_gym._flight.guidance import plain3
from bandit_gym._flight.layout import squeezed
from bandit_gym._flight.observations import (
    GOAL_KIND,
    HILL_X,
    HILL_Z,
    HOST_RATE,
    HOST_X,
    HOST_Z,
    POSITION,
    POSITION_SCALE,
    RATE,
    RATE_SCALE,
    SPIN_SCALE,
    VELOCITY,
    VELOCITY_SCALE,
    Columns,
)
from bandit_gym._physics.host_motion import relative_velocity
from bandit_gym._physics.outcomes import GoalKind

_DOCK_IS_GOAL = GOAL_KIND + GoalKind.DOCK.value


def in_host_frame(observations: Singles, columns: Columns) -> Singles:
    """Default observations in which the host seems still, wherever its dock is the goal.

    Velocity and body rate are then relative to the host, and its axes stand for the Hill frame's.
    """
    if columns.host:
        _convert(observations := observations.copy(), columns.host)
    return observations


@kernel
def _convert(observations: Singles, host: int) -> None:
    for row in range(len(observations)):
        x = observations[row]
        if x[_DOCK_IS_GOAL] > 0.5:
            spin_B, position_B = plain3(x, host + HOST_RATE, SPIN_SCALE), plain3(x, POSITION, POSITION_SCALE)
            velocity_B = relative_velocity(position_B, plain3(x, VELOCITY, VELOCITY_SCALE), spin_B)
            store3(x[VELOCITY:], squeezed(velocity_B, VELOCITY_SCALE))
            store3(x[RATE:], squeezed(sub(plain3(x, RATE, RATE_SCALE), spin_B), RATE_SCALE))
            store3(x[HILL_X:], vec3(x[host + HOST_X :]))
            store3(x[HILL_Z:], vec3(x[host + HOST_Z :]))
            x[host + HOST_RATE : host + HOST_RATE + 3] = 0.0
