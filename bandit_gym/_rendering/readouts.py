"""The panel of numbers and valve lamps, and the captions over the main view."""

import colorsys
import math

import numpy as np
from PIL import ImageDraw

from bandit_gym._compute.vectors import norm, quat, turn_between
from bandit_gym._physics.leds import LEDS_A_PATTERN, MOST_LEDS
from bandit_gym._physics.outcomes import OUTCOME_NAMES, SUCCESSES, Outcome
from bandit_gym._physics.valve_masks import to_valves
from bandit_gym._rendering.mission_shapes import GOAL, drone_colours
from bandit_gym._rendering.painter import INK, MUTED, font
from bandit_gym._rendering.scene import LedImage, Scene
from bandit_gym._rendering.spacecraft_shapes import DOCK, PLUME
from bandit_gym._sim.swarm_state import nearest_distances

PANEL = (17, 24, 42)
RULE = (42, 54, 82)
MARGIN = 16
_FAILURE = (255, 112, 112)
_INSET = 112  # pixels along each side
# A hue for each pattern. Steps of the golden ratio keep neighbours apart.
LED_COLOURS = [colorsys.hsv_to_rgb(led // LEDS_A_PATTERN * 0.618 % 1, 0.7, 1.0) for led in range(MOST_LEDS)]


def write_captions(pen: ImageDraw.ImageDraw, scene: Scene, right: int) -> None:
    """Write the task's name at the top left of the main view, and what is to be done now at its top right."""
    pen.text((MARGIN, 28), scene.task, INK, font(16, bold=True), "ls")
    pen.text((MARGIN, 47), scene.note, MUTED, font(12), "ls")
    marks = scene.landmarks
    if len(marks.centres_H) and scene.outcome == OUTCOME_NAMES[Outcome.RUNNING]:
        pen.text((right, 28), _goal(scene), GOAL, font(12), "rs")
    if scene.is_swarm and marks.target_H is not None:
        _write_route(pen, scene, marks.target_H, right - 190, right, 46)


def _goal(scene: Scene) -> str:
    marks, count = scene.landmarks, len(scene.landmarks.centres_H)
    if scene.stage >= count:
        return "dock in turn" if scene.is_swarm else "dock"
    if scene.goal_attitude is not None:
        distance = math.dist(scene.position_H, marks.centres_H[0])
        angle = norm(turn_between(quat(scene.drones.states[0, 6:10]), quat(scene.goal_attitude)))
        return f"{100 * distance:,.1f} cm and {math.degrees(angle):.1f}° from the goal"
    if marks.radius:
        return f"keep {marks.radius:.3g} m from the {'target' if marks.centres_H[scene.stage].any() else 'host'}"
    return f"waypoint {scene.stage + 1} of {count}" if marks.settling is None else "stay at the waypoint"


def _write_route(pen: ImageDraw.ImageDraw, scene: Scene, target_H: np.ndarray, left: int, right: int, y: int) -> None:
    """Each drone's place between host and target, since the view follows the swarm away from both."""
    pen.line((left, y, right, y), RULE, 2)
    for x, name, anchor in ((left, "host", "lt"), (right, f"target, {math.hypot(*target_H):,.0f} m", "rt")):
        pen.line((x, y - 4, x, y + 4), MUTED)
        pen.text((x, y + 8), name, MUTED, font(11), anchor)
    flying = scene.drones.flying
    shares = np.clip(scene.drones.states[flying, :3] @ target_H / (target_H @ target_H), 0.0, 1.0)
    for x, colour in zip(left + (right - left) * shares, drone_colours(len(flying))[flying], strict=True):
        pen.ellipse((x - 2, y - 2, x + 2, y + 2), tuple(colour.astype(int).tolist()))


def write_readouts(pen: ImageDraw.ImageDraw, scene: Scene, left: int, right: int) -> None:
    """The outcome, six numbers and the tank's gauge, from the top of the frame down."""
    outcome = Outcome(OUTCOME_NAMES.index(scene.outcome))
    if outcome is Outcome.RUNNING:
        words, fill, ink = "IN FLIGHT", RULE, INK
    else:
        words, fill, ink = outcome.name.replace("_", " "), DOCK if outcome in SUCCESSES else _FAILURE, PANEL
    pen.rounded_rectangle((left, 14, right, 40), 3, fill)
    pen.text(((left + right) / 2, 27), words, ink, font(13, bold=True), "mm")
    tank = scene.drones.propellant.min() / scene.vehicle.propellant
    rows = {
        "time": f"{scene.time:,.1f} s",
        **(_swarm_rows(scene) if scene.is_swarm else _drone_rows(scene)),
        "lowest tank" if scene.is_swarm else "propellant": f"{tank:.1%}",
    }
    for row, (name, value) in enumerate(rows.items()):
        pen.text((left, 66 + 24 * row), name, MUTED, font(12), "ls")
        pen.text((right, 66 + 24 * row), value, INK, font(15), "rs")
    pen.rectangle((left, 194, right, 197), RULE)
    if tank > 0.0:
        pen.rectangle((left, 194, left + (right - left) * tank, 197), MUTED)


def write_lamps(pen: ImageDraw.ImageDraw, scene: Scene, left: int, right: int, top: int) -> None:
    """A lamp for each valve: lit while it thrusts, and edged in red while it disobeys its command."""
    rows = 1 if scene.vehicle.valve_count <= 8 else 2
    columns = -(-scene.vehicle.valve_count // rows)
    pitch, height, size = (right - left + 3) // columns, 20 if rows == 1 else 13, 11 if columns <= 8 else 9
    drone = scene.featured
    pen.text((left, top - 7), f"valves of drone {drone}" if scene.is_swarm else "valves", MUTED, font(12), "ls")
    commands = to_valves(scene.drones.commands[drone], scene.vehicle.valve_count)
    for valve, (commanded, fires) in enumerate(zip(commands, scene.drones.thrust[drone] > 0.0, strict=True)):
        x, y = left + valve % columns * pitch, top + valve // columns * (height + 2)
        edge = _FAILURE if commanded != fires and not scene.vehicle._lags else None
        pen.rounded_rectangle((x, y, x + pitch - 4 // rows, y + height), 2, PLUME if fires else RULE, edge, 2)
        middle = (x + (pitch + 1 - 4 // rows) / 2, y + height // 2 + 1)
        pen.text(middle, str(valve), PANEL if fires else MUTED, font(size, True), "mm")


def _drone_rows(scene: Scene) -> dict[str, str]:
    return {
        "range": f"{math.hypot(*scene.position_H):,.2f} m",
        "speed": _speed(math.hypot(*scene.drones.states[0, 3:6])),
        "firings": f"{scene.drones.firings.item():,}",
        "Δv": _speed(scene.drones.delta_v.item()),
    }


def _swarm_rows(scene: Scene) -> dict[str, str]:
    now, marks = scene.drones, scene.landmarks
    errors = marks.errors(now.states[:, :3], np.minimum(now.stages, len(marks.centres_H) - 1))
    nearest = np.fmin.reduce(nearest_distances(now.states[:, :3], now.flying))
    return {
        "in flight": f"{now.flying.sum():,} of {len(now.flying):,}",
        "on the sphere": f"{(now.flying & (errors <= marks.tolerance)).sum():,}",
        "closest pair": "-" if np.isnan(nearest) else f"{nearest:,.2f} m",
        "mean Δv": _speed(now.delta_v.mean()),
    }


def _speed(speed: float) -> str:
    return f"{100 * speed:.1f} cm/s" if speed < 1.0 else f"{speed:,.2f} m/s"


def draw_camera_view(pen: ImageDraw.ImageDraw, image: LedImage, resolution: int, right: int, top: int) -> None:
    """Draw what the drone's camera sees of the host's LEDs, as an inset."""
    left = right - _INSET
    pen.rectangle((left, top, right, top + _INSET), (0, 0, 0), RULE)
    for led in image.seen.nonzero()[0].tolist():
        x, y = ((left, top) + _INSET * (0.5 + (image.pixels[led] / resolution).clip(-0.49, 0.49))).round().tolist()
        pen.rectangle((x - 1, y - 1, x, y), tuple(round(255 * part) for part in LED_COLOURS[led]))
    caption = f"{image.seen.sum()} LEDs" + ("" if image.found else ", no fix")
    pen.text((left + _INSET / 2, top + _INSET + 4), caption, MUTED, font(11), "mt")
