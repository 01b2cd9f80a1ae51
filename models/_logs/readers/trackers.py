"""The headers of the CSV files that OptiTrack's Motive and Vicon Tracker export, which span several lines."""

import itertools
import math
from collections import defaultdict
from typing import NamedTuple

from bandit_gym._io.errors import InputError

from .table import Conventions, plain

Lines = list[list[str]]  # each split into its cells

_VICON_POSE = ("tx", "ty", "tz", "rx", "ry", "rz", "rw")


class TrackerHeader(NamedTuple):
    line: int  # the last line of names, counted from 1
    names: list[str]
    units: list[str]
    clock: str
    conventions: Conventions


def tracker_header(lines: Lines, title: str) -> TrackerHeader | None:
    """The header, if these first lines of a file are a tracker's."""
    for index, cells in enumerate(lines):
        if len(cells) > 2 and plain(cells[0]) == "frame":
            above = [[cell.strip() for cell in line] for line in lines[:index] if "".join(line).strip()]
            names = [cell.strip() for cell in cells]
            if plain(cells[1]) == "sub frame" and {"rx", "tx"} <= set(map(plain, cells)):
                return _vicon(above, names, index + 1, title)
            if any(plain(line[0]) == "format version" for line in above):
                return _motive(above, names, index + 1, title)
    return None


def _motive(above: Lines, axes: list[str], line: int, title: str) -> TrackerHeader:
    """Above each axis are the quantity, and the name and type of the asset. The first line holds the settings."""
    first = next(cells for cells in above if plain(cells[0]) == "format version")
    settings = dict(zip(map(plain, first[::2]), first[1::2], strict=False))
    labelled = {plain(cells[0] or cells[1]): cells for cells in above if len(cells) > 1}
    if not {"type", "name"} <= labelled.keys():
        raise InputError(f"{title} is from Motive, and lacks the rows Type and Name; export it with its header")
    length_unit = settings.get("length units", "")
    names = axes[:2]
    units = ["", "s"]
    bodies: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    rows = (cells[2:] for cells in (labelled["type"], labelled["name"], above[-1], axes))
    for kind, asset, quantity, axis in itertools.zip_longest(*rows, fillvalue=""):
        name = ".".join(filter(None, [asset, quantity, axis]))
        names.append(name)
        units.append(length_unit if plain(quantity) == "position" else "")
        if plain(kind) == "rigid body":
            bodies[asset][plain(quantity)].append(name)
    if any(len(body["rotation"]) == 3 for body in bodies.values()):
        raise InputError(f"{title} holds Motive's Euler angles; export it again with the rotation type Quaternion")
    conventions = _with_bodies({asset: body["position"] + body["rotation"] for asset, body in bodies.items()})
    conventions.notes.append(
        f"The motion is a Motive export, with lengths in {length_unit.lower() or 'no stated unit'}. "
        "Its time counts from the start of the take, and the commands are assumed to share that clock."
    )
    return TrackerHeader(line, names, units, axes[1], conventions)


def _vicon(above: Lines, axes: list[str], line: int, title: str) -> TrackerHeader:
    """Above the axes is each object's name, over its first column, and above that the frame rate."""
    try:
        rate = float(above[-2][0].replace(",", "."))
    except (IndexError, ValueError):
        rate = math.nan
    if not 0 < rate < math.inf:
        raise InputError(f"{title} is from Vicon Tracker, and lacks the frame rate two lines above its header")
    several = list(map(plain, axes)).count("tx") > 1
    names = axes[:2]
    bodies: dict[str, dict[str, str]] = defaultdict(dict)
    body = "object"
    for label, axis in itertools.zip_longest(above[-1][2:], axes[2:], fillvalue=""):
        if label:  # as in "Global Angle Subject:Segment"
            body = label.partition(":")[0].removeprefix("Global Angle").strip()
        names.append(f"{body}.{axis}" if several and axis else axis)
        bodies[body][plain(axis)] = names[-1]
    poses = {body: [own[axis] for axis in _VICON_POSE if axis in own] for body, own in bodies.items()}
    conventions = _with_bodies(poses)
    conventions.frame_rate = rate
    conventions.rotation_vectors = [pose[3:] for pose in poses.values() if len(pose) == 6]
    conventions.notes.append(
        f"The motion is a Vicon Tracker export at {rate:g} Hz. Frame 1 is assumed to be at 0 s on the commands' clock"
        + (", and RX, RY, RZ to be a rotation vector." if conventions.rotation_vectors else ".")
    )
    return TrackerHeader(line, names, [], axes[0], conventions)


def _with_bodies(poses: dict[str, list[str]]) -> Conventions:
    """Let each body's name stand for the columns of its pose, and propose the first."""
    return Conventions(aliases=poses, roles={"pose": list(poses)[:1]} if poses else {})
