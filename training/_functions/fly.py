"""One recorded flight, from Python."""

import html
import io
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bandit_gym._io.config_files import ConfigLike
from bandit_gym._io.errors import whole_number
from bandit_gym._io.files import write_together
from bandit_gym.tasks._registry import is_swarm

from .._evaluation.agent_specs import agent_factory, safety_filter_of, stated_interface
from .._evaluation.flights.captions import describe_errors, describe_outcome
from .._evaluation.flights.flight import Flight, record_flight
from .._evaluation.flights.flight_log import log_csv, log_description
from .._evaluation.flights.swarm_flight import SwarmFlight, record_swarm
from .._evaluation.flights.swarm_log import swarm_log_csv, swarm_log_description
from .._evaluation.navigator_specs import load_world
from .._evaluation.seeds import MAX_USER_SEED
from .._evaluation.setup import PLAIN, Interface, checked_wrappers
from .._reports.output import output_folder, say, to_json
from .benchmark import note_intervals
from .shared import PathLike, figure_html, in_python_terms, subject

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

_FILES = {
    "log": "flight.csv",
    "description": "flight.json",
    "plots": "flight.png",
    "replay": "flight.gif",
    "errors": "flight-errors.png",
    "gains": "flight-gains.png",
    "camera": "flight-camera.png",
}


class FlightResult:
    """What `fly` returns. It shows in a notebook as its outcome and its figure."""

    def __init__(self, _flight: Flight | SwarmFlight, _agent: str, _notes: dict[str, Any]) -> None:
        self._flight, self._agent_name, self._notes = _flight, _agent, _notes

    @property
    def summary(self) -> dict[str, Any]:
        """The episode's last `info`; for a swarm, the means over its drones."""
        return self._flight.summary

    @cached_property
    def log(self) -> "DataFrame":
        """A row for each step, with the columns of flight.csv."""
        import pandas as pd

        return pd.read_csv(io.StringIO(self._csv()), float_precision="round_trip")

    def figure(self) -> "Figure":
        """The trajectory, and the distance, speed, pointing and firings over time."""
        from .._evaluation.flights.flight_figures import flight_figure
        from .._evaluation.flights.swarm_figures import swarm_figure

        flight, agent = self._flight, self._agent_name
        return flight_figure(flight, agent) if isinstance(flight, Flight) else swarm_figure(flight, agent)

    @in_python_terms
    def save(self, out: PathLike, *, overwrite: bool = False) -> Path:
        """Write the command's files into this folder: the log, the plots and a GIF."""
        with output_folder(Path(out), "fly", overwrite) as folder:
            self._write(folder)
        return folder

    def _csv(self) -> str:
        return log_csv(self._flight) if isinstance(self._flight, Flight) else swarm_log_csv(self._flight)

    def _write(self, folder: Path) -> dict[str, Path]:
        from .._evaluation.flights.navigation_figures import camera_figure, errors_figure, gains_figure
        from .._evaluation.flights.replay import replay_gif
        from .._reports.plotting import to_png

        flight, agent = self._flight, self._agent_name
        say(f"Drawing {flight.steps:,} steps")
        described = (
            log_description(flight, agent) if isinstance(flight, Flight) else swarm_log_description(flight, agent)
        )
        # All is made before anything is written, so that an interruption leaves no mix of two flights.
        contents = {"log": self._csv(), "description": to_json(described | self._notes), "plots": to_png(self.figure())}
        contents["replay"] = replay_gif(flight, agent)
        if isinstance(flight, Flight) and (beliefs := flight.beliefs) is not None:
            contents["errors"] = to_png(errors_figure(flight, beliefs, agent))
            if beliefs.learns_gains:
                contents["gains"] = to_png(gains_figure(flight, beliefs, agent))
        if isinstance(flight, Flight) and flight.images:
            contents["camera"] = to_png(camera_figure(flight, agent))
        paths = {kind: folder / _FILES[kind] for kind in contents}
        write_together({paths[kind]: content for kind, content in contents.items()})
        for earlier in _FILES.keys() - contents.keys():
            (folder / _FILES[earlier]).unlink(missing_ok=True)
        return paths

    def __repr__(self) -> str:
        flight, lines = self._flight, [describe_outcome(self._flight)]
        if "interventions" in flight.summary:
            lines.append(f"The safety filter overrode {flight.summary['interventions']:,} of {flight.steps:,} steps.")
        if "nees" in flight.summary:
            lines.append(describe_errors(flight))
        lines += [f"It flew with {key} {value}." for key, value in self._notes.get("interface", {}).items()]
        return "\n".join(lines + ["It read the true state from the environment."] * ("saw_truth" in flight.summary))

    def _repr_html_(self) -> str:
        return f"<p>{html.escape(repr(self))}</p>{figure_html(self.figure(), 'The flight')}"


@in_python_terms
def fly(
    task: PathLike,
    agent: Any = None,
    seed: int = 0,
    *,
    config: ConfigLike = None,
    navigation: Any = None,
    drones: int | None = None,
    action_type: str | None = None,
    observation_type: str | None = None,
    decision_interval: int | None = None,
    wrappers: Any = None,
    device: str = "cpu",
    allow_pickle: bool = False,
) -> FlightResult:
    """Fly one episode or swarm mission: the one that `benchmark` flies for this seed, which has the same arguments.

    The agent is by default `"potential"`, or the run if that is given in place of the task.
    """
    env_id, config, own_run = subject(task, config)
    world, seed = load_world(env_id, config, navigation, drones), whole_number("seed", seed, 0, MAX_USER_SEED)
    named = agent_factory(
        next(each for each in (agent, own_run, "potential") if each is not None), allow_pickle, device
    )
    defaults, built = Interface(action_type, observation_type, decision_interval, checked_wrappers(wrappers)), []
    note_intervals({named.name: named}, defaults)
    interface = named.interface.over(defaults).over(PLAIN)

    def build(env: Any, seed: int) -> Any:
        built.append(named(env, seed))
        if stated_interface(built[-1]).over(interface) != interface:
            raise _OtherInterface
        return built[-1]

    record = record_swarm if is_swarm(env_id) else record_flight
    try:
        flight = record(env_id, replace(named, build=build, interface=interface), seed, world)
    except _OtherInterface:
        interface = stated_interface(built[-1]).over(interface)
        flight = record(env_id, replace(named, build=build, interface=interface), seed, world)
    if (safety := safety_filter_of(built[-1])) is not None:
        flight.summary["interventions"] = int(safety.interventions.sum())
    return FlightResult(flight, named.name, {"interface": unusual} if (unusual := interface.unusual()) else {})


class _OtherInterface(Exception):
    """The agent that a factory has made needs another environment than the one that it was made for."""
