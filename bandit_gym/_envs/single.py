"""The single Gymnasium environment."""

from typing import Any

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded
from numpy.typing import NDArray

from bandit_gym._compute.blocks import gather
from bandit_gym._compute.random_numbers import MAX_SEED
from bandit_gym._envs.base import METADATA, BaseEnv, checked_options
from bandit_gym._envs.infos import by_row
from bandit_gym._envs.time_limits import is_last_decision, time_limits_around
from bandit_gym._io.config_files import ConfigLike
from bandit_gym._io.errors import whole_number
from bandit_gym._sim.navigator_protocol import NavigatorFactory
from bandit_gym._sim.outcomes import OUTCOME_NAMES, TRUNCATIONS, Mode
from bandit_gym._sim.passes import NO_TERMS
from bandit_gym._sim.simulator import NO_LIMIT, NOBODY, Simulator
from bandit_gym._sim.snapshots import Snapshot


class BanditEnv(BaseEnv, gymnasium.Env[NDArray[np.float32], Any]):  # pyright: ignore[reportIncompatibleVariableOverride]
    """A 3 kg inspector spacecraft flies around its host on eight on/off valves, in steps of 0.1 s.

    ## Tasks

    | id | start | goal | limit |
    | --- | --- | --- | --- |
    | `Bandit/Approach-v0` | 0.75 m from the host's centre, within 15° of the dock's axis | dock | 60 s |
    | `Bandit/Dock-v0` | 1 to 2 m, any direction | dock | 240 s |
    | `Bandit/Sortie-v0` | on the dock | come within 0.25 m of (2, 0, 0), then dock | 600 s |
    | `Bandit/Hold-v0` | 0.5 m from (2, 0, 0) | stay within 0.25 m of it from 120 s on | 600 s |
    | `Bandit/Standoff-v0` | 0.75 m from the host's centre | from 300 s on, keep 2 m away, facing the host | 1 h |
    | `Bandit/Inspect-v0` | on the dock | face the host for 10 s from 1.5 m along ±x, ±y and ±z, then dock | 1 h |
    | `Bandit/Survey-v0` | on the dock | see 90% of the host's sunlit surface, then dock | 15 min |

    Standoff and Inspect allow 0.25 m and 15°, and Inspect's order is +z, +x, +y, −z, −x, −y.
    The config's `task` table sets these numbers and the start, and `bandit_gym.tasks` takes tasks of your own.
    A free start is nearly at rest, with the camera within 0.1 rad
    of the host. The dock lets a drone go at 1 cm/s.
    `reset(options={"state": ...})` starts from the 13 numbers of `state` instead.

    ## Action

    `MultiBinary(8)`: 1 opens a valve for the whole step. `action_type="discrete"` makes it `Discrete(256)`,
    where bit k opens valve k; `"box"` makes it `Box(-1, 1, (8,))`, a duty cycle from never to always.
    `"velocity"` makes it `Box(-1, 1, (3,))`, a change of velocity that a rule flies on the valves. It learns best
    with `observation_type="guidance"` and a `decision_interval` of about 30, and its shaping is progress alone.

    ## Observation

    33 float32 numbers, with vectors in the body frame. Where a scale s is given, the quantity x is shown as
    x / (s + |x|). `bandit_gym.decode_observation` returns SI units. A task may append its own, as Survey does.

    | index | field | s |
    | --- | --- | --- |
    | 0-2 | position from the host | 1 m |
    | 3-5 | offset to the goal | 0.5 m |
    | 6-8 | velocity | 0.05 m/s |
    | 9-11 | body rate | 0.1 rad/s |
    | 12-14, 15-17 | the Hill frame's x and z axes | |
    | 18-20 | the kind of goal, one-hot: dock, waypoint, standoff | |
    | 21-28 | each valve's gain; 1 where the navigator learns none | |
    | 29, 30 | σ of position, σ of velocity | 0.05 m, 0.005 m/s |
    | 31 | age of the last camera fix | 5 s |
    | 32 | propellant left, as a share of the tank | |

    ## Reward

    The score is +10 for success, −10 for any other termination, −0.01 a firing and −0.05 a second, and
    +25 for each waypoint. Hold and Standoff pay +0.05 a second instead, and have no other reward for success.
    Shaping adds γ Φ(after) − Φ(before), with γ = 1 and Φ = 0 on termination, so it adds the same to every
    terminated episode from one start. Φ is the sum of:

    | weight | for |
    | --- | --- |
    | −5 | each metre of the way to the goal, around the host; up to 3 m for a waypoint or standoff |
    | −200 | each m/s off a velocity of 2.5 cm/s along that way, which slows within 0.5 m of a waypoint or standoff |
    | −2 | each radian between the camera and the host |
    | −14 | each rad/s off the body rate that would turn the camera there |

    The config's `reward` table sets the score's weights and γ, and `shaping = false` leaves the plain score.

    ## End

    An episode terminates as `docked`, `missed` (the tip, outside the capture envelope), `collided`, `lost`,
    `out_of_fuel`, `strayed` (Hold and Standoff) or `incomplete` (docked with a waypoint left out). It is truncated
    as `timeout`, or on Hold and Standoff as `held`, their success.
    The last `info` has `is_success`, `outcome`, `time_s`, `firings` (as commanded), `delta_v`
    (as delivered) and `closing_speed` (at contact, else 0). Until then its outcome is `running`. The time limit
    is the `TimeLimit` that `gymnasium.make` adds, or the config's `task.time_limit`.

    ## Arguments

    `config` is a `Config`, a dict, the path of a TOML file, or `"default"` or `"ideal"`.
    `navigation` replaces the config's: `"truth"`, `"kalman"`, `"ukf"`, `"ukf-blr"`, `"joint"`, or a `Navigator`
    class of your own. `observation_type="readings"` shows the raw sensors instead of any estimate.
    `decision_interval=k` holds each action for k steps, and sums their rewards. `TimeLimit` then counts decisions,
    and the environment truncates by itself at the config's `task.time_limit`, or else at the task's limit.
    `info_type="numeric"` gives the same numbers at the reset and at every step, with each reward term and a safety
    `cost`; `"privileged"` adds the truth. `render_mode` is `"rgb_array"` or None.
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
    ) -> None:
        simulator = Simulator(
            task, config, (), NO_LIMIT, action_type, navigation, decision_interval, 1, observation_type
        )
        self.observation_space = self._attach(simulator, 0, render_mode, info_type)
        self.render_mode = render_mode
        self.action_space = simulator.actions.space
        self._ended = False
        self._time_limits: list[Any] = []

    @property
    def np_random_seed(self) -> int:
        """The seed with which `reset` begins the present episode again."""
        seeds = self._simulator.episode_seeds()
        return -1 if seeds is None else seeds.item(0)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[NDArray[np.float32], dict[str, Any]]:
        seed = None if seed is None else whole_number("seed", seed, 0, MAX_SEED)
        self._simulator.reset(self._simulator.everyone, seed, checked_options(options, "state").get("state"))
        super().reset(seed=seed)
        self._ended, self._time_limits = False, time_limits_around(self) or self._time_limits
        return self._observe()[0], {} if self._numeric is None else by_row(self._numeric.columns())[0]

    def step(self, action: Any) -> tuple[NDArray[np.float32], float, bool, bool, dict[str, Any]]:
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
        if simulator.methods:  # they must see the time run out
            simulator.limit_decisions(simulator.decisions(0) + 1)
        try:
            rewards, ended = simulator.step(action, NOBODY, terms)
        finally:
            simulator.limit_decisions(NO_LIMIT)
        if not ended:  # only a label, since the wrapper lets its caller fly on
            simulator.outcomes[:] = gather(simulator.missions, "at_timeout", 1)
        return rewards, ended

    def restore(self, snapshot: Snapshot) -> NDArray[np.float32]:
        """Go back to a `snapshot()` of one environment, and return its observation."""
        observation = self._restore(snapshot)[0]
        self._ended = self._simulator.truth("mode").item() == Mode.FROZEN
        for wrapper in self._time_limits:
            wrapper._elapsed_steps = self._simulator.decisions(0)
        return observation

    def render(self) -> Any:
        return None if self._recorder is None else self._recorder.frame(0)
