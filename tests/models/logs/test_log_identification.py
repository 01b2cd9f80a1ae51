"""The estimator on logs made here, by integrating a planar vehicle on a fine grid."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import cumulative_trapezoid

from bandit_gym import InputError
from bandit_gym.models._logs.identification import identify_log
from bandit_gym.models._logs.motion_log import MotionLog

MASS = 20.0
THRUST = np.array([0.5, 0.45, 0.55, 0.5, 0.48])
ANGLES = np.radians([0, 90, 180, 270, 40])
PUSHES = np.column_stack([np.cos(ANGLES), np.sin(ANGLES)])
TURNS = np.array([0.1, -0.12, 0.08, -0.09, 0.03])


def table_log(seed=0, rows=2000, thrust=THRUST, delay=0.0, noise=2e-4, drift=0.0, edit=lambda valves: None):
    """Uneven steps, and a yaw that wraps. `drift` is a slowly wandering outside force."""
    rng = np.random.default_rng(seed)
    ticks = np.concatenate([[0], np.cumsum(rng.integers(8, 17, rows - 1))])  # of 5 ms
    valves = np.repeat(rng.random((rows // 8, len(thrust))) < 0.25, 8, axis=0)
    edit(valves)
    fine = np.arange(ticks[-1] + 1)
    acting = np.searchsorted(ticks, fine[:-1] - round(delay / 0.005), "right") - 1
    opened = valves[acting] * (acting >= 0)[:, None]

    def twice(acceleration):
        rate = np.concatenate([np.zeros_like(acceleration[:1]), 0.005 * np.cumsum(acceleration, axis=0)])
        return rate, cumulative_trapezoid(rate, dx=0.005, axis=0, initial=0)

    spin, yaw = twice(opened @ (TURNS * thrust / THRUST))
    yaw += 0.3 * 0.005 * fine
    wander = np.repeat(rng.normal(0, drift, (len(fine) // 300 + 1, 2)), 300, axis=0)[: len(opened)]
    push = (opened @ (thrust * np.exp(1j * ANGLES)) / MASS) * np.exp(0.5j * (yaw[:-1] + yaw[1:]))
    velocity, position = twice(np.column_stack([push.real, push.imag]) + wander)
    wrapped = np.angle(np.exp(1j * rng.normal(yaw[ticks], noise)))[:, None]
    log = MotionLog(0.005 * ticks, valves, rng.normal(position[ticks], noise), wrapped)
    body = (velocity[ticks] @ [1, 1j]) * np.exp(-1j * yaw[ticks])
    return log, velocity[ticks], np.column_stack([body.real, body.imag]), spin[ticks, None] + 0.3


def identify(log, **arguments):
    return identify_log(log, **{"mass": MASS, "score": False, **arguments})


@pytest.mark.parametrize("delay", [0.0, 0.035, 0.25])
def test_thrust_direction_turn_and_delay_come_from_pose_alone(delay):
    found = identify(table_log(delay=delay)[0])
    assert found.delay_s == pytest.approx(delay, abs=0.01)
    assert_allclose([valve.thrust_n for valve in found.valves], THRUST, rtol=0.02)
    assert_allclose([valve.direction for valve in found.valves], PUSHES, atol=0.02)
    assert_allclose([valve.angular_acceleration[0] for valve in found.valves], TURNS, atol=0.002)


def test_velocities_serve_in_the_world_frame_and_in_the_body_frame():
    log, world, body, gyro = table_log()
    for motion in ({"velocity": world, "attitude": log.attitude}, {"velocity": body, "gyro": gyro}):
        found = identify(MotionLog(log.time, log.valves, **motion))
        assert_allclose([valve.acceleration for valve in found.valves], PUSHES * THRUST[:, None] / MASS, atol=5e-4)


def test_no_window_reaches_across_a_gap():
    log = table_log()[0]
    kept = (np.arange(len(log.time)) % 400) < 350
    found = identify(log.rows(kept))
    assert found.gaps == 4
    assert_allclose([valve.thrust_n for valve in found.valves], THRUST, rtol=0.02)


def test_intervals_cover_the_truth_under_a_wandering_disturbance():
    logs = (table_log(seed, 1600, noise=1e-3, drift=0.003)[0] for seed in range(30))
    valves = [valve for log in logs for valve in identify(log, delay=0.0).valves]
    covered = [abs(valve.thrust_n - THRUST[valve.valve]) <= 1.96 * valve.thrust_sd_n for valve in valves]
    assert 0.9 <= np.mean(covered) <= 0.99


def test_dead_and_weak_valves_are_named_against_the_median_or_the_nominal_thrust():
    log = table_log(thrust=THRUST * [1, 0, 0.5, 1, 1])[0]
    assert [valve.status for valve in identify(log).valves] == ["ok", "dead", "weak", "ok", "ok"]
    assert [valve.status for valve in identify(log, nominal_thrust=0.9).valves].count("weak") == 4
    unweighed = identify(log, mass=None).valves
    assert [valve.status for valve in unweighed][1:3] == ["dead", "weak"] and unweighed[0].thrust_n is None


def test_what_the_log_cannot_tell_is_said_so():
    def edit(valves):
        valves[:, 1], valves[:, 4] = valves[:, 0], False

    first, second, *others, idle = identify(table_log(edit=edit)[0]).valves
    assert (first.status, first.fires_with, second.fires_with, first.thrust_n) == ("inseparable", [1], [0], None)
    assert first.group_thrust_n == pytest.approx(np.hypot(0.5, 0.45), rel=0.02)
    assert [valve.status for valve in others] == ["ok", "ok"] and (idle.status, idle.thrust_n) == ("unobserved", None)


def test_valves_that_only_fire_in_dependent_sets_are_unobserved():
    def edit(valves):
        sets = np.array([[1, 1, 0, 0], [0, 0, 1, 1], [1, 0, 1, 0], [0, 1, 0, 1], [0, 0, 0, 0]])
        valves[:, :4] = np.repeat(sets[np.random.default_rng(0).integers(5, size=len(valves) // 8)], 8, axis=0)

    assert [valve.status for valve in identify(table_log(edit=edit)[0]).valves] == ["unobserved"] * 4 + ["ok"]


@pytest.mark.long
def test_models_are_scored_on_later_rows_that_they_have_not_seen():
    log = table_log(rows=800)[0]
    reversed_late = np.where(np.arange(800)[:, None] < 560, log.position, -log.position)
    honest, changed = (
        identify(MotionLog(log.time, log.valves, position, log.attitude), score=True).to_dict()["translation"][
            "held_out"
        ]
        for position in (log.position, reversed_late)
    )
    assert honest["from_s"] > log.time[560] and honest["half_width_s"] == pytest.approx(0.9, abs=0.04)
    assert honest["blr"]["r2"] > 0.98 and honest["gp"]["r2"] > 0.95 and changed["blr"]["r2"] < 0


def test_a_vehicle_rebuilt_from_a_simulated_log_predicts_an_unseen_flight_better_than_the_design():
    script = runpy.run_path(str(Path(__file__).parents[3] / "scripts" / "measure_identification.py"))
    results = script["measure"](2, 0, script["FAULTS"])
    for source in ("IMU and design", "velocity", "pose"):
        assert all(results[source]["rebuilt is better"] + results[source]["dead named"] + results[source]["half named"])


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"mass": -1}, "mass"),
        ({"inertia": [1, 2]}, "inertia"),
        ({"mass": None, "nominal_thrust": 1}, "mass given"),
        ({"inertia": "1,2,3"}, "inertia"),
        ({"delay": "0.1"}, "delay"),
    ],
)
def test_impossible_arguments_are_named(arguments, cause):
    with pytest.raises(InputError, match=cause):
        identify(table_log(rows=200)[0], **arguments)
