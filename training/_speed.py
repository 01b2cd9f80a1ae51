"""Steps a second through the public `step`, as ratios to Gymnasium's CartPole in the same run."""

import itertools
import statistics
import subprocess
import sys
import time
from dataclasses import dataclass, field
from typing import Any

import gymnasium
from threadpoolctl import threadpool_limits

from ..agents import make_agent
from ._output import ProgressBar

_ENV_ID, _BASELINE = "Bandit/Dock-v0", "CartPole-v1"
_ROUNDS = 15
_ACTION_POOL = 2**18  # environment steps of random actions, drawn before the clock starts
_FIRST_STEP = f"""
import gymnasium, bandit_gym
env = gymnasium.make("{_ENV_ID}")
env.reset()
env.step(env.action_space.sample())
"""


@dataclass
class _Case:
    """One environment that is stepped in turns, and never started afresh, so that its resets count."""

    name: str
    env: Any
    baseline: "_Case | None" = None
    agent: Any = None
    rates: list[float] = field(default_factory=list)

    def __post_init__(self) -> None:
        self.size: int = getattr(self.env, "num_envs", 1)
        self._observation, _ = self.env.reset(seed=0)
        self.env.action_space.seed(0)
        pool = min(max(_ACTION_POOL // self.size, 16), 4096)
        self._actions = itertools.cycle([self.env.action_space.sample() for _ in range(pool)])

    def run(self, seconds: float) -> float:
        env, single = self.env, not isinstance(self.env, gymnasium.vector.VectorEnv)
        steps, start, elapsed = 0, time.perf_counter(), 0.0
        while elapsed <= seconds:
            for action in itertools.islice(self._actions, 16):
                if self.agent is not None:
                    action, _ = self.agent.predict(self._observation)
                self._observation, _, terminated, truncated, _ = env.step(action)
                if single and (terminated or truncated):
                    env.reset()
            steps, elapsed = steps + 16, time.perf_counter() - start
        return steps * self.size / elapsed


def measure_speed(num_envs: int, seconds: float) -> dict[str, Any]:
    """The cases take short turns, and a ratio is the median over the rounds, so that a busy machine cancels."""
    vector = _Case(f"{_BASELINE}, vector", gymnasium.make_vec(_BASELINE, num_envs))
    single = _Case(f"{_BASELINE}, single", gymnasium.make(_BASELINE))
    flown = gymnasium.make_vec(_ENV_ID, num_envs)
    cases = [
        vector,
        _Case(f"{_ENV_ID}, vector", gymnasium.make_vec(_ENV_ID, num_envs), vector),
        _Case(f"{_ENV_ID}, vector, potential agent", flown, vector, make_agent("potential", flown)),
        single,
        _Case(f"{_ENV_ID}, single", gymnasium.make(_ENV_ID), single),
    ]
    with threadpool_limits(1), ProgressBar("Timing", _ROUNDS) as bar:
        for case in cases:
            case.run(0.0)  # compiles
        for done in range(1, _ROUNDS + 1):
            for case in cases:
                case.rates.append(case.run(seconds / _ROUNDS))
            bar.update(done)
    return {"rows": [_row(case) for case in cases], "first_step_s": _time_to_first_step()}


def _row(case: _Case) -> dict[str, Any]:
    baseline = case.baseline or case
    ratios = [mine / theirs for mine, theirs in zip(case.rates, baseline.rates, strict=True)]
    low, median, high = statistics.quantiles(ratios)
    return {
        "name": case.name,
        "num_envs": case.size,
        "steps_per_s": statistics.median(case.rates),
        "baseline": baseline.name,
        "ratio": median,
        "ratio_quartiles": [low, high],
    }


def _time_to_first_step() -> float:
    start = time.perf_counter()
    subprocess.run([sys.executable, "-c", _FIRST_STEP], check=True)
    return time.perf_counter() - start
