"""A run's folder as bytes, so that a worker can train it without sharing a file system."""

import hashlib
from functools import partial
from pathlib import Path

from bandit_gym._io.files import read_bytes
from bandit_gym._io.tensor_files import MAX_BYTES

from ...agents._policy.network import POLICY_FILE
from ...agents._registry import AGENTS
from .._campaigns.cluster import Need
from .._evaluation.agent_specs import agent_factory, without_filter
from .._evaluation.setup import EnvSetup
from .phases import Trusted
from .recipe_files import RECIPE_FILE
from .run import CHECKPOINT_FILE, CONFIG_FILE, RUN_FILE, TENSORBOARD_FOLDER, Run, current, event_files, keep, run_config

Parcel = dict[str, bytes]  # by file name

# In the order of writing: a checkpoint must never name a best policy that is not on disk.
_FILES = (CONFIG_FILE, POLICY_FILE, CHECKPOINT_FILE, RECIPE_FILE, RUN_FILE)


def pack(folder: Path, events: bool = False) -> Parcel:
    paths = [*(event_files(folder) if events else []), *(current(folder) / name for name in _FILES)]
    return {path.name: path.read_bytes() for path in paths if path.exists()}


def unpack(parcel: Parcel, folder: Path) -> None:
    stale = event_files(folder)
    (folder / TENSORBOARD_FOLDER).mkdir(exist_ok=True)
    places = {name: name if name in _FILES else f"{TENSORBOARD_FOLDER}/{Path(name).name}" for name in parcel}
    keep(folder, {places[name]: content for name, content in parcel.items()}, stale)


def run_needs(folder: Path, trusted: Trusted) -> list[Need]:
    """What the run has yet to read outside its folder: a user's code, a teacher's file and an initial policy."""
    run = Run.load(current(folder))
    needs = EnvSetup(run.env_id, run_config(current(folder), trusted.navigation)).needs()
    paths = [run.recipe.initial_policy] if run.recipe.initial_policy and not run.steps else []
    if (imitation := run.recipe.imitation) and run.steps < imitation.steps:
        teacher = without_filter(imitation.teacher)
        if teacher not in AGENTS and Path(teacher).exists():
            paths.append(teacher)
        elif trusted.teacher is not None:
            needs += agent_factory(trusted.teacher, trusted.allow_pickle).needs
    return needs + [Need(path, partial(_file_digest, path), _file_digest(path)) for path in paths]


def _file_digest(name: str) -> str:
    path = Path(name)
    return hashlib.sha256(read_bytes(path / POLICY_FILE if path.is_dir() else path, MAX_BYTES)).hexdigest()
