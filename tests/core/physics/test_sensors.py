"""The accelerometer and the gyro."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

SIZE = 4000
QUIET = {"relative": 0, "floor": 0}


def test_noise_is_normal_with_a_relative_part_and_a_floor(launch, free_space, make_state, fire):
    thrusters = [{"position": [0, 0, 0], "direction": [3, -4, 0], "thrust": 0.15}] * 8
    env = launch(free_space(vehicle={"thrusters": thrusters}), make_state(rate=(0.1, 0, -0.002)), SIZE)
    push, scores = np.array([0.03, -0.04, 0]), []
    for _ in range(2):
        fire(env, 0)
        accelerometer, gyro = env.readings[1:3]
        rate = env.state[:, 10:]
        scores += [
            (accelerometer - push) / np.hypot(0.25 * push, 0.005),
            (gyro - rate) / np.hypot(0.05 * rate, 1e-4),
        ]
    scores = np.hstack(scores)
    assert stats.kstest(scores.ravel(), "norm").pvalue > 1e-3
    assert_allclose(np.cov(scores.T), np.eye(12), atol=0.08)


def test_perfect_instruments_feel_thrust_and_turning_but_not_gravity(launch, make_state, fire):
    config = {"base": "ideal", "sensors": {"accelerometer": QUIET, "gyro": QUIET}}
    env = launch(config, make_state(velocity=(0.1, 0.1, 0), attitude=(0.5, 0.5, 0.5, 0.5)))
    fire(env, 0)
    assert_allclose(env.readings.accelerometer, np.full(3, -0.0025 / 3**0.5))
    fire(env)
    accelerometer, gyro = env.readings[1:3]
    assert_array_equal(accelerometer, 0)
    assert_array_equal(gyro, env.state[10:])


def test_gyro_bias_is_drawn_once_an_episode(launch, free_space, fire):
    env = launch(free_space(sensors={"gyro": {**QUIET, "bias": 0.01}}), size=SIZE)
    bias = env.readings.gyro
    fire(env)
    assert_array_equal(env.readings.gyro, bias)
    assert bias.std() == pytest.approx(0.01, rel=0.03)


def test_reading_the_instruments_draws_nothing_new(launch, fire):
    watched, unwatched = launch("default"), launch("default")
    for _ in range(3):
        assert_array_equal(watched.readings[1:3], watched.readings[1:3])
        assert_array_equal(fire(watched, 1), fire(unwatched, 1))
    assert_array_equal(watched.readings[1:3], unwatched.readings[1:3])
