"""Identify simulated logs whose truth is known: coverage, faults named, and how well a rebuilt vehicle predicts.

    .venv/bin/python scripts/measure_identification.py

Each log is 150 s of random bursts by the default drone, with one random valve dead and another at half strength.
"""

import argparse
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from bandit_gym import BanditVectorEnv, Config, InputError, load_config
from bandit_gym._stages.faults import ValveFaults
from bandit_gym.models._logs.identification import identify_log  # pyright: ignore[reportMissingImports]
from bandit_gym.models._logs.motion_log import MotionLog  # pyright: ignore[reportMissingImports]
from bandit_gym.training._evaluation.statistics import rate  # pyright: ignore[reportMissingImports]

STEPS, UNSEEN_STEPS = 1500, 100
FAULTS = [{"valve": "random", "kind": "closed"}, {"valve": "random", "kind": "weak", "factor": 0.5}]
ROOM = {"task": {"range": 10_000}}
START = [0, 30, 0, 0, 0, 0, 0, 0, 0, 1, 0, 0, 0]
POSITION_SD, ATTITUDE_SD, VELOCITY_SD = 0.001, 0.002, 0.0005
SOURCES = ("IMU and design", "IMU", "velocity", "pose")


class Flown(NamedTuple):
    states: Any  # before each step
    gyro: Any
    accelerometer: Any
    thrust: Any  # the mean of each valve while it was commanded
    faulty: Any  # the dead valve, and the weak one


def bursts(seed: int, steps: int) -> Any:
    """Each valve is open 15% of the time, in bursts of 0.7 s."""
    return np.repeat(np.random.default_rng(seed).random((steps // 7 + 1, 8)) < 0.15, 7, axis=0)[:steps]


def fly(config: Any, seed: int, commands: Any) -> Flown:
    env = BanditVectorEnv(config=config)
    env.reset(seed=seed, options={"state": START})
    states, gyro, accelerometer, delivered = [], [], [], np.zeros(8)
    for valves in commands:
        states.append(env.state[0])
        gyro.append(env.readings.gyro[0])
        env.step(valves[None])
        accelerometer.append(env.readings.accelerometer[0])
        delivered += env._simulator.truth("thrust")[0]
    thrust = delivered / np.maximum(commands.sum(axis=0), 1)
    faulty = env._simulator.stage(ValveFaults).struck[0] if env.config.faults else np.zeros(2, np.int64)
    return Flown(np.array(states), np.array(gyro), np.array(accelerometer), thrust, faulty)


def identifications(flown: Flown, commands: Any, seed: int) -> Iterator[Any]:
    rng, time, vehicle = np.random.default_rng(seed), 0.1 * np.arange(len(commands)), Config().vehicle
    position, velocity = (rng.normal(flown.states[:, k : k + 3], sd) for k, sd in ((0, POSITION_SD), (3, VELOCITY_SD)))
    tilts = Rotation.from_rotvec(rng.normal(0, ATTITUDE_SD, (len(time), 3)))
    attitude = (Rotation.from_quat(flown.states[:, 6:10]) * tilts).as_quat()
    imu = MotionLog(time, commands, accelerometer=flown.accelerometer, gyro=flown.gyro)
    yield identify_log(imu, design=Config(), score=False)
    for log in (
        imu,
        MotionLog(time, commands, None, attitude, velocity),
        MotionLog(time, commands, position, attitude),
    ):
        yield identify_log(log, mass=vehicle.mass, inertia=vehicle.inertia, score=False)


def prediction_error(vehicle: Any, truth: Flown, commands: Any) -> Any:
    """The RMS errors of velocity and body rate, when this vehicle flies the same commands without errors."""
    flown = fly({"base": "ideal", "vehicle": vehicle, **ROOM}, 0, commands)
    return np.array([np.sqrt(np.mean((flown.states - truth.states)[:, k : k + 3] ** 2)) for k in (3, 10)])


def measure(logs: int, first_seed: int, faults: list[Any]) -> dict[str, dict[str, list[Any]]]:
    config = load_config({"faults": faults, **ROOM})
    keys = ("covered", "dead named", "half named", "sound called faulty", "rebuilt is better")
    results: dict[str, dict[str, list[Any]]] = {source: {key: [] for key in keys} for source in SOURCES}
    for seed in range(first_seed, first_seed + logs):
        commands, unseen = bursts(seed, STEPS), bursts(seed + 2**32, UNSEEN_STEPS)
        flown, truth = fly(config, seed, commands), fly(config, seed, unseen)
        nominal = prediction_error(Config().vehicle, truth, unseen)
        for result, found in zip(results.values(), identifications(flown, commands, seed), strict=True):
            for valve, thrust in zip(found.valves, flown.thrust, strict=True):
                result["covered"].append(abs(valve.thrust_n - thrust) <= 1.96 * valve.thrust_sd_n)
                role = list(flown.faulty).index(valve.valve) if faults and valve.valve in flown.faulty else 2
                result[keys[1 + role]].append(valve.status in (("dead",), ("weak",), ("dead", "weak"))[role])
            try:
                errors = prediction_error(found.vehicle_config().vehicle, truth, unseen)
            except InputError:  # the log did not show every valve
                errors = nominal
            result["rebuilt is better"].append((errors < nominal).all())
    return results


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--logs", type=int, default=40)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--healthy", action="store_true", help="without the two faults")
    options = parser.parse_args()
    for source, result in measure(options.logs, options.seed, [] if options.healthy else FAULTS).items():
        shares = {key: rate(int(sum(values)), len(values)) for key, values in result.items() if values}
        print(source, *("{} {value:.0%} [{low:.0%}, {high:.0%}]".format(k, **v) for k, v in shares.items()), sep=" | ")


if __name__ == "__main__":
    main()
