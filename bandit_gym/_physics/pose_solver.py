"""A craft's pose from the pixels of its LEDs: the perspective-n-point problem, by Gauss and Newton.

It starts from the image alone. A pose puts the point p of the craft at `rotate(attitude, p) + offset_C`. Its errors are
a rotation vector and a shift, both in the camera's frame, and their covariance is the inverse of JᵀJ / σ².
"""

import math
from typing import Annotated, NamedTuple

from bandit_gym._compute.jit import inline, routine
from bandit_gym._compute.linear_algebra import cholesky, solve_factored
from bandit_gym._compute.matrix_rows import RowRecord, keep_rolled
from bandit_gym._compute.records import Floats
from bandit_gym._compute.vectors import (
    TINY,
    Z_AXIS,
    ZERO,
    Quat,
    Vec3,
    add,
    add_scaled,
    cross,
    multiply,
    norm,
    normalized,
    perpendicular,
    rotate,
    scale,
    store3,
    sub,
    turn_between,
    turned,
    turning,
    unit,
    vec3,
)
from bandit_gym._physics.leds import MOST_LEDS, projected

_FEWEST = 4
_ITERATIONS = 20
_SETTLED = 1e-3  # the fall in χ² that another step would bring
_LONGEST_TURN = 0.5  # rad in one step
_FLAT = 0.9  # the length of the LEDs' mean direction above which they may fit a mirrored tilt as well
_TILT = 0.6  # of the further starts that look for it
_DISTINCT, _RIVAL = 0.1, 12.0  # rad and χ²: another pose, which fits about as well


class CameraPose(NamedTuple):
    attitude: Quat
    offset_C: Vec3
    misfit: float  # χ²; infinite if there is no pose


class Sighting(RowRecord):
    """The LEDs in an image, and the solver's scratch."""

    points_O: Annotated[Floats, MOST_LEDS, 3]
    pixels: Annotated[Floats, MOST_LEDS, 2]
    information: Annotated[Floats, 6, 6]  # JᵀJ / σ², in its lower triangle
    root: Annotated[Floats, 6, 6]  # its Cholesky factor
    gradient: Annotated[Floats, 6]
    row: Annotated[Floats, 6]
    spread: Annotated[Floats, 6, 6]  # for the caller


@routine
def solve_pose(seen: Sighting, count: int, facing_O: Vec3, focal_length: float, sd: float) -> CameraPose:
    """From the first `count` LEDs, which shine along `facing_O` on average. It leaves the pose's `root` in `seen`.

    There is no pose if none fits the pixels, or if two do.
    """
    best = rival = CameraPose((0.0, 0.0, 0.0, 1.0), ZERO, math.inf)
    if count < _FEWEST:
        return best
    freedom, ahead = 2.0 * count - 6.0, unit(facing_O)
    limit, across = freedom + 5.0 * math.sqrt(2.0 * freedom) + 10.0, perpendicular(ahead)
    for start in range(5):
        keep_rolled()
        aside = scale(_TILT if start % 2 else -_TILT, across if start < 3 else cross(ahead, across))
        first = _first_guess(seen, count, unit(add(ahead, aside)) if start else ahead, focal_length)
        pose = _refined(seen, count, first, focal_length, sd)
        if start == 0 and pose.misfit < limit and norm(facing_O) < _FLAT:
            return pose
        if norm(turn_between(best.attitude, pose.attitude)) > _DISTINCT:
            loser = best if pose.misfit < best.misfit else pose
            rival = loser if loser.misfit < rival.misfit else rival
        best = pose if pose.misfit < best.misfit else best
    is_rival = norm(turn_between(best.attitude, rival.attitude)) > _DISTINCT and rival.misfit < best.misfit + _RIVAL
    if is_rival or not best.misfit < limit:
        return CameraPose(best.attitude, best.offset_C, math.inf)
    return _refined(seen, count, best, focal_length, sd)


@routine
def _first_guess(seen: Sighting, count: int, toward_camera_O: Vec3, focal_length: float) -> CameraPose:
    """From this side and from afar, the image is the pattern turned and scaled, which least squares gives at once."""
    centre_O, u, v = ZERO, 0.0, 0.0
    for k in range(count):
        centre_O = add_scaled(centre_O, 1.0 / count, vec3(seen.points_O[k]))
        u, v = u + seen.pixels[k, 0] / count, v + seen.pixels[k, 1] / count
    facing, along, around, size = turning(toward_camera_O, (0.0, 0.0, -1.0)), 0.0, 0.0, TINY
    for k in range(count):
        x, y, _ = rotate(facing, sub(vec3(seen.points_O[k]), centre_O))
        du, dv = seen.pixels[k, 0] - u, seen.pixels[k, 1] - v
        along, around, size = along + x * du + y * dv, around + x * dv - y * du, size + x * x + y * y
    ray_C = (u / focal_length, v / focal_length, 1.0)
    attitude = multiply(turning(Z_AXIS, unit(ray_C)), turned(facing, (0.0, 0.0, math.atan2(around, along))))
    depth = focal_length * size / max(math.hypot(along, around), TINY)
    return CameraPose(attitude, sub(scale(depth, ray_C), rotate(attitude, centre_O)), math.inf)


@routine
def _refined(seen: Sighting, count: int, pose: CameraPose, focal_length: float, sd: float) -> CameraPose:
    attitude, offset_C, step = pose.attitude, pose.offset_C, seen.row
    for _ in range(_ITERATIONS):
        keep_rolled()
        misfit = _linearised(seen, count, attitude, offset_C, focal_length, sd)
        if not (misfit < math.inf and cholesky(seen.information, 6, seen.root)):
            break
        solve_factored(seen.root, seen.gradient, step)
        fall = 0.0
        for i in range(6):
            fall += step[i] * seen.gradient[i]
        share = min(1.0, _LONGEST_TURN / max(norm(vec3(step)), TINY))
        attitude = normalized(turned(attitude, scale(share, vec3(step))))
        offset_C = add_scaled(offset_C, share, vec3(step[3:]))
        if fall < _SETTLED:
            return CameraPose(attitude, offset_C, misfit)
    return CameraPose(attitude, offset_C, math.inf)


@inline
def _linearised(seen: Sighting, count: int, attitude: Quat, offset_C: Vec3, focal_length: float, sd: float) -> float:
    """Fill in the normal equations, and return χ²."""
    seen.information[:], seen.gradient[:], misfit, row = 0.0, 0.0, 0.0, seen.row
    for k in range(count):
        arm_C = rotate(attitude, vec3(seen.points_O[k]))
        point_C = add(arm_C, offset_C)
        if point_C[2] <= 0.0:
            return math.inf
        (u, v), weight = projected(point_C, focal_length), 1.0 / (sd * point_C[2])
        for slope_C, miss in (
            (scale(weight, (focal_length, 0.0, -u)), (seen.pixels[k, 0] - u) / sd),
            (scale(weight, (0.0, focal_length, -v)), (seen.pixels[k, 1] - v) / sd),
        ):
            store3(row, cross(arm_C, slope_C))
            store3(row[3:], slope_C)
            misfit += miss * miss
            for i in range(6):
                seen.gradient[i] += row[i] * miss
                for j in range(i + 1):
                    seen.information[i, j] += row[i] * row[j]
    return misfit
