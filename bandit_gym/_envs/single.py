"""The single Gymnasium environment."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded
from numpy.typing import NDArray

from bandit_gym._compute.blocks import gather
from bandit_gym._compute.random_numbers import MAX_SEED
from bandit_gym._config.files import ConfigLike
from bandit_gym._envs.base import METADATA, BaseEnv, checked_options
from bandit_gym._envs.infos import by_row
from bandit_gym._envs.time_limits import is_last_decision, time_limits_around
from bandit_gym._io.errors import whole_number
from bandit_gym._physics.outcomes import OUTCOME_NAMES, TRUNCATIONS, Mode
from bandit_gym._sim.simulator import NOBODY, Simulator
from bandit_gym._sim.snapshots import Snapshot
from bandit_gym._stages.base import NO_LIMIT, NO_TERMS
from bandit_gym._stages.disturbance import DisturbanceFunction
from bandit_gym._stages.navigator_protocol import NavigatorFactory


class BanditEnv(BaseEnv, gymnasium.Env[NDArray[np.float32], Any]):  # pyright: ignore[reportIncompatibleVariableOverride]
    """This is the single Gymnasium environment, which `gymnasium.make("Bandit/Dock-v0")` builds.

    A 3 kg inspector spacecraft flies around its host on eight on/off valves, in steps of 0.1 s. The default action is
    `MultiBinary(8)`, and the default observation is 33 numbers, which `decode_observation` turns into SI units. Each
    task's class in `bandit_gym.tasks` describes its start and its goal.

    The score is +10 for success, −10 for any other termination, −0.01 for each firing and −0.05 for each second, and a
    shaping term is added to it. The last `info` has `is_success`, `outcome`, `time_s`, `firings` as commanded,
    `delta_v` as delivered, and `closing_speed` at contact. Until then, the outcome is `"running"`.

    Args:
        task: The id of the task.
        config: A preset's name, a dict, the path of a TOML file, or a `Config`.
        action_type: `"binary"` opens each valve for a whole step. `"discrete"` takes a number whose bit k opens valve
            k. `"box"` takes a duty cycle for each valve, from −1 for never to 1 for always. `"velocity"` takes a change
            of velocity, and `"twist"` one of the body rate too, which the valve rule flies.
        render_mode: `"rgb_array"` returns frames, and `"human"` opens a window, which needs the `watch` extra.
        navigation: `"truth"`, `"kalman"`, `"ukf"`, `"ukf-blr"`, `"joint"`, `"tracker"` or a `Navigator` class, in
            place of the config's.
        observation_type: `"estimate"` is in the body frame, `"guidance"` suits velocity actions, `"oriented"` adds
            the attitude to that, and `"readings"` shows the raw sensors.
        decision_interval: For how many steps each action holds, from 1 to 600. Their rewards are summed.
        info_type: `"summary"` reports the episode's totals. `"numeric"` gives the same numeric keys at the reset and at
            every step, with each term of the reward. `"privileged"` adds the truth to those.
        thruster_model: `"design"`, `"blr"`, `"gp"`, a table as in the config, or any scikit-learn regressor. A model
            that learns appends its estimates and their σ to the observation.
        disturbance: A function from the true `Drones` in flight to a pair: a force in N in the Hill frame, and a torque
            in N m in the body frame, each of shape (N, 3) or (3,). It is called at the end of each step, and acts over
            that step. No navigator or agent is told of it.
    """

    metadata = METADATA

    def __init__(
        self,
        task: str = "Bandit/Dock-v0",
        config: ConfigLike = None,
        action_type: str = "binary",
        render_mode: str | None = None,
        navigation: str | NavigatorFactory | None = None,
        observation_type: str = "estimate",
        decision_interval: int = 1,
        info_type: str = "summary",
        thruster_model: Any = None,
        disturbance: DisturbanceFunction | None = None,
    ) -> None:
        simulator = Simulator(
            task,
            config,
            (),
            NO_LIMIT,
            action_type,
            navigation,
            decision_interval,
            1,
            observation_type,
            thruster_model,
            disturbance,
        )
        self.observation_space = self._attach(simulator, 0, render_mode, info_type)
        self.render_mode = render_mode
        self.action_space = simulator.actions.space
        self._ended = False
        self._time_limits: list[Any] = []

    @property
    def np_random_seed(self) -> int:
        """This is the seed with which `reset` begins the present episode again."""
        seeds = self._simulator.episode_seeds()
        return -1 if seeds is None else seeds.item(0)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[NDArray[np.float32], dict[str, Any]]:
        """Begin an episode.

        Args:
            seed: The seed of this episode and of those that follow.
            options: `"state"` starts the episode from 13 numbers that are laid out as `state`. `"vehicle"` is the seed
                of the vehicle's errors and faults, `"keep"` for the present ones, or `"new"` for a draw in each
                episode. That choice holds until a reset is given a seed or another choice.
        """
        seed = None if seed is None else whole_number("seed", seed, 0, MAX_SEED)
        options = checked_options(options, "state", "vehicle")
        self._simulator.reset(self._simulator.everyone, seed, options.get("state"), options.get("vehicle"))
        super().reset(seed=seed)
        self._ended, self._time_limits = False, time_limits_around(self) or self._time_limits
        return self._observe()[0], {} if self._numeric is None else by_row(self._numeric.columns())[0]

    def step(self, action: Any) -> tuple[NDArray[np.float32], float, bool, bool, dict[str, Any]]:
        """Fly one decision. A bad action raises `InputError`, and changes nothing."""
        simulator, numeric = self._simulator, self._numeric
        if self._ended:
            raise ResetNeeded(f"the episode has ended ({OUTCOME_NAMES[simulator.outcomes[0]]}); call reset()")
        terms = NO_TERMS if numeric is None else numeric.blank_terms()
        if is_last_decision(self._time_limits):
            rewards, ended = self._last_step(action, terms)
        else:
            rewards, ended = simulator.step(action, NOBODY, terms)
        self._ended = ended > 0
        truncated = self._ended and simulator.outcomes.item(0) in TRUNCATIONS
        info = simulator.summary(0) if numeric is None else by_row(numeric.columns(terms))[0]
        return self._observe()[0], rewards.item(), self._ended and not truncated, truncated, info

    def _last_step(self, action: Any, terms: Any) -> tuple[NDArray[np.float64], int]:
        """The one that a `TimeLimit` will truncate."""
        simulator = self._simulator
        if simulator.task_methods:  # they must see the time run out
            simulator.limit_decisions(simulator.decisions(0) + 1)
        try:
            rewards, ended = simulator.step(action, NOBODY, terms)
        finally:
            simulator.limit_decisions(NO_LIMIT)
        if not ended:  # only a label, since the wrapper lets its caller fly on
            simulator.outcomes[:] = gather(simulator.missions, "at_timeout", 1)
        return rewards, ended

    def restore(self, snapshot: Snapshot, seed: int | None = None) -> NDArray[np.float32]:
        """Go back to a `snapshot()` of one environment, and return its observation. A `seed` gives it new noise."""
        observation = self._restore(snapshot, seed)[0]
        self._ended = self._simulator.truth("mode").item() == Mode.FROZEN
        for wrapper in self._time_limits:
            wrapper._elapsed_steps = self._simulator.decisions(0)
        return observation

    def render(self) -> Any:
        """Return the present frame as an RGB array, if `render_mode` is `"rgb_array"`."""
        frames = self._frames(1)
        return frames and frames[0]

    def close(self) -> None:
        """Close the window, if there is one."""
        self._close()
