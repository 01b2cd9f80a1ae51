"""The fewest firings that dock a point mass at a given time, bounded from below by duality.

The point obeys the Clohessy-Wiltshire equations, x(T) = Φ(T) x₀ + ∫ Φ(T − t) B u dt, and passes through the host.
With k valves open, u points anywhere and |u| ≤ a_k. For any multiplier λ of the final state, with Lawden's primer
vector p = Bᵀ Φ(T − t)ᵀ λ, every flight that ends in the capture envelope E has

    firings ≥ min over x in E of λ · (x − Φ(T) x₀)  −  ∫ max over k of (|p| a_k − k / step) dt.

The right side is concave in λ. A search that stops short of its maximum loosens the bound, and never breaks it.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import expm

from bandit_gym._compute.jit import inline, kernel, routine
from bandit_gym._compute.records import Packed
from bandit_gym._compute.vectors import TINY, Vec3, add_scaled, dot, norm, scale, store3, vec3
from bandit_gym._physics.coasting import Surroundings, ambient_of, coasting_acceleration
from bandit_gym._physics.host import HostShape, host_shape
from bandit_gym.config import Config

Array = NDArray[np.float64]

_SIZE = 6
# The search samples the flight at these shares of its time. They crowd at the ends, where the burns are.
_NODES = 0.5 - 0.5 * np.cos(np.linspace(0.0, math.pi, 33))
_SEARCH_RADIUS = 100.0  # of the multiplier, in units that give a primer just worth one valve
_MAX_CUTS = 1500
_TOLERANCE = 2e-3


def least_firings(starts: Array, accelerations: Array, steps: NDArray[np.int64], config: Config) -> Array:
    """For each row, a number of firings that no docking during step `steps` can undercut; inf if there is none.

    Args:
        starts: (n, 6), position and velocity in the Hill frame.
        accelerations: (n, valves), the most that k = 1, 2, ... valves give [m/s²]. None exceeds k times the first.
        steps: (n,), each at least 1.
    """
    bounds, step, host = np.zeros(len(starts)), config.vehicle.step, host_shape(config).packed()
    if len(bounds):
        starts, accelerations = (np.ascontiguousarray(each, np.float64) for each in (starts, accelerations))
        steps = np.ascontiguousarray(steps, np.int64)
        Phi, every_step = _transitions(config, int(steps.max())), np.arange(steps.max() + 1)
        nodes = np.rint(steps[:, None] * _NODES).astype(np.int64)
        _solve(host, step, Phi, starts, accelerations, nodes, every_step, np.empty((_SIZE + 4, _SIZE)), bounds)
    return np.where(bounds > config.vehicle.valve_count * steps, np.inf, np.maximum(bounds, 0.0))


def _transitions(config: Config, steps: int) -> Array:
    """Φ over 0, 1, ... and at least `steps` steps."""
    ambient, step = ambient_of(Surroundings.of(config), False), config.step
    A = np.array([[*x[3:], *coasting_acceleration(ambient, vec3(x), vec3(x[3:]))] for x in np.eye(_SIZE)]).T
    Phi = np.eye(_SIZE)[None]
    while len(Phi) <= steps:
        Phi = np.concatenate([Phi, Phi @ expm(A * step * len(Phi))])
    return Phi


@kernel
def _solve(
    hosts: Packed[HostShape],
    step: float,
    Phi: Array,
    starts: Array,
    accelerations: Array,
    nodes: Any,
    every_step: Any,
    work: Array,
    out: Array,
) -> None:
    shape, costate, best, slope, move = work[:_SIZE], work[_SIZE], work[_SIZE + 1], work[_SIZE + 2], work[_SIZE + 3]
    for row in range(len(out)):
        start, reach, steps = starts[row], accelerations[row], nodes[row, -1]
        # The ellipsoid method, which needs no smoothness. The maximum stays in {costate + shape z : |z| ≤ 1}.
        radius = _SEARCH_RADIUS / (step * max(reach[0], TINY))
        for i in range(_SIZE):
            costate[i] = best[i] = 0.0
            for j in range(_SIZE):
                shape[i, j] = 0.0
            shape[i, i] = radius / (steps * step) if i < 3 else radius
        highest = 0.0
        for _ in range(_MAX_CUTS):
            value = _bound(hosts[0], step, Phi, start, reach, nodes[row], costate, slope)
            if value > highest:
                highest = value
                for i in range(_SIZE):
                    best[i] = costate[i]
            room = _normalize(shape, slope, move)
            if value + room <= highest + _TOLERANCE * max(highest, 1.0) or highest > 2 * len(reach) * steps:
                break
            _cut(shape, costate, move, (highest - value) / room)
        # The plant puts a contact between the ends of its step. The bound is concave along that line too.
        early = _bound(hosts[0], step, Phi, start, reach, every_step[:steps], best, slope)
        out[row] = min(early, _bound(hosts[0], step, Phi, start, reach, every_step[: steps + 1], best, slope))


@routine
def _bound(
    host: HostShape, step: float, Phi: Array, start: Array, reach: Array, nodes: Any, costate: Array, slope: Array
) -> float:
    """The right side, and its gradient into `slope`. `nodes` are steps to go, from none to the whole flight.

    The integrand is convex in p, and p is straight over one step to about 1e-8, so trapezoids err on the safe side.
    """
    patch_cosine = math.sqrt(1.0 - min(host.capture_offset / host.drone_radius, 1.0) ** 2)  # seen from the tip
    offset_H = scale(host.drone_radius, _nearest_in_cone(scale(-1.0, vec3(costate)), patch_cosine))
    heading_H = scale(-1.0, _nearest_in_cone(vec3(costate[3:]), host.capture_cosine))
    speed = host.capture_min_speed if dot(vec3(costate[3:]), heading_H) > 0.0 else host.capture_max_speed
    store3(slope, add_scaled(offset_H, host.tip_height, (0.0, 0.0, 1.0)))
    store3(slope[3:], scale(speed, heading_H))
    value, last = 0.0, len(nodes) - 1
    for i in range(_SIZE):
        for j in range(_SIZE):
            slope[i] -= Phi[nodes[last], i, j] * start[j]
        value += costate[i] * slope[i]
    for node in range(last + 1):
        effect, primer = Phi[nodes[node]], (0.0, 0.0, 0.0)
        for i in range(_SIZE):
            primer = add_scaled(primer, costate[i], (effect[i, 3], effect[i, 4], effect[i, 5]))
        size = norm(primer)
        if size * reach[0] * step > 1.0:  # or else no number of valves pays
            profit = acceleration = 0.0
            for k in range(len(reach)):
                gain = size * reach[k] - (k + 1) / step
                if gain > profit:
                    profit, acceleration = gain, reach[k]
            weight = 0.5 * step * (nodes[min(node + 1, last)] - nodes[max(node - 1, 0)])
            value -= weight * profit
            for i in range(_SIZE):
                slope[i] -= weight * acceleration / size * dot(primer, (effect[i, 3], effect[i, 4], effect[i, 5]))
    return value


@inline
def _nearest_in_cone(a: Vec3, cosine: float) -> Vec3:
    """The unit vector within the cone of this cosine about +z that goes farthest along `a`."""
    sine = math.sqrt(1.0 - cosine * cosine)
    size, across = norm(a), math.sqrt(a[0] * a[0] + a[1] * a[1])
    if a[2] > size * cosine:
        return scale(1.0 / size, a)
    x, y = (a[0] / across, a[1] / across) if across > 0.0 else (1.0, 0.0)
    return (x * sine, y * sine, cosine)


@inline
def _normalize(shape: Array, slope: Array, direction: Array) -> float:
    """The slope as a unit `direction` in the ellipsoid's own axes, and the most that it gains within the ellipsoid."""
    square = 0.0
    for j in range(_SIZE):
        direction[j] = 0.0
        for i in range(_SIZE):
            direction[j] += shape[i, j] * slope[i]
        square += direction[j] * direction[j]
    room = math.sqrt(square)
    for j in range(_SIZE):
        direction[j] /= room
    return room


@inline
def _cut(shape: Array, centre: Array, direction: Array, depth: float) -> None:
    """The smallest ellipsoid around the part of this one that lies more than `depth` radii along `direction`."""
    n = _SIZE
    along, across = n * (1.0 - depth) / (n + 1), n * math.sqrt((1.0 - depth * depth) / (n * n - 1))
    for i in range(n):
        axis = 0.0
        for j in range(n):
            axis += shape[i, j] * direction[j]
        centre[i] += (1.0 - along) * axis
        for j in range(n):
            shape[i, j] = across * shape[i, j] + (along - across) * axis * direction[j]
