"""Draw the manual's pictures into docs/images.

.venv/bin/python scripts/draw_pictures.py [diagrams] [environments] [miswired] [tutorials]
"""

import base64
import contextlib
import io
import re
import runpy
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Arc, Circle, FancyBboxPatch, Polygon
from PIL import Image

from bandit_gym import Config
from bandit_gym._rendering.frame import draw_scene
from bandit_gym.tasks._registry import TASKS, is_swarm, short_name
from bandit_gym.training import fly  # pyright: ignore[reportMissingImports]
from bandit_gym.training._cli.demo import MISWIRED, MISWIRED_MODELS  # pyright: ignore[reportMissingImports]
from bandit_gym.training._cli.main import main  # pyright: ignore[reportMissingImports]
from bandit_gym.training._evaluation.flights import replay  # pyright: ignore[reportMissingImports]
from bandit_gym.training._reports.hill_plots import HOST_FILL, draw_host  # pyright: ignore[reportMissingImports]
from bandit_gym.training._reports.plotting import GREY, colour  # pyright: ignore[reportMissingImports]

IMAGES = Path(__file__).parents[1] / "docs/images"
MADE = {
    "check/validation.png": "validation.png",
    "flight/flight.png": "twin-flight.png",
    "layout/layout.png": "valves.png",
}


def keep(picture: Any, name: str) -> None:
    """With a palette, which keeps the repository small."""
    if isinstance(picture, Figure):
        picture.savefig(IMAGES / name, dpi=110, bbox_inches="tight")
        picture = IMAGES / name
    image = Image.fromarray(picture) if isinstance(picture, np.ndarray) else Image.open(picture).convert("RGB")
    image.thumbnail((1000, 1200), Image.Resampling.LANCZOS)
    image.quantize(200, Image.Quantize.FASTOCTREE, dither=Image.Dither.NONE).save(IMAGES / name, optimize=True)


def canvas(width: float, x: tuple[float, float], y: tuple[float, float]) -> tuple[Figure, Any]:
    figure = Figure(figsize=(width, width * np.ptp(y) / np.ptp(x)))
    ax = figure.add_axes((0, 0, 1, 1), xlim=x, ylim=y, aspect="equal")
    ax.axis("off")
    return figure, ax


def arrow(ax: Any, start: Any, end: Any, label: str = "", shade: Any = "black", **place: Any) -> None:
    ax.annotate("", end, start, arrowprops={"arrowstyle": "-|>", "color": shade, "shrinkA": 0, "shrinkB": 0})
    ax.text(*np.add(end, place.pop("offset", (0, 0))), label, color=shade, **{"va": "center", **place})


def frames() -> Figure:
    figure, ax = canvas(7.5, (-5.2, 5.6), (-2.6, 2.9))
    ax.add_patch(Circle((-10.2, 0), 6.4, color="#CFE3F5"))
    ax.add_patch(Arc((-10.2, 0), 20.4, 20.4, theta1=-14, theta2=16, color=GREY, linestyle="--"))
    ax.text(-4.9, 0, "Earth")
    ax.text(-0.45, -2.2, "the host's orbit", color=GREY, ha="right")
    ax.add_patch(Circle((0, 0), 0.55, facecolor=HOST_FILL, edgecolor=GREY))
    ax.plot(0, 0, "o", color=colour(0), markerfacecolor="white", markersize=11)
    ax.plot(0, 0, ".", color=colour(0))
    arrow(ax, (0.13, 0), (1.9, 0), "x: away from Earth", colour(0), offset=(0.1, 0))
    arrow(ax, (0, 0.13), (0, 1.9), "y: along the track", colour(0), offset=(-0.2, 0.2), ha="right")
    ax.text(0.45, -0.95, "z: the orbit normal, out of the page.\nThe docking rod points this way.", color=colour(0))
    ax.text(-0.7, 0, "host\nHill frame H", ha="right", va="center")
    centre = np.array([3.4, 1.75])
    z, x = centre / np.linalg.norm(centre), np.array([-centre[1], centre[0]]) / np.linalg.norm(centre)
    corners = [centre + 0.33 * a * z + 0.22 * b * x for a, b in ((1, 1), (1, -1), (-1, -1), (-1, 1))]
    ax.add_patch(Polygon([centre, centre - 1.5 * z + 0.5 * x, centre - 1.5 * z - 0.5 * x], color="#FFF3C4"))
    ax.add_patch(Polygon(corners, facecolor="white", edgecolor=GREY))
    arrow(ax, centre, centre + 1.1 * z, "z", colour(1), offset=(0.08, 0))
    arrow(ax, centre, centre + 0.9 * x, "x", colour(1), offset=(-0.2, 0.05))
    ax.text(3.7, 1.15, "drone\nbody frame B", va="center")
    ax.text(2.0, 1.55, "the camera\nlooks along −z", ha="right", color=GREY, fontsize=9)
    return figure


def dock() -> Figure:
    config, (figure, ax) = Config(), canvas(7, (-0.85, 0.95), (-0.3, 0.8))
    host, height = config.host, config.dock_position[2]
    draw_host(ax, (0, 2), config)
    reach = 0.3 * np.array([np.sin(host.capture_angle), np.cos(host.capture_angle)])
    fan = [(0.3 * np.sin(a), height + 0.3 * np.cos(a)) for a in np.linspace(-1, 1, 30) * host.capture_angle]
    ax.add_patch(Polygon([(0, height), *fan], color=colour(2), alpha=0.15, linewidth=0))
    ax.add_patch(Circle((0, height), config.vehicle.radius, fill=False, edgecolor=colour(0)))
    ax.plot([-host.capture_offset, host.capture_offset], [height] * 2, color=colour(2), linewidth=4)
    arrow(ax, (0.17, height + 0.21), (0.02, height + 0.025), shade=colour(2))
    ax.text(0, 0, f"host\nradius {host.radius:g} m", ha="center", va="center")
    for text, point, place in (
        (
            f"arrive within {np.degrees(host.capture_angle):.0f}° of the axis,\nat 0.5 to 100 cm/s",
            (reach[0] * 0.8, height + 0.12),
            (0.4, 0.66),
        ),
        (f"with the centre within\n{100 * host.capture_offset:g} cm of the axis", (0.03, height), (0.4, 0.42)),
        (
            f"docked drone: radius {config.vehicle.radius:g} m,\ncentre at z = {height:g} m",
            (-0.1, height),
            (-0.83, 0.44),
        ),
        (f"rod, with its tip\nat z = {host.tip_height:g} m", (0, 0.3), (-0.83, 0.24)),
        ("the drone's centre\ncannot cross this line", (0.35, 0), (0.47, -0.03)),
    ):
        ax.annotate(text, point, place, arrowprops={"arrowstyle": "-", "color": GREY}, va="center")
    return figure


def data_flow() -> Figure:
    figure, ax = canvas(9, (0, 18), (0, 7.4))
    world = ["valves\nand faults", "forces", "motion", "contact", "sensors"]
    software = ["allocator", "safety\n(optional)", "guidance", "belief", "navigator"]
    for texts, y, shade, sense in ((world, 5.9, "#FBE3D2", 1), (software, 2.9, "#D6E9F6", -1)):
        for index, text in enumerate(texts):
            x = 1.8 + 3.6 * index
            ax.add_patch(FancyBboxPatch((x - 1.1, y - 0.45), 2.2, 0.9, "round,pad=0.15", fc=shade, ec=GREY))
            ax.text(x, y, text, ha="center", va="center")
            if index:
                arrow(ax, (x - 1.8 - 0.55 * sense, y), (x - 1.8 + 0.55 * sense, y), shade=GREY)
    for start, end, label, offset in (
        ((16.2, 5.3), (16.2, 3.5), "readings", (0.8, 0.9)),
        ((1.8, 3.5), (1.8, 5.3), "commands", (-0.9, -0.9)),
        ((12.6, 2.3), (12.6, 1.1), "an observation is\na view of the belief", (0, -0.5)),
    ):
        arrow(ax, start, end, label, GREY, offset=offset, ha="center", fontsize=9)
    for x, label in ((9.0, "velocity actions\nenter here"), (1.8, "valve actions\nenter after this")):
        arrow(ax, (x, 1.1), (x, 2.3), label, GREY, offset=(0, -1.7), ha="center", fontsize=9)
    ax.text(9, 7.0, "the world, which has the truth", color=colour(1), weight="bold", ha="center")
    ax.text(9, 4.0, "the flight software, which never sees it", color=colour(0), weight="bold", ha="center")
    return figure


def diagrams() -> None:
    for name, figure in {"frames": frames(), "dock-geometry": dock(), "data-flow": data_flow()}.items():
        keep(figure, f"{name}.png")
    main(["layout", "--out", "layout"])


def environments() -> None:
    for task_id in TASKS:
        flight, name = fly(task_id, seed=3)._flight, short_name(task_id)
        share = 11 / 21 if name == "recon" else 20 / 21 if is_swarm(task_id) else 4 / 5
        keep(draw_scene(replay.scene_at(flight, int(share * len(flight.instants)))), f"{name}.png")
    (IMAGES / "replay.gif").write_bytes(replay.replay_gif(fly("dock", "pretrained", 3)._flight, "pretrained"))
    precise = fly("precisedock", "pretrained", 3, navigation="joint")
    (IMAGES / "precise-replay.gif").write_bytes(replay.replay_gif(precise._flight, "pretrained", max_frames=50))
    box = {"shape": "box", "panels": [0.4, 0.3], "random_spin": 0.0175}
    config = {"navigation": "joint", "host": box, "sensors": {"camera": {"preset": "leds", "delay": 3}}}
    flight = fly("dock", "planner", 1, config=config)._flight
    keep(draw_scene(replay.scene_at(flight, flight.steps * 3 // 4)), "turning-host.png")


def miswired() -> None:
    for name, caption in {"design": "trusts its design", "blr": "learns its valves"}.items():
        flight = fly("dock", config=MISWIRED, thruster_model=MISWIRED_MODELS[name])._flight
        (IMAGES / f"miswired-{name}.gif").write_bytes(replay.replay_gif(flight, caption, max_frames=40))


def study() -> None:
    subprocess.run([sys.executable, "-m", "bandit_gym", "study", "docking", "--out", "study"], check=True)
    encoded = re.findall(r'data:image/png;base64,([^"]+)', Path("study/report.html").read_text("utf-8"))[0]
    keep(io.BytesIO(base64.b64decode(encoded)), "study-docking.png")


def tutorials() -> None:
    run_page = runpy.run_path(str(Path(__file__).with_name("manual_pages.py")))["run_page"]
    for page in sorted(IMAGES.with_name("tutorials").glob("*.md")):
        run_page(page, commands=True)
    run_page(IMAGES.parent / "how-to/design.md", commands=False)
    for path in Path().glob("*.png"):
        keep(path, path.name)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        sys.path.insert(0, folder)
        for part in (diagrams, environments, miswired, study, tutorials):
            if part.__name__ in (sys.argv[1:] or [part.__name__]):
                part()
        for source, name in MADE.items():
            if Path(source).exists():
                keep(source, name)
