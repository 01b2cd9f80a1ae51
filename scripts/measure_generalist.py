"""Fly one policy on every preset and task, and with faults, and print the manual's tables. All is on `joint`.

.venv/bin/python scripts/measure_generalist.py [presets] [faults] [several]
"""

import itertools
import sys
import warnings
from collections import Counter
from typing import Any

import numpy as np
from measure_poses import PRESETS, world
from scipy.optimize import linprog

from bandit_gym import BanditVectorEnv, load_config
from bandit_gym.training import benchmark  # pyright: ignore[reportMissingImports]
from bandit_gym.training._evaluation.statistics import rate  # pyright: ignore[reportMissingImports]

TASKS = ("dock", "precisedock", "pose", "track")
FAULTS: dict[str, dict[str, Any]] = {
    "weak": {"factor": 0.5},
    "closed": {},
    "open": {},
    "leak": {"factor": 0.25},
    "bent": {"angle": 0.5},
    "swapped": {},
}
# The least and the most of its thrust that such a valve can be made to give.
RANGES = {"weak": (0.0, 0.5), "closed": (0.0, 0.0), "open": (1.0, 1.0)}
EPISODES = 100


def successes(task: str, config: dict[str, Any], episodes: int = EPISODES, seed: int = 0) -> Any:
    flown = benchmark(task, ["generalist"], episodes, seed=seed, config=config, navigation="joint").episodes
    return flown["is_success"].to_numpy()


def percent(flags: Any) -> str:
    found = rate(int(np.sum(flags)), len(flags)) if len(flags) else None
    return "{:.0f} [{:.0f}, {:.0f}]".format(*(100 * each for each in found.values())) if found else ""


def faulty(preset: str, kinds: tuple[str, ...]) -> dict[str, Any]:
    """Only a thruster model can follow a bent valve or crossed wires."""
    learns = {"thruster_model": "blr"} if {"bent", "swapped"} & set(kinds) else {}
    return world(preset) | learns | {"faults": [{"valve": "random", "kind": kind} | FAULTS[kind] for kind in kinds]}


def presets() -> None:
    for preset in PRESETS:
        print(f"| `{preset}` | {' | '.join(percent(successes(task, world(preset))) for task in TASKS)} |", flush=True)


def faults() -> None:
    for preset, kind in itertools.product(("default", "free-flyer"), FAULTS):
        cells = (percent(successes(task, faulty(preset, (kind,)))) for task in TASKS)
        print(f"| `{preset}` | `{kind}` | {' | '.join(cells)} |", flush=True)


def is_controllable(vehicle: Any, ranges: dict[int, tuple[float, float]]) -> bool:
    """Whether the mean thrusts can give some of each push and each turn by itself, in both senses."""
    effects = vehicle.impulses[:, vehicle._freedoms].T
    effects = effects / np.abs(effects).max(axis=1, keepdims=True)
    bounds = [*(ranges.get(valve, (0.0, 1.0)) for valve in range(vehicle.valve_count)), (0.0, None)]
    for motion in np.vstack([np.eye(len(effects)), -np.eye(len(effects))]):
        gain = np.append(np.zeros(vehicle.valve_count), -1.0)
        best = linprog(gain, A_eq=np.column_stack([effects, -motion]), b_eq=0 * motion, bounds=bounds)
        if not best.success or best.x[-1] < 1e-3:
            return False
    return True


def struck_valves(preset: str, count: int, episodes: int, seed: int) -> Any:
    """Return the valve of each fault in each episode. The draw is the same for all kinds, so weak ones reveal it."""
    marks = [{"valve": "random", "kind": "weak", "factor": (k + 1) / 10} for k in range(count)]
    gains = []
    for own in (marks, []):
        env = BanditVectorEnv(episodes, config={"base": preset, "faults": own}, info_type="privileged")
        env.reset(seed=seed)
        gains.append(env.step(np.zeros_like(env.action_space.sample()))[4]["true_gains"])
    return np.argsort(gains[0] / gains[1], axis=1)[:, :count]


def several(preset: str = "free-flyer") -> None:
    """Each fault is weak, closed or open with equal chances."""
    vehicle = load_config(preset).vehicle
    for count in range(5):
        mixes = Counter(tuple(sorted(kinds)) for kinds in itertools.product(RANGES, repeat=count))
        held, controllable = [], []
        for kinds, ways in mixes.items():
            episodes, seed = ways * 3 ** (5 - count), len(held)
            held += list(successes("pose", faulty(preset, kinds), episodes, seed))
            for valves in struck_valves(preset, count, episodes, seed):
                ranges = {valve: RANGES[kind] for valve, kind in zip(valves, kinds, strict=True)}
                controllable.append(is_controllable(vehicle, ranges))
        cells = (percent(each) for each in (held, controllable, np.array(held)[controllable]))
        print(f"| {count} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for part in (presets, faults, several):
        if part.__name__ in (sys.argv[1:] or [part.__name__]):
            part()
