"""The camera, a navigator's first estimate, and the observation that shows the raw sensors."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.spatial.transform import Rotation

from bandit_gym import BanditEnv, BanditVectorEnv, InputError, decode_observation

APPROACH, DOCK = "Bandit/Approach-v0", "Bandit/Dock-v0"
ABOVE = (0, 0, 2)  # from here, an unturned drone looks at the host


def turns(quaternions, true_ones):
    return (Rotation.from_quat(quaternions) * Rotation.from_quat(true_ones).inv()).as_rotvec()


def assert_standard_normal(*columns):
    scores = np.hstack(columns)
    assert stats.kstest(scores.ravel(), "norm").pvalue > 1e-3
    assert_allclose(scores.T @ scores / len(scores), np.eye(scores.shape[1]), atol=0.1)


@pytest.mark.parametrize(
    ("task", "camera", "steps"),
    [(APPROACH, {}, 1), (DOCK, {}, 30), (DOCK, "fast", 1), (APPROACH, "slow", 30), (DOCK, {"period": 0.7}, 7)],
)
def test_fixes_come_once_a_period_and_age_between(launch, free_space, make_state, task, camera, steps):
    env = launch(free_space(sensors={"camera": camera}), make_state(ABOVE), task=task, navigation="kalman")
    for step in range(1, 65):
        seen = decode_observation(env.step(np.zeros(8))[0])
        assert env.readings.camera_fix == (step % steps == 0)
        assert seen.fix_age == pytest.approx(0.1 * (step % steps), abs=1e-5)


@pytest.mark.parametrize("r", [0.6, 3.0])
@pytest.mark.parametrize("preset", ["fast", "slow"])
def test_camera_noise_follows_its_law_of_range(launch, free_space, make_state, fire, preset, r):
    env = launch(free_space(sensors={"camera": {"preset": preset, "period": 0.1}}), make_state((0, 0, r)), 3000)
    laws = {"fast": (0.05 * r, 0.01), "slow": ((0.03 * r**2 + 0.012 * r + 0.003) / 3, 0.005 + 0.01 * r)}
    scores = []
    for _ in range(2):
        fire(env)
        scores.append((env.readings.camera_position - env.state[:, :3]) / laws[preset][0])
        scores.append(turns(env.readings.camera_attitude, env.state[:, 6:10]) / laws[preset][1])
    assert_standard_normal(*scores)


@pytest.mark.parametrize(("camera", "limit"), [({}, 30), ({"half_angle": np.radians(100)}, 100)])
def test_the_camera_reports_only_a_host_in_view(launch, free_space, make_state, fire, camera, limit):
    angles = np.array([0, limit - 0.1, limit + 0.1, 180])
    attitudes = Rotation.from_rotvec(np.outer(angles, [0.6, 0.8, 0]), degrees=True).as_quat()
    states = np.array([make_state(ABOVE, attitude=attitude) for attitude in attitudes])
    env = launch(free_space(sensors={"camera": camera}), states, 4, task=APPROACH)
    fire(env)
    assert_array_equal(env.readings.camera_fix, [True, True, False, False])
    assert not env.readings.camera_position[2:].any() and not env.readings.camera_attitude[2:].any()


@pytest.mark.parametrize("dropout", [0, 0.3, 1])
def test_each_fix_is_dropped_independently(launch, free_space, make_state, fire, dropout):
    env = launch(free_space(sensors={"camera": {"dropout": dropout}}), make_state(ABOVE), 4000, task=APPROACH)
    lost = np.ones(4000, bool)
    for count in (1, 2):
        fire(env)
        lost &= ~env.readings.camera_fix
        assert lost.mean() == pytest.approx(dropout**count, rel=0.15)


@pytest.mark.parametrize(
    ("given", "sizes"),
    [({}, (0.02, 0.002, 0.01)), ({"position": 0.1, "velocity": 0.03, "attitude": 0.2}, (0.1, 0.03, 0.2))],
)
def test_the_first_estimate_is_off_by_the_initial_error(given, sizes):
    env = BanditVectorEnv(3000, config={"sensors": {"initial_error": given}}, navigation="ukf")
    env.reset(seed=0)
    errors = np.hstack([(env.estimate - env.state)[:, :6], turns(env.estimate[:, 6:10], env.state[:, 6:10])])
    assert_standard_normal(errors / np.repeat(sizes, 3))
    assert_allclose(env.covariance[0], np.diag(np.repeat(sizes, 3) ** 2), atol=1e-12)
    assert_array_equal(env.estimate[:, 10:], env.readings.gyro)


def test_the_readings_observation_holds_the_sensors_and_the_goal():
    def squeezed(vectors, scale):
        return vectors / (scale + np.linalg.norm(vectors, axis=-1, keepdims=True))

    env = BanditVectorEnv(40, APPROACH, {"sensors": {"camera": {"dropout": 0.5}}}, observation_type="readings")
    env.reset(seed=0)
    valves = np.random.default_rng(0).integers(0, 2, (40, 8))
    observations, raw = env.step(valves)[0], env.readings
    fix = raw.camera_fix
    assert observations in env.observation_space and 0 < fix.sum() < 40
    inertial = [valves, squeezed(raw.accelerometer, 0.01), squeezed(raw.gyro, 0.1), fix[:, None]]
    assert_allclose(observations[:, :15], np.hstack(inertial), atol=1e-6)
    back = Rotation.from_quat(raw.camera_attitude[fix]).inv()
    camera = [squeezed(back.apply(raw.camera_position[fix]), 1), back.apply([1, 0, 0]), back.apply([0, 0, 1])]
    assert_allclose(observations[fix, 15:24], np.hstack(camera), atol=1e-6)
    assert not observations[~fix, 15:24].any()
    assert_allclose(observations[:, 24:], [[0, 0, 0.45 / 1.45, 1, 0, 0]] * 40, atol=1e-6)


def test_a_misspelt_observation_type_is_refused_with_a_hint():
    with pytest.raises(InputError, match=r"observation_type.*readings"):
        BanditEnv(observation_type="reading")
