"""Steps a second through the public `step`, as ratios to Gymnasium's CartPole in the same run."""

import itertools
import statistics
import subprocess
import sys
import time
import timeit
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import gymnasium
from threadpoolctl import threadpool_limits

from bandit_gym._navigators import NAVIGATORS, TRUTH

from ...agents import make_agent
from .._output import ProgressBar
from .filterpy_step import filterpy_step
from .swarm_speed import SwarmOnStation

_ENV_ID, _BASELINE = "Bandit/Dock-v0", "CartPole-v1"
_NAVIGATED_ID = "Bandit/Approach-v0"  # its camera reports at every step, which is the most work for a filter
_SWARM_SIZES = (6, 64, 640)
_ROUNDS = 15
_BURST = 4  # steps between looks at the clock
_ACTION_POOL = 2**18  # environment steps of random actions, drawn before the clock starts
_FIRST_STEP = f"""
import gymnasium, bandit_gym
env = gymnasium.make("{_ENV_ID}")
env.reset()
env.step(env.action_space.sample())
"""


@dataclass
class _Case:
    """One thing that is timed in turns, and never started afresh, so that its resets count."""

    name: str
    size: int
    burst: Callable[[], float]  # takes `_BURST` steps, and returns the seconds of them that count
    baseline: "_Case | None" = None
    navigation: str | None = None
    rates: list[float] = field(default_factory=list)

    def run(self, seconds: float) -> float:
        deadline, counted = time.perf_counter() + seconds, [self.burst()]
        while time.perf_counter() < deadline:
            counted.append(self.burst())
        return _BURST * self.size / statistics.fmean(counted)


class _Flying:
    """An environment under random actions, or under an agent."""

    def __init__(self, env: Any, agent: Any = None) -> None:
        self._env, self._agent = env, agent
        self._observation, _ = env.reset(seed=0)
        env.action_space.seed(0)
        pool = 1 if agent else min(max(_ACTION_POOL // getattr(env, "num_envs", 1), 16), 4096)
        self._actions = itertools.cycle([env.action_space.sample() for _ in range(pool)])

    def whole(self) -> float:
        env, single = self._env, not isinstance(self._env, gymnasium.vector.VectorEnv)
        start = time.perf_counter()
        for action in itertools.islice(self._actions, _BURST):
            if self._agent is not None:
                action, _ = self._agent.predict(self._observation)
            self._observation, _, terminated, truncated, _ = env.step(action)
            if single and (terminated or truncated):
                env.reset()
        return time.perf_counter() - start

    def steps_alone(self) -> float:
        """Of a batch, with its agent off the clock."""
        seconds = 0.0
        for _ in range(_BURST):
            action, _ = self._agent.predict(self._observation)
            start = time.perf_counter()
            self._observation = self._env.step(action)[0]
            seconds += time.perf_counter() - start
        return seconds


def measure_speed(num_envs: int, seconds: float) -> dict[str, Any]:
    """The cases take short turns, and a ratio is the median over the rounds, so that a busy machine cancels."""
    vector = _Case(f"{_BASELINE}, vector", num_envs, _Flying(gymnasium.make_vec(_BASELINE, num_envs)).whole)
    single = _Case(f"{_BASELINE}, single", 1, _Flying(gymnasium.make(_BASELINE)).whole)
    # Under random actions the drone would tumble, and spare its filter the camera's fixes.
    navigated = {
        name: _Case(
            f"{_NAVIGATED_ID}, vector, on {name}",
            num_envs,
            _piloted(_NAVIGATED_ID, num_envs, name).steps_alone,
            vector,
            name,
        )
        for name in (TRUTH, *NAVIGATORS)
    }
    cases = [
        vector,
        _Case(f"{_ENV_ID}, vector", num_envs, _Flying(gymnasium.make_vec(_ENV_ID, num_envs)).whole, vector, TRUTH),
        _Case(f"{_ENV_ID}, vector, potential agent", num_envs, _piloted(_ENV_ID, num_envs, TRUTH).whole, vector, TRUTH),
        *navigated.values(),
        single,
        _Case(f"{_ENV_ID}, single", 1, _Flying(gymnasium.make(_ENV_ID)).whole, single, TRUTH),
    ]
    filterpy = None
    if (step := filterpy_step()) is not None:
        filterpy = _Case("FilterPy's UKF, predict and update", 1, lambda: timeit.timeit(step, number=_BURST), single)
        cases.append(filterpy)
    swarms = [_Case(f"{size} drones", size, partial(SwarmOnStation(size).seconds, _BURST)) for size in _SWARM_SIZES]
    with threadpool_limits(1), ProgressBar("Timing", _ROUNDS) as bar:
        for case in (*cases, *swarms):
            case.run(0.0)  # compiles
        for done in range(1, _ROUNDS + 1):
            for case in (*cases, *swarms):
                case.rates.append(case.run(seconds / _ROUNDS))
            bar.update(done)
    return {
        "rows": [_row(case) for case in cases],
        "swarm": [_swarm_row(case, swarms[0]) for case in swarms],
        "ukf_over_filterpy": None if filterpy is None else _ratio(navigated["ukf"], filterpy),
        "first_step_s": _time_to_first_step(),
    }


def _piloted(env_id: str, num_envs: int, navigation: str) -> _Flying:
    env = gymnasium.make_vec(env_id, num_envs, navigation=navigation)
    return _Flying(env, make_agent("potential", env))


def _row(case: _Case) -> dict[str, Any]:
    baseline = case.baseline or case
    return {
        "name": case.name,
        "navigation": case.navigation,
        "num_envs": case.size,
        "steps_per_s": statistics.median(case.rates),
        "baseline": baseline.name,
        **_ratio(case, baseline),
    }


def _swarm_row(case: _Case, smallest: _Case) -> dict[str, Any]:
    """Its ratio is that of the time for each drone to the smallest swarm's, which linear growth keeps at 1 or less."""
    seconds = 1.0 / statistics.median(case.rates)
    return {"drones": case.size, "step_s": case.size * seconds, "drone_step_s": seconds, **_ratio(smallest, case)}


def _ratio(case: _Case, baseline: _Case) -> dict[str, Any]:
    low, median, high = statistics.quantiles(
        mine / theirs for mine, theirs in zip(case.rates, baseline.rates, strict=True)
    )
    return {"ratio": median, "ratio_quartiles": [low, high]}


def _time_to_first_step() -> float:
    start = time.perf_counter()
    subprocess.run([sys.executable, "-c", _FIRST_STEP], check=True)
    return time.perf_counter() - start
