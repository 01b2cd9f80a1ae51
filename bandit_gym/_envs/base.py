"""What the single and the vector environment share: their views of the simulator, and rendering."""

from typing import TYPE_CHECKING, Any

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import NDArray

from bandit_gym._envs.observations import layout_of
from bandit_gym._envs.raw_observations import observe_readings
from bandit_gym._io.errors import InputError, suggest
from bandit_gym._physics.constants import STEPS_PER_SECOND
from bandit_gym._physics.sensors import Readings
from bandit_gym._sim.navigation import Navigation
from bandit_gym._sim.simulator import Simulator
from bandit_gym.config import Config

if TYPE_CHECKING:
    from bandit_gym._rendering.recorder import Recorder

METADATA: dict[str, Any] = {"render_modes": ["rgb_array"], "render_fps": STEPS_PER_SECOND}


class BaseEnv:
    """The attributes that `env.unwrapped` has, for one environment or with a leading axis for a batch."""

    _simulator: Simulator
    _recorder: "Recorder | None"
    _members: Any  # indexes the simulator's rows: 0 for a single environment, or all of them

    def _attach(self, simulator: Simulator, members: Any, observation_type: str, render_mode: str | None) -> "Box[Any]":
        """Returns the observation space of one environment."""
        self._layout = layout_of(simulator.task_id, simulator.config, observation_type)
        self.observation_type = observation_type
        self._shows_estimate = observation_type == "estimate"
        self._simulator, self._members, self._recorder = simulator, members, None
        if render_mode == "rgb_array":
            from bandit_gym._rendering.recorder import Recorder

            self._recorder = Recorder(simulator)
        elif render_mode is not None:
            raise InputError(f"render_mode must be 'rgb_array' or None, not {render_mode!r}")
        return self._layout.space()

    @property
    def config(self) -> Config:
        """The nominal world: what an agent may know besides its observation."""
        return self._simulator.config

    @property
    def task(self) -> str:
        """The id of the task."""
        return self._simulator.task_id

    @property
    def action_type(self) -> str:
        """`"binary"`, `"discrete"` or `"box"`."""
        return self._simulator.action_type

    @property
    def decision_interval(self) -> int:
        """For how many steps of 0.1 s an action holds."""
        return self._simulator.decision_interval

    @property
    def state(self) -> NDArray[np.float64]:
        """A copy of the truth: position and velocity in the Hill frame, quaternion (xyzw), body rate."""
        return self._simulator.truth("state")[self._members]

    @property
    def readings(self) -> Readings:
        """The raw sensors after the last step, with any navigator."""
        return Readings._make(field[self._members] for field in self._simulator.readings())

    @property
    def estimate(self) -> NDArray[np.float64]:
        """A copy of what the navigator believes, shaped like `state`."""
        return self._navigation().estimate()[self._members]

    @property
    def covariance(self) -> NDArray[np.float64]:
        """A copy of the navigator's covariance, which starts with position and velocity; zero for the truth."""
        return self._navigation().covariance()[self._members]

    @property
    def failed_valves(self) -> NDArray[np.bool_]:
        """For each valve, whether the navigator has found it failed. Of those built in, only `joint` looks."""
        return self._navigation().failed_valves()[self._members]

    def _navigation(self) -> Navigation:
        self._simulator.require_start("reading the navigator")
        return self._simulator.navigation

    def _observe(self) -> NDArray[np.float32]:
        if self._recorder is not None:
            self._recorder.record()
        return self._simulator.observe() if self._shows_estimate else observe_readings(self._simulator)


def checked_options(options: dict[str, Any] | None, *known: str) -> dict[str, Any]:
    if not (options is None or isinstance(options, dict)):
        raise InputError(f"options must be a dict, such as {{'state': ...}}, not {type(options).__name__}")
    for key in options or {}:
        if key not in known:
            raise InputError(f"unknown reset option {key!r}; {suggest(str(key), known)}")
    return options or {}
