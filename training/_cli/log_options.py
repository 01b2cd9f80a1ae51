"""The arguments that say how to read a log, which `identify` and `validate` share."""

import contextlib
import shlex
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from bandit_gym._io.errors import InputError

READING_FLAGS = ("commands", "time", "valves", "pose", "valve_count", "degrees", "time_unit", "length_unit", "msg")


def columns(description: str, *names: str) -> Any:
    return typer.Option(*names, metavar="COLUMNS", help=description)


def quantity(unit: str, description: str) -> Any:
    return typer.Option(metavar=unit, help=description)


LOG_HELP = "Give a table or a ROS bag of valve commands and motion. Several logs are treated as runs of one vehicle."
Commands = Annotated[
    list[Path] | None,
    quantity("FILE", "Read the valve commands from this separate file. Give the option once for each LOG."),
]
Time = Annotated[
    str | None,
    quantity(
        "COLUMN",
        "Name the column of times, which may be numbers or ISO 8601 timestamps. The default for a bag is its "
        "receive time.",
    ),
]
Valves = Annotated[
    str | None,
    columns(
        "Name one column for each valve, as in s0,...,s7, or one column that holds a list or a bit mask, or a topic."
    ),
]
Pose = Annotated[
    str | None,
    columns(
        "Name the columns of the pose in the world frame, or its topic. A pose is x,y,yaw, or x,y,z followed "
        "by a quaternion or roll,pitch,yaw."
    ),
]
ValveCount = Annotated[
    int | None,
    quantity("N", "Give the number of valves in a bit mask. By default it follows from the highest bit that is set."),
]
Degrees = Annotated[bool, typer.Option("--degrees", help="Read angles and rates as degrees instead of radians.")]
TimeUnit = Annotated[
    str | None,
    quantity("UNIT", "Give the unit of time: s, ms, us or ns. By default it is read or inferred from the log."),
]
LengthUnit = Annotated[
    str | None,
    quantity(
        "UNIT", "Give the unit of length: m, cm, mm, in or ft. The default is the unit that the log states, or else m."
    ),
]
Definitions = Annotated[
    list[Path] | None,
    quantity("FILE", "Read a bag's custom message types from this .msg file, or from a folder of them."),
]
Point = Annotated[
    str | None,
    quantity(
        "X,Y[,Z]",
        "Give the offset from the centre of mass to the marker or IMU whose motion is logged, in m in the "
        "body frame. By default identify estimates it, and validate uses the config's.",
    ),
]


def numbers(flag: str, text: str | None, counts: Sequence[int]) -> list[float] | None:
    if text is None:
        return None
    with contextlib.suppress(ValueError):
        if len(values := [float(part) for part in text.split(",")]) in counts:
            return values
    raise InputError(f"{flag} takes {' or '.join(map(str, counts))} numbers separated by commas, not {text!r}")


@contextlib.contextmanager
def proposing(command: str, logs: Sequence[Path], given: dict[str, Any], rest: str) -> Iterator[None]:
    """If columns are not named, end the message with the command that the log seems to need."""
    from ...models._logs.reading import UnnamedColumnsError

    try:
        yield
    except UnnamedColumnsError as error:
        if error.flags is None:
            raise
        files = [word for name in ("commands", "msg") for path in given[name] or () for word in (f"--{name}", path)]
        words = shlex.join(map(str, [*logs, *files]))
        raise InputError(f"{error}. Try{rest}: bandit-gym {command} {words} {error.flags}") from None
