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


LOG_HELP = "A table or a bag of valve commands and motion. Several are runs of one vehicle."
Commands = Annotated[list[Path] | None, quantity("FILE", "The commands, if they are kept apart; once for each LOG.")]
Time = Annotated[str | None, quantity("COLUMN", "The time, as numbers or ISO timestamps; by default a bag's own.")]
Valves = Annotated[str | None, columns("One for each valve, as in s0,...,s7; one with a list or a mask; or a topic.")]
Pose = Annotated[str | None, columns("x,y,yaw; x,y,z and a quaternion or roll,pitch,yaw; or a topic.")]
ValveCount = Annotated[int | None, quantity("N", "How many valves a bit mask holds.")]
Degrees = Annotated[bool, typer.Option("--degrees", help="Angles and rates are in degrees, not radians.")]
TimeUnit = Annotated[str | None, quantity("UNIT", "s, ms, us or ns; by default what the log states or shows.")]
LengthUnit = Annotated[str | None, quantity("UNIT", "m, cm, mm, in or ft; by default what the log states, or m.")]
Definitions = Annotated[
    list[Path] | None, quantity("FILE", "A .msg file, or a folder of them, for a bag's own messages.")
]
Point = Annotated[str | None, quantity("X,Y[,Z]", "From the centre of mass to the point whose motion is logged, in m.")]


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
