"""Goals with an attitude: the port of PreciseDock, Pose, Track, and twist actions."""

import math

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from scipy.spatial.transform import Rotation

from bandit_gym import BanditEnv, BanditVectorEnv, InputError, decode_observation
from bandit_gym.agents import make_agent
from bandit_gym.tasks import Task

PRECISE, POSE, TRACK = "Bandit/PreciseDock-v0", "Bandit/Pose-v0", "Bandit/Track-v0"


def touch(config, task=PRECISE, offset=0.0, angle=0.0, speed=0.02, tilt=0.0, roll=0.0, spin=0.0):
    """Coast onto the tip from a millimetre away. Angles are in degrees."""
    way = Rotation.from_euler("y", angle, degrees=True).apply([0, 0, -1])
    position = np.array([offset, 0, 0.35 + math.sqrt(0.01 - offset**2)]) - 0.001 * way
    attitude = Rotation.from_euler("zx", [roll, tilt], degrees=True).as_quat()
    env = BanditEnv(task, config)
    env.reset(options={"state": [*position, *speed * way, *attitude, 0, 0, math.radians(spin)]})
    while not (step := env.step(np.zeros(8)))[2]:
        pass
    return step[4]["outcome"]


@pytest.mark.parametrize(
    ("key", "inside", "outside"),
    [("offset", 0.019, 0.021), ("angle", 29, 31), ("speed", 0.029, 0.031), ("tilt", 9, 11), ("spin", 1.9, 2.1)],
)
def test_each_limit_of_the_port_holds_on_precise_dock_and_not_on_dock(free_space, key, inside, outside):
    assert touch(free_space(), roll=170, **{key: inside}) == "docked"
    assert touch(free_space(), **{key: outside}) == "missed"
    assert touch(free_space(), "Bandit/Dock-v0", **{key: outside}) == "docked"
    assert touch(free_space(task={"leniency": 1.2}), **{key: outside}) == "docked"
    assert touch(free_space(task={"leniency": 0.85}), **{key: inside}) == "missed"


def test_a_host_may_have_tighter_limits_and_one_of_roll(free_space):
    config = free_space(host={"capture_roll": math.radians(20), "capture_attitude": math.radians(3)})
    cases = ({"roll": -19}, {"roll": 21}, {"tilt": 4})
    assert [touch(config, **case) for case in cases] == ["docked", "missed", "missed"]


@pytest.mark.parametrize("task", [PRECISE, POSE, TRACK])
@pytest.mark.parametrize("arguments", [{}, {"observation_type": "readings"}, {"action_type": "twist"}], ids=str)
def test_gymnasiums_checker_accepts_it(task, arguments):
    check_env(gymnasium.make(task, **arguments).unwrapped, skip_render_check=True)


@pytest.mark.parametrize("task", [PRECISE, POSE, TRACK])
def test_the_observation_shows_the_turn_to_the_goal(task):
    env = BanditVectorEnv(8, task)
    seen, attitudes = decode_observation(env.reset(seed=0)[0]), Rotation.from_quat(env.state[:, 6:10])
    turned, goals = attitudes * Rotation.from_rotvec(seen.goal_turn), Rotation.from_quat(env.goal_state[:, 6:10])
    np.testing.assert_allclose((turned * goals.inv()).magnitude(), 0, atol=1e-4)
    np.testing.assert_allclose(attitudes.apply(seen.goal_motion), env.goal_state[:, 3:6], atol=1e-7)
    towards = -env.goal_state[:, :3] / np.linalg.norm(env.goal_state[:, :3], axis=1, keepdims=True)
    assert ((goals.apply([0, 0, -1]) * towards).sum(axis=1) > math.cos(math.radians(10.01))).all()


def test_on_zerog_a_pose_is_three_to_four_metres_away_at_any_bearing_and_heading():
    env = BanditVectorEnv(512, POSE, "zerog")
    env.reset(seed=0)
    offsets = env.goal_state[:, :2] - env.state[:, :2]
    distances = np.linalg.norm(offsets, axis=1)
    assert 3 <= distances.min() < 3.05 and 3.95 < distances.max() <= 4
    turns = Rotation.from_quat(env.goal_state[:, 6:10]) * Rotation.from_quat(env.state[:, 6:10]).inv()
    for angles in (np.arctan2(*offsets.T), turns.as_rotvec()[:, 2]):
        assert np.histogram(angles, 8, (-np.pi, np.pi))[0].min() > 40


@pytest.mark.parametrize(
    "config",
    [{}, {"base": "free-flyer"}, {"task": {"waypoints": [[1, 0, 0], [0, 1.2, 0.4], [-1, 0, 0], [0, -1, 0]]}}],
    ids=["default", "planar", "own path"],
)
def test_a_tracked_goal_moves_at_its_stated_velocity_and_rate(config):
    env, goals = BanditVectorEnv(8, TRACK, config), []
    env.reset(seed=0)
    for _ in range(3):
        env.step(np.zeros((8, 8)))
        goals.append(env.goal_state)
    before, now, after = goals
    turns = Rotation.from_quat(before[:, 6:10]).inv() * Rotation.from_quat(after[:, 6:10])
    np.testing.assert_allclose((after - before)[:, :3] / 0.2, now[:, 3:6], atol=1e-5)
    np.testing.assert_allclose(turns.as_rotvec() / 0.2, now[:, 10:], atol=1e-4)
    assert np.linalg.norm(now[:, 3:6], axis=1).min() > 0.005


@pytest.mark.parametrize(
    ("task", "cause"),
    [
        ({"waypoints": [[1, 0, 0], [2, 0, 0]]}, "three or more"),
        ({"waypoints": [[1, 0, 0], [-1, 0, 0], [-1, 0.1, 0], [1, 0.1, 0]]}, "from the host's centre"),
        ({"period": 0.2}, "task.period"),
    ],
)
def test_a_path_that_cannot_be_flown_is_refused(task, cause):
    with pytest.raises(InputError, match=cause):
        BanditEnv(TRACK, {"task": task})


def test_the_measures_are_those_of_the_flight():
    env = gymnasium.make(POSE, config={"base": "free-flyer", "task": {"time_limit": 30}}, action_type="box").unwrapped
    agent, (observation, _), rows, done = make_agent("pd", env), env.reset(seed=1), [], False
    while not done:
        observation, reward, _, done, info = env.step(agent.predict(observation)[0])
        turn = Rotation.from_quat(env.goal_state[6:10]) * Rotation.from_quat(env.state[6:10]).inv()
        distance, speed = np.linalg.norm((env.state - env.goal_state)[:6].reshape(2, 3), axis=1)
        rows.append([distance, np.degrees(turn.magnitude()), speed, env.readings.valves.mean(), reward])
    distances, angles, speeds, opened, rewards = np.array(rows).T
    expected = {"within_2cm": (distances <= 0.02).mean(), "within_1deg": (angles <= 1).mean()}
    expected |= {"mean_speed": speeds.mean(), "valves_open": opened.mean(), "final_distance": distances[-1]}
    assert {key: info[key] for key in expected} == pytest.approx(expected) and 0 < info["within_2cm"] < 1
    assert rewards.sum() == pytest.approx(30 * info["pose_accuracy"] - 0.01 * 8 * opened.sum())
    assert info["outcome"] == "held"


def test_a_drone_that_idles_does_not_hold_its_pose():
    env = gymnasium.make(POSE, decision_interval=500)
    env.reset(seed=0)
    assert [env.step(np.zeros(8))[4].get("outcome") for _ in range(2)][-1] == "timeout"


def test_a_task_of_ones_own_sets_a_moving_pose(register):
    class Pirouette(Task):
        time_limit = 40.0
        start = {"centre": [1, 0, 0], "distance": 0.1}

        def goal_state(self, drones):
            states = np.tile([1.0, 0, 0, 0, 0.01, 0, 0, 0, 0, 1, 0, 0, 0.1], (len(drones), 1))
            states[:, 1] = 0.01 * drones.time
            states[:, 6:10] = Rotation.from_euler("z", 0.1 * drones.time[:, None]).as_quat()
            return states

    env = gymnasium.make(register(Pirouette), config="free-flyer", action_type="box")
    agent, (observation, _), done = make_agent("mpc", env), env.reset(seed=0), False
    while not done:
        observation, _, _, done, info = env.step(agent.predict(observation)[0])
    assert info["outcome"] == "held"
    np.testing.assert_allclose(env.unwrapped.state[[0, 1, 4, 12]], [1, 0.4, 0.01, 0.1], atol=0.004)


@pytest.mark.parametrize(("config", "rtol"), [(None, 0.25), ("spheres", 0.1)])
def test_a_twist_changes_the_velocity_and_the_body_rate_in_the_guidance_frame(config, rtol):
    env = BanditEnv(config=config, action_type="twist", observation_type="oriented", decision_interval=100)
    frame = env.reset(seed=0)[0][-9:].reshape(3, 3)  # its axes in the body frame
    before, action = env.state, np.array([0.5, 0, -0.5, 0, 1, 0])
    env.step(action)
    change, attitude = env.state - before, Rotation.from_quat(before[6:10])
    for got, wanted in ((attitude.inv().apply(change[3:6]), action[:3] @ frame), (change[10:], action[3:] @ frame)):
        assert np.linalg.norm(got / np.linalg.norm(got) - wanted / np.linalg.norm(wanted)) < rtol


def test_a_snapshot_of_a_tracking_batch_repeats():
    env = BanditVectorEnv(3, TRACK, "free-flyer", "twist", decision_interval=5, info_type="numeric")
    env.reset(seed=0)
    actions, start = np.random.default_rng(0).uniform(-1, 1, (4, 3, 6)), env.snapshot()
    first = [env.step(action) for action in actions][-1]
    env.reset(seed=9)
    env.restore(start)
    again = [env.step(action) for action in actions][-1]
    assert np.array_equal(first[0], again[0]) and np.array_equal(first[4]["mean_spin"], again[4]["mean_spin"])
