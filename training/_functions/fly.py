"""One recorded flight, from Python."""

import html
import io
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bandit_gym._config.files import ConfigLike
from bandit_gym._io.errors import InputError, positive_number, whole_number
from bandit_gym._io.extras import require_extra
from bandit_gym._io.formats import to_json
from bandit_gym._rendering.window import Window
from bandit_gym.tasks._registry import is_swarm

from ...agents._pilot import Pilot
from ...agents._safety.filter import SafetyFilter
from .._evaluation.agent_specs import agent_factory, safety_filter_of, stated_interface
from .._evaluation.flights import replay
from .._evaluation.flights.flight import Flight, SoloFlight
from .._evaluation.flights.flight_figures import flight_figure
from .._evaluation.flights.flight_log import log_csv, log_description
from .._evaluation.flights.live import Watched
from .._evaluation.flights.navigation_figures import camera_figure, errors_figure, gains_figure
from .._evaluation.flights.recording import record_flight
from .._evaluation.seeds import MAX_USER_SEED
from .._evaluation.setup import PLAIN, Interface, checked_wrappers, load_world, regressor_in
from .._reports.output import output_folder, say
from .._reports.plotting import to_png
from .._reports.report import replace_files
from .benchmark import note_intervals, note_unused_camera
from .shared import PathLike, figure_html, given_model, in_python_terms, subject

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame

_FILES = {
    "log": "flight.csv",
    "description": "flight.json",
    "plots": "flight.png",
    "replay": "flight.gif",
    "video": "flight.mp4",
    "errors": "flight-errors.png",
    "gains": "flight-gains.png",
    "camera": "flight-camera.png",
}


class FlightResult:
    """A recorded flight, which `fly` returns. A notebook shows it as its outcome and its figure."""

    def __init__(self, _flight: Flight, _agent: str, _notes: dict[str, Any]) -> None:
        self._flight, self._agent_name, self._notes = _flight, _agent, _notes

    @property
    def summary(self) -> dict[str, Any]:
        """The last `info` of the episode. For a swarm, its numbers are the means over the drones."""
        return self._flight.summary

    @cached_property
    def log(self) -> "DataFrame":
        """A DataFrame with a row for each step and the columns of `flight.csv`."""
        import pandas as pd

        return pd.read_csv(io.StringIO(log_csv(self._flight)))

    def figure(self) -> "Figure":
        """Plot the trajectory, and the distance, speed, pointing and firings over time."""
        return flight_figure(self._flight, self._agent_name)

    @in_python_terms
    def save(self, out: PathLike, *, overwrite: bool = False, video: bool = False) -> Path:
        """Write the log, the plots and a GIF into a folder, and return its path.

        Args:
            out: The folder, which must be new or empty.
            overwrite: Whether to replace the files of an earlier flight there.
            video: Whether to write `flight.mp4` too, which needs the `watch` extra.
        """
        if video:
            require_extra("watch", "a video", "av")
        with output_folder(Path(out), "fly", overwrite) as folder:
            self._write(folder, video)
        return folder

    def _write(self, folder: Path, video: bool = False) -> dict[str, Path]:
        flight, agent = self._flight, self._agent_name
        say(f"Drawing {flight.steps:,} steps")
        described = to_json(log_description(flight, agent) | self._notes)
        # All is made before anything is written, so that an interruption leaves no mix of two flights.
        contents = {"log": log_csv(self._flight), "description": described, "plots": to_png(self.figure())}
        contents["replay"] = replay.replay_gif(flight, agent)
        if video:
            contents["video"] = replay.replay_mp4(flight, agent)
        if isinstance(flight, SoloFlight) and (beliefs := flight.beliefs) is not None:
            contents["errors"] = to_png(errors_figure(flight, beliefs, agent))
            if beliefs.learns_gains:
                contents["gains"] = to_png(gains_figure(flight, beliefs, agent))
        if isinstance(flight, SoloFlight) and flight.images:
            contents["camera"] = to_png(camera_figure(flight, agent))
        replace_files(folder, {name: contents.get(kind) for kind, name in _FILES.items()})
        return {kind: folder / _FILES[kind] for kind in contents}

    def __repr__(self) -> str:
        flight, lines = self._flight, [self._flight.describe_outcome()]
        if "interventions" in flight.summary:
            lines.append(f"The safety filter overrode {flight.summary['interventions']:,} of {flight.steps:,} steps.")
        if "nees" in flight.summary:
            lines.append(flight.describe_errors())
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
    thruster_model: Any = None,
    drones: int | None = None,
    action_type: str | None = None,
    observation_type: str | None = None,
    decision_interval: int | None = None,
    wrappers: Any = None,
    device: str = "cpu",
    allow_pickle: bool = False,
    live: bool = False,
    pilot: str | None = None,
    speed: float = 1.0,
) -> FlightResult:
    """Fly and record one episode or swarm mission. It is the one that `benchmark` flies for the same seed.

    Args:
        task: The id or short name of a task, or a training run, which then flies in its own task and config.
        agent: Any agent that `benchmark` takes. The default is `"potential"`, or the run that is given as the task.
        seed: The seed of the episode and of the agent's own draws.
        config: A preset's name, a dict, the path of a TOML file, or a `Config`.
        navigation: The navigator, in place of the config's.
        thruster_model: `"design"`, `"blr"`, `"gp"`, a table or a scikit-learn regressor, in place of the config's.
        drones: The size of the swarm, on a mission.
        action_type, observation_type, decision_interval, wrappers: The environment of an agent that does not state
            its own needs.
        device: Where torch runs a Stable-Baselines3 model.
        allow_pickle: Whether to load a Stable-Baselines3 zip file, which can run any code in it.
        live: Whether to show the flight in a window while it is flown. That needs the `watch` extra.
        pilot: With `"keyboard"`, you command the velocity in that window, behind the safety filter, and the Enter
            key hands over to the agent.
        speed: How many times as fast as real time the window plays.
    """
    env_id, config, own_run = subject(task, config)
    thruster_model = given_model(task, thruster_model)
    world = load_world(env_id, config, navigation, drones, thruster_model)
    seed = whole_number("seed", seed, 0, MAX_USER_SEED)
    named = agent_factory(
        next(each for each in (agent, own_run, "potential") if each is not None), allow_pickle, device
    )
    regressor, built = regressor_in(thruster_model), []
    defaults = Interface(action_type, observation_type, decision_interval, checked_wrappers(wrappers), regressor)
    note_intervals({named.name: named}, defaults)
    note_unused_camera(world)
    interface = named.interface.over(defaults).over(PLAIN)
    _check_pilot(pilot, live, env_id)
    window, watched = Window(positive_number("speed", speed)) if live else None, []

    def build(env: Any, seed: int) -> Any:
        built.append(named(env, seed))
        if stated_interface(built[-1]).over(interface) != interface:
            raise _OtherInterface
        if window is None:
            return built[-1]
        person = Pilot(env, built[-1]) if pilot else None
        built.append(SafetyFilter(person, env) if person else built[-1])
        watched.append(Watched(built[-1], env, window, named.name, person))
        return watched[-1]

    try:
        try:
            flight = record_flight(env_id, replace(named, build=build, interface=interface), seed, world)
        except _OtherInterface:
            interface = stated_interface(built[-1]).over(interface)
            flight = record_flight(env_id, replace(named, build=build, interface=interface), seed, world)
        if watched:
            watched[-1].show_the_end()
    finally:
        if window is not None:
            window.close()
    if pilot:
        flight.summary["saw_truth"] = True  # the window shows it
    if (safety := safety_filter_of(built[-1])) is not None:
        flight.summary["interventions"] = int(safety.interventions.sum())
    name = f"{pilot} and {named.name}" if pilot else named.name
    return FlightResult(flight, name, {"interface": unusual} if (unusual := interface.unusual()) else {})


def _check_pilot(pilot: str | None, live: bool, env_id: str) -> None:
    if pilot not in (None, "keyboard"):
        raise InputError(f"unknown pilot {pilot!r}; the only one is keyboard")
    if pilot and not live:
        raise InputError("a pilot needs a window; add --live")
    if pilot and is_swarm(env_id):
        raise InputError(f"a pilot flies one drone, and {env_id} is a swarm's mission")


class _OtherInterface(Exception):
    """The agent that a factory has made needs another environment than the one that it was made for."""
