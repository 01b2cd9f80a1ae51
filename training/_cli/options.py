"""The arguments that several commands share."""

from pathlib import Path
from typing import Annotated

import typer

from bandit_gym._sim.navigators import NAVIGATORS, TRUTH

from .._evaluation.seeds import MAX_EPISODES, MAX_USER_SEED

EnvId = Annotated[
    str,
    typer.Argument(metavar="ENV_ID", help="A task, such as Bandit/Dock-v0, or a mission: deploy, rendezvous, recon."),
]
ConfigOption = Annotated[
    str | None, typer.Option("--config", metavar="TOML", help="A config file, or a preset: default or ideal.")
]
NAVIGATOR_NAMES = f"{', '.join([TRUTH, *NAVIGATORS])} or module:Class"
NavigationOption = Annotated[
    str | None,
    typer.Option(
        "--navigation", metavar="NAME", help=f"What the agent flies on: {NAVIGATOR_NAMES}. By default the config's."
    ),
]
Drones = Annotated[
    int | None, typer.Option(min=1, max=4096, help="The size of the swarm, on a mission. By default the config's.")
]
Seed = Annotated[int, typer.Option(min=0, max=MAX_USER_SEED, help="The seed of all random draws.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON document instead of text.")]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="Where the files go; by default a new folder in runs/.")]
OptionalOut = Annotated[Path | None, typer.Option("--out", metavar="DIR", help="Also save the result here.")]
Episodes = Annotated[int, typer.Option(min=1, max=MAX_EPISODES, help="How many episodes each agent flies.")]
Steps = Annotated[int | None, typer.Option(help="Environment steps to train in all; by default the task's recipe.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace the files of an earlier run in --out.")]
Workers = Annotated[
    int | None,
    typer.Option(min=1, max=1024, metavar="N", help="Share the work among N processes here. The numbers are the same."),
]
Scheduler = Annotated[
    str | None,
    typer.Option(metavar="ADDRESS", help="Share the work on the Dask cluster at this address: tcp://HOST:PORT."),
]
Resume = Annotated[bool, typer.Option("--resume", help="Go on with the interrupted work in --out.")]
AllowPickle = Annotated[
    bool,
    typer.Option("--allow-pickle", help="Load Stable-Baselines3 zip files. Loading one can run any code in it."),
]
