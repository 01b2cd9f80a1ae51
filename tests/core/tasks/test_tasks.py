"""Starts, time limits, observations and rewards."""

import gymnasium
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from scipy.spatial.transform import Rotation

from bandit_gym import decode_observation

APPROACH, DOCK = "Bandit/Approach-v0", "Bandit/Dock-v0"
ENDINGS = {
    "docked": ((0, 0, 0.5), (0, 0, -0.05)),
    "missed": ((0.06, 0, 0.5), (0, 0, -0.05)),
    "collided": ((0.4, 0, 0), (-0.05, 0, 0)),
    "lost": ((4.95, 0, 0), (0.05, 0, 0)),
}


def starts(task):
    env = gymnasium.make_vec(task, 4000)
    env.reset(seed=0)
    return env.unwrapped.state


def assert_uniform(samples, low, high):
    assert low <= samples.min() <= samples.max() <= high
    assert stats.kstest(samples, "uniform", (low, high - low)).pvalue > 1e-3


@pytest.mark.parametrize(("task", "cone"), [(APPROACH, 15), (DOCK, 180)])
def test_start_directions_fill_their_cone_evenly(task, cone):
    position = starts(task)[:, :3]
    assert_uniform(position[:, 2] / np.linalg.norm(position, axis=1), np.cos(np.radians(cone)), 1)
    assert_uniform(np.arctan2(position[:, 1], position[:, 0]), -np.pi, np.pi)


def test_start_distances_are_those_of_the_task():
    assert_allclose(np.linalg.norm(starts(APPROACH)[:, :3], axis=1), 0.75)
    assert_uniform(np.linalg.norm(starts(DOCK)[:, :3], axis=1), 1, 2)


@pytest.mark.parametrize("task", [APPROACH, DOCK])
def test_start_has_the_camera_on_the_host_in_any_roll(task):
    state = starts(task)
    to_body = Rotation.from_quat(state[:, 6:10]).inv()
    outward_B, pole_B = to_body.apply(state[:, :3]), to_body.apply([1, 0, 0])
    assert 0.09 < np.arccos(outward_B[:, 2] / np.linalg.norm(outward_B, axis=1)).max() <= 0.1
    assert_uniform(np.arctan2(pole_B[:, 1], pole_B[:, 0]), -np.pi, np.pi)


def test_start_is_nearly_at_rest():
    state = starts(DOCK)
    scores = np.hstack([state[:, 3:6] / 0.002, state[:, 10:] / 0.005])
    assert stats.kstest(scores.ravel(), "norm").pvalue > 1e-3
    assert_allclose(np.cov(scores.T), np.eye(6), atol=0.08)


@pytest.mark.parametrize(
    ("task", "arguments", "seconds"),
    [(APPROACH, {}, 60), (DOCK, {}, 240), (APPROACH, {"max_episode_steps": 700}, 70)],
)
def test_time_limit_truncates_single_and_vector_alike(free_space, make_state, task, arguments, seconds):
    single = gymnasium.make(task, config=free_space(), **arguments)
    batch = gymnasium.make_vec(task, 1, config=free_space(), **arguments)
    for env in (single, batch):
        env.reset(seed=0, options={"state": make_state()})
        steps = [env.step(np.zeros(env.action_space.shape, np.int8)) for _ in range(10 * seconds)]
        _, _, terminated, truncated, info = steps[-1]
        assert not any(step[3] for step in steps[:-1])
        assert truncated and not terminated
        assert (info["outcome"], info["time_s"], info["is_success"]) == ("timeout", seconds, False)


@pytest.mark.parametrize(("distance", "tolerance"), [(0.5, 1e-6), (5, 1e-5), (100, 3e-3)])
def test_observation_decodes_to_the_truth_in_the_body_frame(launch, rng, distance, tolerance):
    attitude, position = Rotation.random(200, rng=rng), Rotation.random(200, rng=rng).apply([distance, 0, 0])
    velocity, rate = rng.normal(0, 0.2, (2, 200, 3))
    env = launch("default", size=200)
    observations, _ = env.reset(options={"state": np.hstack([position, velocity, attitude.as_quat(), rate])})
    seen, to_body = decode_observation(observations), attitude.inv().apply
    assert observations in env.observation_space
    assert_allclose(seen.position, to_body(position), atol=tolerance)
    assert_allclose(seen.goal_offset, to_body([0, 0, 0.45] - position), atol=tolerance)
    assert_allclose(seen.velocity, to_body(velocity), atol=1e-6)
    assert_allclose(seen.rate, rate, atol=1e-6)
    assert_allclose(seen.hill_x, to_body([1, 0, 0]), atol=1e-7)
    assert_allclose(seen.hill_z, to_body([0, 0, 1]), atol=1e-7)
    assert_array_equal(decode_observation(observations[7]).position, seen.position[7])


def test_observation_has_the_documented_layout_and_hides_the_errors(launch, make_state):
    observation, _ = launch("default").reset(options={"state": make_state((0, 0, 1), (0.05, 0, 0), rate=(0, 0.3, 0))})
    vectors = [0, 0, 0.5, 0, 0, -0.55 / 1.05, 0.5, 0, 0, 0, 0.75, 0, 1, 0, 0, 0, 0, 1]
    assert observation.dtype == np.float32
    assert_allclose(observation, [*vectors, 1, 0, 0, *[1] * 8, 0, 0, 0, 1], atol=1e-7)


def test_uncertainties_decode_by_their_documented_scales():
    seen = decode_observation(np.r_[np.zeros(29), 0.5, 0.5, 0.75, 0.25])
    assert_allclose([seen.position_sd, seen.velocity_sd, seen.fix_age, seen.propellant], [0.05, 0.005, 15, 0.25])


@pytest.mark.parametrize("start", [{"position": (1e4, 1e4, 1e4)}, {"velocity": (0, 1e4, 0)}, {"rate": (0, 0, 1000)}])
def test_observation_stays_in_bounds_at_the_extremes(launch, make_state, start):
    env = launch("default", make_state(**start))
    observation, reward, *_ = env.step([1, 0, 0, 0, 0, 0, 0, 0])
    assert observation in env.observation_space
    assert np.isfinite(reward)


@pytest.fixture
def episode(launch, make_state):
    """The rewards and the last info of a short flight on random valves."""

    def fly(ending, seed=0, **reward):
        env = launch({"base": "ideal", "reward": reward}, make_state(*ENDINGS[ending]))
        rewards = []
        for action in np.random.default_rng(seed).integers(0, 2, (50, 8)):
            _, gain, terminated, _, info = env.step(action)
            rewards.append(gain)
            if terminated:
                break
        assert info["outcome"] == ending
        return np.array(rewards), info

    return fly


@pytest.mark.parametrize("ending", ENDINGS)
def test_plain_score_is_outcome_fuel_and_time(episode, ending):
    rewards, info = episode(ending, shaping=False, success=7, failure=-3, firing=-0.01, second=-0.5)
    prize = 7 if ending == "docked" else -3
    assert rewards.sum() == pytest.approx(prize - 0.01 * info["firings"] - 0.05 * len(rewards))


def test_timeout_costs_only_its_time(launch):
    env = launch({"reward": {"shaping": False, "second": -0.5}}, size=1, max_episode_steps=1)
    _, reward, _, truncated, _ = env.step(np.zeros((1, 8)))
    assert (truncated[0], reward[0]) == (True, pytest.approx(-0.05))


@pytest.mark.parametrize("discount", [1.0, 0.9])
@pytest.mark.parametrize("ending", ENDINGS)
def test_shaping_adds_the_same_to_every_flight_from_one_start(episode, ending, discount):
    sums = []
    for seed in range(4):
        shaped = episode(ending, seed, shaping=True, shaping_discount=discount)[0]
        shaping = shaped - episode(ending, seed, shaping=False)[0]
        sums.append(shaping @ discount ** np.arange(len(shaping)))
    assert abs(sums[0]) > 1e-3
    assert_allclose(sums, sums[0], rtol=1e-9)


def test_the_config_sets_the_cruise_speed_and_the_pay_for_pointing(launch):
    def total(**reward):
        """Of a coast down the dock's axis at 5 cm/s, with the camera turned straight away from the host."""
        env, paid, done = launch({"base": "ideal", "reward": reward}, [0, 0, 0.5, 0, 0, -0.05, 1, *[0] * 6]), 0, False
        while not done:
            _, step_reward, done, *_ = env.step(np.zeros(8))
            paid += step_reward
        return paid

    assert total() - total(cruise_speed=0.04) == pytest.approx(200 * 0.015)
    assert total() - total(pointing=0.25) == pytest.approx(0.75 * 2 * 2)


def test_truncation_keeps_the_potential_so_that_learners_can_bootstrap(launch):
    cut, uncut = (launch("default", size=1, max_episode_steps=limit).step(np.ones((1, 8))) for limit in (1, -1))
    assert (cut[3], uncut[3]) == (True, False)
    assert cut[1] == uncut[1]
