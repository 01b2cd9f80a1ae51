"""`bandit-gym identify` and `validate`, which share the arguments that say how to read a log."""

import contextlib
import shlex
import shutil
import sys
from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer

from bandit_gym._io.errors import InputError, listed

from .._reports.output import ProgressBar, optional_folder, output_folder, say
from .options import ConfigOption, Json, Out, Overwrite, Seed

_WIDE_TERMINAL = 125  # characters, for the whole table of a 3-D log
_PROGRESS_STEP = 1000  # messages
_COMPARISON_FLAGS = ("seeds", "samples", "window", "seed")
_GENERAL = ("log", "logs", "config", "json", "out", "overwrite")
_NUMBER_LISTS = {"inertia": (1, 3, 9), "tracked_point": (2, 3)}  # how many numbers each may hold


def _option(metavar: str, description: str, *names: str, default: Any = None) -> Any:
    return typer.Option(default, *names, metavar=metavar, help=description)


_LOG_HELP = "Give a table or a ROS bag of valve commands and motion. Several logs are treated as runs of one vehicle."
_COMMANDS = _option("FILE", "Read the valve commands from this separate file. Give the option once for each LOG.")
_TIME = _option(
    "COLUMN",
    "Name the column of times, which may be numbers or ISO 8601 timestamps. The default for a bag is its receive "
    "time, or PX4's timestamp if every topic has one.",
)
_VALVES = _option(
    "COLUMNS",
    "Name one column for each valve, as in s0,...,s7, or one column that holds a list or a bit mask, or a topic.",
)
_POSE = _option(
    "COLUMNS",
    "Name the columns of the pose in the world frame, or its topic, or /tf:FRAME, or a body in a "
    "tracker's export. A pose is x,y,yaw, or x,y,z followed "
    "by a quaternion or roll,pitch,yaw.",
)
_VALVE_COUNT = _option(
    "N", "Give the number of valves in a bit mask. By default it follows from the highest bit that is set."
)
Degrees = Annotated[bool, typer.Option("--degrees", help="Read angles and rates as degrees instead of radians.")]
_TIME_UNIT = _option("UNIT", "Give the unit of time: s, ms, us or ns. By default it is read or inferred from the log.")
_LENGTH_UNIT = _option(
    "UNIT", "Give the unit of length: m, cm, mm, in or ft. The default is the unit that the log states, or else m."
)
_DEFINITIONS = _option("FILE", "Read a bag's custom message types from this .msg file, or from a folder of them.")
_POINT = _option(
    "X,Y[,Z]",
    "Give the offset from the centre of mass to the marker or IMU whose motion is logged, in m in the "
    "body frame. By default identify estimates it, and validate uses the config's.",
)


def identify(
    context: typer.Context,
    log: Annotated[list[Path] | None, typer.Argument(metavar="[LOG]", help=_LOG_HELP)] = None,
    commands: list[Path] | None = _COMMANDS,
    time: str | None = _TIME,
    valves: str | None = _VALVES,
    pose: str | None = _POSE,
    velocity: str | None = _option(
        "COLUMNS",
        "Name the 2 or 3 columns of velocity. They are in the world frame if a pose or an attitude is named, "
        "and in the body frame otherwise, unless their message defines the frame.",
    ),
    attitude: str | None = _option(
        "COLUMNS",
        "Name the columns of the attitude: yaw, or roll,pitch,yaw, or a body-to-world quaternion. It cannot "
        "be combined with --pose.",
    ),
    accelerometer: str | None = _option(
        "COLUMNS", "Name the 2 or 3 columns of acceleration in the body frame, in m/s².", "--accelerometer", "--accel"
    ),
    gyro: str | None = _option(
        "COLUMNS", "Name the columns of angular velocity in the body frame: one for a planar log, or else three."
    ),
    valve_count: int | None = _VALVE_COUNT,
    degrees: Degrees = False,
    time_unit: str | None = _TIME_UNIT,
    length_unit: str | None = _LENGTH_UNIT,
    msg: list[Path] | None = _DEFINITIONS,
    tracked_point: str | None = _POINT,
    mass: float | None = _option(
        "KG", "Give the vehicle's mass. Without it or --config, thrust is known only relative to the median valve."
    ),
    inertia: str | None = _option(
        "NUMBERS",
        "Give the inertia in kg m², as 3 principal moments, the 9 entries of the matrix, or 1 moment for a planar log.",
    ),
    nominal_thrust: float | None = _option(
        "NEWTONS",
        "Give the thrust of a healthy valve, against which each status is judged. The default is the config's "
        "thrust, or else the median valve's.",
    ),
    delay: float | None = _option(
        "SECONDS",
        "Give the time from a command to its effect. By default it is estimated, or taken from the config for "
        "a log of `bandit-gym fly`.",
    ),
    width: float | None = _option(
        "SECONDS",
        "Difference the motion over a window of this half-width. By default it is chosen for the smallest error bars.",
    ),
    score_width: float | None = _option(
        "SECONDS",
        "Use this half-width for the held-out scores. The default is 0.9 for a pose, and otherwise the "
        "half-width of the estimates.",
    ),
    seeds: int = typer.Option(
        5, help="Without LOG, simulate this many flights (up to 200), with consecutive seeds from --seed."
    ),
    samples: int = typer.Option(
        500, help="Without LOG, simulate this many random firings in each flight (30 to 10,000)."
    ),
    window: int = typer.Option(
        50, help="Without LOG, fit each model to this many of the most recent firings (up to 1,000)."
    ),
    seed: Seed = 0,
    config: ConfigOption = None,
    json: Json = False,
    out: Out = None,
    overwrite: Overwrite = False,
) -> None:
    """Estimate each valve's thrust from a log, or compare thruster models on simulated firings.

    With LOG, the command reports each valve's status, thrust, direction and angular acceleration with error bars,
    and writes an HTML report. A log from `bandit-gym fly` needs no options. For any other log, name its columns or
    topics; if you name none, the command lists what the log holds and proposes the options. Given --mass and
    --inertia, or the nominal vehicle as --config, it also writes the measured vehicle as vehicle.toml.

    Without LOG, the command compares Bayes linear regression with a Gaussian process on random firings. Both learn
    from the simulated accelerometer and gyro, and predict each firing before they see it. The main result uses the
    noise model of Alarfaj and Rogers-Marcovitz, whose accelerometer has no noise floor. The same flights are also
    scored with the config's noise floor, which is 5 mm/s² by default.

    \b
    Examples:
      bandit-gym identify runs/fly-1/flight.csv
      bandit-gym identify table.csv --time t --valves command --pose x,y,yaw --mass 23.09
      bandit-gym identify bag1 bag2 --pose /mocap/pose --valves /thrust --msg Thrust.msg --mass 16 --inertia 0.18
      bandit-gym identify --seeds 3 --window 100 --out runs/thrusters
    """
    if not log:
        _refuse(context, _log_flags(context), "describes a log; name the file, as in: bandit-gym identify LOG")
        from .._studies.identification.comparison import compare_models

        with output_folder(out, "identify", overwrite) as folder:
            comparison = compare_models(config, seed=seed, seeds=seeds, samples=samples, window=window, progress=True)
            comparison.report().publish(folder, json)
    else:
        _refuse(context, _COMPARISON_FLAGS, "is for simulated firings, and does not go with a log")
        with _log_arguments(context, log, "--mass and --inertia") as arguments:
            _identify(log, arguments | {"config": config}, json, out, overwrite)


def validate(
    context: typer.Context,
    logs: Annotated[list[Path], typer.Argument(metavar="LOG", help=_LOG_HELP)],
    config: ConfigOption = None,
    horizon: float = _option("SECONDS", "Predict this far ahead, up to 60 s.", default=3.0),
    commands: list[Path] | None = _COMMANDS,
    time: str | None = _TIME,
    valves: str | None = _VALVES,
    pose: str | None = _POSE,
    valve_count: int | None = _VALVE_COUNT,
    degrees: Degrees = False,
    time_unit: str | None = _TIME_UNIT,
    length_unit: str | None = _LENGTH_UNIT,
    msg: list[Path] | None = _DEFINITIONS,
    tracked_point: str | None = _POINT,
    json: Json = False,
    out: Out = None,
    overwrite: Overwrite = False,
) -> None:
    """Check a vehicle model against a log, by replaying the logged commands open loop and comparing the poses.

    Use a run that the model was not identified from. The log is read as `identify` reads it.

    Example: bandit-gym validate run3.csv --time t --valves s0,...,s7 --pose x,y,yaw --config twin/vehicle.toml
    """
    from ...models import validate as validate_vehicle
    from .._studies.identification.validation_views import validation_report

    with _log_arguments(context, logs, "--config") as arguments, output_folder(out, "validate", overwrite) as folder:
        result = validate_vehicle(logs, config, **arguments)
        for note in result.notes:
            say(note)
        validation_report(result).publish(folder, json)


def _log_flags(context: typer.Context) -> list[str]:
    """Name the options that describe a log. Each is an argument of the public function of the command's name."""
    return [name for name in context.params if name not in (*_GENERAL, *_COMPARISON_FLAGS)]


def _refuse(context: typer.Context, names: Sequence[str], reason: str) -> None:
    for name in names:
        source = context.get_parameter_source(name)
        if source is not None and source.name == "COMMANDLINE":
            raise InputError(f"--{name.replace('_', '-')} {reason}")


def _identify(logs: list[Path], arguments: dict[str, Any], json: bool, out: Path | None, overwrite: bool) -> None:
    from ...models import identify as identify_valves
    from .._studies.identification.log_report import identification_report

    name = listed((log.name for log in logs), 3)
    narrow = sys.stdout.isatty() and shutil.get_terminal_size().columns < _WIDE_TERMINAL
    with optional_folder(out, overwrite) as folder:
        report = identification_report(identify_valves(logs, **arguments), name, narrow)
        if folder is not None:
            say(report.save(folder))
    if out is None:
        # A log often lies in a read-only folder, and the answer matters more than the files nobody asked for.
        try:
            with output_folder(None, "identify") as folder:
                say(report.save(folder))
        except (InputError, OSError) as error:
            say(f"The files were not saved ({error}); choose a folder with --out.")
    report.show(json)


def _numbers(name: str, text: str) -> list[float]:
    with contextlib.suppress(ValueError):
        if len(values := [float(part) for part in text.split(",")]) in _NUMBER_LISTS[name]:
            return values
    counts = " or ".join(map(str, _NUMBER_LISTS[name]))
    raise InputError(f"--{name.replace('_', '-')} takes {counts} numbers separated by commas, not {text!r}")


def _with_progress(messages: Iterable[Any], title: str, count: int) -> Iterator[Any]:
    with ProgressBar(title, count) as bar:
        for done, message in enumerate(messages, 1):
            yield message
            if done % _PROGRESS_STEP == 0 or done == count:
                bar.update(done)


@contextlib.contextmanager
def _log_arguments(context: typer.Context, logs: Sequence[Path], needed: str) -> Iterator[dict[str, Any]]:
    """Yield the options that describe the log. If they name too few columns, propose the command that it needs."""
    from ...models._logs.readers.progress import tracking
    from ...models._logs.reading import UnnamedColumnsError

    given = {name: context.params[name] for name in _log_flags(context)}
    try:
        with tracking(_with_progress):
            yield given | {name: _numbers(name, given[name]) for name in _NUMBER_LISTS if given.get(name) is not None}
    except UnnamedColumnsError as error:
        if error.flags is None:
            raise
        files = [word for name in ("commands", "msg") for path in given[name] or () for word in (f"--{name}", path)]
        words = shlex.join(map(str, [context.command.name, *logs, *files]))
        raise InputError(f"{error}. Try, with your {needed}: bandit-gym {words} {error.flags}") from None
