"""LED cameras, late and false fixes, and the host's own camera."""

import cv2
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.spatial.transform import Rotation

from bandit_gym import BanditVectorEnv, InputError, load_config
from bandit_gym._physics.led_camera import Optics

FOCAL_LENGTH = 240 / np.tan(np.radians(30))
BOX = {"shape": "box", "panels": [0.4, 0.3]}


def sensors(leds=None, **camera):
    return {"camera": {"preset": "leds", "period": 0.1, **camera}, "leds": {"sun_angle": 0, **(leds or {})}}


def flown(size, steps=1, seed=0, **tables):
    env = BanditVectorEnv(size, "Bandit/Dock-v0", tables)
    env.reset(seed=seed)
    for _ in range(steps):
        env.step(np.zeros(env.action_space.shape, np.int8))
    return env


def errors_of(fix, states):
    turns = Rotation.from_quat(fix.attitude[fix.found]) * Rotation.from_quat(states[fix.found, 6:10]).inv()
    return np.hstack([fix.position[fix.found] - states[fix.found, :3], turns.as_rotvec()])


def nees_of(fix, states):
    errors = errors_of(fix, states)
    return np.einsum("ni,ni->n", errors, np.linalg.solve(fix.covariance[fix.found], errors[..., None])[..., 0])


@pytest.mark.parametrize("host", [{}, BOX])
def test_the_pose_solver_agrees_with_opencv_on_the_same_pixels(host):
    env = flown(60, sensors=sensors(), host=host, task={"start": {"distance": [0.8, 3]}})
    fix, points = env.readings.fixes[0], Optics.of(env.config, env.config.sensors.camera).positions_O
    lens = np.diag([FOCAL_LENGTH, FOCAL_LENGTH, 1])
    assert fix.found.mean() > 0.9
    for row in fix.found.nonzero()[0]:
        given = points[fix.seen[row]], fix.pixels[row, fix.seen[row]], lens, None
        _, turn, shift = cv2.solvePnP(*given, flags=cv2.SOLVEPNP_SQPNP)
        turn, shift = cv2.solvePnPRefineLM(*given, turn, shift, (3, 100, 1e-14))
        to_host = Rotation.from_rotvec(turn.ravel()).inv()
        sd = np.sqrt(np.diag(fix.covariance[row]))
        assert np.abs(fix.position[row] + to_host.apply(shift.ravel())).max() < 0.02 * sd[:3].max()
        axis = Rotation.from_quat(fix.attitude[row]).apply([0, 0, -1])
        assert np.abs(axis - to_host.apply([0, 0, 1])).max() < 0.02 * sd[3:].max()


@pytest.mark.parametrize(
    ("tables", "camera"),
    [
        ({"task": {"start": {"distance": [0.55, 3]}}}, 0),
        ({"host": BOX | {"random_spin": 0.05}, "navigation": "kalman"}, 0),
        ({"task": {"start": {"distance": [0.5, 1], "cone": 0.3}}}, 1),
    ],
)
def test_the_covariance_of_a_fix_is_consistent(tables, camera):
    env = flown(2000, 5, sensors=sensors() | {"host_camera": {"preset": "leds", "period": 0.1}}, **tables)
    nees = nees_of(env.readings.fixes[camera], env.state)
    assert len(nees) > 1800
    assert nees.mean() == pytest.approx(6, abs=0.5)
    assert np.mean(nees > stats.chi2.ppf(0.99, 6)) < 0.025


def test_pixels_are_those_of_a_pinhole_and_only_of_leds_that_face_it(launch, make_state):
    env = launch({"sensors": sensors({"pixel_noise": 0.001, "patterns": 6})}, make_state((0, 0, 2)))
    fix = env.readings.fixes[0]
    assert_array_equal(fix.seen.nonzero()[0], range(4))
    corner = 0.25 * np.array([0.2, 0.2, 1]) / np.sqrt(1.08)
    assert_allclose(np.abs(fix.pixels[:4]), FOCAL_LENGTH * corner[0] / (2 - corner[2]), atol=0.005)
    assert not fix.pixels[4:].any()


def test_one_flat_pattern_from_afar_is_ambiguous_and_gives_no_confident_fix():
    tables = {"sensors": sensors({"patterns": 1}), "task": {"start": {"distance": 3, "cone": 0.6}}}
    fix = flown(500, **tables).readings.fixes[0]
    assert fix.seen.all()
    assert fix.found.mean() < 0.02


def test_a_panel_hides_the_leds_behind_it(launch, make_state):
    looking = Rotation.from_rotvec([0, np.pi / 4, 0]).as_quat()
    state = make_state((1.2, 0, 1.2), attitude=looking)
    bare, shaded = (
        launch({"sensors": sensors(), "host": host}, state).readings.fixes[0].seen for host in ({"shape": "box"}, BOX)
    )
    config = load_config({"sensors": sensors(), "host": BOX})
    x, y, z = Optics.of(config, config.sensors.camera).positions_O.T
    assert_array_equal(bare & ~shaded, bare & np.isclose(x, 0.25) & (z < 0) & (np.abs(y) < 0.15))
    assert (bare & ~shaded).any()


def test_the_sun_blinds_as_often_as_it_is_in_view_and_not_behind_the_host():
    tables = {"sensors": sensors({"sun_angle": np.radians(40)}), "task": {"start": {"distance": 1, "pointing": 0}}}
    blind = ~flown(20_000, **tables).readings.fixes[0].seen.any(axis=1)
    assert blind.mean() == pytest.approx((np.sqrt(1 - 0.25**2) - np.cos(np.radians(40))) / 2, abs=0.007)


@pytest.mark.parametrize("preset", ["leds", "slow"])
def test_a_late_fix_is_the_same_fix_later(preset):
    prompt, late = (flown(8, 0, sensors=sensors(preset=preset, period=0.4, delay=delay)) for delay in (0, 0.7))
    seen = []
    for step in range(1, 25):
        for env in (prompt, late):
            env.step(np.eye(8, dtype=np.int8))
        seen.append(prompt.readings)
        assert late.readings.fixes[0].shutter.all() == (step % 4 == 0)
        assert_array_equal(late.readings.camera_position, seen[-8].camera_position if step > 7 else 0)
    assert sum(each.camera_fix.all() for each in seen) == 6


def test_false_fixes_come_at_their_rate_and_are_far_off():
    env = flown(4000, sensors=sensors(false_fixes=0.2))
    nees = nees_of(env.readings.fixes[0], env.state)
    assert np.mean(nees > 40) == pytest.approx(0.2, abs=0.025)


def test_the_hosts_camera_sees_only_along_its_rod():
    env = flown(500, sensors={"host_camera": "fast"})
    x, y, z = env.state[:, :3].T
    assert_array_equal(env.readings.fixes[1].found, np.hypot(x, y) < z - 0.25)


def test_learners_get_the_pixels_and_readings_still_unpack_into_seven():
    env = BanditVectorEnv(4, config={"sensors": sensors() | {"host_camera": "fast"}}, observation_type="readings")
    observations, _ = env.reset(seed=0)
    assert observations in env.observation_space
    fix = env.readings.fixes[0]
    assert_allclose(observations[:, 30:142], fix.pixels.reshape(4, -1) / 240, atol=1e-6)
    assert_array_equal(observations[:, 142:198], fix.seen)
    assert_array_equal(observations[:, 198], env.readings.fixes[1].found)
    assert len(env.readings) == 7


@pytest.mark.parametrize(
    ("camera", "message"),
    [
        ({"preset": "leds", "position_noise": [0, 0.1, 0]}, "pixel_noise"),
        ({"preset": "leds", "half_angle": 3}, "half_angle"),
        ({"delay": -1}, "sensors.camera.delay"),
        ({"false_fixes": 5}, "false_fixes"),
    ],
)
def test_an_impossible_camera_is_refused(camera, message):
    with pytest.raises(InputError, match=message):
        load_config({"sensors": {"camera": camera}})


def test_leds_replace_the_motion_capture_of_a_platform_and_keep_its_other_keys():
    camera = load_config({"base": "atmos", "sensors": {"camera": {"preset": "leds"}}}).sensors.camera
    assert (camera.position_noise, camera.period, camera.half_angle) == (None, 0.1, pytest.approx(np.radians(30)))
