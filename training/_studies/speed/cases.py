"""Things that are timed in short turns, so that a busy machine cancels from their ratios."""

import itertools
import statistics
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

import gymnasium

from bandit_gym._config.navigators import TRUTH

BURST = 4  # steps between looks at the clock
_ACTION_POOL = 2**18  # environment steps of random actions, drawn before the clock starts

Burst = Callable[[], float]  # takes `BURST` steps, and returns the seconds of them that count


@dataclass
class Case:
    """One thing that is timed in turns, and never started afresh, so that its resets count."""

    name: str
    size: int
    burst: Burst
    baseline: "Case | None" = None
    navigation: str | None = TRUTH
    threads: int = 1
    rates: list[float] = field(default_factory=list)

    @property
    def rate(self) -> float:
        """Environment steps a second."""
        return statistics.median(self.rates)

    def run(self, seconds: float) -> float:
        deadline, counted = time.perf_counter() + seconds, [self.burst()]
        while time.perf_counter() < deadline:
            counted.append(self.burst())
        return BURST * self.size / statistics.fmean(counted)

    def row(self) -> dict[str, Any]:
        baseline = self.baseline or self
        setup = {"name": self.name, "navigation": self.navigation, "num_envs": self.size, "threads": self.threads}
        return {**setup, "steps_per_s": self.rate, "baseline": baseline.name, **ratio(self, baseline)}


def burst_of(work: Callable[[], Any], times: int = BURST) -> Burst:
    """Return a function that does the work so many times, and returns the seconds that they took."""

    def burst() -> float:
        start = time.perf_counter()
        for _ in range(times):
            work()
        return time.perf_counter() - start

    return burst


def whole_steps(env: Any, agent: Any = None) -> Burst:
    """Time a single or a vector environment with its resets, and with its agent or else random actions."""
    observation, _ = env.reset(seed=0)
    env.action_space.seed(0)
    pool = min(max(_ACTION_POOL // getattr(env, "num_envs", 1), 16), 4096) if agent is None else 0
    actions = itertools.cycle([env.action_space.sample() for _ in range(pool)])
    single = isinstance(env, gymnasium.Env)

    def steps() -> None:
        nonlocal observation
        for _ in range(BURST):
            action = next(actions) if agent is None else agent.predict(observation)[0]
            observation, _, terminated, truncated, _ = env.step(action)
            if single and (terminated or truncated):
                env.reset()

    return burst_of(steps, times=1)


def steps_alone(env: Any, agent: Any, options: dict[str, Any] | None = None) -> Burst:
    """Time a batch or a swarm, with its agent off the clock."""
    observation, _ = env.reset(seed=0, options=options)

    def burst() -> float:
        nonlocal observation
        seconds = 0.0
        for _ in range(BURST):
            action, _ = agent.predict(observation)
            start = time.perf_counter()
            observation = env.step(action)[0]
            seconds += time.perf_counter() - start
            if getattr(env, "agents", None) == []:  # a swarm does not reset itself
                observation, _ = env.reset(options=options)
        return seconds

    return burst


def ratio(case: Case, baseline: Case) -> dict[str, Any]:
    """Return the quartiles of the ratio of their rates, round by round."""
    return quartiles(mine / theirs for mine, theirs in zip(case.rates, baseline.rates, strict=True))


def quartiles(ratios: Iterable[float]) -> dict[str, Any]:
    low, median, high = statistics.quantiles(ratios)
    return {"ratio": median, "ratio_quartiles": [low, high]}
