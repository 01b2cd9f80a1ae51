"""The rules of training: what a run used and met, and why an entry may not be ranked."""

import hashlib
from collections.abc import Iterable, Iterator
from pathlib import Path

from bandit_gym._config.files import load_config
from bandit_gym._config.navigators import TRUTH
from bandit_gym._io.errors import listed
from bandit_gym.config import Config

from ...agents._policy.pretrained import PRETRAINED_AGENTS
from ...agents._registry import AGENTS
from .._evaluation.agent_specs import without_filter
from .._learning.phases import overridden, policy_path
from .._learning.run import RUN_FILE, Run, run_config
from .records import ScoreRecord, TrainingRecord
from .tracks import HELD_OUT_FAULTS, HELD_OUT_VEHICLES, MAX_CPU_SECONDS, MAX_DECISIONS, TRAINING_SEEDS

_TWO_FAULTS = "two faults at once"


def is_controller(spec: str) -> bool:
    """Return whether this names a built-in agent that was not learned."""
    return without_filter(spec) in AGENTS.keys() - set(PRETRAINED_AGENTS)


def training_of(folders: Iterable[Path]) -> TrainingRecord:
    """Add up the training of these runs, and of those that they started from."""
    runs, is_whole = _with_ancestors(folders)
    met = sorted({name for folder, run in runs.items() for name in _held_out_in(folder, run)})
    recipes = [run.recipe.model_dump_json(exclude={"initial_policy", "description"}) for run in runs.values()]
    digest = hashlib.sha256("".join(recipes).encode()).hexdigest()[:16]
    if not is_whole:
        return TrainingRecord(held_out=met or None, recipe=digest)
    seconds = [run.curve[-1].cpu_seconds if run.curve else 0.0 for run in runs.values()]
    return TrainingRecord(
        decisions=sum(run.steps for run in runs.values()),
        cpu_seconds=round(sum(seconds), 1) if all(seconds) else None,  # older runs did not record it
        held_out=met,
        recipe=digest,
    )


def _with_ancestors(folders: Iterable[Path]) -> tuple[dict[Path, Run], bool]:
    """Return each run once, and whether they are all that the policies learned from."""
    runs, waiting, is_whole = {}, list(folders), True
    while waiting:
        folder = waiting.pop().resolve()
        if not (folder / RUN_FILE).is_file():
            is_whole = False
        elif folder not in runs:
            runs[folder] = Run.load(folder)
            recipe = runs[folder].recipe
            if recipe.initial_policy:
                waiting.append(policy_path(recipe.initial_policy))
            if recipe.imitation and not is_controller(recipe.imitation.teacher):
                waiting.append(Path(without_filter(recipe.imitation.teacher)))
    return runs, is_whole


def _held_out_in(folder: Path, run: Run) -> Iterator[str]:
    recipe, own = run.recipe, run_config(folder, TRUTH)
    yield from (name for name in recipe.presets if name in HELD_OUT_VEHICLES)
    yield from _held_out_of(own)
    for other in filter(None, (*recipe.stages, *recipe.companions, recipe.imitation)):
        yield from _held_out_of(overridden(own, other.config, "config"))


def _held_out_of(world: Config) -> Iterator[str]:
    """A vehicle is known by its valves. Each fault draws its chance by itself, so any two can strike together."""
    yield from (name for name in HELD_OUT_VEHICLES if _has_valves_of(world, name))
    faults = [fault for fault in world.faults if fault.chance != 0 and fault.kind != "payload"]
    yield from (fault.kind for fault in faults if fault.kind in HELD_OUT_FAULTS)
    if len(faults) > 1:
        yield _TWO_FAULTS


def _has_valves_of(world: Config, preset: str) -> bool:
    return world.vehicle.thrusters == load_config(preset).vehicle.thrusters


def breaches(record: ScoreRecord) -> list[str]:
    """Return the reasons why an entry is not ranked."""
    found = []
    if any(cell.saw_truth for run in record.runs for cell in run.cells.values()):
        found.append("it read the true state")
    trainings = [run.training for run in record.runs if run.training is not None]
    if not trainings:
        return found
    if met := sorted({name for each in trainings for name in each.held_out or ()}):
        found.append(f"it met held-out sets ({listed(met)})")
    if len(trainings) < len(TRAINING_SEEDS):
        found.append(f"it has {len(trainings)} of {len(TRAINING_SEEDS)} training seeds")
    if len({each.recipe for each in trainings}) > 1:
        found.append("its seeds have different recipes")
    if any((each.decisions or 0) > MAX_DECISIONS or (each.cpu_seconds or 0) > MAX_CPU_SECONDS for each in trainings):
        found.append("it exceeded the training budget")
    elif any(each.decisions is None or each.cpu_seconds is None for each in trainings):
        found.append("the cost of its training is unknown")
    return found
