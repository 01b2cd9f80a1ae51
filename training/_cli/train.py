import shlex
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from bandit_gym._io.errors import InputError, whole_number
from bandit_gym._sim.navigators import TRUTH
from bandit_gym.tasks._registry import checked_task_id, drones_in, is_swarm, profile

from .._evaluation.episode_counts import scaled_episodes
from .._evaluation.seeds import MAX_EPISODES, MAX_USER_SEED
from .._extras import require_training
from .._reports.output import output_folder, print_table, say, to_json
from .options import (
    AllowPickle,
    ConfigOption,
    Drones,
    EnvId,
    Json,
    NavigationOption,
    Out,
    Overwrite,
    Resume,
    Scheduler,
    Workers,
)

if TYPE_CHECKING:
    from bandit_gym.config import Config

    from .._campaigns.campaign import Campaign
    from .._learning.phases import Trusted
    from .._learning.recipes import Recipe
    from .._learning.resuming import Flags
    from .._learning.run import Run


def train(
    env_id: EnvId,
    out: Out = None,
    recipe: Annotated[
        str | None,
        typer.Option(metavar="NAME_OR_TOML", help="A file, or one that `recipes` lists. By default the task's."),
    ] = None,
    algo: Annotated[
        Literal["ppo", "a2c", "dqn", "sac"] | None,
        typer.Option(case_sensitive=False, help="Use this algorithm's built-in recipe."),
    ] = None,
    teacher: Annotated[
        str | None, typer.Option(metavar="AGENT", help="The agent to imitate, in place of the recipe's.")
    ] = None,
    steps: Annotated[
        int | None, typer.Option(help="Environment steps on the task, after any imitation and stages.")
    ] = None,
    seed: Annotated[int | None, typer.Option(help="The seed of the run; 0 by default.")] = None,
    seeds: Annotated[
        int | None, typer.Option(metavar="N", help="Train N runs, from --seed upward, and report their spread.")
    ] = None,
    episodes: Annotated[
        int | None, typer.Option(min=1, max=MAX_EPISODES, help="How many unseen episodes each of --seeds flies.")
    ] = None,
    config: ConfigOption = None,
    navigation: NavigationOption = None,
    drones: Drones = None,
    workers: Workers = None,
    scheduler: Scheduler = None,
    resume: Resume = False,
    overwrite: Overwrite = False,
    allow_pickle: AllowPickle = False,
    json: Json = False,
) -> None:
    """Train an agent by a recipe, and keep its best checkpoint. On a swarm mission, all drones share it.

    Example: bandit-gym train Bandit/Approach-v0 --out runs/approach
    """
    from .._campaigns.campaign import Campaign, check_resume
    from .._learning.multi_seed import SPREAD_FILE
    from .._learning.phases import Trusted
    from .._learning.resuming import Flags
    from .._learning.run import RUN_FILE

    seed = None if seed is None else whole_number("--seed", seed, 0, MAX_USER_SEED)
    trusted = Trusted(navigation, teacher, allow_pickle)
    flags = Flags(checked_task_id(env_id), recipe, algo, steps, seed, config, drones, trusted)
    require_training("training")
    check_resume(out, overwrite, resume)
    holds_one, holds_several = (out is not None and (out / name).exists() for name in (RUN_FILE, SPREAD_FILE))
    if (holds_one or holds_several) and not (resume or overwrite):
        raise InputError(f"{out} holds a run; pass --resume to go on with it, or choose another --out")
    if holds_one and seeds is not None:
        raise InputError(f"{out} holds a single run; leave --seeds out, or choose another --out")
    if holds_several and seeds is None and overwrite:
        raise InputError(f"{out} holds the runs of several seeds; pass --seeds, or choose another --out")
    resumed = out if resume else None
    if seeds is not None or holds_several:
        _train_several(flags, seeds, episodes, Campaign.from_flags(workers, scheduler), out, resumed, overwrite, json)
    elif workers is not None or scheduler is not None:
        raise InputError("--workers and --scheduler go with --seeds; a single run trains on one thread")
    elif episodes is not None:
        raise InputError("--episodes goes with --seeds; to measure one run, use the benchmark command")
    else:
        _train_one(flags, out, resumed, overwrite, json)


def _train_one(flags: "Flags", out: Path | None, resumed: Path | None, overwrite: bool, json: bool) -> None:
    from .._learning.resuming import resumed_run
    from .._learning.run import create_run, run_config

    if resumed is not None:
        run = resumed_run(resumed, flags)
        if run.steps >= run.recipe.total_steps:
            say(f"{resumed} has finished its {run.recipe.total_steps:,} steps; a larger --steps trains it further.")
        with output_folder(resumed, "train", overwrite=True) as folder:
            run = train_or_say_how_to_resume(folder, run, flags.trusted)
    else:
        world, recipe = _new_settings(flags)
        with output_folder(out, "train", overwrite) as folder:
            run = create_run(folder, flags.env_id, world, flags.seed or 0, recipe)
            run = train_or_say_how_to_resume(folder, run, flags.trusted)
    best = run.best
    if json:
        print(to_json({**run.model_dump(), "best": best.model_dump(), "out": folder}), end="")
    else:
        print(
            f"Kept the policy of step {best.steps:,} ({best.phase}): "
            f"{best.successes} of {best.episodes} validation episodes succeed."
        )
    command = ["bandit-gym", "benchmark", run.env_id, "potential", str(folder)]
    if run.navigation != TRUTH:
        command += ["--navigation", run.navigation]
    if is_swarm(run.env_id):
        command += ["--drones", str(run_config(folder, TRUTH).swarm.drones)]
    if run.recipe.config.keys() - {"navigation", "swarm"}:
        command += ["--config", str(folder / "config.toml")]
    say(f"Saved in {folder}. Next: {shlex.join(command)}")


def _train_several(
    flags: "Flags",
    count: int | None,
    episodes: int | None,
    campaign: "Campaign",
    out: Path | None,
    resumed: Path | None,
    overwrite: bool,
    json: bool,
) -> None:
    from .._campaigns.cluster import release
    from .._learning.multi_seed import (
        FIGURE_FILE,
        MAX_SEEDS,
        SPREAD_FILE,
        Spread,
        seed_folder,
        spread_table,
        train_seeds,
    )
    from .._learning.resuming import resumed_run
    from .._learning.run import create_run, run_config

    runs: dict[int, Run] = {}
    if resumed is not None:
        if not (resumed / SPREAD_FILE).exists():
            raise InputError(f"{resumed} holds no runs of several seeds: it has no {SPREAD_FILE}")
        earlier = Spread.load(resumed)
        first, episodes = earlier.seeds[0], episodes or earlier.episodes
        for seed in earlier.seeds:
            runs[seed] = resumed_run(seed_folder(resumed, seed), flags if seed == first else flags._replace(seed=None))
        if others := {run.versions.get("bandit-gym") for run in runs.values()} - {release(), None}:
            raise InputError(
                f"{resumed} was started by bandit-gym {others.pop()}, and this is {release()}, whose runs may differ; "
                "resume it with that release, or choose another --out"
            )
        world, recipe = run_config(seed_folder(resumed, first), flags.trusted.navigation), runs[first].recipe
    else:
        first, (world, recipe) = flags.seed or 0, _new_settings(flags)
    most = min(MAX_SEEDS, MAX_USER_SEED + 1 - first)
    count = len(runs) if count is None else whole_number("--seeds", count, max(len(runs), 1), most)
    episodes = episodes or scaled_episodes(profile(flags.env_id).episodes, drones_in(flags.env_id, world))
    plan = Spread(env_id=flags.env_id, seeds=list(range(first, first + count)), episodes=episodes)
    with output_folder(out, "train", overwrite or resumed is not None) as folder:
        for seed in plan.seeds:
            if seed in runs:
                runs[seed].save(seed_folder(folder, seed))
            else:
                seed_folder(folder, seed).mkdir(exist_ok=True)
                create_run(seed_folder(folder, seed), flags.env_id, world, seed, recipe)
        (folder / FIGURE_FILE).unlink(missing_ok=True)
        plan.save(folder)
        with _saying_how_to_resume(folder, flags.env_id, flags.trusted, campaign):
            result = train_seeds(folder, plan, flags.trusted, campaign)
    if json:
        print(to_json({**result.model_dump(), "out": folder}), end="")
    else:
        print_table(*spread_table(result))
    say(f"Saved in {folder}, with the learning curves in {folder / FIGURE_FILE}")


def _new_settings(flags: "Flags") -> tuple["Config", "Recipe"]:
    from .._learning.phases import as_run, check_run, recipe_world
    from .._learning.recipe_files import default_recipe, load_recipe

    env_id, trusted = flags.env_id, flags.trusted
    recipe = default_recipe(env_id, flags.algo or "ppo") if flags.recipe is None else load_recipe(flags.recipe)
    if flags.algo not in (None, recipe.algo):
        raise InputError(f"the recipe {flags.recipe} is for {recipe.algo}; leave --algo out, or change its algo")
    world = recipe_world(env_id, recipe, flags.config, trusted.navigation, flags.drones)
    recipe = as_run(recipe.with_steps(flags.steps), env_id, world, trusted.teacher)
    check_run(recipe, env_id, world, trusted)
    return world, recipe


def train_or_say_how_to_resume(folder: Path, run: "Run", trusted: "Trusted | None" = None) -> "Run":
    with _saying_how_to_resume(folder, run.env_id, trusted):
        from .._learning.trainer import train_run

        return train_run(folder, run, trusted)


@contextmanager
def _saying_how_to_resume(
    folder: Path, env_id: str, trusted: "Trusted | None", campaign: "Campaign | None" = None
) -> Iterator[None]:
    try:
        yield
    except KeyboardInterrupt:
        command = ["bandit-gym", "train", env_id, "--out", str(folder), "--resume"]
        if trusted is not None:
            command += ["--navigation", trusted.navigation] if trusted.navigation else []
            command += ["--teacher", trusted.teacher] if trusted.teacher else []
            command += ["--allow-pickle"] if trusted.allow_pickle else []
        if campaign is not None:
            command += ["--workers", str(campaign.workers)] if campaign.workers else []
            command += ["--scheduler", campaign.scheduler] if campaign.scheduler else []
        say(f"Stopped. To go on from the last checkpoint: {shlex.join(command)}")
        raise
