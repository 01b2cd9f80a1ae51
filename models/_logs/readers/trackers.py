"""The headers of the CSV files that OptiTrack's Motive and Vicon Tracker export, which span several lines."""

import itertools
import re
from collections import defaultdict
from typing import NamedTuple

from bandit_gym._io.errors import InputError

from .table import Conventions, plain

Lines = list[list[str]]  # each split into its cells

_RATE = re.compile(r"\d{1,6}([.,]\d*)?")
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
        words = set(map(plain, cells))
        if "frame" not in words:
            continue
        above = [[cell.strip() for cell in line] for line in lines[:index] if "".join(line).strip()]
        axes = [cell.strip() for cell in cells]
        if {"sub frame", "rx", "tx"} <= words:
            return _vicon(above, axes, index + 1, title)
        if {"x", "y", "z"} <= words and any("rigid body" in map(plain, line) for line in above):
            return _motive(above, axes, index + 1, title)
    return None


def _motive(above: Lines, axes: list[str], line: int, title: str) -> TrackerHeader:
    """Above each axis are the quantity, and the name and type of the asset. The first line holds the settings."""
    settings = {plain(key): value for cells in above for key, value in itertools.pairwise(cells)}
    labelled = {plain(cells[0] or cells[1]): cells for cells in above if len(cells) > 1}
    if not {"type", "name"} <= labelled.keys() or plain(axes[0]) != "frame":
        raise InputError(f"{title} seems to be from Motive, but its header has been changed; export it again")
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
        f"The motion is a Motive export, with lengths in {length_unit.lower() or 'm, unless a unit is given'}. "
        "Its time counts from the start of the take, and the commands are assumed to share that clock."
    )
    return TrackerHeader(line, names, units, axes[1], conventions)


def _vicon(above: Lines, axes: list[str], line: int, title: str) -> TrackerHeader:
    """Above the axes is each object's name, over its first column, and above that the frame rate."""
    rates = [float(text.replace(",", ".")) for cells in above if _RATE.fullmatch(text := "".join(cells))]
    if not rates or not rates[-1]:
        raise InputError(f"{title} is from Vicon Tracker, and lacks the frame rate on a line above its header")
    rate = rates[-1]
    several = list(map(plain, axes)).count("tx") > 1
    labels = [cell for cells in above if not cells[0] for cell in cells if cell]
    body = _vicon_body(labels[-1]) if labels else "object"
    names = []
    bodies: dict[str, dict[str, str]] = defaultdict(dict)
    for label, axis in itertools.zip_longest(above[-1], axes, fillvalue=""):
        if label and several:
            body = _vicon_body(label)
        of_pose = plain(axis) in _VICON_POSE
        names.append(f"{body}.{axis}" if several and of_pose else axis)
        if of_pose:
            bodies[body][plain(axis)] = names[-1]
    poses = {body: [own[axis] for axis in _VICON_POSE if axis in own] for body, own in bodies.items()}
    conventions = _with_bodies(poses)
    conventions.frame_rate = rate
    conventions.rotation_vectors = [pose[3:] for pose in poses.values() if len(pose) == 6]
    conventions.notes.append(
        f"The motion is a Vicon Tracker export at {rate:g} Hz. Frame 1 is assumed to be at 0 s on the commands' clock"
        + (", and RX, RY, RZ to be a rotation vector." if conventions.rotation_vectors else ".")
    )
    clock = next(axis for axis in axes if plain(axis) == "frame")
    return TrackerHeader(line, names, [], clock, conventions)


def _vicon_body(label: str) -> str:
    """The object in a label such as "Global Angle Subject:Segment"."""
    return label.partition(":")[0].removeprefix("Global Angle").strip()


def _with_bodies(poses: dict[str, list[str]]) -> Conventions:
    """Let each body's name stand for the columns of its pose, and propose the first."""
    whole = {body: pose for body, pose in poses.items() if len(pose) >= 6}  # x, y, z alone would pass for x, y, yaw
    return Conventions(aliases=whole, roles={"pose": list(whole)[:1]} if whole else {})
