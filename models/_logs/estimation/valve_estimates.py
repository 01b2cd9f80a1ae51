"""What an engineer asks of a valve: its thrust, its direction and its health."""

import math
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from .posterior import Gaussian
from .strengths import magnitude

Status = Literal["ok", "weak", "dead", "leaking", "stuck", "inseparable", "unobserved"]

VERDICTS = ("ok", "weak", "dead", "leaking", "stuck")  # the statuses of a valve that the log has shown

# As shares of the reference thrust.
_DEAD_BELOW, _WEAK_BELOW = 0.25, 0.75
_BORDER = 0.05  # just below the limit of weakness, a valve has the benefit of one σ, up to this much
_VAGUE = 0.25  # a σ at which a dead valve and a healthy one cannot be told apart
_LEAST_HEALTHY = 0.85
_SURE = 1.645  # σ, for 95% on one side
_RULED_OUT = 2.5  # σ; a false alarm sends someone to take a good valve apart


@dataclass(frozen=True)
class ValveEstimate:
    """A valve estimate describes the effect of one valve while it is open.

    Vectors are in the body frame; a planar log gives two linear components and one angular. A value is `None` if the
    log and the given mass do not determine it. The reference thrust is `nominal_thrust`, or else the config's, or else
    the median valve's.

    Attributes:
        valve: The valve's index, from 0.
        status: `"ok"` from about 75% of the reference thrust, `"weak"` below that, and `"dead"` below 25%. A valve
            that thrusts while it is shut is `"leaking"`, or `"stuck"` open if its commands make little difference. If
            the log cannot tell, it is `"inseparable"` for a valve that almost always fires with others, and
            `"unobserved"` otherwise.
        open_s: The total time for which the valve was commanded open, in s.
        thrust_n, thrust_sd_n: The thrust while no other valve is open, and its standard deviation, in N.
        relative_thrust, relative_thrust_sd: The thrust as a fraction of the reference, and its standard deviation.
        direction, direction_sd_deg: The unit vector of the force on the vehicle, and its standard deviation in degrees.
        acceleration, acceleration_sd: The linear acceleration and its standard deviation, in m/s².
        angular_acceleration, angular_acceleration_sd: The angular acceleration and its standard deviation, in rad/s².
        fires_with: The indices of the other valves in an inseparable group.
        group_thrust_n, group_thrust_sd_n: The net force of that group and its standard deviation, in N.
        leak, leak_sd: The share of its thrust that a leaking or stuck valve gives while shut, and its standard
            deviation.
    """

    valve: int
    status: Status
    open_s: float
    thrust_n: float | None = None
    thrust_sd_n: float | None = None
    relative_thrust: float | None = None
    relative_thrust_sd: float | None = None
    direction: list[float] | None = None
    direction_sd_deg: float | None = None
    acceleration: list[float] | None = None
    acceleration_sd: list[float] | None = None
    angular_acceleration: list[float] | None = None
    angular_acceleration_sd: list[float] | None = None
    fires_with: list[int] = field(default_factory=list)
    group_thrust_n: float | None = None
    group_thrust_sd_n: float | None = None
    leak: float | None = None
    leak_sd: float | None = None


def status_of(share: float, sd: float) -> Status:
    """Judge a valve by its share of the reference thrust."""
    if not sd < _VAGUE:
        return "unobserved"
    if share + min(sd, _BORDER) >= _WEAK_BELOW:
        return "ok" if share - _SURE * sd > 0.5 else "unobserved"
    if share + _RULED_OUT * sd >= _LEAST_HEALTHY:
        return "unobserved"
    return "dead" if share < _DEAD_BELOW else "weak"


def vector_fields(linear: Gaussian | None, angular: Gaussian | None) -> dict[str, Any]:
    """Return the fields of a `ValveEstimate` that hold its accelerations and its direction."""
    known = {}
    for name, effect in (("acceleration", linear), ("angular_acceleration", angular)):
        if effect is not None:
            known |= {name: effect[0].tolist(), f"{name}_sd": np.sqrt(effect[1].diagonal()).tolist()}
    if linear is not None:
        mean, covariance = linear
        length, sd = magnitude(mean, covariance)
        if length > 2 * sd:
            direction = mean / np.linalg.norm(mean)
            across = max(np.trace(covariance) - direction @ covariance @ direction, 0.0) / (len(mean) - 1)
            known |= {"direction": direction.tolist(), "direction_sd_deg": math.degrees(math.sqrt(across) / length)}
    return known
