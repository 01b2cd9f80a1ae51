"""Tune an agent's `coarse` settings on Dock, and store them in its settings file.

    .venv/bin/python scripts/tune_coarse.py planner

They serve every vehicle whose firings are coarse for its speed. So each generation flies new random vehicles, and never
a preset. The cost is the mean logarithm of time × firings, plus a heavy weight on failures.
"""

import argparse
import tomllib
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w

from bandit_gym import Config
from bandit_gym._flight.scales import scales_of
from bandit_gym._io.files import write_atomically
from bandit_gym.agents import PlannerAgent, PotentialAgent, PotentialGains  # pyright: ignore[reportMissingImports]
from bandit_gym.agents._planner.agent import PlannerSettings, tuned_settings  # pyright: ignore[reportMissingImports]
from bandit_gym.training._evaluation.episodes import fly_episodes  # pyright: ignore[reportMissingImports]
from bandit_gym.training._learning.fleet import worlds_of  # pyright: ignore[reportMissingImports]
from bandit_gym.training._learning.recipes import load_recipe  # pyright: ignore[reportMissingImports]
from bandit_gym.training._tuning.log_search import search_means  # pyright: ignore[reportMissingImports]

DOCK, AGENTS = "Bandit/Dock-v0", Path(__file__).parent.parent / "agents"
FILES = {"potential": AGENTS / "_potential/gains.toml", "planner": AGENTS / "_planner/settings.toml"}
VEHICLES, EPISODES, FAILURE_WEIGHT = 8, 32, 15.0


def agent_with(name: str, settings: dict[str, float], env: Any) -> Any:
    if name == "potential":
        return PotentialAgent(env, PotentialGains(**settings)._scaled_to(env.config))
    return PlannerAgent(env, tuned_settings(DOCK) | {"coarse": PlannerSettings(**settings)})


def loss(name: str, settings: dict[str, float], world: Config, seed: int) -> float:
    steps = round(2400 * scales_of(world).pace)
    flown = fly_episodes(DOCK, lambda env, _: agent_with(name, settings, env), world, seed, EPISODES, steps)
    costs, failed = np.log(flown["time_s"] * (flown["firings"] + 1)), ~flown["is_success"]
    return float(np.where(failed, costs.max(), costs).mean() + FAILURE_WEIGHT * failed.mean())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("agent", choices=FILES)
    parser.add_argument("--generations", type=int, default=30)
    name, generations = vars(parser.parse_args()).values()
    text = FILES[name].read_text("utf-8")
    tables = tomllib.loads(text)

    def losses(candidates: list[dict[str, float]], generation: int, seed: int) -> list[float]:
        recipe = load_recipe("any-vehicle").model_copy(update={"random_vehicles": 5 * VEHICLES})
        fleet = [config for _, config in worlds_of(recipe, "Bandit/Dock-v0", Config(), seed)]
        worlds = [each for each in fleet if each.navigation == "truth" and scales_of(each).coarse][:VEHICLES]
        found = [float(np.mean([loss(name, each, world, seed) for world in worlds])) for each in candidates]
        print(f"generation {generation}: best {min(found):.2f}, median {np.median(found):.2f}", flush=True)
        return found

    start = tables[DOCK]["coarse"]
    limits = {
        key: (value / 8, min(8 * value, 1.3) if key == "glide_slope" else 8 * value) for key, value in start.items()
    }
    tables[DOCK]["coarse"] = search_means(start, limits, losses, generations, 12, 1 / 16)[-1]
    write_atomically(FILES[name], text[: text.index("[")] + tomli_w.dumps(tables))


if __name__ == "__main__":
    main()
