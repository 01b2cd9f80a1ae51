"""Identify logs of a simulated air-bearing lab, with a lab's flaws, and count the right and the wrong verdicts.

    .venv/bin/python scripts/measure_lab_logs.py

The lab is integrated here, apart from our plant. Each has its own thrusts, delay, tilt and tracked point. Its motion
capture has noise, jitter in time and lost frames, and its commands are in a table of their own. Its valves are not
those of the fit: they are solenoids with hysteresis, each with its own time constant, on a supply that sags slowly.
Half of the logs are random bursts, and half the short pulses of a PD controller. Four in five have a fault.
"""

import argparse
import math
from collections import defaultdict
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.signal import lfilter

from bandit_gym.models import identify  # pyright: ignore[reportMissingImports]
from bandit_gym.training._evaluation.statistics import rate  # pyright: ignore[reportMissingImports]

MASS, INERTIA, ARM = 16.0, 0.18, 0.115
DIRECTIONS = np.array([-1j, -1, 1, -1j, 1j, 1, -1, 1j])  # a vector in the plane is a complex number
SENSES = np.array([-1, 1] * 4)
TICK, FRAME, PERIOD = 0.002, 10, 50  # s, and then the ticks in a frame and in a command
COLUMNS = {"time": "t", "valves": "s0,...,s7", "pose": "x,y,yaw"}
PULL_IN, DROP_OUT = 0.6, 0.1  # of a coil's full current
FLOW_TIME, SUPPLY_TIME = 0.004, 0.05  # s
FAULTS = (None, "dead", "weak", "leaking", "stuck")
OBSERVABLE = 2.0  # s for which a dead or weak valve must be commanded open

Pilot = Callable[[int, Any], Any]  # from the number of a period and the state, to each valve's duty


def bursts(rng: np.random.Generator) -> Pilot:
    """Fire at random, and favour the valves that slow a fast spin."""
    duties = np.zeros(8)

    def pilot(period: int, state: Any) -> Any:
        if period % 5 == 0:
            duties[:] = rng.random(8) < 0.2 - 0.3 * SENSES * np.clip(state[3].real, -1, 1)
        return duties

    return pilot


def pd_control(rng: np.random.Generator) -> Pilot:
    """Go to a new pose every 25 s, with the gains and limits of Stanford's free-flyer."""
    moves = rng.uniform([-0.4, -0.4, -2.5], [0.4, 0.4, 2.5], (100, 3))

    def pilot(period: int, state: Any) -> Any:
        (position, velocity, yaw, spin), (x, y, turn) = state, moves[period // 250]
        noise = rng.normal(0, [0.002, 0.002, 0.01])
        force = (2 * (1 + x + (2 + y) * 1j - position) - 10 * (velocity + noise[0] + 1j * noise[1])) / np.exp(1j * yaw)
        torque = np.clip(0.2 * (turn - yaw.real) - 0.4 * (spin.real + noise[2]), -0.05, 0.05)
        shares = (force / DIRECTIONS).real.clip(0, 0.4) / 0.4 + (SENSES * torque).clip(0) / (0.8 * ARM)
        return shares.clip(0, 1)

    return pilot


class Lag:
    """A first-order lag that goes on from one period to the next."""

    def __init__(self, seconds: float, start: float = 0.0) -> None:
        self._kept, self._last = math.exp(-TICK / seconds), start

    def __call__(self, inputs: Any) -> Any:
        memory = np.broadcast_to(self._kept * self._last, inputs[:1].shape)
        outputs = lfilter([1 - self._kept], [1, -self._kept], inputs, axis=0, zi=memory)[0]
        self._last = outputs[-1]
        return outputs


class Solenoids:
    def __init__(self, coil_times: Any, supply_kept: float) -> None:
        self._coils, self._supply_kept = [Lag(seconds) for seconds in coil_times], supply_kept
        self._flow, self._supply, self._open = Lag(FLOW_TIME), Lag(SUPPLY_TIME, 1.0), np.zeros((1, 8))

    def __call__(self, commands: Any, leak: Any) -> Any:
        """Return each valve's share of its thrust in each tick."""
        currents = np.column_stack([coil(own) for coil, own in zip(self._coils, commands.T, strict=True)])
        states = np.vstack([self._open, np.select([currents > PULL_IN, currents < DROP_OUT], [1.0, 0.0], np.nan)])
        latest = np.maximum.accumulate(np.where(np.isnan(states), 0, np.arange(len(states))[:, None]))
        opened = np.take_along_axis(states, latest, axis=0)[1:]
        self._open, flow = opened[-1:], np.maximum(self._flow(opened), leak)
        return flow * self._supply(self._supply_kept ** (flow.sum(axis=1, keepdims=True) - 1).clip(0))


class Lab(NamedTuple):
    thrust: Any  # N
    delay: float  # s
    tilt: complex  # rad
    point: complex  # m
    leak: Any = 0.0  # each valve's share of its thrust while shut
    coil_times: Any = None  # s; without them, the valves are ideal
    supply_kept: float = 1.0  # for each further valve that is open

    @classmethod
    def drawn(cls, rng: np.random.Generator) -> "Lab":
        tilt, point = rng.normal(0, [[5e-5], [0.02]], (2, 2)) @ [1, 1j]
        return cls(rng.normal(0.1, 0.008, 8), TICK * int(rng.integers(0, 40)), tilt, point)

    def with_solenoids(self, rng: np.random.Generator) -> "Lab":
        coil_times = rng.uniform(0.004, 0.012) * rng.lognormal(0, 0.15, 8)
        return self._replace(coil_times=coil_times, supply_kept=rng.uniform(0.92, 1.0))

    def with_fault(self, fault: str | None, valve: int, rng: np.random.Generator) -> "Lab":
        own = np.arange(8) == valve
        factor = {"dead": 0.0, "weak": rng.uniform(0.35, 0.55)}.get(fault or "", 1.0)
        leak = {"leaking": rng.uniform(0.2, 0.5), "stuck": 1.0}.get(fault or "", 0.0)
        return self._replace(thrust=self.thrust * np.where(own, factor, 1.0), leak=leak * own)

    def config(self) -> dict[str, Any]:
        """Return the true vehicle with ideal valves, for the simulator."""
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

    def run(self, rng: np.random.Generator, seconds: float = 100, pilot: Pilot | None = None) -> tuple[Any, Any]:
        """Return the poses and the commands, of random bursts unless there is a `pilot`."""
        commands, motion = self._fly(rng, round(seconds / TICK / PERIOD), pilot or bursts(rng))
        frames = np.arange(0, len(motion), FRAME)
        heading = np.exp(1j * motion[frames, 2])
        tracked = motion[frames, 0] + self.point * heading
        pose = rng.normal(np.column_stack([tracked.real, tracked.imag, np.angle(heading)]), [3e-4, 3e-4, 2e-3])
        poses = pd.DataFrame(pose * (rng.random((len(frames), 1)) > 0.01), columns=["x", "y", "yaw"])
        sent = np.flatnonzero(
            np.diff(commands, axis=0, prepend=0).any(axis=1) | (np.arange(len(commands)) % PERIOD == 0)
        )
        valves = pd.DataFrame(commands[sent] > 0, columns=[f"s{k}" for k in range(8)])
        return poses.assign(t=TICK * frames + rng.uniform(-0.003, 0.003, len(frames))), valves.assign(t=TICK * sent)

    def _fly(self, rng: np.random.Generator, periods: int, pilot: Pilot) -> tuple[Any, Any]:
        """Return the commands, and the position, velocity, yaw and spin at the start of each tick."""
        late, ticks = round(self.delay / TICK), periods * PERIOD
        commands, motion = np.zeros((late + ticks, 8)), np.zeros((ticks + 1, 4), complex)
        motion[0] = 1 + 2j, 0, rng.uniform(-3, 3), 0
        valves = np.maximum if self.coil_times is None else Solenoids(self.coil_times, self.supply_kept)
        for period, first in enumerate(range(0, ticks, PERIOD)):
            commands[late + first :][:PERIOD] = np.arange(0.5, PERIOD)[:, None] < PERIOD * pilot(period, motion[first])
            thrust = valves(commands[first:][:PERIOD], self.leak) * self.thrust * rng.normal(1, 0.05, 8)
            part = motion[first:][: PERIOD + 1]
            integrate(part[:, 2:], thrust @ SENSES * ARM / INERTIA)
            heading = np.exp(0.5j * (part[1:, 2] + part[:-1, 2]))
            integrate(part[:, :2], thrust @ DIRECTIONS * heading / MASS + 9.80665 * self.tilt)
        return commands[late:], motion[:-1]


def integrate(motion: Any, acceleration: Any) -> None:
    """Fill the rows of a position and its rate, from the first."""
    motion[1:, 1] = motion[0, 1] + TICK * np.cumsum(acceleration)
    motion[1:, 0] = motion[0, 0] + TICK * np.cumsum(0.5 * (motion[1:, 1] + motion[:-1, 1]))


def measure(seeds: range) -> dict[tuple[str, str], list[bool]]:
    """For each kind of flight and each claim, whether it held for each valve or log."""
    results: dict[tuple[str, str], list[bool]] = defaultdict(list)
    for seed in seeds:
        rng, fault, pilot = np.random.default_rng(seed), FAULTS[seed // 2 % len(FAULTS)], (bursts, pd_control)[seed % 2]
        faulty = int(rng.integers(8)) if fault else -1
        lab = Lab.drawn(rng).with_solenoids(rng).with_fault(fault, faulty, rng)
        motion, commands = lab.run(rng, pilot=pilot(rng))
        found = identify(motion, commands=commands, mass=MASS, **COLUMNS)
        for flight in (pilot.__name__, "all"):
            for claim, held in claims(lab, found, fault, faulty):
                results[flight, claim].append(bool(held))
    return results


def claims(lab: Lab, found: Any, fault: str | None, faulty: int) -> list[tuple[str, Any]]:
    held = []
    for valve, thrust, sense in zip(found.valves, lab.thrust, SENSES, strict=True):
        called_faulty = valve.status in FAULTS
        if valve.valve != faulty:
            held += [
                ("healthy valves called faulty", called_faulty),
                ("healthy valves called ok", valve.status == "ok"),
            ]
        elif fault in ("leaking", "stuck") or valve.open_s >= OBSERVABLE:
            held += [("observable faults found", called_faulty), ("and rightly named", valve.status == fault)]
            held.append(("observable faults called ok", valve.status == "ok"))
        if valve.thrust_n is not None:
            held.append(("intervals cover the thrust", abs(valve.thrust_n - thrust) <= 1.96 * valve.thrust_sd_n))
            miss = valve.angular_acceleration[0] - sense * thrust * ARM / INERTIA
            held.append(("intervals cover the angular effect", abs(miss) <= 1.96 * valve.angular_acceleration_sd[0]))
        if valve.leak is not None:
            held.append(("intervals cover the leak", abs(valve.leak - lab.leak[valve.valve]) <= 1.96 * valve.leak_sd))
    if found.tracked_point_m is not None:
        misses = np.subtract(found.tracked_point_m, [lab.point.real, lab.point.imag]) / found.tracked_point_sd_m
        held += [("intervals cover the tracked point", abs(miss) <= 1.96) for miss in misses]
    return held


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--logs", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    results = measure(range(options.seed, options.seed + options.logs))
    print("| | bursts | PD | all | count |")
    for claim in sorted({claim for _, claim in results}):
        rates = [rate(sum(each), len(each)) for each in (results[f, claim] for f in ("bursts", "pd_control", "all"))]
        cells = ["{value:.1%} [{low:.1%}, {high:.1%}]".format(**each).replace("%", "") for each in rates]
        print(f"| {claim} | {' | '.join(cells)} | {len(results['all', claim])} |")


if __name__ == "__main__":
    main()
