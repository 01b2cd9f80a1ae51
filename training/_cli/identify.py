"""`bandit-gym identify`."""

import shutil
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from bandit_gym._io.errors import InputError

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
    velocity: Annotated[str | None, columns("In the world frame if there is an attitude, else in the body's.")] = None,
    attitude: Annotated[str | None, columns("Yaw, roll,pitch,yaw or a quaternion, without --pose.")] = None,
    accelerometer: Annotated[str | None, columns("In the body frame, m/s².", "--accelerometer", "--accel")] = None,
    gyro: Annotated[str | None, columns("The body rate: one column if planar, or three.")] = None,
    valve_count: ValveCount = None,
    degrees: Degrees = False,
    time_unit: TimeUnit = None,
    length_unit: LengthUnit = None,
    msg: Definitions = None,
    tracked_point: Point = None,
    mass: Annotated[float | None, quantity("KG", "The vehicle's mass, for thrust in newtons.")] = None,
    inertia: Annotated[str | None, quantity("NUMBERS", "In kg m²: 1 if planar, 3 moments or 9 numbers.")] = None,
    nominal_thrust: Annotated[float | None, quantity("NEWTONS", "A sound valve's; by default the median's.")] = None,
    delay: Annotated[float | None, quantity("SECONDS", "From a command to its effect; by default estimated.")] = None,
    width: Annotated[
        float | None, quantity("SECONDS", "Difference the motion over ± this for the estimates; by default estimated.")
    ] = None,
    score_width: Annotated[
        float | None, quantity("SECONDS", "The same for the held-out scores; by default 0.9 on pose, else estimated.")
    ] = None,
    seeds: Annotated[int, typer.Option(help="Without LOG: how many flights, on the seeds from --seed on.")] = 5,
    samples: Annotated[int, typer.Option(help="Without LOG: the firings in each flight.")] = 500,
    window: Annotated[int, typer.Option(help="Without LOG: how many of the latest firings a model learns from.")] = 50,
    seed: Seed = 0,
    config: ConfigOption = None,
    json: Json = False,
    out: Out = None,
    overwrite: Overwrite = False,
) -> None:
    """Find what each valve does from a log, or compare thruster models on simulated firings.

    With LOG: each valve's status, thrust, direction and angular effect, with error bars and an HTML report.
    A log of `bandit-gym fly` needs no flags. For any other, name its columns or topics; without them, it lists
    what the log holds and proposes a command. With --mass and --inertia, or the design as --config, it also writes
    the vehicle for the simulator.

    Without LOG: Bayes linear regression against a Gaussian process on random firings. Both learn from the
    simulated accelerometer and gyro, and predict each firing before they see it. The main result is at the
    noise of Alarfaj and Rogers-Marcovitz, whose accelerometer has no noise floor. The same flights are also
    scored with the config's floor, 5 mm/s² by default.

    \b
    Examples:
      bandit-gym identify runs/fly-1/flight.csv
      bandit-gym identify table.csv --time t --valves command --pose x,y,yaw --mass 23.09
      bandit-gym identify bag1 bag2 --pose /mocap/pose --valves /thrust --msg Thrust.msg --mass 16 --inertia 0.18
      bandit-gym identify --seeds 3 --window 100 --out runs/thrusters
    """
    if not log:
        _refuse(context, _LOG_FLAGS, "describes a log; name the file, as in: bandit-gym identify LOG")
        _compare(config, seed, seeds, samples, window, json, out, overwrite)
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
    from .._reports.output import optional_folder, output_folder, print_table, say, to_json
    from .._studies.identification.log_report import save_identification
    from .._studies.identification.log_tables import score_table, timing_sentence, valve_table

    name = ", ".join(log.name for log in logs[:3]) + f" and {len(logs) - 3} more" * (len(logs) > 3)
    with optional_folder(out, overwrite) as folder:
        result = identify_valves(logs, **arguments)
        for note in result.notes:
            say(note)
        if folder is not None:
            save_identification(folder, result, name)
    if out is None:
        # A log often lies in a read-only folder, and the answer matters more than the files nobody asked for.
        try:
            with output_folder(None, "identify") as folder:
                save_identification(folder, result, name)
        except (InputError, OSError) as error:
            say(f"The files were not saved ({error}); choose a folder with --out.")
    if json:
        print(to_json(result.to_dict()), end="")
        return
    narrow = sys.stdout.isatty() and shutil.get_terminal_size().columns < _WIDE_TERMINAL
    print_table(*valve_table(result, narrow))
    if (scores := score_table(result)).rows:
        print_table(*scores)
    print(f"\n{timing_sentence(result)}")


def _compare(
    config: str | None, seed: int, seeds: int, samples: int, window: int, json: bool, out: Path | None, overwrite: bool
) -> None:
    from bandit_gym._io.files import write_atomically

    from .._reports.output import output_folder, print_table, say, to_json
    from .._reports.plotting import to_png
    from .._studies.identification.identification import compare_models
    from .._studies.identification.identification_views import comparison_figure, comparison_table

    with output_folder(out, "identify", overwrite) as folder:
        comparison = compare_models(config, seed=seed, seeds=seeds, samples=samples, window=window, progress=True)
        document = to_json(comparison.to_dict())
        write_atomically(folder / "identification.json", document)
        write_atomically(folder / "identification.png", to_png(comparison_figure(comparison)))
    if json:
        print(document, end="")
    else:
        print_table(*comparison_table(comparison))
    say(f"Saved identification.json and identification.png in {folder}")
