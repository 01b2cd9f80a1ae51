"""A host that turns, and one that is a box with panels."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

from bandit_gym import BanditEnv, BanditVectorEnv, InputError, decode_observation, load_config

BOX = {"shape": "box", "panels": [0.4, 0.3]}
SHUT = np.zeros(8, np.int8)


def coast(env, steps):
    for _ in range(steps):
        observation, _, terminated, _, info = env.step(SHUT)
        if terminated:
            break
    return observation, info


def test_a_steady_spin_carries_the_dock_and_shows_in_the_observation(launch, make_state):
    spin, attitude = np.array([0.01, -0.02, 0.03]), Rotation.from_rotvec([0.3, 1, -0.5])
    env = launch({"host": {"spin": spin}}, make_state(attitude=attitude.as_quat()))
    seen, host = decode_observation(coast(env, 300)[0]), Rotation.from_rotvec(30 * spin)
    assert (Rotation.from_quat(env.host_state[:4]) * host.inv()).magnitude() < 1e-9
    to_hill = Rotation.from_quat(env.state[6:10])
    assert_allclose(to_hill.apply(seen.position + seen.goal_offset), host.apply([0, 0, 0.45]), atol=1e-5)
    assert_allclose(
        to_hill.apply([seen.host_x, seen.host_z, seen.host_rate]), [*host.apply(np.eye(3)[::2]), spin], atol=1e-6
    )


def test_a_tumble_agrees_with_scipy_in_inertial_space(launch):
    moments, spin = np.array([1.0, 2.0, 2.5]), np.array([0.02, 0.1, -0.03])
    env = launch({"host": {"spin": spin, "inertia": moments}})
    n = env.config.orbit.rate

    def slope(_, y):
        rate, matrix = y[:3], y[3:].reshape(3, 3)
        return [*(-np.cross(rate, moments * rate) / moments), *np.cross(matrix, rate).ravel()]

    end = solve_ivp(slope, (0, 100), [*spin + np.array([0, 0, n]), *np.eye(3).ravel()], rtol=1e-11, atol=1e-12).y[:, -1]
    expected = Rotation.from_rotvec([0, 0, -100 * n]) * Rotation.from_matrix(end[3:].reshape(3, 3))
    coast(env, 1000)
    assert (Rotation.from_quat(env.host_state[:4]) * expected.inv()).magnitude() < 1e-7
    assert_allclose(env.host_state[4:], expected.apply(end[:3]) - [0, 0, n], atol=1e-8)


def test_a_random_spin_has_its_size_and_no_favourite_axis():
    env = BanditVectorEnv(3000, config={"host": {"random_spin": 0.02}})
    env.reset(seed=0)
    axes = env.host_state[:, 4:] / 0.02
    assert_allclose(np.linalg.norm(axes, axis=1), 1)
    assert_allclose(np.vstack([axes.mean(axis=0), np.cov(axes.T) - np.eye(3) / 3]), 0, atol=0.04)


@pytest.mark.parametrize(("along", "outcome"), [(0.045, "docked"), (0.0, "missed")])
def test_capture_goes_by_the_motion_relative_to_the_dock(launch, free_space, make_state, along, outcome):
    """The dock moves along +x at 4.5 cm/s, so a drone that falls straight down at 1 cm/s meets it too flat."""
    env = launch(free_space(host={"spin": [0, 0.1, 0]}), make_state((0, 0, 0.4505), (along, 0, -0.01)))
    info = coast(env, 5)[1]
    assert info["outcome"] == outcome
    assert info["closing_speed"] == pytest.approx(np.hypot(0.045 - along, 0.01), abs=5e-4)


def test_a_turning_panel_strikes_a_drone_at_rest(launch, free_space, make_state):
    env = launch(free_space(host=BOX | {"spin": [0, -0.1, 0]}), make_state((0, 0, 0.6)))
    info = coast(env, 300)[1]
    assert info["outcome"] == "collided"
    assert info["time_s"] == pytest.approx(np.arccos(0.105 / 0.6) / 0.1, abs=0.1)


def test_fast_paths_stop_where_they_first_touch_the_box_or_its_panels(free_space, rng):
    """Against the distance to a fine grid over the surface."""
    from scipy.spatial import KDTree

    def surface(*half):
        axes = [np.linspace(-h, h, int(2 * h / 0.004) + 2) for h in half]
        faces = [[each[[0, -1]] if k == side else each for k, each in enumerate(axes)] for side in range(3)]
        return np.vstack([np.stack(np.meshgrid(*face), axis=-1).reshape(-1, 3) for face in faces])

    rod = np.outer(np.linspace(0.25, 0.35, 50), [0, 0, 1])
    tree = KDTree(np.vstack([surface(0.25, 0.25, 0.25), surface(0.65, 0.15, 0.005), rod]))
    starts = Rotation.random(300, rng).apply([1.5, 0, 0])
    paths = 2 * (rng.uniform(-0.6, 0.6, (300, 3)) - starts)
    env = BanditVectorEnv(300, config=free_space(host=BOX))
    env.reset(seed=0, options={"state": np.hstack([starts, 10 * paths, np.tile([0, 0, 0, 1, 0, 0, 0], (300, 1))])})
    touched = env.step(np.zeros((300, 8)))[2]
    flown = np.linspace(starts, env.state[:, :3], 150)
    gaps = tree.query(flown, distance_upper_bound=0.2)[0] - 0.1
    assert 100 < touched.sum() < 280
    assert np.abs(gaps[-1, touched]).max() < 1e-4
    assert gaps.min() > -1e-6


def test_following_the_moving_dock_earns_only_the_distance_gained():
    config = {"host": {"spin": [0.05, 0, 0]}, "reward": {"progress": 1.0}}
    env = BanditEnv("Bandit/Dock-v0", config, info_type="numeric")
    first, total = decode_observation(env.reset(seed=0)[0]), 0.0
    for _ in range(200):
        observation, *_, info = env.step(SHUT)
        total += info["reward_shaping"]
    gained = np.linalg.norm(first.goal_offset) - np.linalg.norm(decode_observation(observation).goal_offset)
    assert total == pytest.approx(gained, abs=1e-4)
    assert abs(gained) > 0.02


def test_a_drone_leaves_a_turning_dock_with_its_velocity():
    env = BanditEnv("Bandit/Sortie-v0", {"host": {"spin": [0, 0.02, 0]}})
    env.reset(seed=0)
    assert_allclose(env.state[3:6], [0.009, 0, 0.01])


def test_on_a_navigator_the_hosts_motion_is_reported_with_noise():
    env = BanditVectorEnv(2000, config={"host": {"spin": [0, 0, 0.02]}}, navigation="kalman")
    seen = decode_observation(env.reset(seed=0)[0])
    reported = Rotation.from_quat(env.estimate[:, 6:10]).apply(seen.host_rate)
    assert_allclose((reported - env.host_state[:, 4:]).std(axis=0), 1e-4, rtol=0.1)


def test_a_snapshot_holds_the_host_the_images_on_their_way_and_the_temperature():
    config = {"host": {"random_spin": 0.03}, "thermal": {}, "sensors": {"camera": {"preset": "leds", "delay": 2}}}
    one, many = BanditEnv(config=config, navigation="joint"), BanditVectorEnv(3, config=config, navigation="joint")
    one.reset(seed=1)
    coast(one, 40)
    many.restore(one.snapshot())
    for _ in range(50):
        expected = one.step(np.ones(8))[0]
        assert_array_equal(many.step(np.ones((3, 8)))[0], [expected] * 3)
    assert decode_observation(expected).fix_age == pytest.approx(3, abs=1e-3)


@pytest.mark.parametrize(
    ("task", "config", "message"),
    [
        ("Dock", {"host": {"spin": [0, 0, 1]}}, "the unit is rad/s"),
        ("Dock", {"host": {"panels": [0.4, 0.3]}}, 'shape = "box"'),
        ("Dock", {"host": {"inertia": [1, 1, 3], "random_spin": 0.01}}, "triangle"),
        ("Dock", {"host": {"shape": "box", "panels": [2, 0.3]}}, "could touch the host"),
        ("Dock", {"base": "atmos", "host": {"spin": [0.01, 0, 0]}}, "about z alone"),
        ("Survey", {"host": {"random_spin": 0.01}}, "does not turn"),
        ("Deploy", {"host": BOX}, "swarm"),
    ],
)
def test_an_impossible_host_is_refused(task, config, message):
    with pytest.raises(InputError, match=message):
        BanditVectorEnv(6, f"Bandit/{task}-v0", load_config(config))


def test_standoff_starts_beyond_panels_that_reach_its_usual_start():
    envs = BanditVectorEnv(200, "Bandit/Standoff-v0", {"host": {"shape": "box", "panels": [0.4, 0.3]}})
    envs.reset(seed=0)
    assert np.linalg.norm(envs.state[:, :3], axis=1).min() > 0.767  # to the panels' corners, and the drone's radius
    assert not envs.step(np.zeros((200, 8)))[2].any()
