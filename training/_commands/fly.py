"""`bandit-gym fly`."""

from typing import Annotated

import typer

from .options import AllowPickle, ConfigOption, EnvId, Json, NavigationOption, Out, Overwrite, Seed

_ERRORS_FILE, _GAINS_FILE = "flight-errors.png", "flight-gains.png"

AgentSpec = Annotated[
    str,
    typer.Argument(metavar="AGENT", help="An agent's name, a run folder, module:factory, or a Stable-Baselines3 zip."),
]


def fly(
    env_id: EnvId,
    agent: AgentSpec = "potential",
    seed: Seed = 0,
    config: ConfigOption = None,
    navigation: NavigationOption = None,
    out: Out = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
    allow_pickle: AllowPickle = False,
) -> None:
    """Fly one episode, and save its log, plots and a GIF.

    Example: bandit-gym fly Bandit/Dock-v0 potential --seed 3 --navigation joint
    """
    from bandit_gym._files import write_atomically
    from bandit_gym._tasks import checked_task_id

    from .._agent_specs import agent_factory
    from .._flight import record_flight
    from .._flight_figures import describe_outcome, flight_figure
    from .._flight_log import log_csv, log_description
    from .._navigation_figures import describe_errors, errors_figure, gains_figure
    from .._navigator_specs import load_world
    from .._output import output_folder, say, to_json
    from .._plotting import to_png
    from .._replay import replay_gif

    env_id = checked_task_id(env_id)
    world, factory = load_world(env_id, config, navigation), agent_factory(agent, allow_pickle)
    with output_folder(out, "fly", overwrite) as folder:
        flight = record_flight(env_id, factory, seed, world)
        say(f"Drawing {flight.steps:,} steps")
        # All is made before anything is written, so that an interruption leaves no mix of two flights.
        files = {
            "log": (folder / "flight.csv", log_csv(flight)),
            "description": (folder / "flight.json", to_json(log_description(flight, agent))),
            "plots": (folder / "flight.png", to_png(flight_figure(flight, agent))),
            "replay": (folder / "flight.gif", replay_gif(flight, agent)),
        }
        if (beliefs := flight.beliefs) is not None:
            files["errors"] = (folder / _ERRORS_FILE, to_png(errors_figure(flight, beliefs, agent)))
            if beliefs.learns_gains:
                files["gains"] = (folder / _GAINS_FILE, to_png(gains_figure(flight, beliefs, agent)))
        for earlier in (_ERRORS_FILE, _GAINS_FILE):
            (folder / earlier).unlink(missing_ok=True)
        for path, content in files.values():
            write_atomically(path, content)
    paths = {kind: path for kind, (path, _) in files.items()}
    if as_json:
        flown = {"env_id": env_id, "agent": agent, "navigation": world.navigation, "seed": seed}
        document = {**flown, **flight.summary, "files": paths}
        typer.echo(to_json(document), nl=False)
    else:
        typer.echo(describe_outcome(flight))
        if beliefs is not None:
            typer.echo(describe_errors(flight))
        typer.echo(f"Saved in {folder}: {', '.join(path.name for path in paths.values())}")
