"""Fly the agents on Service, and on Dock with a price on the plume, and print the manual's tables.

.venv/bin/python scripts/measure_sorties.py [service] [plume]
"""

import sys
import warnings

from measure_poses import success

from bandit_gym.training import benchmark  # pyright: ignore[reportMissingImports]

PLUME_WEIGHTS = {"potential": 5, "planner": 10, "pretrained": 10}  # chosen on other seeds


def service() -> None:
    for navigation in ("truth", "joint"):
        result = benchmark("service", ["potential", "pretrained"], 200, navigation=navigation)
        sorties = result.episodes.query("is_success").groupby("agent")["sorties"]
        for row in result.summary.itertuples():
            cells = [f"`{navigation}`", f"`{row.agent}`", success(row)]
            cells += [f"{sorties.min()[row.agent]:.0f} to {sorties.max()[row.agent]:.0f}"]
            print(f"| {' | '.join(cells)} | {row.time_s:,.0f} | {row.firings:,.0f} |", flush=True)


def plume() -> None:
    for agent, weight in PLUME_WEIGHTS.items():
        results = [benchmark("dock", [agent], 1000, config={"plume": {"weight": each}}) for each in (0, weight)]
        before, after = (1000 * each.episodes["plume_on_host"].mean() for each in results)
        plain, weighed = (next(each.summary.itertuples()) for each in results)
        cells = [f"`{agent}`", f"{weight}", f"{before:.2g}", f"{after:.2g}", success(plain), success(weighed)]
        print(f"| {' | '.join(cells)} | {weighed.time_x_firings / plain.time_x_firings:.2f}× |", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for part in (service, plume):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
