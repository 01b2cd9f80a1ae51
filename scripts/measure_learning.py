"""Fly the agents on learned thruster models, and print the manual's table.

.venv/bin/python scripts/measure_learning.py
"""

import warnings

from pandas import DataFrame

from bandit_gym.training import benchmark  # pyright: ignore[reportMissingImports]

AGENTS, EPISODES = ["potential", "planner", "pretrained"], 500
NO_PRIOR = {"kind": "blr", "prior": "none"}
SHUFFLED = {"faults": [{"kind": "shuffled"}]}
WORLDS = {
    "healthy": ({}, ["blr", "gp"]),
    "swapped": ({"faults": [{"kind": "swapped", "valve": "random"}]}, ["design", "blr"]),
    "shuffled": (SHUFFLED, ["blr", NO_PRIOR]),
    "bent": ({"faults": [{"kind": "bent", "valve": "random", "angle": 0.6}]}, ["design", "blr"]),
    "payload": ({"faults": [{"kind": "payload", "inertia": 2, "offset": [0.02, 0.01, 0]}]}, ["design", "blr"]),
    "droop 0.5": ({"errors": {"droop": 0.5}}, ["design", "blr", "gp"]),
}


def fly(config: dict, navigation: str, model: str | dict) -> DataFrame:
    return benchmark("dock", AGENTS, EPISODES, config=config, navigation=navigation, thruster_model=model).summary


def print_row(world: str, navigation: str, model: str | dict, rows: DataFrame, healthy: DataFrame) -> None:
    rates = 100 * rows[["success_rate", "success_rate_low", "success_rate_high"]].to_numpy()
    costs = rows["time_x_firings"].to_numpy() / healthy["time_x_firings"].to_numpy()
    cells = (f"{a:.1f} [{b:.1f}, {c:.1f}], {cost:.2f}×" for (a, b, c), cost in zip(rates, costs, strict=True))
    label = "`blr`, no prior" if model == NO_PRIOR else f"`{model}`"
    print(f"| {world} | `{navigation}` | {label} | {' | '.join(cells)} |", flush=True)


def main() -> None:
    warnings.simplefilter("ignore")
    for navigation in ("truth", "joint"):
        healthy = fly({}, navigation, "design")
        for world, (config, models) in WORLDS.items():
            for model in models:
                print_row(world, navigation, model, fly(config, navigation, model), healthy)
        for name in ("atmos", "spot", "free-flyer", "reacsa", "spheres"):
            rows = fly(SHUFFLED | {"base": name}, navigation, NO_PRIOR)
            print_row(f"`{name}`, shuffled", navigation, NO_PRIOR, rows, fly({"base": name}, navigation, "design"))


if __name__ == "__main__":
    main()
