"""Fly the agents on PreciseDock, at narrow docks, and on Pose and Track, and print the manual's tables.

.venv/bin/python scripts/measure_poses.py [port] [envelopes] [poses]
"""

import math
import sys
import warnings
from typing import Any

from bandit_gym.training import benchmark  # pyright: ignore[reportMissingImports]

PRESETS = ("default", "atmos", "spot", "free-flyer", "reacsa", "spheres", "zerog")


def success(row: Any) -> str:
    return f"{100 * row.success_rate:.1f} [{100 * row.success_rate_low:.1f}, {100 * row.success_rate_high:.1f}]"


def world(preset: str) -> dict[str, Any]:
    return {"base": preset} | ({"thruster_model": "gp"} if preset == "zerog" else {})


def port() -> None:
    for preset in PRESETS:
        for navigation in ("truth", "joint"):
            agents, episodes = ["potential", "planner", "pretrained"], 1000 if preset == "default" else 500
            rows = benchmark("precisedock", agents, episodes, config=world(preset), navigation=navigation).summary
            ratios = rows["time_x_firings"] / rows["time_x_firings"].iloc[0]
            cells = (f"{success(row)}, {ratio:.2f}×" for row, ratio in zip(rows.itertuples(), ratios, strict=True))
            print(f"| `{preset}` | `{navigation}` | {' | '.join(cells)} |", flush=True)


def envelopes() -> None:
    for cone, speed in ((75, 0.02), (60, 0.04), (45, 1.0), (30, 1.0), (30, 0.02)):
        host = {"capture_angle": math.radians(cone), "capture_max_speed": speed}
        rows = benchmark("dock", ["potential", "planner"], 2000, config={"host": host}).summary
        print(f"| {cone}° | {100 * speed:g} | {' | '.join(map(success, rows.itertuples()))} |", flush=True)


def poses() -> None:
    for task in ("pose", "track"):
        for preset, navigation in (("default", "truth"), ("default", "joint"), ("zerog", "truth")):
            agents = ["potential", "pd", "mpc", "pretrained"]
            episodes = 600 if (task, preset) == ("pose", "zerog") else 200
            result = benchmark(task, agents, episodes, config=world(preset), navigation=navigation)
            flown = result.episodes
            ends = ((flown["final_distance"] <= 0.02) & (flown["final_angle"] <= math.radians(2))).groupby(
                flown["agent"]
            )
            for row in result.summary.itertuples():
                cells = [task.title(), f"`{preset}`, `{navigation}`", f"`{row.agent}`", success(row)]
                cells += [f"{100 * row.within_1cm:.1f}", f"{100 * row.within_1deg:.1f}"]
                cells += [f"{ends.sum()[row.agent]} of {episodes}", f"{row.delta_v:.3g}"]
                print(f"| {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for part in (port, envelopes, poses):
        if part.__name__ in (sys.argv[1:] or [part.__name__]):
            part()
