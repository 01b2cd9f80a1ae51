"""What the single and the vector environment share: their views of the simulator, and rendering."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from bandit_gym._constants import STEPS_PER_SECOND
from bandit_gym._errors import InputError, suggest
from bandit_gym._simulator import Simulator
from bandit_gym.config import Config

if TYPE_CHECKING:
    from bandit_gym._filming import Film

METADATA: dict[str, Any] = {"render_modes": ["rgb_array"], "render_fps": STEPS_PER_SECOND}


class Face:
    """The attributes that `env.unwrapped` has, for one environment or with a leading axis for a batch."""

    _simulator: Simulator
    _film: "Film | None"
    _members: Any  # indexes the simulator's rows: 0 for a single environment, or all of them

    def _attach(self, simulator: Simulator, members: Any, render_mode: str | None) -> None:
        self._simulator, self._members, self._film = simulator, members, None
        if render_mode == "rgb_array":
            from bandit_gym._filming import Film

            self._film = Film(simulator)
        elif render_mode is not None:
            raise InputError(f"render_mode must be 'rgb_array' or None, not {render_mode!r}")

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
    def state(self) -> NDArray[np.float64]:
        """A copy of the truth: position and velocity in the Hill frame, quaternion (xyzw), body rate."""
        return self._simulator.truth("state")[self._members]

    def _observe(self) -> NDArray[np.float32]:
        if self._film is not None:
            self._film.record()
        return self._simulator.observe()


def checked_options(options: dict[str, Any] | None, *known: str) -> dict[str, Any]:
    if not (options is None or isinstance(options, dict)):
        raise InputError(f"options must be a dict, such as {{'state': ...}}, not {type(options).__name__}")
    for key in options or {}:
        if key not in known:
            raise InputError(f"unknown reset option {key!r}; {suggest(str(key), known)}")
    return options or {}
