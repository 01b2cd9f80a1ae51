"""A camera's fix as six independent measurements, and the test that rejects a false one.

With any option of the cameras, a filter is given `fixes`, of shape (sub-environments, cameras, FIX_SIZE). Without, that
is empty, and the one camera is in the readings.
"""

from collections.abc import Sequence
from typing import Annotated

import numpy as np

from bandit_gym._compute.jit import inline, routine
from bandit_gym._compute.linear_algebra import cholesky, solve_lower
from bandit_gym._compute.matrix_rows import Row, RowRecord, get_row
from bandit_gym._compute.records import Floats, Record
from bandit_gym._compute.vectors import Quat, Vec3, norm, quat, store3, sub, turn_between, vec3
from bandit_gym._physics.cameras import COVARIANCE, FIX_SIZE, FOUND, SEEN_ATTITUDE, SEEN_POSITION, camera_sd
from bandit_gym._physics.dynamics import State
from bandit_gym._physics.sensors import Readings
from bandit_gym._physics.vision import Fix
from bandit_gym.config import Config

NO_FIXES = np.empty((0, 1, FIX_SIZE))
_THRESHOLD = 30.0  # a true fix exceeds it once in 25,000
_WIDENING = 3.0  # of the gate, with each rejection in a row: a filter that has gone astray must find its way back
_SEEN = (0, 1, 2, 6, 7, 8)  # the error states that a fix measures


class CameraModel(Record):
    position_noise: Floats  # σ [m] as a polynomial in the range, for the drone's camera and the host's
    attitude_noise: Floats  # the same [rad]
    threshold: float  # 0 for no test

    @classmethod
    def of(cls, config: Config) -> "CameraModel":
        cameras = config.sensors._cameras
        doubtful = any(camera.false_fixes or camera.preset == "leds" for camera in cameras)
        return cls(
            position_noise=np.array([camera.position_noise or (0, 0, 0) for camera in (cameras[0], cameras[-1])]),
            attitude_noise=np.array([camera.attitude_noise or (0, 0, 0) for camera in (cameras[0], cameras[-1])]),
            threshold=config.filters.outlier_threshold or _THRESHOLD * doubtful,
        )


class FixWork(RowRecord):
    """The part of a filter's scratch that holds a fix."""

    residual: Annotated[Floats, 6]  # from the estimate before any `error`
    unmix: Annotated[Floats, 6, 6]  # each row of its lower triangle makes one independent measurement of them
    noise: Annotated[Floats, 6]  # the variance of each
    square: Annotated[Floats, 6, 6]
    factor: Annotated[Floats, 6, 6]
    column: Annotated[Floats, 6]


def write_fixes(fixes: Sequence[Fix], rows: Sequence[Floats]) -> None:
    """Each camera's, into its own rows."""
    for fix, own in zip(fixes, rows, strict=True):
        found = fix.found.nonzero()[0]
        own[:, FOUND] = fix.found
        own[found, SEEN_POSITION:] = np.hstack(
            [each[found].reshape(len(found), n) for each, n in zip(fix[2:5], (3, 4, 36), strict=True)]
        )


@inline
def has_fix(readings: Readings, fixes: Floats, env: int, camera: int) -> bool:
    return fixes[env, camera, FOUND] > 0.0 if len(fixes) else readings.camera_fix[env]


@inline
def seen_pose(readings: Readings, fixes: Floats, env: int, camera: int) -> tuple[Vec3, Quat]:
    if len(fixes):
        return vec3(fixes[env, camera, SEEN_POSITION:]), quat(fixes[env, camera, SEEN_ATTITUDE:])
    return vec3(readings.camera_position[env]), quat(readings.camera_attitude[env])


@routine
def prepare_fix(
    model: CameraModel, state: State, readings: Readings, fixes: Floats, env: int, camera: int, work: FixWork
) -> None:
    position_H, attitude = seen_pose(readings, fixes, env, camera)
    store3(work.residual, sub(position_H, state.position_H))
    store3(work.residual[3:], turn_between(state.attitude, attitude))
    distance = norm(state.position_H)
    work.square[:], work.unmix[:] = 0.0, 0.0
    for i in range(6):
        law = model.position_noise[camera] if i < 3 else model.attitude_noise[camera]
        work.unmix[i, i] = 1.0
        work.square[i, i] = work.noise[i] = camera_sd(law, distance) ** 2
    if len(fixes) and fixes[env, camera, COVARIANCE] > 0.0:
        for i in range(6):
            for j in range(6):
                work.square[i, j] = fixes[env, camera, COVARIANCE + 6 * i + j]
        cholesky(work.square, 6, work.factor)
        for j in range(6):
            solve_lower(work.factor, work.unmix[:, j], work.unmix[:, j])
        work.noise[:] = 1.0


@routine
def is_credible(
    model: CameraModel, P: Floats, error: Floats, count: int, work: FixWork, rejections: Floats, camera: int
) -> bool:
    """Whether the first `count` parts of a prepared fix are as near to the estimate as both covariances allow."""
    if model.threshold == 0.0:
        return True
    for i in range(6):
        work.column[i] = work.residual[i] - error[_SEEN[i]] if i < count else 0.0
        for j in range(6):
            work.square[i, j] = work.square[i, j] + P[_SEEN[i], _SEEN[j]] if max(i, j) < count else 1.0 * (i == j)
    surprise = 0.0
    if cholesky(work.square, 6, work.factor):
        solve_lower(work.factor, work.column, work.column)
        for i in range(6):
            surprise += work.column[i] ** 2
    credible = surprise <= model.threshold * _WIDENING ** rejections[camera]
    rejections[camera] = 0.0 if credible else rejections[camera] + 1.0
    return credible


@inline
def fix_row(M: Floats, work: FixWork, part: int) -> Row:
    """hᵀM for one of the six measurements."""
    row = work.unmix[part, part] * get_row(M, _SEEN[part])
    for i in range(part):
        if work.unmix[part, i] != 0.0:
            row += work.unmix[part, i] * get_row(M, _SEEN[i])
    return row


@inline
def fix_innovation(row: Floats, error: Floats, work: FixWork, part: int) -> tuple[float, float]:
    """Its innovation and the variance of that, given its row."""
    innovation = variance = 0.0
    for i in range(part + 1):
        innovation += work.unmix[part, i] * (work.residual[i] - error[_SEEN[i]])
        variance += work.unmix[part, i] * row[_SEEN[i]]
    return innovation, variance + work.noise[part]
