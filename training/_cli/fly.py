"""`bandit-gym fly`."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from .options import AllowPickle, ConfigOption, Drones, EnvId, Json, NavigationOption, Out, Overwrite, Seed

if TYPE_CHECKING:
    from .._evaluation.flights.flight import Flight
    from .._evaluation.flights.swarm_flight import SwarmFlight

_FILES = {
    "log": "flight.csv",
    "description": "flight.json",
    "plots": "flight.png",
    "replay": "flight.gif",
    "errors": "flight-errors.png",
    "gains": "flight-gains.png",
}

AGENT_HELP = (
    "A built-in agent such as potential, adaptive, planner, pretrained, pretrained-dead-valve or random; a run folder; "
    "module:factory; or an SB3 zip. safe:AGENT puts any of them behind the safety filter."
)
AgentSpec = Annotated[str, typer.Argument(metavar="AGENT", help=AGENT_HELP)]


def fly(
    env_id: EnvId,
    agent: AgentSpec = "potential",
    seed: Seed = 0,
    config: ConfigOption = None,
    navigation: NavigationOption = None,
    drones: Drones = None,
    out: Out = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
    allow_pickle: AllowPickle = False,
) -> None:
    """Fly one episode or swarm mission, and save its log, plots and a GIF.

    Example: bandit-gym fly Bandit/Dock-v0 potential --seed 3 --navigation joint
    """
    from bandit_gym._io.files import write_together
    from bandit_gym.tasks._registry import checked_task_id, is_swarm

    from .._evaluation.agent_specs import agent_factory, safety_filter_of
    from .._evaluation.flights.captions import describe_errors, describe_outcome
    from .._evaluation.flights.flight import record_flight
    from .._evaluation.flights.swarm_flight import record_swarm
    from .._evaluation.navigator_specs import load_world
    from .._reports.output import output_folder, say, to_json

    env_id = checked_task_id(env_id)
    world, factory = load_world(env_id, config, navigation, drones), agent_factory(agent, allow_pickle)
    built: list[Any] = []

    def remembering(env: Any, seed: int) -> Any:
        built.append(factory(env, seed))
        return built[-1]

    with output_folder(out, "fly", overwrite) as folder:
        flight = (record_swarm if is_swarm(env_id) else record_flight)(env_id, remembering, seed, world)
        if (safety := safety_filter_of(built[-1])) is not None:
            flight.summary["interventions"] = int(safety.interventions.sum())
        say(f"Drawing {flight.steps:,} steps")
        # All is made before anything is written, so that an interruption leaves no mix of two flights.
        contents = _contents(flight, agent)
        paths = {kind: folder / _FILES[kind] for kind in contents}
        write_together({paths[kind]: content for kind, content in contents.items()})
        for earlier in _FILES.keys() - contents.keys():
            (folder / _FILES[earlier]).unlink(missing_ok=True)
    if as_json:
        flown = {"env_id": env_id, "agent": agent, "navigation": world.navigation, "seed": seed}
        document = {"format": "bandit-gym-flight", "version": 1, **flown, **flight.summary, "files": paths}
        typer.echo(to_json(document), nl=False)
    else:
        typer.echo(describe_outcome(flight))
        if safety is not None:
            typer.echo(f"The safety filter overrode {flight.summary['interventions']:,} of {flight.steps:,} steps.")
        if "nees" in flight.summary:
            typer.echo(describe_errors(flight))
        typer.echo(f"Saved in {folder}: {', '.join(path.name for path in paths.values())}")


def _contents(flight: "Flight | SwarmFlight", agent: str) -> dict[str, str | bytes]:
    """What goes in each of `_FILES` that this flight has."""
    from .._evaluation.flights.flight import Flight
    from .._evaluation.flights.flight_figures import flight_figure
    from .._evaluation.flights.flight_log import log_csv, log_description
    from .._evaluation.flights.navigation_figures import errors_figure, gains_figure
    from .._evaluation.flights.replay import replay_gif
    from .._evaluation.flights.swarm_figures import swarm_figure
    from .._evaluation.flights.swarm_log import swarm_log_csv, swarm_log_description
    from .._reports.output import to_json
    from .._reports.plotting import to_png

    if isinstance(flight, Flight):
        log, description, figure = log_csv(flight), log_description(flight, agent), flight_figure(flight, agent)
    else:
        log, description = swarm_log_csv(flight), swarm_log_description(flight, agent)
        figure = swarm_figure(flight, agent)
    contents = {
        "log": log,
        "description": to_json(description),
        "plots": to_png(figure),
        "replay": replay_gif(flight, agent),
    }
    if isinstance(flight, Flight) and (beliefs := flight.beliefs) is not None:
        contents["errors"] = to_png(errors_figure(flight, beliefs, agent))
        if beliefs.learns_gains:
            contents["gains"] = to_png(gains_figure(flight, beliefs, agent))
    return contents
