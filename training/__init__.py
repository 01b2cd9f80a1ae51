"""Experiments: training, benchmarks and reports."""

import importlib
from typing import TYPE_CHECKING, Any

from bandit_gym._io.extras import require_training as _require_training

from ._studies.design.field_plot import plot_field

if TYPE_CHECKING:
    from stable_baselines3.common.vec_env import VecEnv

    from ._functions.benchmark import BenchmarkResult, benchmark
    from ._functions.fly import FlightResult, fly
    from ._functions.train import train
    from ._functions.training_results import SeedsResult, TrainingResult
    from ._learning.run import Checkpoint

__all__ = [
    "BenchmarkResult",
    "Checkpoint",
    "FlightResult",
    "SeedsResult",
    "TrainingResult",
    "benchmark",
    "fly",
    "make_vec_env",
    "plot_field",
    "train",
]

# They are imported when first used, so that `bandit-gym --help` loads no compiler.
_HOMES = {
    "_functions.benchmark": ("BenchmarkResult", "benchmark"),
    "_functions.fly": ("FlightResult", "fly"),
    "_functions.train": ("train",),
    "_functions.training_results": ("SeedsResult", "TrainingResult"),
    "_learning.run": ("Checkpoint",),
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"{__name__}.{home}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def make_vec_env(
    env_id: str, n_envs: int = 1, seed: int | None = None, *, safety: bool = False, **arguments: Any
) -> "VecEnv":
    """A native Stable-Baselines3 VecEnv, which needs the `train` extra.

    `seed` applies at the first reset. The other arguments are `config`, `navigation`, `action_type`,
    `observation_type`, `decision_interval`, `info_type`, `render_mode`,
    `max_episode_steps` and `threads`, as in `bandit_gym.BanditVectorEnv`.
    `safety` puts the safety filter around it, and `interventions` in each episode's last `info`.
    On a swarm mission each drone is one environment, so `n_envs` is a multiple of the config's `swarm.drones`.
    """
    _require_training("make_vec_env")
    from ._learning.sb3_env import BanditVecEnv
    from ._learning.sb3_safety import SafeVecEnv

    env = BanditVecEnv(env_id, n_envs, **arguments)
    if seed is not None:
        env.seed(seed)
    return SafeVecEnv(env) if safety else env
