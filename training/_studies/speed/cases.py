"""Things that are timed in short turns, so that a busy machine cancels from their ratios."""

import itertools
import statistics
import time
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any

import gymnasium

BURST = 4  # steps between looks at the clock
_ACTION_POOL = 2**18  # environment steps of random actions, drawn before the clock starts


@dataclass
class Case:
    """One thing that is timed in turns, and never started afresh, so that its resets count."""

    name: str
    size: int
    burst: Callable[[], float]  # takes `BURST` steps, and returns the seconds of them that count
    baseline: "Case | None" = None
    navigation: str | None = None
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


def burst_of(work: Callable[[], Any], times: int = BURST) -> Callable[[], float]:
    """Return a function that does the work so many times, and returns the seconds that they took."""

    def burst() -> float:
        start = time.perf_counter()
        for _ in range(times):
            work()
        return time.perf_counter() - start

    return burst


class Flying:
    """An environment of any of the three APIs, under random actions or under an agent."""

    def __init__(self, env: Any, agent: Any = None, options: dict[str, Any] | None = None) -> None:
        self._env, self._agent, self._options = env, agent, options
        self._single = isinstance(env, gymnasium.Env)
        self._observation, _ = env.reset(seed=0, options=options)
        if agent is None:
            env.action_space.seed(0)
            pool = min(max(_ACTION_POOL // getattr(env, "num_envs", 1), 16), 4096)
            self._actions = itertools.cycle([env.action_space.sample() for _ in range(pool)])

    def whole(self) -> float:
        """Time a burst of steps, with the agent and the resets."""
        env = self._env
        start = time.perf_counter()
        for _ in range(BURST):
            action = next(self._actions) if self._agent is None else self._agent.predict(self._observation)[0]
            self._observation, _, terminated, truncated, _ = env.step(action)
            if self._single and (terminated or truncated):
                env.reset()
        return time.perf_counter() - start

    def steps_alone(self) -> float:
        """Time a burst of steps of a batch or a swarm, with its agent off the clock."""
        seconds = 0.0
        for _ in range(BURST):
            action, _ = self._agent.predict(self._observation)
            start = time.perf_counter()
            self._observation = self._env.step(action)[0]
            seconds += time.perf_counter() - start
            if getattr(self._env, "agents", None) == []:  # a swarm does not reset itself
                self._observation, _ = self._env.reset(options=self._options)
        return seconds


def ratio(case: Case, baseline: Case) -> dict[str, Any]:
    """Return the quartiles of the ratio of their rates, round by round."""
    return quartiles(mine / theirs for mine, theirs in zip(case.rates, baseline.rates, strict=True))


def quartiles(ratios: Iterable[float]) -> dict[str, Any]:
    low, median, high = statistics.quantiles(ratios)
    return {"ratio": median, "ratio_quartiles": [low, high]}
