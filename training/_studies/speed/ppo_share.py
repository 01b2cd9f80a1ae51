"""The environment's share of the time that PPO takes, under the task's default recipe."""

import time
from typing import Any

import torch

from bandit_gym.config import Config

from ..._learning.algorithms import ALGORITHMS
from ..._learning.learner import Board
from ..._learning.phases import phases_of
from ..._learning.recipes import default_recipe
from .cases import quartiles

_MIN_ROUNDS = 3


def measure_ppo(env_id: str, seconds: float) -> dict[str, Any]:
    """A round is one rollout and the updates on it. The clock runs around the whole of the VecEnv's `step`."""
    torch.set_num_threads(1)  # as `train` does
    recipe = default_recipe(env_id)
    phase = phases_of(recipe, env_id, Config())[-1]
    learner = ALGORITHMS["ppo"](recipe, phase, 0)
    learner.enter(phase, 0, 0, Board())
    step, stepping = learner.model.env.step, []

    def timed_step(actions: Any) -> Any:
        start = time.perf_counter()
        result = step(actions)
        stepping.append(time.perf_counter() - start)
        return result

    def one_round() -> tuple[float, float]:
        stepping.clear()
        start = time.perf_counter()
        learner.learn(recipe.n_envs * recipe.n_steps, lambda *_: None)
        return sum(stepping), time.perf_counter() - start

    learner.model.env.step = timed_step
    one_round()  # compiles
    rounds, deadline = [], time.perf_counter() + seconds
    while len(rounds) < _MIN_ROUNDS or time.perf_counter() < deadline:
        rounds.append(one_round())
    rate = len(rounds) * recipe.n_envs * recipe.n_steps / sum(whole for _, whole in rounds)
    return {"num_envs": recipe.n_envs, "steps_per_s": rate, **quartiles(part / whole for part, whole in rounds)}
