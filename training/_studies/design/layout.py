"""Whether a vehicle's valves can control it, whole and with each valve lost, in numbers and in a drawing."""

import itertools
import textwrap
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

from bandit_gym._compute.vectors import perpendicular
from bandit_gym._flight.allocators import MOST_SEARCHED
from bandit_gym._io.formats import Format
from bandit_gym._physics.controllability import missing_motions
from bandit_gym.config import Camera, Vehicle

from ....agents.design import alpha
from ..._reports.plotting import COLOURS, GREY, add_legend, to_png
from ..._reports.report import Report
from ..._reports.tables import TextTable

_SET_TITLES = {"single": "single valves", "pure": "pure sets", "all": "all sets"}
_BARELY = "There is an error in velocity and body rate that the valves can barely reduce."
_VALVE, _FORCE, _CAMERA = COLOURS[:3]
_GOOD, _BAD = "#CDEBE1", "#F8E0D0"
_Points = NDArray[np.float64]

# The rows of each view are the body-frame directions of the page's right and up.
_AZIMUTH, _ELEVATION = np.radians(68), np.radians(16)
_OBLIQUE = np.array(
    [
        [-np.sin(_AZIMUTH), np.cos(_AZIMUTH), 0],
        [-np.sin(_ELEVATION) * np.cos(_AZIMUTH), -np.sin(_ELEVATION) * np.sin(_AZIMUTH), np.cos(_ELEVATION)],
    ]
)
_PLANES = {"from −y": (0, 2), "from +x": (1, 2), "from +z": (0, 1)}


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
        header = ["valve lost", *(f"α, {_SET_TITLES[sets]}" for sets in self.whole), "controllable"]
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
    kinds = list(_SET_TITLES) if vehicle.valve_count <= MOST_SEARCHED else ["single"]

    def degrees(*lost: int) -> dict[str, float]:
        return {sets: alpha(vehicle, sets, lost=lost) for sets in kinds}

    return Assessment(vehicle, degrees(), [degrees(valve) for valve in range(vehicle.valve_count)])


def layout_report(assessment: Assessment) -> Report:
    files = {"layout.png": to_png(layout_figure(assessment))}
    return Report("layout.json", assessment.to_dict(), [assessment.table()], files)


def layout_figure(assessment: Assessment) -> Figure:
    planar = assessment.vehicle.planar
    figure = Figure(figsize=(9, 5.2 if planar else 8), layout="constrained")
    figure.suptitle(textwrap.fill(assessment.verdict, 100), fontsize=11, fontweight="bold")
    grid = figure.add_gridspec(1, 6) if planar else figure.add_gridspec(2, 6, height_ratios=(3, 2))
    sketch = _Sketch(assessment.vehicle)

    ax = figure.add_subplot(grid[0, :3])
    view = np.eye(3)[:2] if planar else _OBLIQUE
    sketch.draw(ax, view)
    sketch.draw_body_axes(ax, view)
    ax.set_axis_off()
    _draw_degrees(figure.add_subplot(grid[0, 3:]), assessment)
    for column, (title, axes) in enumerate(() if planar else _PLANES.items()):
        ax = figure.add_subplot(grid[1, 2 * column : 2 * column + 2])
        sketch.draw(ax, np.eye(3)[list(axes)])
        ax.set(xlabel=f"{'xyz'[axes[0]]} [cm]", ylabel=f"{'xyz'[axes[1]]} [cm]")
        ax.set_title(title, fontsize=10)
        ax.spines[["top", "right"]].set_visible(False)

    ax.plot([], [], color=_FORCE, marker=r"$\rightarrow$", markersize=14, linestyle="", label="force on the drone")
    add_legend(figure)
    return figure


class _Sketch:
    """A vehicle in centimetres. Each arrow ends at its valve, so that it lies where the plume does."""

    def __init__(self, vehicle: Vehicle) -> None:
        self.valves = 100 * np.array([thruster.position for thruster in vehicle.thrusters], np.float64)
        self.size = float(np.abs(self.valves).max()) or 10.0
        forces = np.array([thruster.force for thruster in vehicle.thrusters])
        self.tails = self.valves - 0.5 * self.size * forces / np.linalg.norm(forces, axis=1).max()
        low, high = np.minimum(self.valves.min(axis=0), 0), np.maximum(self.valves.max(axis=0), 0)
        corners = np.array(list(itertools.product(*zip(low, high, strict=True))))
        self.edges = [corners[[a, b]] for a, b in itertools.combinations(range(8), 2) if (a ^ b).bit_count() == 1]
        axis = np.array(vehicle.camera_axis)
        self.lens, across = max((corners @ axis).max(), 0.0) * axis, np.array(perpendicular(vehicle.camera_axis))
        turn, spread = np.linspace(0, 2 * np.pi, 49), np.tan(Camera().half_angle)
        circle = np.outer(np.cos(turn), across) + np.outer(np.sin(turn), np.cross(axis, across))
        self.rim = self.lens + 0.45 * self.size * (spread * circle + vehicle.camera_axis)

    def draw(self, ax: Any, view: _Points) -> None:
        for edge in self.edges:
            ax.plot(*view @ edge.T, color="#C4C9D1", linewidth=0.9)
        for point in self.rim[::6]:
            ax.plot(*view @ np.array([self.lens, point]).T, color=_CAMERA, linewidth=0.7, alpha=0.6)
        ax.plot(*view @ self.rim.T, color=_CAMERA, linewidth=1.2, label="camera")
        ax.plot(0, 0, "+", color="black", label="centre of mass")
        valves, tails = self.valves @ view.T, self.tails @ view.T
        ax.plot(*valves.T, "o", color=_VALVE, markersize=6, zorder=3, label="valve")
        names: dict[tuple[float, ...], list[int]] = {}  # arrows that coincide in this view share a label
        for valve, (head, tail) in enumerate(zip(valves, tails, strict=True)):
            style = {"arrowstyle": "-|>", "color": _FORCE, "linewidth": 1.5, "shrinkA": 0, "shrinkB": 3}
            ax.annotate("", head, tail, arrowprops=style)
            names.setdefault(tuple(np.round(tail / (0.1 * self.size))), []).append(valve)
        for group in names.values():
            head, tail = valves[group[0]], tails[group[0]]
            place = (tail[0], tail[1] + 0.14 * self.size * (1 if tail[1] >= head[1] else -1))
            ax.text(*place, ", ".join(map(str, group)), color=_VALVE, ha="center", va="center", fontweight="bold")
        reach = max(np.abs(np.vstack([valves, tails, self.rim @ view.T])).max(), 1.45 * self.size) + 0.25 * self.size
        ax.set(xlim=(-reach, reach), ylim=(-reach, reach), aspect="equal")

    def draw_body_axes(self, ax: Any, view: _Points) -> None:
        for name, tip in zip("xyz", 0.35 * self.size * view.T, strict=True):
            if not tip.any():
                continue
            ax.annotate("", tip, (0, 0), arrowprops={"arrowstyle": "->", "color": GREY, "shrinkA": 0, "shrinkB": 0})
            ax.text(*1.25 * tip, name, color=GREY, ha="center", va="center", style="italic")


def _draw_degrees(ax: Any, assessment: Assessment) -> None:
    rows = assessment.rows()
    table = ax.table(
        [[lost, *(f"{degree:.3f}".replace("-", "−") for degree in row.values())] for lost, row in rows.items()],
        [["white", *(_GOOD if degree > 0 else _BAD for degree in row.values())] for row in rows.values()],
        colLabels=["valve lost", *(_SET_TITLES[sets] for sets in assessment.whole)],
        cellLoc="center",
        bbox=(0, 0.05, 1, 0.85),
    )
    table.auto_set_font_size(False)
    table.set_fontsize(10 if len(rows) <= 17 else 8)
    for cell in table.get_celld().values():
        cell.set_edgecolor("white")
    ax.set_title("α: controllable above zero", fontsize=10, y=0.91)
    ax.set_axis_off()
