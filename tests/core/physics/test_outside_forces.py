"""A user's disturbance against closed forms, and the orbit's perturbations against both bodies integrated by SciPy."""

import runpy
from pathlib import Path

import gymnasium
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from bandit_gym import BanditEnv, InputError, load_config
from bandit_gym.swarm import parallel_env

ORBITS = runpy.run_path(str(Path(__file__).parents[3] / "scripts/measure_orbits.py"))
FREE = {"base": "ideal", "orbit": {"radius": float("inf")}}
START = [0, 2, 0, 0, 0, 0, 0, 0, 0, 1, 0, 0, 0]
SHUT = np.zeros(8, np.int8)


def test_a_constant_force_and_torque_give_constant_accelerations_that_the_imu_feels():
    quiet = {"sensors": {"accelerometer": {"relative": 0, "floor": 0}}}
    env = BanditEnv(config=FREE | quiet, disturbance=lambda drones: ([0, 0, 3e-3], [0, 0, 7.2e-5]))
    env.reset(seed=0, options={"state": START})
    for _ in range(100):
        env.step(SHUT)
    assert_allclose(env.state, [0, 2, 0.05, 0, 0, 0.01, 0, 0, np.sin(0.25), np.cos(0.25), 0, 0, 0.1], atol=1e-8)
    assert_allclose(env.readings.accelerometer, [0, 0, 1e-3], atol=1e-12)


def test_on_a_table_it_acts_as_a_tilt_does_in_a_batch():
    def slope(drones):
        return np.tile([16 * 9.80665e-4, 0, -50], (len(drones), 1)), [1, 1, 0]

    worlds = (
        {"config": {"base": "free-flyer", "table": {"tilt": [1e-4, 0]}}},
        {"config": "free-flyer", "disturbance": slope},
    )
    envs = [gymnasium.make_vec("Bandit/Dock-v0", 3, **world) for world in worlds]
    for env in envs:
        env.reset(seed=0)
        for _ in range(50):
            env.step(np.tile(SHUT, (3, 1)))
    assert_allclose(envs[0].state, envs[1].state, atol=1e-8)


def test_a_swarm_takes_one_too():
    counts = []
    env = parallel_env(drones=3, disturbance=lambda drones: (counts.append(len(drones)), (np.zeros(3), np.zeros(3)))[1])
    env.reset(seed=0)
    env.step(dict.fromkeys(env.agents, SHUT))
    assert counts == [1]  # the others wait in the host


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (lambda: 1 / 0, "raised ZeroDivisionError"),
        (lambda: ([np.nan, 0, 0], [0, 0, 0]), "force NaN"),
        (lambda: ([0, 0, 0], [0, 0]), r"torque shape \(2,\)"),
        (lambda: np.zeros(3), "pair"),
    ],
)
def test_a_bad_disturbance_is_named_and_leaves_the_state_as_it_was(answer, cause):
    def force(drones):
        return answer() if broken and drones.time[0] > 0.35 else ([1e-3, 0, 0], [0, 0, 0])

    env, twin = (BanditEnv(navigation="joint", decision_interval=3, disturbance=force) for _ in range(2))
    for broken in (False, True):
        each = env if broken else twin
        each.reset(seed=0)
        each.step(1 - SHUT)
    with pytest.raises(InputError, match=cause):
        env.step(1 - SHUT)
    broken = False
    assert_array_equal(env.step(SHUT)[0], twin.step(SHUT)[0])


@pytest.mark.parametrize("option", ORBITS["OPTIONS"])
def test_each_orbital_option_agrees_with_both_bodies_integrated_apart(option):
    effect, error = ORBITS["effect_and_error"](option, seconds=120)
    assert effect > 0 and error < 0.01 * effect


@pytest.mark.parametrize(
    ("config", "cause"),
    [
        ({"orbit": {"eccentricity": 0.1}}, "perigee"),
        ({"orbit": {"radius": float("inf"), "j2": True}}, "free space"),
        ({"base": "spot", "orbit": {"j2": True}}, "planar"),
    ],
)
def test_an_orbit_that_cannot_be_is_refused(config, cause):
    with pytest.raises(InputError, match=cause):
        load_config(config)
