"""`bandit-gym layout`."""

from typing import Annotated

import typer

from .._reports.output import output_folder, say
from .options import Json, Out, Overwrite


def layout(
    config: Annotated[
        str | None,
        typer.Argument(
            metavar="[CONFIG]", help="Give a config file with a [vehicle] table. The default is the Bandit vehicle."
        ),
    ] = None,
    json: Json = False,
    out: Out = None,
    overwrite: Overwrite = False,
) -> None:
    """Draw a vehicle's thruster layout, and test its controllability with all valves and with each one lost.

    The measure is Scarritt and Swartwout's α, which runs from -1 to 1 and says how well the best set of valves opposes
    the worst error in velocity and body rate. A vehicle is controllable only if α is above zero.

    Example: bandit-gym layout my_vehicle.toml --out runs/my-vehicle
    """
    from bandit_gym._config.files import load_config
    from bandit_gym._config.navigators import TRUTH

    from .._studies.design.layout import assess_layout
    from .._studies.design.layout_figure import layout_report

    # No navigator flies here, so one that the file names is of no concern.
    world = load_config(config, navigation=TRUTH)
    if world.faults:
        say("Note: this is the vehicle as designed; for the config's faults, read the rows with a valve lost.")
    with output_folder(out, "layout", overwrite) as folder:
        layout_report(assess_layout(world.vehicle)).publish(folder, json)
