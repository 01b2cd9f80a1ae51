"""Designing a potential controller: whether a layout can be controlled, and the gains for chosen errors.

The sources are Scarritt and Swartwout's equations 5 and 6, and Neubauer's convergence bounds. The potential is
|v_e|² + L² |ω_e|², where the `rate_weight` L is in m/rad; Neubauer's k_T is 1 and his k_ω is L².
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bandit_gym._envs.actions import to_valves
from bandit_gym._io.errors import InputError, positive_number, whole_number
from bandit_gym._physics.valve_rule import impulse_bit
from bandit_gym.config import Vehicle

from ._potential.trigger import valve_sets

__all__ = ["Bounds", "Design", "alpha", "bounds", "design_for_errors"]

_FLAT = 1e-9  # below this, a length counts as none
_JOGGLE = 1e-6  # the error that joggling may leave in a depth


def alpha(
    vehicle: Vehicle | None = None,
    sets: str | ArrayLike = "all",
    rate_weight: float | None = None,
    lost: Iterable[int] = (),
) -> float:
    """The degree of controllability, from −1 to 1: how well the best set opposes the worst error.

    It is positive only if every error can be reduced. `sets` is as in `PotentialAgent`, less those that need a
    `lost` valve. Without a `rate_weight`, each axis is scaled to the same size.
    """
    return _alpha(_weighted_impulses(vehicle or Vehicle(), sets, rate_weight, lost))


@dataclass(frozen=True)
class Bounds:
    """Of the weighted error |N w_e| [m/s]. A velocity error counts as it is, and a rate error times `rate_weight`."""

    alpha: float  # under the controller's own weights
    deadband: float  # below this nothing fires
    certain: float  # above this something does, so the error converges to within it; infinite if α ≤ 0


def bounds(vehicle: Vehicle, rate_weight: float, valve_cost: float, sets: str | ArrayLike = "single") -> Bounds:
    """For a controller that costs each open valve `valve_cost` bits².

    Position converges wherever the desired speed is above `certain`, and pointing wherever the desired rate is
    above `certain / rate_weight`.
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
    """The constants of Neubauer's controller. `k_T`, `k_omega` and `sigma` are in his terms."""

    speed: float  # μ_H [m/s]
    rate: float  # μ_ω [rad/s]
    rate_weight: float  # L [m/rad]
    valve_cost: float  # σ [bits²]
    k_T: float
    k_omega: float  # m²/rad²
    sigma: float  # m²/s²


def design_for_errors(
    vehicle: Vehicle, position_error: float, pointing_error: float, speed: float = 0.03, rate: float | None = None
) -> Design:
    """The largest deadband, and so the least fuel, that still converges to these errors [m, rad].

    The fields are Neubauer's: a desired speed of `speed` e / (1 + e), and a rate of `rate` √(1 − cos θ). Both must
    reach the bound at their chosen error, which gives the weights; σ then makes firing certain there.
    By default `rate` is such that a firing weighs as much in rotation as in translation.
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
