"""Training a run to its end, from wherever it stands."""

import time
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.logger import Logger, TensorBoardOutputFormat
from threadpoolctl import threadpool_limits

from bandit_gym._io.errors import InputError
from bandit_gym._io.tensor_files import load_tensors, save_tensors
from bandit_gym.config import Config
from bandit_gym.tasks._registry import TASKS, drones_in

from ...agents._policy.network import POLICY_FILE, Policy, PolicyAgent
from .._evaluation import seeds as _seeds
from .._evaluation.episode_counts import scaled_episodes
from .._evaluation.episodes import fly_episodes
from .._reports.output import ProgressBar
from .algorithms import ALGORITHMS, Reinforcement
from .imitation import Imitator
from .networks import adopt_layers, learner_state, restore_learner
from .phases import IMITATION, Phase, Trusted, initial_policy, phases_of
from .run import CHECKPOINT_FILE, TENSORBOARD_FOLDER, Run, Validation, run_config

_CHECKPOINT_FORMAT = ("checkpoint", 1)

Learner = Imitator | Reinforcement


def train_run(folder: Path, run: Run, trusted: Trusted | None = None, title: str = "Training") -> Run:
    """Train through the phases of the recipe. After every checkpoint the folder is whole, and can be resumed.

    A run with a user's navigator or teacher needs that name repeated in `trusted`, since a file may not run code.
    """
    trusted = trusted or Trusted()
    config = run_config(folder, trusted.navigation)
    phases = phases_of(run.recipe, run.env_id, config)
    # These networks are too small to gain from threads, and one thread gives the same run on any machine load.
    torch.set_num_threads(1)
    learner = _restored(folder / CHECKPOINT_FILE, run, config, phases, trusted)
    run.save(folder)
    clock = _Clock(run.curve)
    logger = Logger(None, [TensorBoardOutputFormat(str(folder / TENSORBOARD_FOLDER))])
    try:
        with ProgressBar(title, run.recipe.total_steps) as bar, threadpool_limits(1):
            for phase in phases:
                if run.steps >= phase.end:
                    continue
                if isinstance(learner, Imitator) and phase.name != IMITATION:
                    clone, learner = learner.policy(), _new_learner(run, phase, trusted)
                    adopt_layers(learner.actor, learner.layout, clone.layers)
                learner.enter(phase, run.steps, _seeds.training_seed(run.seed, start=len(run.curve)), logger)
                while run.steps < phase.end:
                    steps = min(phase.checkpoint_steps, phase.end - run.steps)
                    done = learner.learn(steps, partial(_show, bar, phase))
                    point = {"steps": done, "phase": phase.name, **_validate(run, config, learner.policy())}
                    _checkpoint(folder, run, learner, Validation(**point, **clock.read()), logger)
    finally:
        logger.close()
    return run


def _new_learner(run: Run, phase: Phase, trusted: Trusted) -> Learner:
    if phase.name == IMITATION:
        return Imitator(run.recipe, phase, run.seed, trusted)
    return ALGORITHMS[run.recipe.algo](run.recipe, phase, run.seed)


def _restored(path: Path, run: Run, config: Config, phases: list[Phase], trusted: Trusted) -> Learner:
    """The learner of the last checkpoint, or else a new one. `run` gets the learning curve up to there."""
    if not path.exists():
        run.curve, learner = [], _new_learner(run, phases[0], trusted)
        if policy := initial_policy(run.recipe, run.env_id, config):
            adopt_layers(learner.actor, learner.layout, policy.layers)
        return learner
    arrays, header = load_tensors(path, *_CHECKPOINT_FORMAT)
    try:
        run.curve = [Validation(**point) for point in header["curve"]]
        learner = _new_learner(run, phases[0 if run.curve[-1].phase == IMITATION else -1], trusted)
        restore_learner(learner.network, learner.optimizers, arrays)
    except (LookupError, RuntimeError, ValueError):
        raise InputError(f"{path} does not fit the network that the run's recipe describes") from None
    return learner


def _show(bar: ProgressBar, phase: Phase, steps: int, successes: Any) -> None:
    recent = f": {sum(successes) / len(successes):.0%} of recent episodes succeed" if successes else ""
    bar.update(steps, f"({phase.name}{recent})")


def _checkpoint(folder: Path, run: Run, learner: Learner, validation: Validation, logger: Logger) -> None:
    run.curve.append(validation)
    # The policy goes first: a checkpoint must never name a best policy that is not on disk.
    if run.best is validation:
        notes = {"env_id": run.env_id, "seed": run.seed, "steps": validation.steps, "phase": validation.phase}
        replace(learner.policy(), notes=notes).save(folder / POLICY_FILE)
    header = {"curve": [point.model_dump() for point in run.curve]}
    state = learner_state(learner.network, learner.optimizers)
    save_tensors(folder / CHECKPOINT_FILE, *_CHECKPOINT_FORMAT, state, header)
    run.save(folder)
    logger.record("validation/success_rate", validation.successes / validation.episodes)
    for name, value in validation.model_dump(include={"score", "time_s", "firings"}, exclude_none=True).items():
        logger.record(f"validation/{name}", value)
    logger.dump(validation.steps)


def _validate(run: Run, config: Config, policy: Policy) -> dict[str, Any]:
    """Always on the run's own task and world, whatever the phase."""
    count = scaled_episodes(run.recipe.validation_episodes, drones_in(run.env_id, config))
    flown = fly_episodes(run.env_id, lambda env, seed: PolicyAgent(env, policy, seed), config, _seeds.VALIDATION, count)
    success, weights = flown["is_success"], config.reward
    costs = weights.firing * flown["firings"] + weights.waypoint * flown.get("visits", 0)
    costs += weights.second * TASKS[run.env_id].reward_weights.get("time", 1.0) * flown["time_s"]
    return {
        "episodes": count,
        "successes": int(success.sum()),
        "score": float(np.mean(np.where(success, weights.success, weights.failure) + costs)),
        **{key: float(np.median(flown[key][success])) if success.any() else None for key in ("time_s", "firings")},
    }


class _Clock:
    """The time of a whole run, which may span several processes."""

    def __init__(self, curve: list[Validation]) -> None:
        self._wall = time.perf_counter() - (curve[-1].seconds if curve else 0.0)
        self._cpu = time.process_time() - (curve[-1].cpu_seconds if curve else 0.0)

    def read(self) -> dict[str, Any]:
        return {"seconds": time.perf_counter() - self._wall, "cpu_seconds": time.process_time() - self._cpu}
