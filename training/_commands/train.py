import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bandit_gym._errors import InputError, whole_number
from bandit_gym._tasks import checked_task_id

from .._extras import require_training
from .._output import output_folder, say, to_json
from .._seeds import MAX_USER_SEED
from .options import ConfigOption, EnvId, Json, Out, Overwrite, Steps

if TYPE_CHECKING:
    from .._run import Run


def train(
    env_id: EnvId,
    out: Out = None,
    steps: Steps = None,
    seed: Annotated[int | None, typer.Option(help="The seed of the run; 0 by default.")] = None,
    config: ConfigOption = None,
    resume: Annotated[bool, typer.Option("--resume", help="Go on from the last checkpoint in --out.")] = False,
    overwrite: Overwrite = False,
    json: Json = False,
) -> None:
    """Train a PPO agent, and keep its best checkpoint.

    Example: bandit-gym train Bandit/Approach-v0 --out runs/approach
    """
    from bandit_gym._config_loading import load_config

    from .._recipes import RECIPES
    from .._run import create_run

    env_id, world = checked_task_id(env_id), load_config(config)
    seed = None if seed is None else whole_number("--seed", seed, 0, MAX_USER_SEED)
    recipe = RECIPES[env_id].with_steps(steps)
    require_training("training")
    if resume and (out is None or overwrite):
        raise InputError("--resume needs the run's folder as --out, and does not go with --overwrite")
    if out is not None and not (resume or overwrite) and (out / "run.json").exists():
        raise InputError(f"{out} holds a run; pass --resume to go on with it, or choose another --out")
    run = _resumed(out, env_id, steps, seed, config) if out is not None and resume else None
    with output_folder(out, "train", overwrite or resume) as folder:
        run = train_or_say_how_to_resume(folder, run or create_run(folder, env_id, world, seed or 0, recipe))
    best = run.best
    if json:
        print(to_json({**run.model_dump(), "best": best.model_dump(), "out": folder}), end="")
    else:
        print(
            f"Kept the policy of step {best.steps:,}: {best.successes} of {best.episodes} validation episodes succeed."
        )
    say(f"Saved in {folder}. Next: {shlex.join(['bandit-gym', 'benchmark', env_id, 'potential', str(folder)])}")


def train_or_say_how_to_resume(folder: Path, run: "Run") -> "Run":
    try:
        from .._trainer import train_run

        return train_run(folder, run)
    except KeyboardInterrupt:
        command = shlex.join(["bandit-gym", "train", run.env_id, "--out", str(folder), "--resume"])
        say(f"Stopped. To go on from the last checkpoint: {command}")
        raise


def _resumed(folder: Path, env_id: str, steps: int | None, seed: int | None, config: str | None) -> "Run":
    from bandit_gym._config_loading import load_config

    from .._run import Run, run_config

    run = Run.load(folder)
    if run.env_id != env_id:
        raise InputError(f"{folder} is a run on {run.env_id}, not on {env_id}")
    if seed not in (None, run.seed):
        raise InputError(f"{folder} has the seed {run.seed}; leave --seed out to resume it")
    if config is not None and load_config(config) != run_config(folder):
        raise InputError(f"{folder} was trained on another config; leave --config out to resume it")
    run.recipe = run.recipe.with_steps(steps)
    return run
