"""Experiments: training, benchmarks and reports."""

from typing import TYPE_CHECKING, Any

from ._extras import require_training as _require_training
from ._studies.design.field_plot import plot_field

if TYPE_CHECKING:
    from stable_baselines3.common.vec_env import VecEnv

__all__ = ["make_vec_env", "plot_field"]


def make_vec_env(
    env_id: str, n_envs: int = 1, seed: int | None = None, *, safety: bool = False, **arguments: Any
) -> "VecEnv":
    """A native Stable-Baselines3 VecEnv, which needs the `train` extra.

    `seed` applies at the first reset. The other arguments are `config`, `navigation`, `action_type`,
    `decision_interval`, `render_mode`, `max_episode_steps` and `threads`, as in `bandit_gym.BanditVectorEnv`.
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
