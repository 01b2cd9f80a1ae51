"""The command that draws a stored flight."""

from pathlib import Path
from typing import Annotated

import typer

from bandit_gym._io.extras import require_extra

from .._reports.output import output_folder, say
from .._reports.report import answer, replace_files
from .options import Json, Out, Overwrite, document


def view(
    folder: Annotated[
        Path, typer.Argument(metavar="FOLDER", help="Name the folder of a flight, from fly or from a Controller's log.")
    ],
    out: Out = None,
    overwrite: Overwrite = False,
    json: Json = False,
    video: Annotated[bool, typer.Option("--video", help="Write the replay as flight.mp4 too.")] = False,
) -> None:
    """Draw the plots and the GIF of one drone's stored flight.

    A Controller's log shows what the controller estimated, and when it braked. --video needs the watch extra.

    Example: bandit-gym view logs/flight-1
    """
    from .._evaluation.flights.flight_figures import flight_figure
    from .._evaluation.flights.replay import replay_gif, replay_mp4
    from .._evaluation.flights.stored_flight import read_flight
    from .._reports.plotting import to_png

    if video:
        require_extra("watch", "--video", "av")
    flight = read_flight(folder)
    with output_folder(out, "view", overwrite) as target:
        say(f"Drawing {flight.steps:,} steps")
        pictures = {
            "flight.png": to_png(flight_figure(flight, flight.agent)),
            "flight.gif": replay_gif(flight, flight.agent),
            "flight.mp4": replay_mp4(flight, flight.agent) if video else None,
        }
        names = replace_files(target, pictures)
    outcome = flight.describe_outcome()
    body = {"env_id": flight.env_id, "agent": flight.agent, "description": outcome}
    body |= {"files": [target / name for name in names]}
    answer(json, document("view", body), outcome, f"Saved in {target}: {', '.join(names)}")
