"""The drawing of a vehicle's valves and camera, beside its degrees of controllability."""

import itertools
import textwrap
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from numpy.typing import NDArray

from bandit_gym._compute.vectors import perpendicular
from bandit_gym.config import Camera, Vehicle

from ..._reports.plotting import COLOURS, GREY, to_png
from ..._reports.report import Report
from .layout import SET_TITLES, Assessment

_VALVE, _PUSH, _CAMERA = COLOURS[:3]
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

    keys = [
        Line2D([], [], color=_VALVE, marker="o", linestyle="", label="valve"),
        Line2D([], [], color=_PUSH, marker=r"$\rightarrow$", markersize=14, linestyle="", label="force on the drone"),
        Line2D([], [], color=_CAMERA, label="camera"),
        Line2D([], [], color="black", marker="+", linestyle="", label="centre of mass"),
    ]
    figure.legend(handles=keys, loc="outside lower center", ncols=len(keys), frameon=False)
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
        ax.plot(*view @ self.rim.T, color=_CAMERA, linewidth=1.2)
        ax.plot(0, 0, "+", color="black")
        valves, tails = self.valves @ view.T, self.tails @ view.T
        ax.plot(*valves.T, "o", color=_VALVE, markersize=6, zorder=3)
        names: dict[tuple[float, ...], list[int]] = {}  # arrows that coincide in this view share a label
        for valve, (head, tail) in enumerate(zip(valves, tails, strict=True)):
            style = {"arrowstyle": "-|>", "color": _PUSH, "linewidth": 1.5, "shrinkA": 0, "shrinkB": 3}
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
        colLabels=["valve lost", *(SET_TITLES[sets] for sets in assessment.whole)],
        cellLoc="center",
        bbox=(0, 0.05, 1, 0.85),
    )
    table.auto_set_font_size(False)
    table.set_fontsize(10 if len(rows) <= 17 else 8)
    for cell in table.get_celld().values():
        cell.set_edgecolor("white")
    ax.set_title("α: controllable above zero", fontsize=10, y=0.91)
    ax.set_axis_off()
