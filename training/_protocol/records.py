"""The result file of one entry on one track, and the files that ship in the package."""

import re
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, field_validator, model_validator

from bandit_gym._io.errors import InputError, suggest
from bandit_gym._io.formats import Format, installed_versions, read_json, to_json
from bandit_gym._io.validation import Section, Whole

from .tracks import FOLDER, TRACKS, VERSION, ProtocolTrack

SCORE_FILE = "score.json"
MAX_RUNS = 10
_FORMAT = Format("bandit-gym-score")
_LONGEST_NAME = 60

_Amount = Annotated[float, Field(ge=0, allow_inf_nan=False, strict=True)]
_Count = Annotated[Whole, Field(ge=0, le=2**63)]


class CellResult(Section):
    costs: list[_Amount | None]  # of each episode; None if it failed
    failures: dict[str, _Count] = Field(default_factory=dict)  # by outcome
    refusal: str | None = None  # why the entry could not take this cell
    saw_truth: bool = False

    @field_validator("refusal")
    @classmethod
    def _as_utf8(cls, refusal: str | None) -> str | None:
        return refusal and refusal.encode(errors="backslashreplace").decode()

    @model_validator(mode="after")
    def _earns_only_if_flown(self) -> Self:
        if self.refusal is not None and any(cost is not None for cost in self.costs):
            raise ValueError("a cell that was refused can have no costs")
        return self


class TrainingRecord(Section):
    """What the training of one seed used. None is what could not be found out."""

    decisions: _Count | None = None
    cpu_seconds: _Amount | None = None
    held_out: list[str] | None = None  # the held-out vehicles and faults that it met
    recipe: str | None = None  # a digest, which the seeds of one learner share


class ScoredRun(Section):
    training: TrainingRecord | None  # None if the entry was never trained
    cells: dict[str, CellResult]


class ScoreRecord(Section):
    protocol: Whole
    track: str
    name: str
    thruster_model: str | None = None  # on which it flew
    runs: Annotated[list[ScoredRun], Field(min_length=1, max_length=MAX_RUNS)]  # one for each training seed
    versions: dict[str, str] = Field(default_factory=lambda: dict(installed_versions()))

    @field_validator("protocol")
    @classmethod
    def _is_this_protocol(cls, protocol: int) -> int:
        if protocol != VERSION:
            raise ValueError(f"this release has protocol {VERSION}, whose scores cannot be compared with {protocol}'s")
        return protocol

    @field_validator("name")
    @classmethod
    def _fits_a_table(cls, name: str) -> str:
        return checked_name(name)

    @model_validator(mode="after")
    def _covers_its_track(self) -> Self:
        if self.track not in TRACKS:
            raise ValueError(f"unknown track {self.track!r:.60}; {suggest(self.track, TRACKS)}")
        track = TRACKS[self.track]
        names = {cell.name for cell in track.cells}
        for run in self.runs:
            if missing := names - run.cells.keys():
                raise ValueError(f"the cell {min(missing)} is missing")
            for name, cell in run.cells.items():
                if name not in names:
                    raise ValueError(f"{name!r:.60} is not a cell of the track {track.name}")
                if len(cell.costs) != track.episodes:
                    raise ValueError(f"the cell {name} has {len(cell.costs)} episodes, and needs {track.episodes}")
        return self

    def to_dict(self, summary: dict[str, Any]) -> dict[str, Any]:
        return _FORMAT.document(self.model_dump(exclude={"runs"}) | {"summary": summary} | self.model_dump())


def checked_name(name: Any) -> str:
    if not (isinstance(name, str) and name.strip() and name.isprintable() and len(name) <= _LONGEST_NAME):
        raise InputError(f"an entry's name is 1 to {_LONGEST_NAME} printable characters, not {name!r:.80}")
    return name


def compact_json(document: dict[str, Any]) -> str:
    """Return JSON with the costs of each cell on one line."""
    return re.sub(r"\n +(?=\d|null)", " ", to_json(document))


def read_record(path: Path, track: ProtocolTrack) -> ScoreRecord:
    """Read a result file, or the one in a folder. Its summary is not trusted, but worked out again from the costs."""
    path = path / SCORE_FILE if path.is_dir() else path
    document = read_json(path)
    if isinstance(document, dict):
        document.pop("summary", None)
    record = _FORMAT.parse(document, path, ScoreRecord)
    if record.track != track.name:
        raise InputError(f"{path} is a result on the track {record.track}, and not on {track.name}")
    return record


def shipped_records(track: ProtocolTrack) -> list[ScoreRecord]:
    return [read_record(path, track) for path in sorted((FOLDER / track.name).glob("*.json"))]
