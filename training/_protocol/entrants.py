"""What a user enters on a flying track, as an agent and a record of training for each seed."""

import os
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from bandit_gym._config.files import load_config, with_thruster_model
from bandit_gym._config.navigators import TRUTH
from bandit_gym._config.thruster_model import REGRESSOR
from bandit_gym._io.errors import InputError, whole_number
from bandit_gym.config import Config

from ...agents._policy.pretrained import PRETRAINED_AGENTS, pretrained_folder
from .._evaluation.agent_specs import NamedAgent, agent_factory, is_sb3_model, without_filter
from .._evaluation.episodes import batch_of
from .._evaluation.setup import callable_name, regressor_in
from .._evaluation.users_code import named_task, users_code
from .._learning.multi_seed import SPREAD_FILE, Spread, seed_folder
from .._learning.recipes import MAX_STEPS
from .._learning.run import RUN_FILE, run_config
from .._reports.output import say
from .records import MAX_RUNS, TrainingRecord
from .rules import is_controller, training_of
from .tracks import MAX_CPU_SECONDS, MAX_DECISIONS, NAVIGATION, TRAINING_SEEDS, Cell, ProtocolTrack

Trainer = Callable[[int, dict[str, float]], Any]  # from a seed and the budget, to an agent


class Entrant(NamedTuple):
    """One training seed of a learner, or an agent that was never trained."""

    given: Any
    agent: NamedAgent
    thruster_model: Any  # a name, a table or a regressor; None for the design
    training: TrainingRecord | None

    def world(self, cell: Cell) -> Config:
        """Return a cell's world as the agent is told of it, which is without the fault."""
        return with_thruster_model(load_config(cell.vehicle, NAVIGATION), self.thruster_model)


class EntryOptions(NamedTuple):
    track: ProtocolTrack
    thruster_model: Any
    untrained: bool
    allow_pickle: bool


def given_entrants(entry: Any, options: EntryOptions) -> list[Entrant]:
    several = entry if isinstance(entry, list | tuple) else [entry]
    agents = [agent for each in several for agent in _seeds_in(each)]
    if not 1 <= len(agents) <= MAX_RUNS:
        raise InputError(f"an entry has 1 to {MAX_RUNS} training seeds, not {len(agents)}")
    entrants = [_entrant(agent, options) for agent in agents]
    if len(entrants) > 1 and any(each.training is None for each in entrants):
        raise InputError("several agents are the training seeds of one learner; score an untrained agent by itself")
    return _checked_seeds(entrants)


def trained_entrants(trainer: Trainer, options: EntryOptions) -> list[Entrant]:
    """Call a training function for each seed, and time it."""
    entrants, name = [], callable_name(trainer)
    for seed in TRAINING_SEEDS:
        say(f"Training seed {seed}")
        started = _cpu_seconds()
        with users_code("training function", name):
            agent = trainer(seed, {"decisions": MAX_DECISIONS, "cpu_seconds": MAX_CPU_SECONDS})
        seconds = round(_cpu_seconds() - started, 1)
        if agent is None:
            raise InputError(f"the training function {name} must return an agent, and returned None")
        entrant = _entrant(agent, options)
        recorded = entrant.training or TrainingRecord()
        timed = recorded.model_copy(update={"cpu_seconds": max(seconds, recorded.cpu_seconds or 0.0)})
        entrants = _checked_seeds([*entrants, entrant._replace(training=timed)])
    return entrants


def _cpu_seconds() -> float:
    """Return the time of all threads of this process, and of its children that have ended."""
    times = os.times()
    return times.user + times.system + times.children_user + times.children_system


def _seeds_in(given: Any) -> Sequence[Any]:
    """Return the runs of what `train` made with several seeds, or else the agent itself."""
    if isinstance(getattr(given, "_spread", None), Spread):
        return list(given.runs.values())
    if isinstance(given, str | os.PathLike) and os.path.isfile(Path(given, SPREAD_FILE)):  # noqa: PTH113
        return [seed_folder(Path(given), seed) for seed in Spread.load(Path(given)).seeds]
    return [given]


def _entrant(given: Any, options: EntryOptions) -> Entrant:
    agent = agent_factory(given, options.allow_pickle)
    spec = without_filter(os.fspath(given)) if isinstance(given, str | os.PathLike) else ""
    entrant = Entrant(given, agent, options.thruster_model, None)
    if is_controller(spec):
        return entrant
    if spec in PRETRAINED_AGENTS:
        training = training_of(_pretrained_folders(spec, entrant, options.track))
    elif spec and os.path.isfile(Path(spec, RUN_FILE)):  # noqa: PTH113
        training = training_of([Path(spec)])
        if options.thruster_model is None:
            entrant = entrant._replace(thruster_model=_model_of_run(given, Path(spec)))
    elif is_sb3_model(given) or Path(spec).suffix.lower() in (".safetensors", ".zip") or agent.guidance:
        training = _stated_training(given)
    else:
        return entrant if options.untrained else entrant._replace(training=_stated_training(given))
    if options.untrained:
        raise InputError(f"{agent.name} is a learned policy, so it does not go with --untrained")
    return entrant._replace(training=training)


def _stated_training(agent: Any) -> TrainingRecord:
    """Take an agent's word for its number of decisions. Stable-Baselines3 counts them in `num_timesteps`."""
    decisions = getattr(agent, "num_timesteps", None)
    if decisions is None:
        return TrainingRecord()
    return TrainingRecord(decisions=whole_number("an agent's num_timesteps", decisions, 0, MAX_STEPS))


def _model_of_run(given: Any, folder: Path) -> Any:
    model = run_config(folder, TRUTH).thruster_model
    if model.kind != REGRESSOR:
        return model
    if not hasattr(given, "_trusted"):
        raise InputError(f"{folder} was trained on a regressor, which no run stores; give it as --thruster-model")
    return given._trusted.regressor


def _pretrained_folders(agent: str, entrant: Entrant, track: ProtocolTrack) -> list[Path]:
    """Return the shipped policies that fly this track under one name."""
    folders = set()
    for cell in track.cells:
        world = entrant.world(cell) if regressor_in(entrant.thruster_model) is None else load_config(cell.vehicle)
        world = load_config(world, NAVIGATION)
        try:
            folders.add(pretrained_folder(batch_of(named_task(cell.task), world, 1), agent))
        except InputError:
            continue  # it refuses the cell again when it is to fly it, and that is recorded
    return sorted(folders)


def _checked_seeds(entrants: list[Entrant]) -> list[Entrant]:
    identities = [each.agent.digest or _identity(each.given) for each in entrants]
    if len(set(identities)) < len(identities):
        raise InputError("two of the training seeds are the same agent; each must be trained by itself")
    if len({repr(each.thruster_model) for each in entrants}) > 1:
        raise InputError("the training seeds have different thruster models; choose one with --thruster-model")
    return entrants


def _identity(given: Any) -> str | int:
    return given if isinstance(given, str) else id(given)
