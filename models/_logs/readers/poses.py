"""A pose as it was logged, made into positions and attitudes that can be trusted."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import median_filter
from scipy.spatial.transform import Rotation

from ..motion_log import Floats, usual_step
from .columns import attitude_order
from .streams import FEWEST_ROWS, RoleStream, Rows
from .table import CellError

Flags = NDArray[np.bool_]

_UNIT_TOLERANCE = 0.02  # of a quaternion's length; two decimals stay within it
_TURN = 2 * np.pi
_BUNCHED = 0.1  # of the usual step
_AT_REST = 0.25  # s; a pose that repeats for less is always stale
_WINDOW = 9  # rows of the running medians
_OUTLYING = 8.0  # times the misfit that nine rows in ten stay under
_LEAST_JUMP = {"position": 0.003, "attitude": 0.03}  # m and rad


def without_bunches(stream: RoleStream) -> RoleStream:
    """Samples that were held up arrive together, and only the last has about the time of its row."""
    bunched = np.append(np.diff(stream.time) < _BUNCHED * usual_step(stream.time), False)
    return stream.without(bunched, "that came in a bunch with the next")


def clean_pose(stream: RoleStream) -> tuple[RoleStream, Floats]:
    """Return the stream with a yaw or a quaternion for its attitude, and the times at which it has just jumped."""
    stream = stream.without(_lost(stream.values, stream.parts), "of zeros, as frames that the tracker lost")
    if "attitude" in stream.parts:
        stream = _with_attitude(stream, stream.parts["attitude"])
    if len(stream.time) < FEWEST_ROWS:
        return stream, np.empty(0)
    stream = without_bunches(stream.without(_stale(stream), "that only repeat the last pose"))
    spikes = np.any([_spikes(stream, kind) for kind in stream.parts], axis=0)
    stream = stream.without(spikes, "in which the pose leaps away and back")
    jumps = np.any([_jumps(stream, kind) for kind in stream.parts], axis=0)
    if jumps.any():
        places = stream.found.table.some_places(stream.rows[1:][jumps])
        stream.reader.notes.append(f"The pose jumps at {places}; no fit spans a jump.")
    return stream, stream.time[1:][jumps]


def _lost(values: Floats, parts: dict[str, slice]) -> Flags:
    """A log may well start at the origin, but it does not pass through it exactly."""
    lost = np.zeros(len(values), np.bool_)
    if "position" in parts:
        at_origin = ~values[:, parts["position"]].any(axis=1)
        lost |= at_origin & ~np.logical_and.accumulate(at_origin)
    if "attitude" in parts and values[:, parts["attitude"]].shape[1] == 4:
        lost |= ~values[:, parts["attitude"]].any(axis=1)
    return lost


def _with_attitude(stream: RoleStream, part: slice) -> RoleStream:
    names, values = stream.found.names[part], stream.values[:, part]
    for columns in stream.found.table.conventions.rotation_vectors:
        if sorted(names) == sorted(columns):
            turns = Rotation.from_rotvec(values[:, [names.index(name) for name in columns]])
            return replace(stream, values=np.hstack([stream.values[:, : part.start or 0], turns.as_quat()]))
    order = attitude_order(names) if len(names) > 1 else [0]
    if order is None:
        taken = "x, y, z, w, with the scalar last" if len(names) == 4 else "roll, pitch, yaw"
        note = f"The names {', '.join(names)} do not tell their order, which was taken to be {taken}."
        stream.reader.notes.append(note)
    with stream.found.table.reading(stream.found.places[part]):
        attitude = _attitude(values if order is None else values[:, order], stream.rows)
    return replace(stream, values=np.hstack([stream.values[:, : part.start or 0], attitude]))


def _attitude(values: Floats, rows: Rows) -> Floats:
    """Yaw in radians, or quaternions of unit length. Euler angles are yaw, then pitch, then roll."""
    if values.shape[1] == 4:
        lengths = np.linalg.norm(values, axis=1, keepdims=True)
        for index in np.flatnonzero(np.abs(lengths - 1) > _UNIT_TOLERANCE)[:1]:
            raise CellError(rows[index], f"the quaternion has length {lengths[index, 0]:.4g}, and a rotation's has 1")
        return values / lengths
    # Beyond a turn, an angle in radians is unwrapped, so it has no jumps; nor can it be followed at a radian a row.
    for angle in values.T:
        if len(angle) > 1 and np.abs(angle).max() > 1.01 * _TURN:
            changes = np.abs(np.diff(angle))
            wraps = np.abs(angle).max() <= 360.5 and changes.max() > 300
            if wraps or np.quantile(changes, 0.9) > 1:
                index = int(np.abs(angle).argmax())
                problem = f"an angle of {angle[index]:.4g} looks like degrees; pass --degrees or degrees=True"
                raise CellError(rows[index], problem)
    return values if values.shape[1] == 1 else Rotation.from_euler("xyz", values).as_quat()


def _stale(stream: RoleStream) -> Flags:
    """Repeats, unless the vehicle was at rest: then they last, and the pose goes on from where it was."""
    changes = np.abs(np.diff(stream.values, axis=0)).max(axis=1)
    stale = np.concatenate([[False], changes == 0])
    fresh = np.flatnonzero(~stale)
    moves = np.append(changes[fresh[1:] - 1], [0.0, 0.0])  # from each fresh row to the next
    resting = (np.diff(stream.time[fresh], append=stream.time[-1]) > _AT_REST) & (moves[:-1] <= 3 * moves[1:])
    resting &= np.mean(np.diff(fresh) > 1) < 0.5 if len(fresh) > 1 else True  # or else it is just a slow tracker
    return stale & ~resting[np.cumsum(~stale) - 1]


def _coordinates(stream: RoleStream, kind: str) -> Floats:
    """Numbers whose distance is one of position, or about an angle, whatever the wrapping or a quaternion's sign."""
    values = stream.values[:, stream.parts[kind]]
    if kind == "position":
        return values
    if values.shape[1] == 1:
        return np.hstack([np.cos(values), np.sin(values)])
    return Rotation.from_quat(values).as_matrix()[:, :2].reshape(-1, 6)


def _medians(values: Floats, mode: Any) -> Floats:
    return np.column_stack([median_filter(np.ascontiguousarray(each), _WINDOW, mode=mode) for each in values.T])


def _outlying(misfits: Floats, changes: Floats, kind: str) -> Flags:
    """Jitter in time shifts a sample by about the change in a step, which is no fault."""
    sizes, moved = np.linalg.norm(misfits, axis=1), np.linalg.norm(changes, axis=1)
    return sizes > max(_OUTLYING * float(np.quantile(sizes, 0.9)), _LEAST_JUMP[kind]) + 3 * moved


def _spikes(stream: RoleStream, kind: str) -> Flags:
    values = _coordinates(stream, kind)
    changes = np.diff(values, axis=0, append=values[-1:])
    return _outlying(values - _medians(values, "nearest"), _medians(np.abs(changes), "mirror"), kind)


def _jumps(stream: RoleStream, kind: str) -> Flags:
    steps, changes = np.diff(stream.time)[:, None], np.diff(_coordinates(stream, kind), axis=0)
    usual = _medians(changes / steps, "mirror")
    return _outlying(changes - usual * steps, usual * np.maximum(steps, usual_step(stream.time)), kind)
