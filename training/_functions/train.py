"""`train`, and what it returns."""

import html
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from bandit_gym._config.files import ConfigLike
from bandit_gym._io.errors import InputError, whole_number
from bandit_gym._io.extras import require_training

from .._campaigns.campaign import SERIAL, Campaign, check_resume
from .._campaigns.cluster import release
from .._evaluation.agent_specs import NamedAgent
from .._evaluation.episodes import episode_count
from .._evaluation.seeds import MAX_USER_SEED
from .._evaluation.setup import checked_wrappers, navigation_name, regressor_in
from .._evaluation.users_code import named_task
from .._learning.learning_curve import learning_figure
from .._learning.multi_seed import (
    FIGURE_FILE,
    MAX_SEEDS,
    SPREAD_FILE,
    Spread,
    seed_folder,
    spread_table,
    train_seeds,
    trained_agent,
)
from .._learning.phases import Trusted
from .._learning.recipes import Recipe
from .._learning.request import Request, new_settings, resumed_run
from .._learning.run import RUN_FILE, Checkpoint, Run, create_run, current, drop_waiting_run, run_config
from .._learning.trainer import train_run
from .._reports.output import locked, output_folder, require_empty, say
from .shared import PathLike, figure_html, in_python_terms

if TYPE_CHECKING:
    from matplotlib.figure import Figure
    from pandas import DataFrame


class TrainingResult:
    """This result of `train` describes one training run.

    It can be used wherever the path of the run's folder can, and a notebook displays it as its learning curve. If the
    run used wrappers, a regressor or your own model, pass this object rather than its `path` to `benchmark` or `fly`,
    since it carries them along.

    Attributes:
        path: The run's folder.
    """

    path: Path

    def __init__(self, _folder: Path, _run: Run, _trusted: Trusted) -> None:
        self.path, self._run, self._trusted = _folder, _run, _trusted

    @property
    def best(self) -> Checkpoint:
        """This is the best `Checkpoint`, whose policy the run keeps."""
        return self._run.best

    @cached_property
    def curve(self) -> "DataFrame":
        """This DataFrame has a row for each checkpoint, with the attributes of `Checkpoint` as its columns."""
        import pandas as pd

        rows = [point.model_dump() | {"success_rate": point.success_rate} for point in self._run.curve]
        return pd.DataFrame(rows).astype({"time_s": float, "firings": float})

    def figure(self) -> "Figure":
        """Plot the learning curve, and return it as a Matplotlib `Figure`."""
        return learning_figure({str(self.path): self._run}, [str(self.path)])

    @property
    def _agent(self) -> NamedAgent:
        return trained_agent(self.path, self._run, self._trusted)

    def __fspath__(self) -> str:
        return str(self.path)

    def __repr__(self) -> str:
        best = self.best
        return (
            f"Kept the policy of step {best.steps:,} ({best.phase}): "
            f"{best.successes} of {best.episodes} validation episodes succeed."
        )

    def _repr_html_(self) -> str:
        return f"<p>{html.escape(f'{self.path}. {self!r}')}</p>{figure_html(self.figure(), 'The learning curve')}"


class SeedsResult:
    """This result of `train(seeds=N)` holds one run for each seed, all evaluated on the same held-out episodes.

    Attributes:
        path: The folder that holds the runs.
        runs: A dict from each seed to its `TrainingResult`.
    """

    path: Path
    runs: dict[int, TrainingResult]

    def __init__(self, _folder: Path, _spread: Spread, _trusted: Trusted) -> None:
        self.path, self._spread = _folder, _spread
        folders = {seed: seed_folder(_folder, seed) for seed in _spread.seeds}
        self.runs = {seed: TrainingResult(each, Run.load(each), _trusted) for seed, each in folders.items()}

    @cached_property
    def summary(self) -> "DataFrame":
        """This DataFrame has a row for each seed, with its success rate and the medians of its successful episodes."""
        import pandas as pd

        rows = {row["seed"]: {"success_rate": row["success_rate"], **row["medians"]} for row in self._spread.runs}
        values = {seed: {key: estimate["value"] for key, estimate in row.items()} for seed, row in rows.items()}
        return pd.DataFrame.from_dict(values, orient="index", dtype=float).rename_axis("seed")

    def __repr__(self) -> str:
        return spread_table(self._spread).to_text()

    def _repr_html_(self) -> str:
        return spread_table(self._spread).to_html()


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
    thruster_model: Any = None,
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
        thruster_model: `"design"`, `"blr"`, `"gp"`, a table as in the config, or a scikit-learn regressor, which is
            slow. The run's config keeps it, but for a regressor, which must be passed again with the run's path.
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
    env_id = named_task(task)
    if not (callback is None or callable(callback)):
        raise InputError(f"the callback is a function of a checkpoint, not {callback!r:.60}")
    trusted = Trusted(
        navigation_name(navigation),
        teacher,
        allow_pickle,
        checked_wrappers(wrappers),
        model,
        callback,
        device,
        regressor=regressor_in(thruster_model),
    )
    request = Request(
        env_id=env_id,
        recipe=None if recipe is None else str(recipe),
        algo=algo and str(algo).lower(),
        steps=int(steps) if isinstance(steps, float) and steps.is_integer() else steps,  # pyright: ignore[reportArgumentType]
        seed=None if seed is None else whole_number("--seed", seed, 0, MAX_USER_SEED),
        config=config,
        thruster_model=thruster_model,
        drones=drones,
        trusted=trusted,
        keys=keys,
    )
    out = None if out is None else Path(out)
    check_resume(out, overwrite, resume)
    with output_folder(out, "train", overwrite=True) as folder, _seeds_held(folder):
        holds_one = (folder / RUN_FILE).exists()
        holds_several = (folder / SPREAD_FILE).exists()
        if not (resume or overwrite):
            if holds_one or holds_several:
                raise InputError(f"{out} holds a run; pass --resume to go on with it, or choose another --out")
            require_empty(folder)
        if holds_one and seeds is not None:
            raise InputError(f"{out} holds a single run; leave --seeds out, or choose another --out")
        if holds_several and seeds is None and overwrite:
            raise InputError(f"{out} holds the runs of several seeds; pass --seeds, or choose another --out")
        if seeds is not None or holds_several:
            if model is not None or callback is not None:
                raise InputError("a model of your own and a callback go with a single run; call train for each seed")
            return _train_several(request, seeds, episodes, Campaign.from_flags(workers, scheduler), folder, resume)
        if episodes is not None:
            raise InputError("--episodes goes with --seeds; to measure one run, use the benchmark command")
        return _train_one(request, Campaign(workers, scheduler), folder, resume)


def _seeds_held(folder: Path) -> AbstractContextManager[None]:
    """Keep one seed's run apart from a command that trains all the seeds around it."""
    parent = folder.resolve().parent
    return locked(parent, shared=True) if (parent / SPREAD_FILE).exists() else nullcontext()


def _train_one(request: Request, campaign: Campaign, folder: Path, resume: bool) -> TrainingResult:
    if resume:
        run = resumed_run(folder, request)
        trusted = _equipped(request.trusted, run.recipe, campaign)
        if run.steps >= run.recipe.total_steps:
            say(f"{folder} has finished its {run.recipe.total_steps:,} steps; a larger --steps trains it further.")
        return TrainingResult(folder, train_run(folder, run, trusted), trusted)
    world, recipe = new_settings(request)
    trusted = _equipped(request.trusted, recipe, campaign)
    try:
        run = create_run(folder, request.env_id, world, request.seed or 0, recipe, trusted)
        return TrainingResult(folder, train_run(folder, run, trusted), trusted)
    finally:
        drop_waiting_run(folder)  # it has learned nothing, and the folder's earlier run is whole


def _equipped(trusted: Trusted, recipe: Recipe, campaign: Campaign) -> Trusted:
    """Check the device or the workers that the algorithm runs on, and add them."""
    if recipe.algo == "es":
        if trusted.device not in ("cpu", "auto"):
            raise InputError("the evolution strategy runs on the CPU; leave --device out, and use --workers")
        return trusted._replace(campaign=Campaign.from_flags(campaign.workers, campaign.scheduler))
    if not campaign.serial:
        raise InputError("--workers and --scheduler go with --seeds or --algo es; any other run trains on one thread")
    require_training("training")
    from .._torch import checked_device

    return trusted._replace(device=checked_device(trusted.device))


def _train_several(
    request: Request, count: int | None, episodes: int | None, campaign: Campaign, folder: Path, resume: bool
) -> SeedsResult:
    runs: dict[int, Run] = {}
    if resume:
        if not (folder / SPREAD_FILE).exists():
            raise InputError(f"{folder} holds no runs of several seeds: it has no {SPREAD_FILE}")
        earlier = Spread.load(folder)
        first = earlier.seeds[0]
        episodes = episodes or earlier.episodes
        for seed in earlier.seeds:
            runs[seed] = resumed_run(
                seed_folder(folder, seed), request if seed == first else request._replace(seed=None)
            )
        if others := {run.versions.get("bandit-gym") for run in runs.values()} - {release(), None}:
            raise InputError(
                f"{folder} was started by bandit-gym {others.pop()}, and this is {release()}, whose runs may differ; "
                "resume it with that release, or choose another --out"
            )
        world = run_config(current(seed_folder(folder, first)), request.trusted.navigation)
        recipe = runs[first].recipe
    else:
        first = request.seed or 0
        world, recipe = new_settings(request)
    trusted = _equipped(request.trusted, recipe, SERIAL)
    most = min(MAX_SEEDS, MAX_USER_SEED + 1 - first)
    count = len(runs) if count is None else whole_number("--seeds", count, max(len(runs), 1), most)
    episodes = episode_count("--episodes", episodes, request.env_id, world)
    plan = Spread(env_id=request.env_id, seeds=list(range(first, first + count)), episodes=episodes)
    for seed in plan.seeds:
        if seed in runs:
            runs[seed].save(current(seed_folder(folder, seed)))
        else:
            seed_folder(folder, seed).mkdir(exist_ok=True)
            create_run(seed_folder(folder, seed), request.env_id, world, seed, recipe, trusted)
    (folder / FIGURE_FILE).unlink(missing_ok=True)
    plan.save(folder)
    return SeedsResult(folder, train_seeds(folder, plan, trusted, campaign), trusted)
