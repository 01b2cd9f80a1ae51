"""This package trains, benchmarks and flies agents, and reports the results."""

import importlib
from typing import TYPE_CHECKING, Any

from bandit_gym._io.extras import require_training as _require_training

if TYPE_CHECKING:
    from stable_baselines3.common.vec_env import VecEnv

    from ._functions.benchmark import BenchmarkResult, benchmark
    from ._functions.fly import FlightResult, fly
    from ._functions.score import ScoreResult, score
    from ._functions.train import SeedsResult, TrainingResult, train
    from ._learning.run import Checkpoint
    from ._studies.design.field_plot import plot_field

__all__ = [
    "BenchmarkResult",
    "Checkpoint",
    "FlightResult",
    "ScoreResult",
    "SeedsResult",
    "TrainingResult",
    "benchmark",
    "fly",
    "make_vec_env",
    "plot_field",
    "score",
    "train",
]

# They are imported when first used, so that `bandit-gym --help` loads no compiler.
_HOMES = {
    "_functions.benchmark": ("BenchmarkResult", "benchmark"),
    "_functions.fly": ("FlightResult", "fly"),
    "_functions.score": ("ScoreResult", "score"),
    "_functions.train": ("SeedsResult", "TrainingResult", "train"),
    "_learning.run": ("Checkpoint",),
    "_studies.design.field_plot": ("plot_field",),
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"{__name__}.{home}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def make_vec_env(
    env_id: str, n_envs: int = 1, seed: int | None = None, *, safety: bool = False, **arguments: Any
) -> "VecEnv":
    """Create a native Stable-Baselines3 `VecEnv` that steps all its sub-environments in one batch.

    It needs the `train` extra. The last `info` of each episode has an `episode` entry, as with SB3's `Monitor`.

    Args:
        env_id: The task's id, such as `"Bandit/Dock-v0"`.
        n_envs: The number of sub-environments, 1 by default. On a swarm mission each drone is one sub-environment, so
            this must be a multiple of the config's `swarm.drones`.
        seed: The seed for the first reset. By default the environment is not seeded.
        safety: Whether to apply the safety filter to every action, and report `interventions` in the last `info` of
            each episode. It defaults to `False`.
        **arguments: Any of `config`, `navigation`, `thruster_model`, `action_type`, `observation_type`,
            `decision_interval`, `info_type`, `render_mode`, `max_episode_steps` and `threads`, as for
            `bandit_gym.BanditVectorEnv`.

    Returns:
        A `VecEnv` that any Stable-Baselines3 algorithm accepts.
    """
    _require_training("make_vec_env")
    from ._learning.sb3_env import BanditVecEnv, SafeVecEnv

    env = BanditVecEnv(env_id, n_envs, **arguments)
    if seed is not None:
        env.seed(seed)
    return SafeVecEnv(env) if safety else env
