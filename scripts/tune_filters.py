"""Compare the settings of each filter on a grid, by the same measure and on the same tuning seeds.

    .venv/bin/python scripts/tune_filters.py

The defaults in the config are those with the fewest firings, unless a difference is within the noise or costs
docking or consistency. `kalman` keeps its published values.
"""

import itertools

import numpy as np

from bandit_gym import load_config
from bandit_gym.agents import make_agent  # pyright: ignore[reportMissingImports]
from bandit_gym.training._evaluation import seeds as _seeds  # pyright: ignore[reportMissingImports]
from bandit_gym.training._evaluation.episodes import fly_episodes  # pyright: ignore[reportMissingImports]

GRIDS = {
    "ukf": {"accelerometer_variance_factor": (0.35, 0.5, 0.7, 0.85, 1.0, 1.2, 1.4, 2.0, 3.0)},
    "ukf-blr": {"blr_window": (25, 50, 200), "blr_prior": (0.5, 1.0, 2.0)},
    "joint": {"misalignment_factor": (3.0, 5.0, 8.0), "gain_drift": (0.0003, 0.001, 0.003)},
}
EPISODES = {"Bandit/Approach-v0": 400, "Bandit/Dock-v0": 150}


def main() -> None:
    for navigation, grid in GRIDS.items():
        for values in itertools.product(*grid.values()):
            settings = dict(zip(grid, values, strict=True))
            config, cells = load_config({"filters": settings}, navigation), []
            for task, count in EPISODES.items():
                flown = fly_episodes(
                    task, lambda env, _: make_agent("potential-shared", env), config, _seeds.TUNING, count
                )
                success, firings, nees = flown["is_success"].mean(), np.median(flown["firings"]), flown["nees"].mean()
                cells.append(f"{task} {success:.1%}, {firings:.0f} firings, NEES {nees:.1f}")
            print(navigation, settings, *cells, sep="  ", flush=True)


if __name__ == "__main__":
    main()
