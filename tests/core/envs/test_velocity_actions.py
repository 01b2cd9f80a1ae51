import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from scipy.spatial.transform import Rotation

from bandit_gym import InputError, load_config
from bandit_gym._stages.observation import layout_of
from bandit_gym.tasks._registry import TASKS, is_swarm

DOCK = "Bandit/Dock-v0"
GUIDED = {"action_type": "velocity", "observation_type": "guidance", "decision_interval": 30}
FREE = {"base": "ideal", "orbit": {"radius": "inf"}}
IMPULSE_BIT = 0.0075 * 0.1 / 3


def state_at(position, velocity=(0, 0, 0), attitude=(0, 0, 0, 1), rate=(0, 0, 0)):
    return np.concatenate([position, velocity, attitude, rate]).astype(float)


def test_gymnasium_accepts_it():
    check_env(gymnasium.make(DOCK, **GUIDED).unwrapped, skip_render_check=True)


@pytest.mark.parametrize("navigation", ["truth", "kalman", "ukf", "ukf-blr", "joint"])
@pytest.mark.parametrize("task", [task for task in TASKS if not is_swarm(task)])
def test_a_batch_flies_as_single_environments_do(task, navigation):
    batch = gymnasium.make_vec(task, 3, navigation=navigation, **GUIDED)
    single = gymnasium.make(task, navigation=navigation, **GUIDED)
    batch.reset(seed=5), single.reset(seed=7)
    for actions in np.random.default_rng(0).uniform(0.0, 0.3, (2, 3, 3)).astype(np.float32):
        many, one = batch.step(actions), single.step(actions[2])
        assert np.array_equal(many[0][2], one[0]) and many[1][2] == one[1]
        assert single.observation_space.contains(one[0])


@pytest.mark.parametrize(("action", "expected"), [(0, (1, 0, 0)), (1, (0, 1, 0)), (2, (0, 0, 1))])
def test_the_change_is_away_from_the_axis_around_it_and_along_it(action, expected):
    env = gymnasium.make(DOCK, config=FREE, **GUIDED | {"decision_interval": 100})
    env.reset(seed=0, options={"state": state_at((2, 0, 1))})
    env.step(0.5 * np.eye(3)[action])
    assert env.unwrapped.state[3:6] == pytest.approx(16 * IMPULSE_BIT * np.array(expected), abs=4 * IMPULSE_BIT)


def test_no_change_fires_nothing():
    env = gymnasium.make(DOCK, config=FREE, **GUIDED)
    env.reset(seed=0, options={"state": state_at((2, 0, 1), (0.01, 0, 0), rate=(0.1, 0, 0))})
    assert env.step(np.zeros(3))[4]["firings"] == 0


def test_the_order_of_the_valves_makes_no_difference():
    thrusters, ends = [each.model_dump() for each in load_config(None).vehicle.thrusters], []
    for order in (thrusters, thrusters[3:] + thrusters[:3]):
        env = gymnasium.make(DOCK, config=FREE | {"vehicle": {"thrusters": order}}, **GUIDED)
        env.reset(seed=1)
        env.step([0.6, -0.3, 0.2])
        ends.append(env.unwrapped.state)
    assert ends[0] == pytest.approx(ends[1], abs=1e-9)


def test_with_a_navigator_the_camera_stays_on_the_host():
    envs = gymnasium.make_vec(DOCK, 32, navigation="joint", **GUIDED)
    envs.reset(seed=0)
    for step in range(10):
        envs.step(np.tile([0.0, 0.5 * (step < 4), 0.0], (32, 1)))
    state = envs.unwrapped.state
    camera = Rotation.from_quat(state[:, 6:10]).apply(load_config(None).vehicle.camera_axis)
    cosines = -(camera * state[:, :3]).sum(1) / np.linalg.norm(state[:, :3], axis=1)
    assert np.degrees(np.arccos(cosines)).max() < 25


def test_the_observation_does_not_change_with_a_turn_about_the_dock_axis():
    env, rng = gymnasium.make(DOCK, **GUIDED), np.random.default_rng(0)
    position, velocity, attitude = np.array([1, 0.5, -0.4]), rng.normal(0, 0.01, 3), Rotation.random(rng=rng)
    seen = []
    for turn in Rotation.from_rotvec([[0, 0, 0], [0, 0, 2]]):
        state = state_at(turn.apply(position), turn.apply(velocity), (turn * attitude).as_quat())
        seen.append(env.reset(seed=0, options={"state": state})[0])
    assert seen[0] == pytest.approx(seen[1], abs=1e-4)
    expected = np.array([np.hypot(*position[:2]), position[2]]) / np.linalg.norm(position)
    assert seen[0][layout_of(DOCK, load_config(None), "guidance")["host_direction"]] == pytest.approx(
        expected, abs=1e-4
    )


def test_the_shaping_is_the_progress_toward_the_goal_and_nothing_else():
    env = gymnasium.make("Bandit/Hold-v0", info_type="numeric", **GUIDED)
    env.reset(seed=0)
    before = np.linalg.norm(env.unwrapped.state[:3] - [2, 0, 0])
    paid = sum(env.step([0.3, 0.2, -0.4])[4]["reward_shaping"] for _ in range(3))
    assert paid == pytest.approx(10 * (before - np.linalg.norm(env.unwrapped.state[:3] - [2, 0, 0])))


@pytest.mark.parametrize(("action", "cause"), [([0, np.nan, 0], "must be finite"), ([0] * 8, "shape")])
def test_a_bad_action_changes_nothing(action, cause):
    env = gymnasium.make(DOCK, **GUIDED)
    env.reset(seed=0)
    before = env.unwrapped.state
    with pytest.raises(InputError, match=cause):
        env.step(action)
    assert np.array_equal(env.unwrapped.state, before)


def test_a_fault_happens_with_its_chance():
    config = {"faults": [{"valve": "random", "kind": "closed", "chance": 0.3}]}
    envs = gymnasium.make_vec(DOCK, 2000, config=config, info_type="privileged")
    envs.reset(seed=0)
    gains = envs.step(np.zeros((2000, 8)))[4]["true_gains"]
    assert (gains == 0).any(axis=1).mean() == pytest.approx(0.3, abs=0.035)
