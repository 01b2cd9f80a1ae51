"""A 3-D log of a vehicle that only slides and turns on a table, as a planar one."""

from dataclasses import replace

import numpy as np
from scipy.spatial.transform import Rotation

from .motion_log import Floats, MotionLog

_MOST_TILT = 0.06  # rad; motion capture errs by a degree or two as markers hide each other
_MOST_RISE = 0.05  # of the distance covered in the plane
_HEIGHT_NOISE = 0.005  # m
_LEAST_TURN = 0.01  # rad, for a turn about one axis to mean anything
_SAMPLES = 20_000


def as_planar(log: MotionLog, surely: bool = False) -> tuple[MotionLog, str] | None:
    """The planar log and a note, if one axis of the world stays fixed in the body and nothing moves along it.

    A vehicle that never turns might be in 3-D all the same, unless it is `surely` on a table.
    """
    if log.position is None or log.attitude is None or log.attitude.shape[1] != 4:
        return None
    few = slice(None, None, len(log.time) // _SAMPLES + 1)
    matrices, extents = Rotation.from_quat(log.attitude[few]).as_matrix(), _extent(log.position[few])
    tilts = [np.quantile(np.linalg.norm(axis - axis.mean(axis=0), axis=1), 0.99) for axis in matrices.swapaxes(0, 1)]
    for up in (2, 1, 0):
        plane = [(up + 1) % 3, (up + 2) % 3]
        level = extents[up] < _MOST_RISE * np.linalg.norm(extents[plane]) + _HEIGHT_NOISE
        if level and tilts[up] < _MOST_TILT and (surely or max(tilts) > max(_LEAST_TURN, 2 * tilts[up])):
            return _flattened(log, plane, matrices[:, up].mean(axis=0))
    return None


def in_plane(log: MotionLog) -> MotionLog:
    """The log of a vehicle that is known to move in x, y and yaw alone."""
    return log if log.planar else _flattened(log, [0, 1], np.array([0.0, 0.0, 1.0]))[0]


def _extent(values: Floats) -> Floats:
    return np.ptp(np.quantile(values, [0.01, 0.99], axis=0), axis=0)


def _flattened(log: MotionLog, plane: list[int], up_B: Floats) -> tuple[MotionLog, str]:
    up_B, nearest = up_B / np.linalg.norm(up_B), int(np.abs(up_B).argmax())
    first = (nearest + 1) % 3
    forward_B = np.eye(3)[first] - up_B[first] * up_B
    forward_B /= np.linalg.norm(forward_B)
    axes_B = np.column_stack([forward_B, np.cross(up_B, forward_B)])
    forward = None if log.attitude is None else Rotation.from_quat(log.attitude).apply(forward_B)[:, plane]
    planar = replace(
        log,
        position=None if log.position is None else log.position[:, plane],
        attitude=None if forward is None else np.arctan2(forward[:, 1:], forward[:, :1]),
        velocity=None if log.velocity is None else log.velocity[:, plane],
        accelerometer=None if log.accelerometer is None else log.accelerometer @ axes_B,
        gyro=None if log.gyro is None else log.gyro @ up_B[:, None],
    )
    note = "The pose stays on a flat table, so the log is taken as planar."
    if plane != [0, 1] or nearest != 2 or up_B[2] < 0:
        note += (
            f" Its x and y are the world's {'xyz'[plane[0]]} and {'xyz'[plane[1]]}, and the body's {'xyz'[first]} "
            f"and {'−' * bool(up_B[nearest] < 0)}{'xyz'[(first + 1) % 3]}."
        )
    return planar, note
