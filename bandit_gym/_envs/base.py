"""What the single, vector and swarm environments share: their views of the simulator, snapshots and rendering."""

import dataclasses
import functools
import os
import warnings
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import NDArray

from bandit_gym._config.files import config_to_dict, plain
from bandit_gym._config.vehicle import STEP
from bandit_gym._envs.infos import numeric_info
from bandit_gym._flight.thruster_effects import ThrusterEffects
from bandit_gym._io.errors import InputError, Note, suggest
from bandit_gym._physics.sensors import Readings, rows_of
from bandit_gym._sim.simulator import Simulator
from bandit_gym._sim.snapshots import Snapshot, take_snapshot
from bandit_gym._stages.goals import goal_states
from bandit_gym._stages.learned_effects import thruster_effects
from bandit_gym._stages.navigation import Navigation
from bandit_gym._stages.randomization import drawn_values
from bandit_gym.config import Config

if TYPE_CHECKING:
    from bandit_gym._rendering.recorder import Recorder
    from bandit_gym._rendering.window import Window

METADATA: dict[str, Any] = {"render_modes": ["human", "rgb_array"], "render_fps": round(1 / STEP)}


class WrapperState(Protocol):
    """What a wrapper remembers, which a snapshot must hold for a flight to repeat."""

    def state_arrays(self) -> dict[str, NDArray[Any]]: ...

    def restored(self, rows: slice, observations: NDArray[np.float32]) -> None: ...


class BaseEnv:
    """The attributes that `env.unwrapped` has, for one environment or with a leading axis for a batch."""

    metadata: dict[str, Any]
    _spec: Any = None
    render_mode: str | None
    _window: "Window | None" = None

    def _attach(self, simulator: Simulator, rows: Any, render_mode: str | None, info_type: str) -> "Box[Any]":
        """`rows` is 0 for a single environment, or a slice of all. Returns the observation space of one."""
        self._simulator, self._rows, self._layout = simulator, rows, simulator.layout
        self._numeric, self.info_type = numeric_info(simulator, info_type), info_type
        self.observation_type = simulator.observation_type
        self._wrapper_states: list[tuple[WrapperState, slice]] = []  # each with its rows that are this environment's
        self._truth_was_read = False  # a benchmark marks the agent of such an environment
        rate = 1 / (simulator.config.vehicle.step * simulator.decision_interval)
        self.metadata = {**self.metadata, "render_fps": round(rate) if abs(rate - round(rate)) < 1e-9 else rate}
        # Stable-Baselines3 saves the spaces with a model, so that its zip then says what it was trained on.
        space = self._layout.space()
        vars(space)["observation_type"] = simulator.observation_type
        vars(simulator.actions.space).update(
            action_type=simulator.action_type, decision_interval=simulator.decision_interval
        )
        self._recorder: Recorder | None = None
        if render_mode in METADATA["render_modes"]:
            from bandit_gym._rendering import recorder, window

            self._recorder = recorder.Recorder(simulator)
            try:
                self._window = window.Window() if render_mode == "human" else None
            except InputError as error:  # Gymnasium's checker makes every render mode, also where there is no screen
                warnings.warn(f"Nothing will be shown: {error}", Note, stacklevel=2)
        elif render_mode is not None:
            raise InputError(f"render_mode must be 'human', 'rgb_array' or None, not {render_mode!r}")
        return space

    @property
    def spec(self) -> Any:
        """This is Gymnasium's record of how the environment was made, with the config as plain data."""
        return self._spec

    @spec.setter
    def spec(self, spec: Any) -> None:
        config = getattr(spec, "kwargs", {}).get("config")
        if config is not None:
            config = os.fspath(config) if isinstance(config, os.PathLike) else config
            config = config_to_dict(config) if isinstance(config, Config) else plain(config)
            spec = dataclasses.replace(spec, kwargs={**spec.kwargs, "config": config})
        self._spec = spec

    def has_wrapper_attr(self, name: str) -> bool:
        """Say whether the attribute exists, without reading one that needs a reset."""
        return name in dir(self)

    def snapshot(self) -> Snapshot:
        """Copy the whole state: the truth, the errors and faults, the navigator, the task and all future noise."""
        self._simulator.require_start("taking a snapshot")
        self._truth_was_read = True
        snapshot = take_snapshot(self._simulator, self._simulator.rules.group)
        snapshot._rows.update({key: values.copy() for key, values in self._wrapper_arrays().items()})
        return snapshot

    def _wrapper_arrays(self) -> dict[tuple[str, str], NDArray[Any]]:
        return {
            (f"wrapper {index}", name): values[rows]
            for index, (state, rows) in enumerate(self._wrapper_states)
            for name, values in state.state_arrays().items()
        }

    def _restore(self, snapshot: Snapshot, seed: Any) -> NDArray[np.float32]:
        self._simulator.restore(snapshot, seed)
        if self._recorder is not None:
            self._recorder.forget_trails()
        observations = self._observe()
        for key, values in self._wrapper_arrays().items():
            values[...] = snapshot._rows.get(key, 0)
        for state, rows in self._wrapper_states:
            state.restored(rows, observations)
        return observations

    @property
    def metrics(self) -> tuple[str, ...]:
        """These are the keys that the task itself adds to an `info`."""
        return tuple(self._simulator.metrics)

    @property
    def config(self) -> Config:
        """This is the nominal world, which an agent may know besides its observation."""
        return self._simulator.config

    @property
    def task(self) -> str:
        """This is the id of the task."""
        return self._simulator.task_id

    @property
    def action_type(self) -> str:
        """This is `"binary"`, `"discrete"`, `"box"`, `"velocity"` or `"twist"`."""
        return self._simulator.action_type

    @property
    def decision_interval(self) -> int:
        """This is the number of steps for which an action holds."""
        return self._simulator.decision_interval

    @property
    def state(self) -> NDArray[np.float64]:
        """This is a copy of the true position and velocity in the Hill frame, quaternion (x, y, z, w) and body rate."""
        self._truth_was_read = True
        return self._simulator.truth("state")[self._rows]

    @property
    def host_state(self) -> NDArray[np.float64]:
        """This is a copy of the host's true quaternion (x, y, z, w) and angular velocity, both in the Hill frame."""
        self._truth_was_read = True
        return self._simulator.host_states()[self._rows]

    @property
    def goal_state(self) -> NDArray[np.float64]:
        """This is the goal, laid out as `state`. Where the task asks for no attitude, it has the estimate's."""
        self._simulator.require_start("reading the goal")
        return goal_states(self._simulator.world)[self._rows]

    @property
    def drawn(self) -> dict[str, NDArray[np.float64]]:
        """These are the values that `randomize` has drawn for the episode, for a critic and not for an agent."""
        self._truth_was_read = True
        self._simulator.require_start("reading the drawn values")
        return {name: values[self._rows] for name, values in drawn_values(self._simulator).items()}

    @property
    def readings(self) -> Readings:
        """These are the raw sensor readings after the last step, with any navigator."""
        return rows_of(self._simulator.readings(), self._rows)

    @property
    def estimate(self) -> NDArray[np.float64]:
        """This is a copy of the navigator's estimate, laid out as `state`."""
        return self._navigation().estimate()[self._rows]

    @property
    def covariance(self) -> NDArray[np.float64]:
        """This is a copy of the navigator's covariance, which starts with position and velocity."""
        return self._navigation().covariance()[self._rows]

    @property
    def failed_valves(self) -> NDArray[np.bool_]:
        """These flags mark the valves that the navigator has found dead or leaking. Only `joint` looks for them."""
        return self._navigation().failed_valves()[self._rows]

    @property
    def leaks(self) -> NDArray[np.float64]:
        """This is the navigator's estimate of each valve's thrust while shut, over its nominal thrust."""
        return self._navigation().leaks()[self._rows]

    @property
    def thruster_effects(self) -> ThrusterEffects:
        """This is a copy of the thruster model's estimate of each valve's Δv and Δω, with its σ."""
        self._simulator.require_start("reading the thruster model")
        return ThrusterEffects(*(field[self._rows] for field in thruster_effects(self._simulator)))

    def _navigation(self) -> Navigation:
        self._simulator.require_start("reading the navigator")
        return self._simulator.navigation

    def _observe(self) -> NDArray[np.float32]:
        if self._recorder is not None:
            self._recorder.record()
            if self._window is not None:
                self._window.show(self._recorder.time(0), functools.partial(self._recorder.frame, 0), always=True)
        return self._simulator.observe()

    def _frames(self, count: int) -> tuple[NDArray[np.uint8], ...] | None:
        """A window draws by itself, so then `render` has nothing to return."""
        if self._recorder is None or self.render_mode == "human":
            return None
        return tuple(self._recorder.frame(env) for env in range(count))

    def _close(self) -> None:
        self._simulator.threads.close()
        if self._window is not None:
            self._window.close()


def checked_options(options: dict[str, Any] | None, *known: str) -> dict[str, Any]:
    if not (options is None or isinstance(options, dict)):
        raise InputError(f"options must be a dict, such as {{'state': ...}}, not {type(options).__name__}")
    for key in options or {}:
        if key not in known:
            raise InputError(f"unknown reset option {key!r}; {suggest(str(key), known)}")
    return options or {}
