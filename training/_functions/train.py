"""Training, from Python."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from bandit_gym._config.files import ConfigLike
from bandit_gym._io.errors import InputError, whole_number
from bandit_gym._io.extras import require_training
from bandit_gym._physics.controllability import require_controllable
from bandit_gym.config import Config
from bandit_gym.tasks._registry import drones_in, profile

from .._campaigns.campaign import SERIAL, Campaign, check_resume
from .._campaigns.cluster import release
from .._evaluation.agent_specs import agent_factory, is_sb3_model
from .._evaluation.episode_counts import scaled_episodes
from .._evaluation.navigator_specs import load_world, navigation_name
from .._evaluation.seeds import MAX_EPISODES, MAX_USER_SEED
from .._evaluation.setup import checked_wrappers, wrapper_name
from .._evaluation.users_code import named_task
from .._learning import recipe_files
from .._learning.fleet import fitted
from .._learning.multi_seed import FIGURE_FILE, MAX_SEEDS, SPREAD_FILE, Spread, seed_folder, train_seeds
from .._learning.phases import Trusted, as_run, check_run, recipe_world
from .._learning.recipes import Recipe
from .._learning.resuming import Flags, resumed_run
from .._learning.run import RUN_FILE, Checkpoint, Run, create_run, current, drop_waiting_run, run_config
from .._learning.trainer import train_run
from .._reports.output import output_folder, say
from .shared import PathLike, in_python_terms
from .training_results import SeedsResult, TrainingResult

# With a model of the user's own, a recipe says only how long to train, on what, and how to validate.
_FOR_OWN_MODEL = Recipe(steps=2**20, n_envs=64, checkpoint_steps=2**17, validation_episodes=256)
_KEYS_FOR_OWN_MODEL = {*_FOR_OWN_MODEL.model_fields_set, "action_type", "observation_type", "decision_interval"}


@in_python_terms
def train(
    task: str,
    algo: str | None = None,
    seed: int | None = None,
    out: PathLike | None = None,
    *,
    recipe: PathLike | None = None,
    steps: int | float | None = None,
    config: ConfigLike = None,
    navigation: Any = None,
    drones: int | None = None,
    teacher: str | None = None,
    model: Any = None,
    wrappers: Any = None,
    callback: Callable[[Checkpoint], Any] | None = None,
    device: str = "cpu",
    seeds: int | None = None,
    episodes: int | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    resume: bool = False,
    overwrite: bool = False,
    allow_pickle: bool = False,
    **keys: Any,
) -> Any:
    """Train a policy on a task, and keep the checkpoint that performs best on the validation episodes.

    This is the function behind `bandit-gym train`. A recipe holds the algorithm and its hyperparameters, and
    `bandit-gym recipes` lists the built-in ones.

    Args:
        task: A task id, a short name such as `"dock"`, or `"module:Id"` for a task of your own.
        algo: The algorithm whose built-in recipe to use: `"ppo"`, `"a2c"`, `"dqn"`, `"sac"` or `"es"`. It defaults to
            the recipe's, which is PPO unless `recipe` says otherwise.
        seed: The run's seed, 0 by default.
        out: The run's folder. It defaults to a new folder in `runs/`.
        recipe: The name of a built-in recipe, or the path of a recipe file. It defaults to the task's recipe.
        steps: The number of decisions to train for on the task itself, after any imitation and curriculum stages. It
            defaults to the recipe's.
        config: A preset's name, a TOML file, a dict or a `Config`. Its settings override the recipe's.
        navigation: The navigator whose estimate the policy observes, such as `"joint"`. It defaults to the config's.
        drones: The number of drones on a swarm mission. It defaults to the config's.
        teacher: The agent to imitate, in place of the recipe's. The recipe must have an `[imitation]` table.
        model: A Stable-Baselines3 model, or a function from a `VecEnv` to one, to train in place of a recipe's. It
            keeps its own hyperparameters and is saved as `model.zip`. Such a run cannot be resumed.
        wrappers: A wrapper or a list of them, innermost first. Each takes and returns a Gymnasium vector environment.
        callback: A function that is called with each `Checkpoint` after it is saved. Returning `False` stops the run.
        device: The PyTorch device, `"cpu"` by default.
        seeds: The number of runs to train, with consecutive seeds from `seed`. It cannot be combined with `model` or
            `callback`. By default there is a single run.
        episodes: The number of held-out episodes on which each of the `seeds` runs is evaluated. The default is as for
            `benchmark`.
        workers: The number of local processes that share the work of `seeds` or of `algo="es"`. It needs the `cluster`
            extra. By default the work is serial.
        scheduler: The address of a Dask scheduler to use instead of `workers`, such as `"tcp://HOST:8786"`.
        resume: Whether to continue the run in `out` from its last checkpoint.
        overwrite: Whether to replace the run in `out`. The old run is kept until the new one has a policy.
        allow_pickle: Whether the teacher may be a Stable-Baselines3 zip file. Loading one can run arbitrary code.
        **keys: Overrides for any keys of the recipe, such as `learning_rate`. With `model`, only `n_envs`,
            `checkpoint_steps`, `validation_episodes`, `action_type`, `observation_type` and `decision_interval` apply.

    Returns:
        A `TrainingResult`, or a `SeedsResult` for several seeds.
    """
    env_id, folder = named_task(task), None if out is None else Path(out)
    seed = None if seed is None else whole_number("--seed", seed, 0, MAX_USER_SEED)
    steps = int(steps) if isinstance(steps, float) and steps.is_integer() else steps
    if not (callback is None or callable(callback)):
        raise InputError(f"the callback is a function of a checkpoint, not {callback!r:.60}")
    given = (checked_wrappers(wrappers), model, callback, device)
    trusted = Trusted(navigation_name(navigation), teacher, allow_pickle, *given)
    named = (None if recipe is None else str(recipe), algo and str(algo).lower())
    flags = Flags(env_id, *named, steps, seed, config, drones, trusted, keys)  # pyright: ignore[reportArgumentType]
    check_resume(folder, overwrite, resume)
    holds_one, holds_several = (folder is not None and (folder / name).exists() for name in (RUN_FILE, SPREAD_FILE))
    if (holds_one or holds_several) and not (resume or overwrite):
        raise InputError(f"{out} holds a run; pass --resume to go on with it, or choose another --out")
    if holds_one and seeds is not None:
        raise InputError(f"{out} holds a single run; leave --seeds out, or choose another --out")
    if holds_several and seeds is None and overwrite:
        raise InputError(f"{out} holds the runs of several seeds; pass --seeds, or choose another --out")
    if seeds is not None or holds_several:
        if model is not None or callback is not None:
            raise InputError("a model of your own and a callback go with a single run; call train for each seed")
        return _train_several(
            flags, seeds, episodes, Campaign.from_flags(workers, scheduler), folder, resume, overwrite
        )
    if episodes is not None:
        raise InputError("--episodes goes with --seeds; to measure one run, use the benchmark command")
    return _train_one(flags, Campaign(workers, scheduler), folder, resume, overwrite)


def _train_one(flags: Flags, campaign: Campaign, out: Path | None, resume: bool, overwrite: bool) -> TrainingResult:
    if resume and out is not None:
        run = resumed_run(out, flags)
        flags = _equipped(flags, run.recipe, campaign)
        if run.steps >= run.recipe.total_steps:
            say(f"{out} has finished its {run.recipe.total_steps:,} steps; a larger --steps trains it further.")
        with output_folder(out, "train", overwrite=True) as folder:
            return TrainingResult(folder, train_run(folder, run, flags.trusted), flags.trusted)
    world, recipe = _new_settings(flags)
    flags = _equipped(flags, recipe, campaign)
    with output_folder(out, "train", overwrite) as folder:
        try:
            run = train_run(folder, _created(folder, flags, world, flags.seed or 0, recipe), flags.trusted)
        finally:
            drop_waiting_run(folder)  # it has learned nothing, and the folder's earlier run is whole
        return TrainingResult(folder, run, flags.trusted)


def _equipped(flags: Flags, recipe: Recipe, campaign: Campaign) -> Flags:
    """With what the algorithm runs on, checked."""
    if recipe.algo == "es":
        if flags.trusted.device not in ("cpu", "auto"):
            raise InputError("the evolution strategy runs on the CPU; leave --device out, and use --workers")
        return flags._replace(
            trusted=flags.trusted._replace(campaign=Campaign.from_flags(campaign.workers, campaign.scheduler))
        )
    if not campaign.serial:
        raise InputError("--workers and --scheduler go with --seeds or --algo es; any other run trains on one thread")
    require_training("training")
    from .._torch import checked_device

    return flags._replace(trusted=flags.trusted._replace(device=checked_device(flags.trusted.device)))


def _created(folder: Path, flags: Flags, world: Config, seed: int, recipe: Recipe) -> Run:
    names, own_model = [*map(wrapper_name, flags.trusted.wrappers)], flags.trusted.model is not None
    return create_run(folder, flags.env_id, world, seed, recipe, wrappers=names, own_model=own_model)


def _train_several(
    flags: Flags,
    count: int | None,
    episodes: int | None,
    campaign: Campaign,
    out: Path | None,
    resume: bool,
    overwrite: bool,
) -> SeedsResult:
    resumed = out if resume else None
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
        world, recipe = run_config(current(seed_folder(resumed, first)), flags.trusted.navigation), runs[first].recipe
    else:
        first, (world, recipe) = flags.seed or 0, _new_settings(flags)
    flags = _equipped(flags, recipe, SERIAL)
    most = min(MAX_SEEDS, MAX_USER_SEED + 1 - first)
    count = len(runs) if count is None else whole_number("--seeds", count, max(len(runs), 1), most)
    usual = scaled_episodes(profile(flags.env_id).episodes, drones_in(flags.env_id, world))
    episodes = usual if episodes is None else whole_number("--episodes", episodes, 1, MAX_EPISODES)
    plan = Spread(env_id=flags.env_id, seeds=list(range(first, first + count)), episodes=episodes)
    with output_folder(out, "train", overwrite or resumed is not None) as folder:
        for seed in plan.seeds:
            if seed in runs:
                runs[seed].save(current(seed_folder(folder, seed)))
            else:
                seed_folder(folder, seed).mkdir(exist_ok=True)
                _created(seed_folder(folder, seed), flags, world, seed, recipe)
        (folder / FIGURE_FILE).unlink(missing_ok=True)
        plan.save(folder)
        return SeedsResult(folder, train_seeds(folder, plan, flags.trusted, campaign), flags.trusted)


def _new_settings(flags: Flags) -> tuple[Config, Recipe]:
    env_id, trusted = flags.env_id, flags.trusted
    if trusted.model is not None:
        recipe = _for_own_model(flags)
    elif flags.recipe is None:
        recipe = recipe_files.default_recipe(env_id, flags.algo or "ppo", _is_on_valves(flags.keys))
    else:
        recipe = recipe_files.load_recipe(flags.recipe)
    if flags.algo not in (None, recipe.algo):
        raise InputError(f"the recipe {flags.recipe} is for {recipe.algo}; leave --algo out, or change its algo")
    if flags.recipe is None or flags.recipe in recipe_files.built_in_recipes():
        recipe = fitted(recipe, load_world(env_id, flags.config, trusted.navigation, flags.drones))
    recipe = recipe_files.with_keys(recipe, flags.keys)
    world = recipe_world(env_id, recipe, flags.config, trusted.navigation, flags.drones)
    recipe = as_run(recipe.with_steps(flags.steps), env_id, world, trusted.teacher)
    require_controllable(world.vehicle)
    check_run(recipe, env_id, world, trusted)
    return world, recipe


def _is_on_valves(keys: Mapping[str, Any]) -> bool:
    if "action_type" in keys:
        return keys["action_type"] != "velocity"
    return "imitation" in keys or keys.get("observation_type") == "readings"


def _for_own_model(flags: Flags) -> Recipe:
    model = flags.trusted.model
    if isinstance(model, type) or not (is_sb3_model(model) or callable(model)):
        raise InputError('model is an SB3 model, or a function such as lambda env: PPO("MlpPolicy", env)')
    others = [key for key in ("algo", "recipe") if getattr(flags, key)] + sorted(
        flags.keys.keys() - _KEYS_FOR_OWN_MODEL
    )
    if others:
        raise InputError(f"a model of your own has its own settings, so it takes no {' or '.join(others)}")
    if not is_sb3_model(model):
        return _FOR_OWN_MODEL
    own = agent_factory(model).interface._asdict()
    return recipe_files.with_keys(
        _FOR_OWN_MODEL, {"n_envs": flags.trusted.model.n_envs} | {key: own[key] for key in own.keys() - {"wrappers"}}
    )
