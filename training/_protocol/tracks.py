"""Version 1 of the protocol: its tracks, cells, seeds and budget. A change to any of them needs a new version."""

from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from bandit_gym._io.errors import InputError, suggest
from bandit_gym._io.formats import Format, read_json

from .._evaluation.benchmarks.suite import DEAD_VALVE, LEAKING_VALVE, STUCK_OPEN, WEAK_VALVE, Condition, random_faults

VERSION = 1
FOLDER = Path(__file__).with_name(f"v{VERSION}")  # the reference costs, and a folder of shipped entries for each track
REFERENCES_FILE = FOLDER / "references.json"
REFERENCES_FORMAT = Format("bandit-gym-references")

NAVIGATION = "joint"
TRAINING_SEEDS = (0, 1, 2)
MAX_DECISIONS = 40_000_000  # for each training seed
MAX_CPU_SECONDS = 900.0
HELD_OUT_VEHICLES = ("spot", "spheres")
HELD_OUT_FAULTS = ("leak", "bent", "swapped", "shuffled")  # and any two faults at once; a shuffle is many swaps
PREDICT = "predict"  # the task of the offline track

_VEHICLES = ("default", "free-flyer", *HELD_OUT_VEHICLES)
_SEEDS_PER_TRACK = 2**24
_SEEDS_PER_CELL = 2**16

HEALTHY = Condition("healthy", "healthy", "no valve has a fault", {})
_DROOP = Condition("droop", "supply droop", "the open valves share a supply that droops", {"errors": {"droop": 0.3}})
_OPEN_FAULTS = (DEAD_VALVE, WEAK_VALVE, STUCK_OPEN)
_UNSEEN_FAULTS = (
    LEAKING_VALVE,
    Condition(
        "bent-valve",
        "bent valve",
        "a random valve's direction is turned by 0.6 rad",
        random_faults({"kind": "bent", "angle": 0.6}),
    ),
    Condition("swapped-wires", "swapped wires", "two random valves swap wires", random_faults({"kind": "swapped"})),
    Condition(
        "two-faults",
        "two faults",
        "one random valve is dead, and another is weak",
        {"faults": [*DEAD_VALVE.changes["faults"], *WEAK_VALVE.changes["faults"]]},
    ),
)
_FAULTS = (*_OPEN_FAULTS, *_UNSEEN_FAULTS)


class Cell(NamedTuple):
    """One task on one vehicle under one condition."""

    task: str  # its short name
    vehicle: str  # a preset
    condition: Condition = HEALTHY

    @property
    def name(self) -> str:
        return f"{self.task}/{self.vehicle}/{self.condition.name}"

    @property
    def held_out(self) -> bool:
        return self.vehicle in HELD_OUT_VEHICLES or self.condition in _UNSEEN_FAULTS

    @property
    def settings(self) -> dict[str, Any]:
        """The keys of its config."""
        return {"base": self.vehicle, **self.condition.changes}


class ProtocolTrack(NamedTuple):
    name: str
    number: int  # of its block of seeds
    cells: tuple[Cell, ...]
    episodes: int  # in each cell

    @property
    def flies(self) -> bool:
        return self.cells[0].task != PREDICT

    def seeds(self, cell: Cell, block: int) -> range:
        """Return a cell's seeds within a block. No two cells share one, so the bootstrap's strata are independent."""
        first = block + self.number * _SEEDS_PER_TRACK + self.cells.index(cell) * _SEEDS_PER_CELL
        return range(first, first + self.episodes)


_CONTROL = [Cell(task, vehicle) for task in ("dock", "precisedock", "pose", "track") for vehicle in _VEHICLES]
_FAULTY = [
    Cell(task, vehicle, fault)
    for task, vehicle in (("dock", "default"), ("precisedock", "free-flyer"), ("pose", "free-flyer"))
    for fault in _FAULTS
]
_OFFLINE = [
    *(Cell(PREDICT, vehicle) for vehicle in _VEHICLES),
    *(Cell(PREDICT, "default", condition) for condition in (_DROOP, *_FAULTS)),
]
TRACKS = {
    "control": ProtocolTrack("control", 0, tuple(_CONTROL), episodes=96),
    "faults": ProtocolTrack("faults", 1, tuple(_FAULTY), episodes=64),
    "identification": ProtocolTrack("identification", 2, tuple(_OFFLINE), episodes=32),
}


def track_named(name: Any) -> ProtocolTrack:
    if not isinstance(name, str) or name not in TRACKS:
        raise InputError(f"unknown track {name!r:.60}; {suggest(str(name), TRACKS)}")
    return TRACKS[name]


@cache
def reference_costs() -> dict[str, float]:
    """Return the cost that earns a half in each cell, by the cell's name."""
    cells = REFERENCES_FORMAT.check(read_json(REFERENCES_FILE), REFERENCES_FILE)["cells"]
    return {name: cell["cost"] for name, cell in cells.items()}
