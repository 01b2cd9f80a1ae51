import itertools
import math

import numpy as np
import pytest
from scipy.linalg import expm
from scipy.optimize import linprog

from bandit_gym import Config, load_config
from bandit_gym.training._evaluation.agent_specs import agent_factory
from bandit_gym.training._evaluation.benchmarks.benchmark import run_benchmark
from bandit_gym.training._evaluation.benchmarks.relaxed_docking import least_firings
from bandit_gym.training._evaluation.benchmarks.trade_off import excess, fuel_bound, read_starts
from bandit_gym.training._evaluation.episodes import fly_episodes

APPROACH, DOCK = "Bandit/Approach-v0", "Bandit/Dock-v0"
VALVE = 0.0075 / 3  # m/s²
REACH = VALVE * np.sqrt([1, 8 / 3, 11 / 3, 16 / 3, 11 / 3, 8 / 3, 1, 0])  # the longest sums of a cube's corners


def bound(start, seconds, orbit_rate=0.0):
    config = load_config({"orbit": {"radius": (3.986004418e14 / orbit_rate**2) ** (1 / 3) if orbit_rate else "inf"}})
    return least_firings(np.array([start], float), REACH[None], np.array([10 * seconds]), config)[0]


def test_the_ideal_vehicle_reaches_the_sums_of_a_cubes_corners():
    assert read_starts(DOCK, load_config("ideal"), 0, 1).accelerations[0] == pytest.approx(REACH)


@pytest.mark.parametrize(("distance", "seconds"), [(0.3, 25), (1.0, 60), (1.5, 200)])
def test_in_free_space_a_drone_on_the_axis_burns_once_and_coasts(distance, seconds):
    def firings(to_go):
        return 10 * (seconds - math.sqrt(seconds**2 - 2 * to_go / VALVE))

    # The patch's rim lies lower than its middle, so the middle is nearest.
    found = bound([0, 0, 0.45 + distance, 0, 0, 0], seconds)
    assert 0.995 * firings(distance) <= found <= firings(distance)


def test_a_drift_into_the_dock_is_free_and_an_impossible_time_has_no_bound():
    assert bound([0, 0, 0.85, 0, 0, -0.01], 40) == pytest.approx(0, abs=0.01)
    assert bound([0, 0, 1.45, 0, 0, 0], 15) == np.inf  # four valves cover 0.65 m


def cap(half_angle):
    polar, azimuth = np.meshgrid(np.linspace(0, half_angle, 12), np.linspace(0, 2 * np.pi, 48, endpoint=False))
    return np.array([np.sin(polar) * np.cos(azimuth), np.sin(polar) * np.sin(azimuth), np.cos(polar)]).reshape(3, -1)


def cheapest_plan(start, seconds, n):
    """A linear programme over a finite menu of burns and arrivals, so its cost is one that can be had."""
    A = np.zeros((6, 6))
    A[:3, 3:], A[3, 0], A[3, 4], A[4, 3], A[5, 2] = np.eye(3), 3 * n * n, 2 * n, -2 * n, -n * n
    edges = seconds * (0.5 - 0.5 * np.cos(np.linspace(0, np.pi, 25)))
    k = np.arange(600) + 0.5
    z, turn = 1 - k / 300, np.pi * (1 + 5**0.5) * k
    directions = np.array([np.sqrt(1 - z * z) * np.cos(turn), np.sqrt(1 - z * z) * np.sin(turn), z])
    burns = [
        (b - a) * REACH[valves] * expm(A * (seconds - (a + b) / 2))[:, 3:] @ directions
        for (a, b), valves in itertools.product(itertools.pairwise(edges), (0, 1, 3))
    ]
    costs = np.repeat(np.outer(10 * np.diff(edges), [1, 2, 4]), len(k))
    places = 0.1 * cap(math.asin(0.3)) + [[0], [0], [0.35]]
    arrivals = -np.hstack([speed * cap(math.radians(75)) for speed in (0.005, 1)])
    effects = np.hstack([*burns, -np.vstack([places, 0 * places]), -np.vstack([0 * arrivals, arrivals])])
    group = np.repeat(np.arange(26), [3 * len(k)] * 24 + [places.shape[1], arrivals.shape[1]])
    shares = group == np.arange(26)[:, None]
    plan = linprog(
        np.append(costs, np.zeros(len(group) - len(costs))),
        A_ub=shares[:24],
        b_ub=np.ones(24),
        A_eq=np.vstack([1000 * effects, shares[24:]]),
        b_eq=[*(-1000 * expm(A * seconds) @ start), 1, 1],
        options={"presolve": False},
    )
    assert plan.success
    return plan.fun


@pytest.mark.parametrize(
    ("start", "seconds"), [([1.2, -0.5, -0.9, 0.002, 0, -0.001], 70), ([-0.4, 1.6, 0.8, 0, 0.003, 0], 200)]
)
def test_in_orbit_the_bound_lies_just_under_scipys_best_plan(start, seconds):
    rate = Config().orbit.rate
    cost = cheapest_plan(np.array(start), seconds, rate)
    assert 0.98 * cost <= bound(start, seconds, rate) <= cost


@pytest.mark.parametrize("task", [APPROACH, DOCK])
@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"base": "ideal", "orbit": {"radius": math.inf}},
        {"errors": {"calibration": 0.3, "droop": 0.1}, "faults": [{"valve": "random", "kind": "weak", "factor": 0.5}]},
    ],
)
def test_no_flown_episode_beats_its_bound(task, changes):
    config = load_config(changes)
    flown = excess(read_starts(task, config, 7, 100), fly_episodes(task, agent_factory("planner"), config, 7, 100))
    assert len(flown.bounds) > 50 and (flown.firings >= flown.bounds).all()
    assert np.median(flown.firings / flown.bounds) < 4


def test_the_bound_knows_a_lighter_drone_and_minds_no_wiring_or_model():
    light = {"faults": [{"kind": "payload", "mass": 0.5}, {"kind": "shuffled"}], "thruster_model": "regressor"}
    usual, changed = (read_starts(DOCK, load_config(each), 7, 3).accelerations for each in ({}, light))
    np.testing.assert_allclose(changed, 2 * usual)


@pytest.mark.parametrize(
    "fault",
    [
        {"valve": 0, "kind": "open"},
        {"valve": 0, "kind": "bent", "angle": 0.6, "time": 5},
        {"kind": "payload", "mass": 0.5, "time": 5},
    ],
)
def test_there_is_no_bound_when_a_valve_pushes_without_being_fired_or_may_grow_stronger(fault):
    config = load_config({"faults": [fault]})
    assert fuel_bound(run_benchmark(APPROACH, {"a": agent_factory("potential")}, config, 0, 1)) is None
