"""The units of a log's columns: from a row of units, from their names, from a flag, or from the size of a step."""

import math
import re
import unicodedata
from collections.abc import Sequence

import numpy as np

from bandit_gym._config.vehicle import STANDARD_GRAVITY
from bandit_gym._io.errors import InputError

from ..motion_log import Floats, usual_step

SECONDS = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9}
METRES = {"m": 1.0, "cm": 0.01, "mm": 0.001, "in": 0.0254, "ft": 0.3048}
_RADIANS = {"rad": 1.0, "deg": math.pi / 180}
# For each kind of quantity, what each unit is in SI.
FACTORS: dict[str, dict[str, float]] = {
    "time": SECONDS,
    "length": METRES,
    "angle": _RADIANS,
    "speed": {f"{unit}/s": factor for unit, factor in METRES.items()},
    "rate": {**{f"{unit}/s": factor for unit, factor in _RADIANS.items()}, "rpm": math.pi / 30},
    "acceleration": {**{f"{unit}/s2": factor for unit, factor in METRES.items()}, "g": STANDARD_GRAVITY},
    "share": {"%": 0.01},
}
_NO_UNIT = ("", "-", "bool", "boolean", "none", "on/off", "0/1")
_OTHER_UNITS = ("n", "nm", "v", "a", "kg", "k", "c", "degc", "pa", "kpa", "bar", "psi", "hz", "min", "h", "km")
_SPELLINGS = {"μ": "u", "°": "deg", "degrees?": "deg", "radians?": "rad", "sec(ond)?s?": "s", "met(er|re)s?": "m"}
_SPELLINGS |= {"milli": "m", "centi": "c", "micro": "u", "nano": "n", r"\^|\*\*| ": "", "/s/s": "/s2"}
_BRACKETED = re.compile(r"[\[(]([^\[\]()]*)[\])]\s*$")
_ENDING = re.compile(r"[_ .](ms|us|ns|mm|cm|deg|rad)$", re.IGNORECASE)
_LONGEST_STEP = 5.0  # s; a longer one betrays another unit
_UNIX_TIMES = (1e9, 4e9)  # s: the years 2001 to 2096


def plain_unit(text: str) -> str:
    unit = unicodedata.normalize("NFKC", text).strip(" []()").casefold()
    for pattern, short in _SPELLINGS.items():
        unit = re.sub(pattern, short, unit)
    return "" if unit in _NO_UNIT else unit


def is_row_of_units(cells: Sequence[str]) -> bool:
    """Whether it has some text but no number, and at least half of what it has are units that we know."""
    units = [unit for cell in cells if (unit := plain_unit(cell))]
    known = sum(unit in _OTHER_UNITS or any(unit in each for each in FACTORS.values()) for unit in units)
    has_number = any(unit.lstrip("+-.")[:1].isdigit() and "/" not in unit for unit in units)
    return bool("".join(cells).strip()) and len(units) <= 2 * known and not has_number


def unit_in_name(name: str, kind: str) -> str:
    """As in "x [mm]" or "yaw_deg"; empty if there is none of this kind."""
    found = _BRACKETED.search(name) or _ENDING.search(name.strip())
    return unit if found and (unit := plain_unit(found[1])) in FACTORS[kind] else ""


def checked_unit(flag: str, unit: object, kind: str) -> str:
    if unit is None:
        return ""
    if not isinstance(unit, str) or plain_unit(unit) not in FACTORS[kind]:
        raise InputError(f"the {flag} must be one of {', '.join(FACTORS[kind])}, not {unit!r}")
    return plain_unit(unit)


def unix_unit(time: Floats) -> str:
    """The unit in which these are Unix times, if there is one."""
    step = usual_step(time)
    fits = (
        unit
        for unit, factor in SECONDS.items()
        if _UNIX_TIMES[0] <= factor * float(time[0]) <= _UNIX_TIMES[1] and factor * step < 20 * _LONGEST_STEP
    )
    return next(fits, "")


def likely_time_unit(time: Floats) -> str:
    """Seconds if they can be, or else the unit that puts the rows between a millisecond and a second apart."""
    step = usual_step(time)
    return "s" if step < _LONGEST_STEP else list(SECONDS)[min(max(int(np.log10(step) // 3) + 1, 1), 3)]
