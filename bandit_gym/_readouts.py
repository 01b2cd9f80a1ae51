"""The panel of numbers and valve lamps, and the captions over the main view."""

import math

from PIL import ImageDraw

from bandit_gym._constants import OUTCOME_NAMES, SUCCESSES, VALVES, Outcome
from bandit_gym._lettering import INK, MUTED, font
from bandit_gym._scene import Scene
from bandit_gym._spacecraft_shapes import DOCK, PLUME

PANEL = (17, 24, 42)
RULE = (42, 54, 82)
MARGIN = 16
_FAILURE = (255, 112, 112)


def write_title(pen: ImageDraw.ImageDraw, scene: Scene) -> None:
    pen.text((MARGIN, 28), scene.task, INK, font(16, bold=True), "ls")
    pen.text((MARGIN, 47), scene.note, MUTED, font(12), "ls")


def write_readouts(pen: ImageDraw.ImageDraw, scene: Scene, left: int, right: int) -> None:
    """The outcome, six numbers and the tank's gauge, from the top of the frame down."""
    outcome = Outcome(OUTCOME_NAMES.index(scene.outcome))
    if outcome is Outcome.RUNNING:
        words, fill, ink = "IN FLIGHT", RULE, INK
    else:
        words, fill, ink = outcome.name.replace("_", " "), DOCK if outcome in SUCCESSES else _FAILURE, PANEL
    pen.rounded_rectangle((left, 14, right, 40), 3, fill)
    pen.text(((left + right) / 2, 27), words, ink, font(13, bold=True), "mm")
    speed, tank = math.hypot(*scene.velocity_H), scene.propellant / scene.vehicle.propellant
    rows = {
        "time": f"{scene.time:,.1f} s",
        "range": f"{math.hypot(*scene.position_H):,.2f} m",
        "speed": _speed(speed),
        "firings": f"{scene.firings:,}",
        "Δv": _speed(scene.delta_v),
        "propellant": f"{tank:.1%}",
    }
    for row, (name, value) in enumerate(rows.items()):
        pen.text((left, 66 + 24 * row), name, MUTED, font(12), "ls")
        pen.text((right, 66 + 24 * row), value, INK, font(15), "rs")
    pen.rectangle((left, 194, right, 197), RULE)
    if tank > 0.0:
        pen.rectangle((left, 194, left + (right - left) * tank, 197), MUTED)


def write_lamps(pen: ImageDraw.ImageDraw, scene: Scene, left: int, right: int, top: int) -> None:
    """A lamp for each valve: lit while it thrusts, and edged in red while it disobeys its command."""
    pitch = (right - left + 3) // VALVES
    pen.text((left, top - 7), "valves", MUTED, font(12), "ls")
    for valve, (commanded, fires) in enumerate(zip(scene.commanded, scene.thrust > 0.0, strict=True)):
        x = left + valve * pitch
        edge = _FAILURE if commanded != fires else None
        pen.rounded_rectangle((x, top, x + pitch - 4, top + 20), 2, PLUME if fires else RULE, edge, 2)
        pen.text((x + (pitch - 3) / 2, top + 11), str(valve), PANEL if fires else MUTED, font(11, True), "mm")


def _speed(speed: float) -> str:
    return f"{100 * speed:.1f} cm/s" if speed < 1.0 else f"{speed:,.2f} m/s"
