"""Figures of how well a drone knew its state and its valves, and of what its camera saw."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

from bandit_gym._flight.thruster_effects import units_of
from bandit_gym._rendering.readouts import LED_COLOURS

from ..._reports.hill_plots import HILL_AXES
from ..._reports.plotting import GREY, add_legend, colour, joined_axes, new_figure, panel_grid
from .flight import Beliefs, Learning, SoloFlight

# Each row's label, and its factor from SI units.
_ERROR_ROWS = (("position error [cm]", 100.0), ("velocity error [mm/s]", 1000.0), ("attitude error [°]", 180 / np.pi))
_LINE: dict[str, Any] = {"color": colour(0), "linewidth": 1.1}
_BAND: dict[str, Any] = {"color": colour(0), "alpha": 0.18, "linewidth": 0, "label": "the navigator's 3σ"}
_LEAK = "learned thrust while shut"
_IMAGES = 5
_BAND_SHOWN = 0.9  # the share of the flight for which a band must fit; a first guess may be far wider


def estimation_errors(flight: SoloFlight) -> NDArray[np.float64]:
    """The estimate less the truth at each instant, laid out as `beliefs.sd`."""
    believed, true = flight.estimates[:, 0], flight.drone.states
    attitude_errors = Rotation.from_quat(believed[:, 6:10]) * Rotation.from_quat(true[:, 6:10]).inv()
    return np.hstack([believed[:, :6] - true[:, :6], attitude_errors.as_rotvec()])


def errors_figure(flight: SoloFlight, beliefs: Beliefs, agent: str = "") -> Figure:
    """The error along each Hill axis, inside the 3σ band that the navigator claims for it."""
    figure, axes = new_figure(3, 3, height=7.2, sharex=True, sharey="row")
    errors, fixes = estimation_errors(flight), flight.times[1:][flight.readings.camera_fix[1:]]
    for row, (label, factor) in enumerate(_ERROR_ROWS):
        error, band = (factor * values[:, 3 * row : 3 * row + 3] for values in (errors, 3 * beliefs.sd))
        known = band[np.isfinite(band)]
        for axis, ax in enumerate(axes[row]):
            ax.fill_between(flight.times, -band[:, axis], band[:, axis], **_BAND)
            ax.plot(flight.times, error[:, axis], label="estimate less truth", **_LINE)
            _mark_instants(ax, fixes, colour(2), f"camera fix ({len(fixes):,})")
            inside = np.mean(np.abs(error[:, axis]) <= band[:, axis])
            note = f"{np.floor(100 * inside):.0f}% inside" if known.size else "no σ given"
            ax.set_title(note, loc="right", fontsize=8, color=GREY)
        reach = 1.2 * max(np.abs(error).max(), np.quantile(known, _BAND_SHOWN) if known.size else 0.0) or 1.0
        axes[row, 0].set(ylabel=label, ylim=(-reach, reach), xlim=(0, flight.times[-1]))
    for top, bottom, name in zip(axes[0], axes[-1], HILL_AXES, strict=True):
        top.set_title(name, loc="left", fontsize=10)
        bottom.set_xlabel("time [s]")
    return _finished(figure, f"{flight.title(agent)}\n{flight.describe_errors()}")


def gains_figure(flight: SoloFlight, beliefs: Beliefs, agent: str = "") -> Figure:
    """Each valve's gain as it is learned, beside the true one."""
    count = flight.config.vehicle.valve_count
    figure, axes = panel_grid(count, row_height=2.0, margin=1.0)
    true, band = flight.true_gains, 3 * beliefs.gains_sd
    leaks = bool(beliefs.leaks.any())
    for valve, ax in enumerate(axes.flat[:count]):
        learned, fired = beliefs.gains[:, valve], flight.times[:-1][flight.valves[:, valve] > 0]
        if np.isfinite(band).any():
            ax.fill_between(flight.times, learned - band[:, valve], learned + band[:, valve], **_BAND)
        ax.plot(flight.times, learned, label="learned", **_LINE)
        ax.plot(flight.times, true[:, valve], color="black", linestyle="--", linewidth=1, label="true")
        if beliefs.leaks[:, valve].any():
            ax.plot(flight.times, beliefs.leaks[:, valve], color=colour(3), linewidth=1.1, label=_LEAK)
        _mark_instants(ax, fired, colour(1), "firing")
        ax.set_title(f"valve {valve}", loc="left", fontsize=10)
    shown = np.concatenate([true, beliefs.gains, *[beliefs.leaks] * leaks])
    margin = max(0.15 * np.ptp(shown), 0.1)
    axes[0, 0].set(xlim=(0, flight.times[-1]), ylim=(shown.min() - margin, shown.max() + margin))
    for ax in axes[:, 0]:
        ax.set_ylabel("thrust over nominal")
    for ax in axes[-1]:
        ax.set_xlabel("time [s]")
    return _finished(figure, flight.title(agent))


def plot_learning(panels: Sequence[Axes], flight: SoloFlight, learning: Learning) -> None:
    """Plot the thruster model's errors in Δv and in Δω, beside the σ that it claims, as RMS values over the axes."""
    vehicle, times = flight.config.vehicle, flight.times
    percent = 100 / units_of(vehicle)
    for ax, name, part in zip(panels, ("Δv", "Δω"), np.split(np.arange(6), 2), strict=True):
        free = part[vehicle._freedoms[part]]
        errors = np.mean((percent * (learning.believed.mean - learning.true))[..., free] ** 2, axis=2)
        variances = np.mean((percent * learning.believed.sd)[..., free] ** 2, axis=2)
        each, *_ = ax.plot(times, errors**0.5, color=GREY, linewidth=0.5, alpha=0.5)
        each.set_label("each valve")
        ax.plot(times, errors.mean(axis=1) ** 0.5, color=colour(0), linewidth=1.6, label="all valves")
        ax.plot(times, variances.mean(axis=1) ** 0.5, "--", color=colour(1), linewidth=1.2, label="the model's σ")
        # Most is learned in the first firings, and the errors then fall by orders of magnitude.
        ax.set_xscale("symlog", linthresh=1.0)
        ax.set_yscale("symlog", linthresh=1.0, linscale=0.5)
        ax.xaxis.set_major_formatter("{x:g}")
        ax.yaxis.set_major_formatter("{x:g}")
        ax.set(xlabel="time [s]", ylabel=f"error in {name} [% of a firing]", xlim=(0, times[-1]), ylim=(0, None))
    panels[0].legend(frameon=False, fontsize=8)


def camera_figure(flight: SoloFlight, agent: str = "") -> Figure:
    """Some of the camera's images, and how many LEDs each one shows."""
    figure, axes = new_figure(2, _IMAGES, height=4.8)
    instants, half = np.array(list(flight.images)), flight.config.sensors.leds.resolution / 2
    taken = flight.times[instants] - flight.config.sensors.camera.delay
    for ax, index in zip(axes[0], np.linspace(0, len(instants) - 1, _IMAGES).round().astype(int), strict=True):
        image = flight.images[int(instants[index])]
        ax.scatter(*image.pixels[image.seen].T, 7, np.array(LED_COLOURS)[image.seen.nonzero()[0]])
        ax.set(xlim=(-half, half), ylim=(half, -half), xticks=[], yticks=[], aspect="equal", facecolor="black")
        ax.set_title(f"{taken[index]:.0f} s" + ("" if image.found else ", no fix"), fontsize=10)
    counts, found = np.array([(image.seen.sum(), image.found) for image in flight.images.values()]).T
    ax = joined_axes(axes, 1, 0, _IMAGES)
    ax.plot(taken[found == 1], counts[found == 1], "o", markersize=4, color=colour(0), label="gave a fix")
    ax.plot(taken[found == 0], counts[found == 0], "x", markersize=4, color=colour(1), label="gave none")
    ax.set(xlabel="time of the image [s]", ylabel="LEDs seen", xlim=(0, flight.times[-1]), ylim=(-1, None))
    return _finished(figure, flight.title(agent))


def _mark_instants(ax: Axes, times: NDArray[np.float64], shade: str, label: str) -> None:
    heights = np.full(len(times), 0.025)  # of the panel
    ax.plot(times, heights, "|", color=shade, markeredgewidth=0.8, transform=ax.get_xaxis_transform(), label=label)


def _finished(figure: Figure, title: str) -> Figure:
    figure.suptitle(title, fontsize=11)
    add_legend(figure)
    return figure
