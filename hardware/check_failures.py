"""Break the tracker or cross the fence during a flight, and see that the vehicle brakes and shuts its valves."""

import argparse
import math
import sys
from typing import NamedTuple

import numpy as np
from check_flights import FIRST_SEED
from mujoco_plant import TrackerFrame
from reporting import met, print_row, start_table
from testbed import PRESETS, Testbed, stated_config

from bandit_gym.agents import Controller  # pyright: ignore[reportMissingImports]

CAUSES = {"frozen": "frozen", "jump": "jumped", "NaN": "not finite", "fence": "fence"}  # and what the status must say
UNDER_WAY = 0.12  # m from the start along x or y, where the failure begins and the fence stands
JUMP = 0.3  # m
LONGEST = 30.0  # s, for getting under way, and again for stopping
WATCHED = 2.0  # s for which the valves must then stay shut
MOST_LEFT = 1 / 3  # of the speed


class BrokenTracker:
    def __init__(self, failure: str) -> None:
        self._failure = failure
        self._first: TrackerFrame | None = None

    def __call__(self, frame: TrackerFrame) -> TrackerFrame:
        is_first = self._first is None
        self._first = self._first or frame
        if self._failure == "frozen":
            return self._first._replace(time=frame.time)
        if self._failure == "jump":
            return frame._replace(position=(frame.position[0] + JUMP, frame.position[1]))
        return frame._replace(yaw=math.nan) if self._failure == "NaN" and is_first else frame


class Stop(NamedTuple):
    speed_before: float  # m/s
    speed_after: float  # m/s
    spin_after: float  # rad/s
    seconds: float  # from the failure until the valves are shut
    distance: float  # m in that time
    is_safe: bool


def stop_after(failure: str, preset: str, seed: int) -> Stop:
    testbed = Testbed(preset, "pose", seed)
    vehicle, start = testbed.vehicle, testbed.vehicle.pose[:2].copy()
    limits = {"fence": np.add.outer(start, [-UNDER_WAY, UNDER_WAY]).tolist()} if failure == "fence" else {}
    controller = Controller("pd", stated_config(preset) | {"limits": limits}, "pose")
    while np.abs(vehicle.pose[:2] - start).max() < UNDER_WAY and vehicle.time < LONGEST:
        testbed.fly_one_period(controller)

    began, place, speed = vehicle.time, vehicle.pose[:2].copy(), vehicle.speed
    tracker, verdict = BrokenTracker(failure), None
    while not (verdict or controller.status.startswith("stopped")) and vehicle.time < began + LONGEST:
        verdict = testbed.fly_one_period(controller, tracker)
    shut, distance = vehicle.time - controller.period, math.dist(place, vehicle.pose[:2])

    fires = False
    for _ in range(round(WATCHED / controller.period)):  # with a tracker that works again
        verdict = testbed.fly_one_period(controller) or verdict
        fires |= bool(testbed.duties.any())
    says_why = controller.status.startswith("stopped") and CAUSES[failure] in controller.status
    is_safe = says_why and not fires and not verdict and vehicle.speed < MOST_LEFT * speed
    if not is_safe:
        print(f"seed {seed}: {speed:.3f} to {vehicle.speed:.3f} m/s; {verdict}; {controller.status}", file=sys.stderr)
    return Stop(speed, vehicle.speed, abs(vehicle.velocity[2]), shut - began, distance, is_safe)


def _spread(values: np.ndarray) -> str:
    return f"{np.median(values):.1f} ({values.max():.1f})"


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--flights", type=int, default=5, help="in each row")
    parser.add_argument("--seed", type=int, default=FIRST_SEED, help="of the first flight")
    options = parser.parse_args()
    measures = ("before, mm/s", "after, mm/s", "spin after, °/s", "until shut, s", "distance, cm")
    start_table("Failures in MuJoCo: the median (and the most)", "failure", "preset", *measures, "stopped", "target")
    results = []
    for failure in CAUSES:
        for preset in PRESETS:
            stops = [stop_after(failure, preset, options.seed + flight) for flight in range(options.flights)]
            *columns, safe = np.array(stops).T
            cells = map(_spread, np.array(columns) * [[1000], [1000], [math.degrees(1)], [1], [100]])
            print_row([failure, f"`{preset}`", *cells, f"{safe.sum():.0f} of {len(stops)}", met(safe.all())])
            results.append(safe.all())
    return int(not all(results))


if __name__ == "__main__":
    sys.exit(main())
