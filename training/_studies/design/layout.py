"""Whether a vehicle's valves can control it, whole and with each valve lost."""

from dataclasses import dataclass
from typing import Any

from bandit_gym._flight.allocators import MOST_SEARCHED
from bandit_gym._io.formats import Format
from bandit_gym._physics.controllability import missing_motions
from bandit_gym.config import Vehicle

from ....agents.design import alpha
from ..._reports.tables import TextTable

SET_TITLES = {"single": "single valves", "pure": "pure sets", "all": "all sets"}
_BARELY = "There is an error in velocity and body rate that the valves can barely reduce."


@dataclass(frozen=True)
class Assessment:
    """α for each kind of set, with each axis scaled to the same size."""

    vehicle: Vehicle
    whole: dict[str, float]
    without: list[dict[str, float]]  # item k is with valve k lost

    @property
    def controllable(self) -> bool:
        return max(self.whole.values()) > 0

    @property
    def spare_valves(self) -> list[int]:
        """Those that it can lose, one at a time, and stay controllable."""
        return [valve for valve, degrees in enumerate(self.without) if max(degrees.values()) > 0]

    @property
    def verdict(self) -> str:
        if not self.controllable:
            return f"Not controllable. {missing_motions(self.vehicle) or _BARELY}"
        if not self.spare_valves:
            return "Controllable, but not once any one valve is lost."
        if len(self.spare_valves) == self.vehicle.valve_count:
            return "Controllable, also with any one valve lost."
        *others, last = map(str, self.spare_valves)
        names = f"{', '.join(others)} or {last}" if others else last
        return f"Controllable, also with valve {names} lost, but not without any other."

    def rows(self) -> dict[str, dict[str, float]]:
        return {"none": self.whole} | {str(valve): degrees for valve, degrees in enumerate(self.without)}

    def table(self) -> TextTable:
        header = ["valve lost", *(f"α, {SET_TITLES[sets]}" for sets in self.whole), "controllable"]
        rows = [
            [lost, *(f"{degree:.4f}" for degree in degrees.values()), "yes" if max(degrees.values()) > 0 else "no"]
            for lost, degrees in self.rows().items()
        ]
        return TextTable(header, rows, self.verdict)

    def to_dict(self) -> dict[str, Any]:
        valves = zip(self.vehicle.thrusters, self.vehicle.impulses, self.without, strict=True)
        body = {
            "controllable": self.controllable,
            "alpha": self.whole,
            "spare_valves": self.spare_valves,
            "camera_axis": self.vehicle.camera_axis,
            "valves": [
                {
                    "position": thruster.position,
                    "direction": thruster.force / thruster.thrust,
                    "thrust": thruster.thrust,
                    "delta_v": impulse[:3],
                    "delta_rate": impulse[3:],
                    "alpha_if_lost": degrees,
                }
                for thruster, impulse, degrees in valves
            ],
        }
        return Format("bandit-gym-layout").document(body)


def assess_layout(vehicle: Vehicle) -> Assessment:
    """Single valves alone decide whether it is controllable. Many valves have too many other sets to search."""
    kinds = list(SET_TITLES) if vehicle.valve_count <= MOST_SEARCHED else ["single"]

    def degrees(*lost: int) -> dict[str, float]:
        return {sets: alpha(vehicle, sets, lost=lost) for sets in kinds}

    return Assessment(vehicle, degrees(), [degrees(valve) for valve in range(vehicle.valve_count)])
