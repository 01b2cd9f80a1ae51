"""`bandit-gym validate`."""

from pathlib import Path
from typing import Annotated

import typer

from .._reports.output import output_folder, say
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
    numbers,
    proposing,
    quantity,
)
from .options import ConfigOption, Json, Out, Overwrite


def validate(
    context: typer.Context,
    logs: Annotated[list[Path], typer.Argument(metavar="LOG", help=LOG_HELP)],
    config: ConfigOption = None,
    horizon: Annotated[float, quantity("SECONDS", "Predict this far ahead, up to 60 s.")] = 3.0,
    commands: Commands = None,
    time: Time = None,
    valves: Valves = None,
    pose: Pose = None,
    valve_count: ValveCount = None,
    degrees: Degrees = False,
    time_unit: TimeUnit = None,
    length_unit: LengthUnit = None,
    msg: Definitions = None,
    tracked_point: Point = None,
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

    reading = {name: context.params[name] for name in READING_FLAGS}
    point = numbers("--tracked-point", tracked_point, (2, 3))
    with output_folder(out, "validate", overwrite) as folder:
        with proposing("validate", logs, reading, ", with your --config"):
            result = validate_vehicle(logs, config, horizon=horizon, tracked_point=point, **reading)
        for note in result.notes:
            say(note)
        validation_report(result).publish(folder, json)
