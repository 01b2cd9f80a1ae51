"""`bandit-gym identify`."""

import shutil
import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from bandit_gym._io.errors import InputError

from .options import ConfigOption, Json, Out, Overwrite, Seed

_WIDE_TERMINAL = 125  # characters, for the whole table of a 3-D log
_COMPARISON_FLAGS = ("seeds", "samples", "window", "seed")
_LOG_FLAGS = (
    *("time", "valves", "pose", "velocity", "attitude", "accelerometer", "gyro", "valve_count", "degrees"),
    *("mass", "inertia", "nominal_thrust", "delay", "width", "score_width"),
)


def _columns(description: str, *names: str) -> Any:
    return typer.Option(*names, metavar="COLUMNS", help=description)


def _quantity(unit: str, description: str) -> Any:
    return typer.Option(metavar=unit, help=description)


def identify(
    context: typer.Context,
    log: Annotated[
        Path | None, typer.Argument(metavar="[LOG]", help="A CSV or TSV file of valve commands and motion.")
    ] = None,
    time: Annotated[str | None, _quantity("COLUMN", "The time, in seconds or as ISO timestamps.")] = None,
    valves: Annotated[str | None, _columns("One for each valve, or one that holds a list or a bit mask.")] = None,
    pose: Annotated[str | None, _columns("Position and attitude: x,y,yaw or x,y,z,qx,qy,qz,qw.")] = None,
    velocity: Annotated[str | None, _columns("In the world frame if there is an attitude, else in the body's.")] = None,
    attitude: Annotated[str | None, _columns("The yaw, or qx,qy,qz,qw, for a log without --pose.")] = None,
    accelerometer: Annotated[str | None, _columns("In the body frame, m/s².", "--accelerometer", "--accel")] = None,
    gyro: Annotated[str | None, _columns("The body rate: one column if planar, or three.")] = None,
    valve_count: Annotated[int | None, _quantity("N", "How many valves a bit mask holds.")] = None,
    degrees: Annotated[bool, typer.Option("--degrees", help="Angles and rates are in degrees, not radians.")] = False,
    mass: Annotated[float | None, _quantity("KG", "The vehicle's mass, for thrust in newtons.")] = None,
    inertia: Annotated[str | None, _quantity("NUMBERS", "3 moments or a matrix of 9, kg m², for vehicle.toml.")] = None,
    nominal_thrust: Annotated[float | None, _quantity("NEWTONS", "A sound valve's; by default the median's.")] = None,
    delay: Annotated[float | None, _quantity("SECONDS", "From a command to its effect; by default estimated.")] = None,
    width: Annotated[
        float | None, _quantity("SECONDS", "Difference the motion over ± this for the estimates; by default estimated.")
    ] = None,
    score_width: Annotated[
        float | None, _quantity("SECONDS", "The same for the held-out scores; by default 0.9 on pose, else estimated.")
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
    A log of `bandit-gym fly` needs no flags. For any other, name its columns, separated by commas.
    --config is the vehicle as designed, in place of --mass and --inertia.

    Without LOG: Bayes linear regression against a Gaussian process on random firings. Both learn from the
    simulated accelerometer and gyro, and predict each firing before they see it. The main result is at the
    noise of Alarfaj and Rogers-Marcovitz, whose accelerometer has no noise floor. The same flights are also
    scored with the config's floor, 5 mm/s² by default.

    \b
    Examples:
      bandit-gym identify runs/fly-1/flight.csv
      bandit-gym identify table.csv --time t --valves command --pose x,y,yaw --mass 23.09
      bandit-gym identify --seeds 3 --window 100 --out runs/thrusters
    """
    if log is None:
        _refuse(context, _LOG_FLAGS, "describes a log; name the file, as in: bandit-gym identify LOG")
        _compare(config, seed, seeds, samples, window, json, out, overwrite)
    else:
        _refuse(context, _COMPARISON_FLAGS, "is for simulated firings, and does not go with a log")
        arguments = {name: context.params[name] for name in _LOG_FLAGS}
        _identify(log, arguments | {"inertia": _inertia(inertia), "config": config}, json, out, overwrite)


def _refuse(context: typer.Context, names: tuple[str, ...], reason: str) -> None:
    for name in names:
        source = context.get_parameter_source(name)
        if source is not None and source.name == "COMMANDLINE":
            raise InputError(f"--{name.replace('_', '-')} {reason}")


def _inertia(text: str | None) -> list[float] | None:
    if text is None:
        return None
    try:
        numbers = [float(part) for part in text.split(",")]
    except ValueError:
        numbers = []
    if len(numbers) not in (3, 9):
        raise InputError(f"--inertia takes 3 or 9 numbers separated by commas, not {text!r}")
    return numbers


def _identify(log: Path, arguments: dict[str, Any], json: bool, out: Path | None, overwrite: bool) -> None:
    from ...models import identify as identify_valves
    from .._reports.output import optional_folder, output_folder, print_table, say, to_json
    from .._studies.identification.log_report import save_identification
    from .._studies.identification.log_tables import score_table, timing_sentence, valve_table

    with optional_folder(out, overwrite) as folder:
        result = identify_valves(log, **arguments)
        for note in result.notes:
            say(note)
        if folder is not None:
            save_identification(folder, result, log.name)
    if out is None:
        # A log often lies in a read-only folder, and the answer matters more than the files nobody asked for.
        try:
            with output_folder(None, "identify") as folder:
                save_identification(folder, result, log.name)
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
