"""PPO under a task's default recipe: the environment's share of its time, and how soon it passes the baseline."""

import tempfile
import time
from pathlib import Path
from typing import Any

import numpy as np
import torch

from bandit_gym.config import Config

from ..._evaluation.agent_specs import agent_factory
from ..._evaluation.episodes import fly_episodes
from ..._learning.algorithms import ALGORITHMS
from ..._learning.learner import Board
from ..._learning.phases import Trusted, phases_of, recipe_world
from ..._learning.recipe_files import default_recipe
from ..._learning.run import Checkpoint, create_run
from ..._learning.trainer import train_run
from .cases import quartiles

_MIN_ROUNDS = 3
_EPISODES, _PASS_RATE = 2000, 0.99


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


def time_to_pass(env_id: str) -> dict[str, Any] | None:
    """Train until the kept policy succeeds in 99% of unseen episodes, at a lower cost than the tuned baseline.

    The time is the processor's, with the validation and without this judging. It is None if no checkpoint passes.
    """

    def flown(agent: str | Path) -> tuple[float, float]:
        episodes = fly_episodes(env_id, agent_factory(agent), Config(), 0, _EPISODES)
        success = episodes["is_success"]
        medians = [np.median(episodes[key][success]) if success.any() else np.inf for key in ("time_s", "firings")]
        return success.mean(), float(np.prod(medians))

    def goes_on(point: Checkpoint) -> bool:
        nonlocal judging, passed
        start = time.process_time()
        rate, cost = flown(folder) if point.success_rate > 0.9 else (0.0, np.inf)
        if rate >= _PASS_RATE and cost < baseline:
            seconds = point.cpu_seconds - judging
            passed = {"seconds": seconds, "steps": point.steps, "success_rate": rate, "cost_ratio": cost / baseline}
        judging += time.process_time() - start
        return passed is None

    recipe, baseline = default_recipe(env_id), flown("potential")[1]
    judging, passed = 0.0, None
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        run = create_run(folder, env_id, recipe_world(env_id, recipe, None, None, None), 0, recipe)
        train_run(folder, run, Trusted(callback=goes_on), "Training until it passes the baseline")
    return passed
