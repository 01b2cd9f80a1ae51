"""The study of thruster models: its parts, run on the same seeds, and their report."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import bandit_gym
from bandit_gym._io.errors import InputError
from bandit_gym._io.formats import Format

from ..._reports.pages import render_page
from ..._reports.report import Report
from ..._reports.tables import TextTable
from .accuracy import AccuracyPart, method, overall_findings, summary_table
from .conditions import ACCURACY_PARTS
from .docking_part import DOCKING_PART
from .harness import checked_seeds, timing
from .part import Part
from .study_models import GP_TUNE_EVERY
from .study_speed import SPEED_PART

PARTS: dict[str, Part] = {**ACCURACY_PARTS, "docking": DOCKING_PART, "speed": SPEED_PART}


@dataclass(frozen=True)
class Study:
    """The result of `run_study`."""

    seeds: range
    parts: dict[str, list[Any]]  # by name, with a result for each condition

    @property
    def _accuracy(self) -> dict[str, list[Any]]:
        return {name: results for name, results in self.parts.items() if isinstance(PARTS[name], AccuracyPart)}

    def findings(self) -> list[str]:
        """Return the answer, over the parts that ran."""
        own = [sentence for name, results in self.parts.items() for sentence in PARTS[name].findings(results)]
        return overall_findings(self._accuracy) + own if self._accuracy else own

    def report(self) -> Report:
        findings = self.findings()
        parts = {name: [result.to_dict() for result in results] for name, results in self.parts.items()}
        others = {name: parts.pop(name, []) for name in ("docking", "speed")}  # whose records have other keys
        body = {
            "bandit_gym": bandit_gym.__version__,
            "seeds": list(self.seeds),
            "gp_tune_every": GP_TUNE_EVERY,
            "parts": parts,
            **others,
            "findings": findings,
        }
        accuracy = [(PARTS[name], results) for name, results in self._accuracy.items()]
        page = render_page(
            "study",
            findings=findings,
            method=method(self.seeds),
            summary=summary_table(accuracy) if accuracy else None,
            sections=[(PARTS[name], results) for name, results in self.parts.items()],
        )
        document = Format("bandit-gym-study").document(body)
        return Report("study.json", document, [*self._text(), "", *findings], {"report.html": page})

    def _text(self) -> list[str | TextTable]:
        blocks: list[str | TextTable] = []
        for name, results in self.parts.items():
            part = PARTS[name]
            header, rows, caption = part.table(results)
            table = TextTable(header, [[cell.partition("\n")[0] for cell in row] for row in rows], caption)
            blocks += [f"{part.title}. {part.setup}", table, ""] if part.setup else [table]
            if [name] == list(self._accuracy)[-1:]:
                blocks.append(f"{method(self.seeds)} The report and the JSON have the intervals.")
        return blocks


def run_study(names: Sequence[str] | None, seed: int, seeds: int, progress: bool = False) -> Study:
    """Run the named parts, or else all, on `seeds` seeds from `seed` on."""
    for name in names or ():
        if name not in PARTS:
            raise InputError(f"the study has no part {name!r}; choose from {', '.join(PARTS)}")
    flown = checked_seeds(seed, seeds, fewest=2)
    cases = [(name, each) for name, part in PARTS.items() if not names or name in names for each in part.conditions]
    results: dict[str, list[Any]] = {}
    with timing("Study", len(cases), progress) as bar:
        for done, (name, condition) in enumerate(cases, 1):
            results.setdefault(name, []).append(PARTS[name].run(condition, flown))
            bar.update(done, name)
    return Study(flown, results)
