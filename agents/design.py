"""This module tests whether a thruster layout is controllable, and designs a potential controller for it.

It follows Scarritt and Swartwout's equations 5 and 6, and Neubauer's convergence bounds. The potential is |v_e|² + L²
|ω_e|², where v_e is the velocity error, ω_e is the body rate error, and L is the `rate_weight` in m/rad. In Neubauer's
notation, k_T is 1 and k_ω is L². An impulse bit is the Δv of one firing, which is one valve open for one step.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bandit_gym._flight.scales import impulse_bit
from bandit_gym._io.errors import InputError, positive_number, whole_number
from bandit_gym._physics.valve_masks import to_valves
from bandit_gym.config import Vehicle

from ._potential.valve_sets import valve_sets

__all__ = ["Bounds", "Design", "alpha", "bounds", "design_for_errors"]

_FLAT = 1e-9  # below this, a length counts as none
_JOGGLE = 1e-6  # the error that joggling may leave in a depth


def alpha(
    vehicle: Vehicle | None = None,
    sets: str | ArrayLike = "all",
    rate_weight: float | None = None,
    lost: Iterable[int] = (),
) -> float:
    """Compute Scarritt and Swartwout's degree of controllability α for a thruster layout.

    α is the cosine between the worst-case error in velocity and body rate and the set of valves that best opposes it.

    Args:
        vehicle: The vehicle. It defaults to the default config's.
        sets: The sets of valves that may fire together: `"single"` valves, the sets nearest to a `"pure"` force or
            torque on one axis, `"all"` sets (the default), or rows of zeros and ones.
        rate_weight: The weight of a rate error against a velocity error, in m/rad. By default, every axis is scaled to
            the same size.
        lost: The indices of failed valves. Sets that need one of them are left out.

    Returns:
        A number from −1 to 1, which is positive only if every error can be reduced. A degenerate layout gives zero or
            less, and raises no error.
    """
    return _alpha(_weighted_impulses(vehicle or Vehicle(), sets, rate_weight, lost))


@dataclass(frozen=True)
class Bounds:
    """This result of `bounds` holds the thresholds on the weighted error at which a potential controller fires.

    The weighted error is in m/s, and combines the velocity error with the rate error times `rate_weight`.

    Attributes:
        alpha: The degree of controllability α under the controller's own weights.
        deadband: The error below which no valve fires, in m/s.
        certain: The error above which some valve fires whatever the error's direction, in m/s. The error converges to
            within this bound, which is infinite if α ≤ 0.
    """

    alpha: float
    deadband: float
    certain: float


def bounds(vehicle: Vehicle, rate_weight: float, valve_cost: float, sets: str | ArrayLike = "single") -> Bounds:
    """Compute the deadband and the guaranteed convergence bound of a potential controller.

    Position converges wherever the desired speed is above `certain`, and pointing converges wherever the desired rate
    is above `certain / rate_weight`. The bounds assume the nominal vehicle, the true state and no orbital forces.

    Args:
        vehicle: The vehicle, such as `load_config().vehicle`.
        rate_weight: The weight of a rate error against a velocity error, in m/rad.
        valve_cost: The cost σ of each open valve, in squared impulse bits.
        sets: The sets of valves that may fire together, as for `alpha`. It defaults to `"single"`.

    Returns:
        The thresholds, as a `Bounds`.
    """
    impulses = _weighted_impulses(vehicle, sets, rate_weight)
    costs = positive_number("valve_cost", valve_cost, or_zero=True) * valve_sets(sets, vehicle).sum(axis=1)
    sizes = np.linalg.norm(impulses, axis=1)
    acts = sizes > _FLAT * impulse_bit(vehicle)
    thresholds = (sizes**2 + costs * impulse_bit(vehicle) ** 2)[acts] / (2 * sizes[acts])
    degree = _alpha(impulses)
    certain = float(thresholds.max()) / degree if degree > 0 else math.inf
    return Bounds(degree, float(thresholds.min(initial=math.inf)), certain)


@dataclass(frozen=True)
class Design:
    """A design holds the constants of Neubauer's controller, as `design_for_errors` computes them.

    Attributes:
        speed: The scale μ_H of the desired speed, in m/s.
        rate: The scale μ_ω of the desired body rate, in rad/s.
        rate_weight: The weight L of a rate error against a velocity error, in m/rad.
        valve_cost: The cost σ of each open valve, in squared impulse bits.
        k_T: Neubauer's weight on the velocity error, which is 1.
        k_omega: Neubauer's weight on the rate error, which is L², in m²/rad².
        sigma: The cost σ of each open valve in Neubauer's units, m²/s².
    """

    speed: float
    rate: float
    rate_weight: float
    valve_cost: float
    k_T: float
    k_omega: float
    sigma: float


def design_for_errors(
    vehicle: Vehicle, position_error: float, pointing_error: float, speed: float = 0.03, rate: float | None = None
) -> Design:
    """Design Neubauer's controller with the widest deadband that still converges to the given errors.

    The widest deadband uses the least fuel. The desired speed is `speed` e / (1 + e) at a position error of e metres,
    and the desired rate is `rate` √(1 − cos θ) at a pointing error θ. The weights make both reach the convergence bound
    at their given error, and σ makes firing certain there. If one firing is too coarse for the position error, the
    `InputError` names a speed that would work.

    Args:
        vehicle: The vehicle, such as `load_config().vehicle`.
        position_error: The steady-state position error to guarantee, in m.
        pointing_error: The steady-state pointing error to guarantee, in rad, up to π.
        speed: The scale μ_H of the desired speed, in m/s. It defaults to 0.03.
        rate: The scale μ_ω of the desired body rate, in rad/s. The default makes a firing weigh as much in rotation as
            in translation.

    Returns:
        A `Design` to pass to `NeubauerAgent`.
    """
    position_error, speed = positive_number("position_error", position_error), positive_number("speed", speed)
    speed_there = speed * position_error / (1 + position_error)
    if positive_number("pointing_error", pointing_error) > math.pi:
        raise InputError(f"pointing_error is in radians, up to π, and cannot be {pointing_error:g}")
    share_there = math.sqrt(2) * math.sin(pointing_error / 2)
    if rate is None:
        balance = np.linalg.norm(vehicle.impulses[:, :3]) / max(np.linalg.norm(vehicle.impulses[:, 3:]), _FLAT)
        rate = float(speed_there / (balance * share_there))
    rate_weight = speed_there / (positive_number("rate", rate) * share_there)
    impulses = _weighted_impulses(vehicle, "single", rate_weight)
    degree, sizes = _alpha(impulses), np.linalg.norm(impulses, axis=1)
    if degree <= 0:
        raise InputError(f"this vehicle cannot be controlled valve by valve: α is {degree:.3f}")
    sigma = float((2 * degree * sizes * speed_there - sizes**2).min())
    if sigma < 0:
        needed = speed * sizes.max() / (2 * degree * speed_there)
        raise InputError(
            f"one firing is too coarse to guarantee {position_error:g} m at this speed; "
            f"choose a larger error, or a speed of at least {needed:.3g} m/s"
        )
    return Design(speed, rate, rate_weight, sigma / impulse_bit(vehicle) ** 2, 1.0, rate_weight**2, sigma)


def _weighted_impulses(
    vehicle: Vehicle, sets: str | ArrayLike, rate_weight: float | None, lost: Iterable[int] = ()
) -> NDArray[np.float64]:
    rows, impulses = valve_sets(sets, vehicle), vehicle.impulses
    if not isinstance(lost, Iterable):
        raise InputError(f"lost is a list of valves, such as [3], not {lost!r}")
    lost_mask = sum({1 << whole_number("a lost valve", valve, 0, vehicle.valve_count - 1) for valve in lost})
    if rate_weight is None:
        sizes = np.linalg.norm(impulses, axis=0)
        weights = np.divide(1, sizes, out=np.zeros(6), where=sizes > _FLAT * sizes.max())
    else:
        weights = np.repeat([1.0, positive_number("rate_weight", rate_weight)], 3)
    return (
        rows[rows @ to_valves(lost_mask, vehicle.valve_count) == 0].astype(np.float64)
        @ (impulses * weights)[:, vehicle._freedoms]
    )


def _alpha(impulses: NDArray[np.float64]) -> float:
    """The signed distance from the origin to the surface of the hull of the unit impulses; positive inside."""
    from scipy.optimize import nnls

    sizes = np.linalg.norm(impulses, axis=1)
    acts = sizes > _FLAT * sizes.max(initial=0)
    if not acts.any():
        return 0.0
    size = impulses.shape[1]
    points = np.unique((impulses[acts] / sizes[acts, None]).round(12) + 0.0, axis=0)
    # The nearest point of the hull is the least combination whose shares sum to one.
    shares = nnls(np.vstack([points.T, np.ones(len(points))]), np.append(np.zeros(size), 1.0))[0]
    outside = float(np.linalg.norm(shares @ points) / shares.sum())
    if outside > _FLAT:
        return -outside
    if np.linalg.matrix_rank(points - points[0], tol=_FLAT) < size:
        return 0.0
    # The joggled hull cannot tell the surface from just inside it. Inside, a sum of all the points can be undone.
    if nnls(points.T, -points.mean(axis=0))[1] > _FLAT:
        return 0.0
    depth = _depth(points)
    return depth if depth > _JOGGLE else 0.0


def _depth(points: NDArray[np.float64]) -> float:
    from scipy.spatial import ConvexHull

    # Symmetric layouts put many points on one facet, on which Qhull can fail unless it joggles them.
    normals = ConvexHull(points, qhull_options="QJ").equations[:, :-1]
    return float(min((part @ points.T).max(axis=1).min() for part in np.array_split(normals, len(normals) // 4096 + 1)))
