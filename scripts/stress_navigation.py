"""Fly each navigator through tumbling, lost sight of the host, dropouts and faults, and count what breaks.

    .venv/bin/python scripts/stress_navigation.py
    .venv/bin/python scripts/stress_navigation.py ukf joint --steps 500000

The exit status is 1 if any estimate or observation was not finite, a filter had to start again, or NumPy could
not factorise a sampled covariance.
"""

import argparse
import math
import sys
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bandit_gym import BanditVectorEnv
from bandit_gym._config.navigators import NAVIGATORS

CHECK_EVERY = 10  # steps between samples of the covariances
SHUT = {"valve": "random", "kind": "closed", "time": 5}
WEAK = {"valve": "random", "kind": "weak", "factor": 0.3, "time": 10}
OPEN = {"valve": "random", "kind": "open", "time": 15}
PERFECT = {"relative": 0, "floor": 0}
WORLDS: list[dict[str, Any]] = [
    {"sensors": {"camera": {"preset": "fast", "dropout": 0.5}}, "faults": [SHUT, WEAK]},
    {"sensors": {"camera": {"preset": "slow", "dropout": 0.3}}, "faults": [SHUT, WEAK, OPEN]},
    {"sensors": {"camera": {"dropout": 1}}, "faults": [OPEN]},
    {
        "sensors": {"camera": "fast", "gyro": {"bias": 0.01}},
        "errors": {"calibration": 0.4, "jitter": 0.3, "misalignment": 0.1, "inertia": 0.2},
        "faults": [SHUT, OPEN],
    },
    {
        "sensors": {
            "accelerometer": PERFECT,
            "gyro": PERFECT,
            "camera": {"period": 0.1, "position_noise": [0, 0, 0], "attitude_noise": [0, 0, 0], "dropout": 0.2},
        },
        "faults": [SHUT, WEAK, OPEN],
    },
]


@dataclass
class Counts:
    steps: int = 0
    fixes: int = 0
    covariances_checked: int = 0
    bad_estimates: int = 0
    bad_observations: int = 0
    bad_covariances: int = 0
    restarts: int = 0

    @property
    def problems(self) -> int:
        return self.bad_estimates + self.bad_observations + self.bad_covariances + self.restarts


def stress(navigation: str, steps: int, size: int, seed: int) -> Counts:
    """At least this many steps, summed over a batch of `size`, in equal shares among the worlds."""
    counts, rng = Counts(), np.random.default_rng(seed)
    for index, world in enumerate(WORLDS):
        config = {**world, "task": {"range": 50}}
        env = BanditVectorEnv(size, config=config, navigation=navigation, autoreset_mode="Disabled")
        env.reset(seed=seed + index * size)
        _fly(env, math.ceil(steps / (size * len(WORLDS))), rng, counts)
    return counts


def _fly(env: BanditVectorEnv, steps: int, rng: np.random.Generator, counts: Counts) -> None:
    # The environment hides an estimate that is not finite, so this asks the navigator itself.
    navigation: Any = env._simulator.navigation
    navigator, size = navigation.navigator, env.num_envs
    duties, ended = np.zeros((size, 8)), np.ones(size, np.bool_)
    for step in range(steps):
        if ended.any():
            env.reset(options={"reset_mask": ended, "state": _tumbling(size, rng)})
            # Uneven duties spin a drone up, and some drones all but coast.
            duties[ended] = rng.random((ended.sum(), 8)) * rng.choice([0.01, 0.2, 1.0], (ended.sum(), 1))
        observations, _, terminated, truncated, _ = env.step(rng.random((size, 8)) < duties)
        ended = terminated | truncated
        counts.steps += size
        counts.fixes += int(env.readings.camera_fix.sum())
        counts.bad_estimates += int((~np.isfinite(navigator.estimate).all(axis=1)).sum())
        counts.bad_observations += int((~np.isfinite(observations).all(axis=1)).sum())
        if step % CHECK_EVERY == 0:
            counts.covariances_checked += size
            counts.bad_covariances += _rejected(navigator.covariance)
    counts.restarts += int(navigator.failures.sum())


def _tumbling(size: int, rng: np.random.Generator) -> NDArray[np.float64]:
    """New starts 1 to 3 m from the host, in any attitude, at up to a few rad/s."""
    directions, attitudes = rng.normal(size=(size, 3)), rng.normal(size=(size, 4))
    positions = rng.uniform(1, 3, (size, 1)) * directions / np.linalg.norm(directions, axis=1, keepdims=True)
    rates = rng.normal(size=(size, 3)) * rng.choice([0.005, 0.2, 2.0], (size, 1))
    attitudes /= np.linalg.norm(attitudes, axis=1, keepdims=True)
    return np.hstack([positions, rng.normal(0, 0.005, (size, 3)), attitudes, rates])


def _rejected(covariances: NDArray[np.float64]) -> int:
    try:
        return int((~np.isfinite(np.linalg.cholesky(covariances)).all(axis=(1, 2))).sum())
    except np.linalg.LinAlgError:
        return 1 if len(covariances) == 1 else sum(_rejected(one[None]) for one in covariances)


def main(arguments: list[str] | None = None) -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("navigators", nargs="*", help=f"of {', '.join(NAVIGATORS)}; by default all")
    parser.add_argument("--steps", type=int, default=10_000_000, help="for each navigator, summed over the batch")
    parser.add_argument("--envs", type=int, default=256, help="the size of the batch")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args(arguments)
    if unknown := [name for name in options.navigators if name not in NAVIGATORS]:
        parser.error(f"unknown navigator {unknown[0]!r}")
    if min(options.steps, options.envs) < 1 or options.seed < 0:
        parser.error("--steps and --envs must be positive, and --seed not negative")
    problems = 0
    for navigation in options.navigators or NAVIGATORS:
        counts = stress(navigation, options.steps, options.envs, options.seed)
        problems += counts.problems
        print(
            f"{navigation}: {counts.steps:,} steps, {counts.fixes:,} with a fix. Not finite: "
            f"{counts.bad_estimates:,} estimates, {counts.bad_observations:,} observations. "
            f"Restarts: {counts.restarts:,}. "
            f"Rejected by Cholesky: {counts.bad_covariances:,} of {counts.covariances_checked:,} covariances.",
            flush=True,
        )
    return int(problems > 0)


if __name__ == "__main__":
    sys.exit(main())
