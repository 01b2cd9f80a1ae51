"""Identify logs of a simulated air-bearing lab, with a lab's flaws, and count how often the 95% intervals hold.

    .venv/bin/python scripts/measure_lab_logs.py

The lab is integrated here, apart from our plant. Each has its own thrusts, delay, tilt and tracked point. Its motion
capture has noise, jitter in time and lost frames, and its commands are in a table of their own.
"""

import argparse
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.integrate import cumulative_trapezoid

from bandit_gym.models import identify  # pyright: ignore[reportMissingImports]

MASS, INERTIA, ARM = 16.0, 0.18, 0.115
DIRECTIONS = np.array([-1j, -1, 1, -1j, 1j, 1, -1, 1j])  # a vector in the plane is a complex number
SENSES = np.array([-1, 1] * 4)
TICK, FRAME, PERIOD = 0.002, 10, 50  # s, and then the ticks in a frame and in a command
COLUMNS = {"time": "t", "valves": "s0,...,s7", "pose": "x,y,yaw"}


class Lab(NamedTuple):
    thrust: Any  # N
    delay: float  # s
    tilt: complex  # rad
    point: complex  # m

    @classmethod
    def drawn(cls, rng: np.random.Generator) -> "Lab":
        tilt, point = rng.normal(0, [[5e-5], [0.02]], (2, 2)) @ [1, 1j]
        return cls(rng.normal(0.1, 0.008, 8), TICK * int(rng.integers(0, 40)), tilt, point)

    def config(self) -> dict[str, Any]:
        """The true vehicle, for the simulator."""
        places = -1j * ARM * SENSES * DIRECTIONS
        thrusters = [
            {"position": [p.real, p.imag, 0], "direction": [d.real, d.imag, 0], "thrust": thrust}
            for p, d, thrust in zip(places, DIRECTIONS, self.thrust, strict=True)
        ]
        vehicle = {"planar": True, "mass": MASS, "inertia": INERTIA, "thrusters": thrusters, "valve_delay": self.delay}
        return {
            "base": "ideal",
            "vehicle": vehicle,
            "table": {"tilt": [self.tilt.real, self.tilt.imag]},
            "errors": {"jitter": 0.05},
        }

    def run(self, rng: np.random.Generator, seconds: int = 100) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The pose and the commands of random bursts."""
        ticks = round(seconds / TICK)
        commands = np.repeat(rng.random((ticks // PERIOD // 5, 8)) < 0.2, 5, axis=0)
        thrust = np.repeat(commands * rng.normal(self.thrust, 0.05 * self.thrust, commands.shape), PERIOD, axis=0)
        thrust = np.vstack([np.zeros((round(self.delay / TICK), 8)), thrust])[:ticks]
        yaw = twice(thrust @ SENSES * ARM / INERTIA) + rng.uniform(-3, 3)
        heading = np.exp(1j * yaw)
        tracked = twice(thrust @ DIRECTIONS * heading / MASS + 9.80665 * self.tilt) + self.point * heading + 1 + 2j
        frames = np.arange(0, ticks, FRAME)
        pose = np.column_stack([tracked.real, tracked.imag, np.angle(heading)])[frames]
        pose = rng.normal(pose, [3e-4, 3e-4, 2e-3]) * (rng.random((len(frames), 1)) > 0.01)
        motion = pd.DataFrame(pose, columns=["x", "y", "yaw"]).assign(
            t=TICK * frames + rng.uniform(-0.003, 0.003, len(frames))
        )
        valves = pd.DataFrame(commands, columns=[f"s{k}" for k in range(8)])
        return motion, valves.assign(t=TICK * PERIOD * np.arange(len(valves)))


def twice(acceleration: Any) -> Any:
    return cumulative_trapezoid(cumulative_trapezoid(acceleration, dx=TICK, initial=0), dx=TICK, initial=0)


def measure(seeds: range) -> dict[str, Any]:
    """For each kind of interval, the share that holds in each log."""
    shares = []
    for seed in seeds:
        lab = Lab.drawn(rng := np.random.default_rng(seed))
        motion, commands = lab.run(rng)
        found = identify(motion, commands=commands, mass=MASS, **COLUMNS).to_dict()
        valves = pd.DataFrame(found["valves"])
        turns, turn_sds = (np.concatenate(valves[f"angular_acceleration{end}"].tolist()) for end in ("", "_sd"))
        misses = {
            "thrust": (valves["thrust_n"] - lab.thrust) / valves["thrust_sd_n"],
            "angular effect": (turns - SENSES * lab.thrust * ARM / INERTIA) / turn_sds,
            "tracked point": np.subtract(found["tracked_point_m"], [lab.point.real, lab.point.imag])
            / found["tracked_point_sd_m"],
            "delay": (found["delay_s"] - lab.delay) / found["delay_sd_s"],
        }
        held_out = {
            f"held-out {kind}, {model}": found[kind]["held_out"][model]["coverage"]
            for kind in ("translation", "rotation")
            for model in ("blr", "gp")
        }
        shares.append({name: np.mean(np.abs(each) <= 1.96) for name, each in misses.items()} | held_out)
    return {name: np.array([each[name] for each in shares]) for name in shares[0]}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--logs", type=int, default=40)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    for name, shares in measure(range(options.seed, options.seed + options.logs)).items():
        low, high = np.quantile(
            np.random.default_rng(0).choice(shares, (2000, len(shares))).mean(axis=1), [0.025, 0.975]
        )
        print(f"| {name} | {100 * shares.mean():.1f} [{100 * low:.1f}, {100 * high:.1f}] |")


if __name__ == "__main__":
    main()
