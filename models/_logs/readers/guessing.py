"""What a log's columns seem to hold, by their names."""

import re
from collections import defaultdict
from collections.abc import Sequence

from .table import plain

_TIME = re.compile(r"(^|[\W_])(t|time|timestamp|stamp|clock|seconds?|zeit)($|[\W_])")
_EVENT = re.compile(r"start|end|sent|loop|solve|elapsed|delta")  # the time of something, and seldom the clock
_UNIT = re.compile(r"\s*[\[(][^\d\[\]()][^\[\]()]*[\])]$|_(m|mm|cm|deg|rad)$")
_AXIS = re.compile(r"(.*?)(roll|pitch|yaw|theta|psi|heading|[wxyz]|\[[0-2]\])$")
_AXES = {"theta": "yaw", "psi": "yaw", "heading": "yaw", "[0]": "x", "[1]": "y", "[2]": "z"}
_NUMBERED = re.compile(r"(.*?)\d+\]?$")
_VALVES = re.compile(r"thrust|valve|switch|command|cmd|duty|pwm|mask|control\[|jet|^[suvft]_?$")
_WISH = re.compile(r"target|goal|error|desired|setpoint|ref(erence)?(_|$)")
_STEMS = {  # the first that fits
    "quaternion": r"(^|[\W_])q[\W_]*$|quat|orient|rot|att",
    "gyro": r"gyr|omega|angular_?vel|rate|^w_?$",
    "accelerometer": r"acc|^a_?$",
    "velocity": r"vel|linear|^v_?$|_v$",
    "position": r"^$|pos|trans|current|state|^[pr]_?$",
}


def is_time(name: str) -> bool:
    return bool(_TIME.search(plain(name)))


def axis_of(name: str) -> tuple[str, str]:
    """A name as its stem and its axis, which is w, x, y, z, roll, pitch, yaw, or empty."""
    found = _AXIS.fullmatch(_UNIT.sub("", plain(name)))
    return (found[1], _AXES.get(found[2], found[2])) if found else (name, "")


def guess_columns(names: Sequence[str]) -> dict[str, list[str]]:
    """For each role that seems to be there, its columns in order. "position" is one, too."""
    guess = {
        "time": sorted(filter(is_time, names), key=lambda name: bool(_EVENT.search(plain(name))))[:1],
        "valves": _valves(names),
    }
    stems: dict[str, dict[str, str]] = defaultdict(dict)
    for name in names:
        stem, axis = axis_of(name)
        if axis and not _WISH.search(stem):
            stems[stem].setdefault(axis, name)
    for stem, axes in stems.items():
        kind = next((kind for kind, pattern in _STEMS.items() if re.search(pattern, stem)), None)
        if kind == "quaternion" and axes.keys() >= set("wxyz"):
            guess.setdefault("attitude", [axes[axis] for axis in "xyzw"])
        elif kind not in (None, "quaternion") and (kind == "gyro" or axes.keys() >= {"x", "y"}):
            guess.setdefault(kind or "", [axes[axis] for axis in "xyz" if axis in axes])
    for axes in sorted(stems.values(), key=lambda axes: axes.get("x") not in guess.get("position", ())):
        if "yaw" in axes:
            whole = axes.keys() >= {"roll", "pitch"}
            guess.setdefault("attitude", [axes[axis] for axis in ("roll", "pitch", "yaw")[0 if whole else 2 :]])
    if "position" in guess and "attitude" in guess:
        guess["pose"] = guess["position"][: 2 if len(guess["attitude"]) == 1 else 3] + guess["attitude"]
    return {role: columns for role, columns in guess.items() if columns}


def _valves(names: Sequence[str]) -> list[str]:
    """The longest numbered series with a likely name, or else a likely single column."""
    series = defaultdict(list)
    for name in names:
        if found := _NUMBERED.fullmatch(plain(name)):
            series[found[1]].append(name)
    likely = [each for stem, each in series.items() if len(each) > 1 and _VALVES.search(stem)]
    single = [[name] for name in names if len(name) > 1 and _VALVES.search(plain(name)) and not is_time(name)]
    return max(likely or single or [each for each in series.values() if len(each) > 4] or [[]], key=len)
