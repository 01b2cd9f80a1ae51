"""`bandit-gym fly`."""

from typing import Annotated

import typer

from .._reports.report import answer
from .options import (
    ActionType,
    AllowPickle,
    ConfigOption,
    DecisionInterval,
    Device,
    Drones,
    Json,
    NavigationOption,
    ObservationType,
    Out,
    Overwrite,
    Seed,
    Settings,
    TaskOrRun,
    call_with_options,
    document,
    flown_config,
)

AGENT_HELP = (
    "Name a built-in agent such as potential, adaptive, planner, pretrained, cloned or random; a run folder; "
    "module:factory; or an SB3 zip. safe:AGENT puts any of them behind the safety filter."
)
AgentSpec = Annotated[
    str | None, typer.Argument(metavar="AGENT", help=f"{AGENT_HELP} The default is potential, or the run.")
]


def fly(
    context: typer.Context,
    env_id: TaskOrRun,
    agent: AgentSpec = None,
    seed: Seed = 0,
    config: ConfigOption = None,
    settings: Settings = None,
    navigation: NavigationOption = None,
    drones: Drones = None,
    action_type: ActionType = None,
    observation_type: ObservationType = None,
    decision_interval: DecisionInterval = None,
    device: Device = "cpu",
    out: Out = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
    allow_pickle: AllowPickle = False,
    live: Annotated[bool, typer.Option("--live", help="Show the flight in a window while it is flown.")] = False,
    pilot: Annotated[
        str | None,
        typer.Option(metavar="keyboard", help="With --live, command the velocity yourself. Enter hands over to AGENT."),
    ] = None,
    speed: Annotated[float, typer.Option(metavar="X", help="Play the window X times as fast as real time.")] = 1.0,
    video: Annotated[bool, typer.Option("--video", help="Write the replay as flight.mp4 too.")] = False,
) -> None:
    """Fly one episode or swarm mission, and save its log, plots and a GIF.

    The exit status is 0 however the episode ends. --live and --video need the watch extra.

    Example: bandit-gym fly Bandit/Dock-v0 potential --seed 3 --navigation joint
    """
    from bandit_gym._io.extras import require_extra

    from .._functions import fly as function
    from .._reports.output import output_folder

    if video:
        require_extra("watch", "--video", "av")
    with output_folder(out, "fly", overwrite) as folder:
        world = flown_config(env_id, config, navigation, settings)
        result = call_with_options(function.fly, context, task=env_id, config=world)
        flight, paths = result._flight, result._write(folder, video)
    body = {"env_id": flight.env_id, "agent": result._agent_name, "navigation": flight.config.navigation, "seed": seed}
    saved = f"Saved in {folder}: {', '.join(path.name for path in paths.values())}"
    answer(as_json, document("flight", {**body, **flight.summary, "files": paths}), repr(result), saved)
