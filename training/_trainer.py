"""Training a run to its end, from wherever it stands."""

import time
from pathlib import Path

import numpy as np
import torch
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.logger import Logger, TensorBoardOutputFormat
from threadpoolctl import threadpool_limits

from bandit_gym._errors import InputError
from bandit_gym._tasks import make_task
from bandit_gym.config import Config

from ..agents._policy import POLICY_FILE, Policy, PolicyAgent
from ..agents._tensor_files import load_tensors, save_tensors
from . import _seeds
from ._episodes import fly_episodes
from ._navigator_specs import users_navigator
from ._output import ProgressBar
from ._ppo import actor_layers, build_ppo, learner_state, restore_learner
from ._run import CHECKPOINT_FILE, TENSORBOARD_FOLDER, Run, Validation, run_config
from ._sb3_env import BanditVecEnv

_CHECKPOINT_FORMAT = ("checkpoint", 1)


def train_run(folder: Path, run: Run, navigation: str | None = None) -> Run:
    """Train until `run.recipe.steps`. After every checkpoint the folder is whole, and can be resumed.

    A run on a user's navigator needs that name repeated as `navigation`, since a file may not run code.
    """
    config, recipe = run_config(folder, navigation), run.recipe
    env = BanditVecEnv(run.env_id, recipe.n_envs, config=config, navigation=users_navigator(config))
    # These networks are too small to gain from threads, and one thread gives the same run on any machine load.
    torch.set_num_threads(1)
    model = build_ppo(env, recipe, run.seed)
    run.curve = _restore(model, folder / CHECKPOINT_FILE)
    run.save(folder)
    first_seed = _seeds.training_seed(run.seed, start=len(run.curve))
    env.seed(first_seed)
    torch.manual_seed(first_seed)
    started = time.perf_counter() - (run.curve[-1].seconds if run.curve else 0.0)
    model.set_logger(Logger(None, [TensorBoardOutputFormat(str(folder / TENSORBOARD_FOLDER))]))
    try:
        with ProgressBar("Training", recipe.steps) as bar, threadpool_limits(1):
            while model.num_timesteps < recipe.steps:
                steps = min(recipe.checkpoint_steps, recipe.steps - model.num_timesteps)
                model.learn(steps, _Monitor(bar), reset_num_timesteps=False)
                _checkpoint(folder, run, config, model, time.perf_counter() - started)
    finally:
        model.logger.close()
    return run


def _restore(model: PPO, path: Path) -> list[Validation]:
    """Load the last checkpoint, if there is one, and return the learning curve up to it."""
    if not path.exists():
        return []
    arrays, header = load_tensors(path, *_CHECKPOINT_FORMAT)
    try:
        restore_learner(model, arrays)
    except (RuntimeError, ValueError):
        raise InputError(f"{path} does not fit the network that the run's recipe describes") from None
    curve = [Validation(**point) for point in header["curve"]]
    model.num_timesteps = curve[-1].steps
    return curve


def _checkpoint(folder: Path, run: Run, config: Config, model: PPO, seconds: float) -> None:
    layers = actor_layers(model)
    validation = _validate(run, config, Policy(layers), model.num_timesteps, seconds)
    run.curve.append(validation)
    # The policy goes first: a checkpoint must never name a best policy that is not on disk.
    if run.best is validation:
        notes = {"env_id": run.env_id, "seed": run.seed, "steps": validation.steps}
        Policy(layers, notes).save(folder / POLICY_FILE)
    curve = [point.model_dump() for point in run.curve]
    save_tensors(folder / CHECKPOINT_FILE, *_CHECKPOINT_FORMAT, learner_state(model), {"curve": curve})
    run.save(folder)
    model.logger.record("validation/success_rate", validation.successes / validation.episodes)
    for name, value in validation.model_dump(include={"score", "time_s", "firings"}, exclude_none=True).items():
        model.logger.record(f"validation/{name}", value)
    model.logger.dump(validation.steps)


def _validate(run: Run, config: Config, policy: Policy, steps: int, seconds: float) -> Validation:
    count = run.recipe.validation_episodes
    flown = fly_episodes(run.env_id, lambda env, seed: PolicyAgent(env, policy, seed), config, _seeds.VALIDATION, count)
    success, weights = flown["is_success"], config.reward
    costs = weights.firing * flown["firings"] + weights.waypoint * flown.get("visits", 0)
    costs += weights.second * make_task(run.env_id, config).time_weight * flown["time_s"]
    time_s, firings = (
        float(np.median(flown[key][success])) if success.any() else None for key in ("time_s", "firings")
    )
    return Validation(
        steps=steps,
        seconds=seconds,
        episodes=count,
        successes=int(success.sum()),
        score=float(np.mean(np.where(success, weights.success, weights.failure) + costs)),
        time_s=time_s,
        firings=firings,
    )


class _Monitor(BaseCallback):
    """Adds fuel and flight time to what SB3 logs (success, return, speed), and moves the bar."""

    def __init__(self, bar: ProgressBar) -> None:
        super().__init__()
        self._bar = bar

    def _on_step(self) -> bool:
        for member in self.locals["dones"].nonzero()[0]:
            for key in ("time_s", "firings", "delta_v"):
                self.logger.record_mean(f"rollout/{key}", self.locals["infos"][member][key])
        return True

    def _on_rollout_end(self) -> None:
        recent = self.model.ep_success_buffer
        self._bar.update(self.num_timesteps, f"({np.mean(recent):.0%} of recent episodes succeed)" if recent else "")
