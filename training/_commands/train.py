import shlex
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from bandit_gym._errors import InputError, whole_number
from bandit_gym._navigators import TRUTH, names_code
from bandit_gym._tasks import TASKS, checked_task_id

from .._extras import require_training
from .._output import output_folder, say, to_json
from .._seeds import MAX_USER_SEED
from .._task_profiles import drones_in
from .options import ConfigOption, Drones, EnvId, Json, NavigationOption, Out, Overwrite, Steps

if TYPE_CHECKING:
    from .._run import Run


def train(
    env_id: EnvId,
    out: Out = None,
    steps: Steps = None,
    seed: Annotated[int | None, typer.Option(help="The seed of the run; 0 by default.")] = None,
    config: ConfigOption = None,
    navigation: NavigationOption = None,
    drones: Drones = None,
    resume: Annotated[bool, typer.Option("--resume", help="Go on from the last checkpoint in --out.")] = False,
    overwrite: Overwrite = False,
    json: Json = False,
) -> None:
    """Train a PPO agent, and keep its best checkpoint. On a swarm mission, all drones share it.

    Example: bandit-gym train Bandit/Approach-v0 --out runs/approach
    """
    from .._navigator_specs import load_world
    from .._recipes import RECIPES
    from .._run import create_run, run_config

    env_id = checked_task_id(env_id)
    world = load_world(env_id, config, navigation, drones)
    seed = None if seed is None else whole_number("--seed", seed, 0, MAX_USER_SEED)
    recipe = RECIPES[env_id].with_steps(steps).for_drones(drones_in(env_id, world))
    require_training("training")
    if resume and (out is None or overwrite):
        raise InputError("--resume needs the run's folder as --out, and does not go with --overwrite")
    if out is not None and not (resume or overwrite) and (out / "run.json").exists():
        raise InputError(f"{out} holds a run; pass --resume to go on with it, or choose another --out")
    run = _resumed(out, env_id, steps, seed, config, navigation, drones) if out is not None and resume else None
    with output_folder(out, "train", overwrite or resume) as folder:
        run = run or create_run(folder, env_id, world, seed or 0, recipe)
        run = train_or_say_how_to_resume(folder, run, navigation)
    best = run.best
    if json:
        print(to_json({**run.model_dump(), "best": best.model_dump(), "out": folder}), end="")
    else:
        print(
            f"Kept the policy of step {best.steps:,}: {best.successes} of {best.episodes} validation episodes succeed."
        )
    command = ["bandit-gym", "benchmark", env_id, "potential", str(folder), *_navigation_flag(run)]
    if TASKS[env_id].swarm:
        command += ["--drones", str(run_config(folder, TRUTH).swarm.drones)]
    say(f"Saved in {folder}. Next: {shlex.join(command)}")


def train_or_say_how_to_resume(folder: Path, run: "Run", navigation: str | None = None) -> "Run":
    try:
        from .._trainer import train_run

        return train_run(folder, run, navigation)
    except KeyboardInterrupt:
        command = ["bandit-gym", "train", run.env_id, "--out", str(folder), "--resume", *_navigation_flag(run)]
        say(f"Stopped. To go on from the last checkpoint: {shlex.join(command)}")
        raise


def _navigation_flag(run: "Run") -> list[str]:
    return [] if run.navigation == TRUTH else ["--navigation", run.navigation]


def _resumed(
    folder: Path,
    env_id: str,
    steps: int | None,
    seed: int | None,
    config: str | None,
    navigation: str | None,
    drones: int | None,
) -> "Run":
    from bandit_gym._config_loading import load_config
    from bandit_gym.config import Config

    from .._navigator_specs import with_drones
    from .._run import Run, run_config

    run = Run.load(folder)
    if run.env_id != env_id:
        raise InputError(f"{folder} is a run on {run.env_id}, not on {env_id}")
    if seed not in (None, run.seed):
        raise InputError(f"{folder} has the seed {run.seed}; leave --seed out to resume it")
    if navigation not in (None, run.navigation):
        remedy = "pass that name as --navigation" if names_code(run.navigation) else "leave --navigation out"
        raise InputError(f"{folder} was trained on the navigator {run.navigation}; {remedy} to resume it")
    recorded = run_config(folder, navigation)
    if drones not in (None, recorded.swarm.drones):
        raise InputError(f"{folder} was trained with {recorded.swarm.drones} drones; leave --drones out to resume it")
    if config is not None:
        # The run's navigator and number of drones may have come from the flags, and so be missing from the file.
        given = load_config(config, navigation)
        if given.swarm.drones == Config().swarm.drones or drones is not None:
            given = with_drones(given, recorded.swarm.drones)
        if given not in (recorded, load_config(recorded, TRUTH)):
            raise InputError(f"{folder} was trained on another config; leave --config out to resume it")
    done = run.curve[-1].steps if run.curve else 0
    if steps is not None and steps < min(done, run.recipe.steps):
        raise InputError(f"{folder} is already at step {done:,}; --steps is the whole length of a run, not more of it")
    run.recipe = run.recipe.with_steps(steps)
    if done >= run.recipe.steps:
        say(f"{folder} has finished its {run.recipe.steps:,} steps; a larger --steps trains it further.")
    return run
