"""Training a run to its end, from wherever it stands."""

import time
from contextlib import ExitStack, closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from bandit_gym._io.errors import InputError
from bandit_gym._io.formats import Format
from bandit_gym._io.tensor_files import load_tensors, tensor_bytes
from bandit_gym.config import Config
from bandit_gym.tasks._registry import drones_in

from .._evaluation import seeds as _seeds
from .._evaluation.agent_specs import NamedAgent
from .._evaluation.episodes import fly_episodes, plain_scores, scaled_episodes
from .._reports.output import ProgressBar
from .fleet import worlds_of
from .learner import Board, Learner, PolicyLearner
from .phases import IMITATION, NOTHING_TRUSTED, Phase, Trusted, initial_policy, interface_of, phases_of
from .run import CHECKPOINT_FILE, TENSORBOARD_FOLDER, Checkpoint, Run, current, event_files, keep, run_config

_CHECKPOINT_FORMAT = Format("checkpoint")


def train_run(folder: Path, run: Run, trusted: Trusted = NOTHING_TRUSTED, title: str = "Training") -> Run:
    """Train through the phases of the recipe. After every checkpoint the folder is whole, and can be resumed.

    A run with a user's navigator or teacher needs that name repeated in `trusted`, since a file may not run code.
    """
    source = current(folder)
    stale = event_files(folder)
    config = run_config(source, trusted.navigation)
    phases = phases_of(run.recipe, run.env_id, config)
    with ExitStack() as stack:
        if run.recipe.algo == "es":
            trusted = trusted._replace(campaign=stack.enter_context(trusted.campaign.connected()))
        else:
            from .._torch import one_thread

            stack.enter_context(one_thread())
        learner = _restored(source / CHECKPOINT_FILE, run, config, phases, trusted)
        run.save(source)
        cloning = bool(run.recipe.imitation) and _last_phase(run) in (None, IMITATION)
        # A run's clocks go on from its last checkpoint, which another process may have made.
        wall_start = time.perf_counter() - (run.curve[-1].seconds if run.curve else 0.0)
        cpu_start = time.process_time() - (run.curve[-1].cpu_seconds if run.curve else 0.0)
        board = stack.enter_context(closing(Board(folder / TENSORBOARD_FOLDER)))
        bar = stack.enter_context(ProgressBar(title, run.recipe.total_steps))
        stack.enter_context(threadpool_limits(1))
        for phase in phases:
            if run.steps >= phase.end:
                continue
            if cloning and phase.name != IMITATION:
                clone, learner = learner, _new_learner(run, phase, trusted)
                learner.adopt(clone.policy())
                cloning = False
            learner.enter(phase, run.steps, _seeds.training_seed(run.seed, start=len(run.curve)), board)
            while run.steps < phase.end:
                done = learner.learn(min(phase.checkpoint_steps, phase.end - run.steps), partial(_show, bar, phase))
                flown = _validate(run, config, learner.agent(), trusted)
                flown |= {"seconds": time.perf_counter() - wall_start, "cpu_seconds": time.process_time() - cpu_start}
                run.curve.append(point := Checkpoint(steps=done, phase=phase.name, **flown))
                keep(folder, _files(run, learner), stale)
                _log(board, point)
                if trusted.callback is not None and trusted.callback(point.model_copy()) in (False,):
                    return run
    return run


def _last_phase(run: Run) -> str | None:
    return run.curve[-1].phase if run.curve else None


def _new_learner(run: Run, phase: Phase, trusted: Trusted) -> Any:
    if run.own_model:
        from .algorithms import OwnModel as kind
    elif run.recipe.algo == "es":
        from .evolution import Evolution as kind
    elif phase.name == IMITATION:
        from .imitation import Imitator as kind
    else:
        from .algorithms import ALGORITHMS

        kind = ALGORITHMS[run.recipe.algo]
    return kind(run.recipe, phase, run.seed, trusted)


def _restored(path: Path, run: Run, config: Config, phases: list[Phase], trusted: Trusted) -> Any:
    """The learner of the last checkpoint, or else a new one. `run` gets the learning curve up to there."""
    if not path.exists():
        run.curve, learner = [], _new_learner(run, phases[0], trusted)
        if policy := initial_policy(run.recipe, run.env_id, config):
            learner.adopt(policy)
        return learner
    arrays, header = load_tensors(path, _CHECKPOINT_FORMAT)
    try:
        run.curve = [Checkpoint(**point) for point in header["curve"]]
        learner = _new_learner(run, phases[0 if _last_phase(run) == IMITATION else -1], trusted)
        learner.restore(arrays)
    except InputError:
        raise
    except (LookupError, RuntimeError, ValueError):
        raise InputError(f"{path} does not fit the network that the run's recipe describes") from None
    return learner


def _show(bar: ProgressBar, phase: Phase, steps: int, successes: Any) -> None:
    recent = f": {sum(successes) / len(successes):.0%} of recent episodes succeed" if successes else ""
    bar.update(steps, f"({phase.name}{recent})")


def _files(run: Run, learner: Learner) -> dict[str, bytes | str]:
    """In the order of writing: a checkpoint must never name a best policy that is not on disk."""
    last, files = run.curve[-1], {}
    if run.best is last:
        files |= learner.kept_file({"env_id": run.env_id, "seed": run.seed, "steps": last.steps, "phase": last.phase})
    if isinstance(learner, PolicyLearner):
        header = {"curve": [point.model_dump() for point in run.curve]}
        files[CHECKPOINT_FILE] = tensor_bytes(_CHECKPOINT_FORMAT, learner.state(), header)
    return files | run.files()


def _log(board: Board, point: Checkpoint) -> None:
    for name in ("success_rate", "score", "time_s", "firings"):
        board.record(f"validation/{name}", getattr(point, name))
    board.dump(point.steps)


def _validate(run: Run, config: Config, agent: NamedAgent, trusted: Trusted) -> dict[str, Any]:
    """Always on the run's own task and world, whatever the phase; or on one fleet of random vehicles."""
    count = scaled_episodes(run.recipe.validation_episodes, drones_in(run.env_id, config))
    trained = interface_of(run.recipe, trusted)
    # Flying the valve rule in the environment is several times as quick. A fleet's intervals are the agent's to fit.
    interface = agent.interface.over(trained) if run.recipe.random_vehicles or not agent.guidance else trained
    agent = replace(agent, interface=interface, name="in training")
    worlds = worlds_of(run.recipe, run.env_id, config, _seeds.VALIDATION)[: None if run.recipe.random_vehicles else 1]
    parts = [fly_episodes(task, agent, each, _seeds.VALIDATION, -(-count // len(worlds))) for task, each in worlds]
    flown = {key: np.concatenate([part[key] for part in parts]) for key in ("is_success", "time_s", "firings")}
    scores = [plain_scores(*world, part) for world, part in zip(worlds, parts, strict=True)]
    success = flown["is_success"]
    return {
        "episodes": len(success),
        "successes": int(success.sum()),
        "score": float(np.mean(scores)),
        **{key: float(np.median(flown[key][success])) if success.any() else None for key in ("time_s", "firings")},
    }
