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


class Flying:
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
        for action in itertools.islice(self._actions, BURST):
            if self._agent is not None:
                action, _ = self._agent.predict(self._observation)
            self._observation, _, terminated, truncated, _ = env.step(action)
            if single and (terminated or truncated):
                env.reset()
        return time.perf_counter() - start

    def steps_alone(self) -> float:
        """Of a batch, with its agent off the clock."""
        seconds = 0.0
        for _ in range(BURST):
            action, _ = self._agent.predict(self._observation)
            start = time.perf_counter()
            self._observation = self._env.step(action)[0]
            seconds += time.perf_counter() - start
        return seconds


def ratio(case: Case, baseline: Case) -> dict[str, Any]:
    """Of their rates, round by round."""
    return quartiles(mine / theirs for mine, theirs in zip(case.rates, baseline.rates, strict=True))


def quartiles(ratios: Iterable[float]) -> dict[str, Any]:
    low, median, high = statistics.quantiles(ratios)
    return {"ratio": median, "ratio_quartiles": [low, high]}
