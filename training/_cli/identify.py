"""`bandit-gym identify`."""

import shutil
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from bandit_gym._io.errors import InputError

from .._reports.output import optional_folder, output_folder, say
from .log_options import (
    LOG_HELP,
    READING_FLAGS,
    Commands,
    Definitions,
    Degrees,
    LengthUnit,
    Point,
    Pose,
    Time,
    TimeUnit,
    ValveCount,
    Valves,
    columns,
    numbers,
    proposing,
    quantity,
)
from .options import ConfigOption, Json, Out, Overwrite, Seed

_WIDE_TERMINAL = 125  # characters, for the whole table of a 3-D log
_COMPARISON_FLAGS = ("seeds", "samples", "window", "seed")
_LOG_FLAGS = (
    *READING_FLAGS,
    *("velocity", "attitude", "accelerometer", "gyro", "tracked_point"),
    *("mass", "inertia", "nominal_thrust", "delay", "width", "score_width"),
)


def identify(
    context: typer.Context,
    log: Annotated[list[Path] | None, typer.Argument(metavar="[LOG]", help=LOG_HELP)] = None,
    commands: Commands = None,
    time: Time = None,
    valves: Valves = None,
    pose: Pose = None,
    velocity: Annotated[
        str | None,
        columns(
            "Name the 2 or 3 columns of velocity. They are in the world frame if a pose or an attitude is named, "
            "and in the body frame otherwise."
        ),
    ] = None,
    attitude: Annotated[
        str | None,
        columns(
            "Name the columns of the attitude: yaw, or roll,pitch,yaw, or a body-to-world quaternion. It cannot "
            "be combined with --pose."
        ),
    ] = None,
    accelerometer: Annotated[
        str | None,
        columns("Name the 2 or 3 columns of acceleration in the body frame, in m/s².", "--accelerometer", "--accel"),
    ] = None,
    gyro: Annotated[
        str | None,
        columns("Name the columns of angular velocity in the body frame: one for a planar log, or else three."),
    ] = None,
    valve_count: ValveCount = None,
    degrees: Degrees = False,
    time_unit: TimeUnit = None,
    length_unit: LengthUnit = None,
    msg: Definitions = None,
    tracked_point: Point = None,
    mass: Annotated[
        float | None,
        quantity(
            "KG", "Give the vehicle's mass. Without it or --config, thrust is known only relative to the median valve."
        ),
    ] = None,
    inertia: Annotated[
        str | None,
        quantity(
            "NUMBERS",
            "Give the inertia in kg m², as 3 principal moments, the 9 entries of the matrix, or 1 moment for a "
            "planar log.",
        ),
    ] = None,
    nominal_thrust: Annotated[
        float | None,
        quantity(
            "NEWTONS",
            "Give the thrust of a healthy valve, against which each status is judged. The default is the config's "
            "thrust, or else the median valve's.",
        ),
    ] = None,
    delay: Annotated[
        float | None,
        quantity(
            "SECONDS",
            "Give the time from a command to its effect. By default it is estimated, or taken from the config for "
            "a log of `bandit-gym fly`.",
        ),
    ] = None,
    width: Annotated[
        float | None,
        quantity(
            "SECONDS",
            "Difference the motion over a window of this half-width. By default it is chosen for the smallest "
            "error bars.",
        ),
    ] = None,
    score_width: Annotated[
        float | None,
        quantity(
            "SECONDS",
            "Use this half-width for the held-out scores. The default is 0.9 for a pose, and otherwise the "
            "half-width of the estimates.",
        ),
    ] = None,
    seeds: Annotated[
        int,
        typer.Option(help="Without LOG, simulate this many flights (up to 200), with consecutive seeds from --seed."),
    ] = 5,
    samples: Annotated[
        int, typer.Option(help="Without LOG, simulate this many random firings in each flight (30 to 10,000).")
    ] = 500,
    window: Annotated[
        int, typer.Option(help="Without LOG, fit each model to this many of the most recent firings (up to 1,000).")
    ] = 50,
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
        _refuse(context, _LOG_FLAGS, "describes a log; name the file, as in: bandit-gym identify LOG")
        from .._studies.identification.comparison import compare_models

        with output_folder(out, "identify", overwrite) as folder:
            comparison = compare_models(config, seed=seed, seeds=seeds, samples=samples, window=window, progress=True)
            comparison.report().publish(folder, json)
    else:
        _refuse(context, _COMPARISON_FLAGS, "is for simulated firings, and does not go with a log")
        arguments = {name: context.params[name] for name in _LOG_FLAGS} | {"config": config}
        arguments["inertia"] = numbers("--inertia", inertia, (1, 3, 9))
        arguments["tracked_point"] = numbers("--tracked-point", tracked_point, (2, 3))
        with proposing("identify", log, arguments, ", with your --mass and --inertia"):
            _identify(log, arguments, json, out, overwrite)


def _refuse(context: typer.Context, names: tuple[str, ...], reason: str) -> None:
    for name in names:
        source = context.get_parameter_source(name)
        if source is not None and source.name == "COMMANDLINE":
            raise InputError(f"--{name.replace('_', '-')} {reason}")


def _identify(logs: list[Path], arguments: dict[str, Any], json: bool, out: Path | None, overwrite: bool) -> None:

    from ...models import identify as identify_valves
    from .._studies.identification.log_report import identification_report

    name = ", ".join(log.name for log in logs[:3]) + f" and {len(logs) - 3} more" * (len(logs) > 3)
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
