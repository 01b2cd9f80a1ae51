"""An agent for a user's own control loop: a state estimate goes in, and valves come out."""

import json
import math
import os
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bandit_gym._compute.blocks import fill
from bandit_gym._compute.records import Floats
from bandit_gym._config.files import MAX_FILE_BYTES, ConfigLike, load_config
from bandit_gym._flight.beliefs import BeliefBlock, ValveBeliefBlock
from bandit_gym._flight.encoders import BLANK_COLUMNS, encode
from bandit_gym._flight.missions import MissionBlock
from bandit_gym._io.errors import InputError, positive_number, suggest
from bandit_gym._io.files import read_text
from bandit_gym._physics.outcomes import GoalKind
from bandit_gym._stages.observation import layout_of
from bandit_gym.tasks._registry import checked_task_id

from ._policy.network import Policy
from ._registry import AGENTS, find_builder, stored_gains

_KINDS = {kind.name.lower(): kind.value for kind in GoalKind}


class Controller:
    """A controller runs an agent in your own control loop, without an environment.

    Call `step` once every `period` seconds. The state is that of the centre of mass, in SI units and in the simulator's
    frame: the origin is the host's centre, and the docking rod points along `config.dock_axis`. This class has not been
    tested on hardware.

    Args:
        agent: A name such as `"potential"` or `"pretrained"` (the default), a training run or a policy file, as for
            `make_agent`.
        config: The config of the vehicle and its host. It defaults to the training run's, or else the default config.
        task: The task whose settings the agent uses. It defaults to the training run's, or else Dock.

    Attributes:
        period: The time between calls to `step`, in s.
    """

    def __init__(
        self, agent: str | os.PathLike[str] = "pretrained", config: ConfigLike = None, task: str | None = None
    ) -> None:
        self._build, needs = find_builder(agent), {}
        if not (isinstance(agent, str) and agent in AGENTS):
            folder = Path(agent) if Path(agent).is_dir() else Path(agent).parent
            config = folder / "config.toml" if config is None and (folder / "config.toml").is_file() else config
            task = task or _task_of(folder / "run.json")
            needs = Policy.load(Path(agent)).needs if stored_gains(Path(agent)) is None else {}
        self.config, self.task = load_config(config), checked_task_id(task or "dock", may_import=True)
        interface = {"action_type": "binary", "observation_type": "estimate", "decision_interval": 1} | needs
        self._layout = layout_of(self.task, self.config)
        if interface["action_type"] != "binary" or interface["observation_type"] == "readings":
            raise InputError(
                f"{agent} needs an environment's raw readings, wrappers or pulses, which Controller does not provide"
            )
        if self.config.host._has_attitude:
            raise InputError(
                "Controller is not given the host's attitude, so the host must be a sphere that does not turn"
            )
        if self._layout.model_size:
            raise InputError('Controller is given no IMU readings to learn from, so thruster_model must be "design"')
        if self._layout.has_goal:
            raise InputError(f"Controller is given only a goal's position, and {self.task} also has an attitude")
        if self._layout.size != self._layout.common_size:
            raise InputError(f"{self.task} observes neighbours or values of its own, which a controller is not given")
        self.period: float = self.config.step * interface["decision_interval"]
        shown = layout_of(self.task, self.config, interface["observation_type"])
        self._env = SimpleNamespace(config=self.config, task=self.task, _layout=shown, **interface)
        self._beliefs = BeliefBlock.allocate(1)
        self._valves = ValveBeliefBlock.allocate_each(1, self.config.vehicle.valve_count)
        self._missions = MissionBlock.allocate(1)
        self.reset()

    def reset(self) -> None:
        """Clear the agent's memory of earlier steps. Call this before each new flight."""
        self._agent: Any = self._build(self._env, 0)

    def step(
        self,
        position: ArrayLike,
        velocity: ArrayLike,
        attitude: ArrayLike,
        rate: ArrayLike,
        goal: ArrayLike | None = None,
        *,
        goal_kind: str | None = None,
        gains: ArrayLike | None = None,
        position_sd: float = 0.0,
        velocity_sd: float = 0.0,
        fix_age: float = 0.0,
        propellant: float = 1.0,
        leaks: ArrayLike | None = None,
    ) -> NDArray[np.bool_]:
        """Choose the valves to hold open for the next period, given a state estimate.

        For a planar vehicle, vectors may be given as (x, y), the attitude as a yaw angle in rad, and the rate as one
        number.

        Args:
            position: The position, in m.
            velocity: The velocity, in m/s.
            attitude: The quaternion (x, y, z, w) that rotates the body frame into the simulator's frame.
            rate: The angular velocity in the body frame, in rad/s.
            goal: The target position of the centre of mass, in m. It defaults to the dock.
            goal_kind: `"dock"`, `"waypoint"` or `"standoff"`. It defaults to `"waypoint"` if a `goal` is given, and to
                `"dock"` otherwise.
            gains: Each valve's thrust scale factor (actual over configured thrust), if your filter estimates them. They
                default to 1.
            position_sd, velocity_sd: The standard deviations of your estimate, in m and m/s. They default to 0.
            fix_age: The time since the last camera fix, in s. It defaults to 0.
            propellant: The remaining propellant, as a fraction of a full tank. It defaults to 1.
            leaks: Each valve's thrust while commanded shut, as a fraction of its configured thrust. It is about 1 for a
                valve that is stuck open, and defaults to 0.

        Returns:
            A boolean array with one entry for each valve, true where the valve should be open.
        """
        kind, count = goal_kind or ("dock" if goal is None else "waypoint"), self.config.vehicle.valve_count
        if kind not in _KINDS:
            raise InputError(f"unknown goal_kind {kind!r}; {suggest(str(kind), _KINDS)}")
        motion = [self._vector("position", position), self._vector("velocity", velocity)]
        state = np.concatenate([*motion, self._quaternion(attitude), self._vector("rate", rate, turning=True)])
        doubts = {"position_sd": position_sd, "velocity_sd": velocity_sd, "fix_age": fix_age, "propellant": propellant}
        beliefs = {name: np.array(positive_number(name, value, or_zero=True)) for name, value in doubts.items()}
        gains = np.ones(count) if gains is None else _finite("gains", gains, (count,))
        leaks = np.zeros(count) if leaks is None else _finite("leaks", leaks, (count,))
        beliefs |= {"state": state}
        fill(self._valves, "gain", gains[None])
        fill(self._valves, "leak", leaks[None])
        goal_H = np.array(self.config.dock_position) if goal is None else self._vector("goal", goal)
        for name, values in beliefs.items():
            fill(self._beliefs, name, values[None])
        fill(self._missions, "goal_H", goal_H[None])
        fill(self._missions, "goal_kind", np.array([_KINDS[kind]]))
        seen = np.empty((1, self._layout.size), np.float32)
        encode(np.zeros(1, np.int64), self._beliefs, self._valves, self._missions, seen, BLANK_COLUMNS)
        seen = seen if self._env.observation_type == "estimate" else self._env._layout.of(seen)
        return self._agent.predict(seen, deterministic=True)[0][0].astype(np.bool_)

    def _vector(self, name: str, given: ArrayLike, turning: bool = False) -> Floats:
        values = _finite(name, given, (3, 1 if turning else 2) if self.config.vehicle.planar else (3,))
        if not self.config.vehicle.planar:
            return values
        return np.array([0.0, 0.0, values[-1]] if turning else [*values[:2], 0.0])

    def _quaternion(self, given: ArrayLike) -> Floats:
        values = _finite("attitude", given, (4, 1) if self.config.vehicle.planar else (4,))
        if len(values) == 4 and abs(np.linalg.norm(values) - 1) > 0.05:
            raise InputError(f"attitude must be a quaternion (x, y, z, w) of length 1, not {values.tolist()}")
        if not self.config.vehicle.planar:
            return values / np.linalg.norm(values)
        half = values[0] / 2 if len(values) == 1 else math.atan2(values[2], values[3])
        return np.array([0.0, 0.0, math.sin(half), math.cos(half)])


def _finite(name: str, given: ArrayLike, sizes: tuple[int, ...]) -> Floats:
    try:
        values = np.atleast_1d(np.asarray(given, np.float64))
    except (TypeError, ValueError):
        values = np.empty(0)
    if values.ndim != 1 or len(values) not in sizes or not np.isfinite(values).all():
        raise InputError(f"{name} must be {' or '.join(map(str, sizes))} finite numbers, not {given!r:.80}")
    return values


def _task_of(path: Path) -> str | None:
    if not path.is_file():
        return None
    try:
        return checked_task_id(json.loads(read_text(path, MAX_FILE_BYTES * 64))["env_id"])
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(f"cannot take the task from {path}: {error}; name one") from None
