import itertools

import gymnasium
import numpy as np
import pytest

from bandit_gym import Config, InputError, decode_observation, load_config
from bandit_gym.agents import PotentialAgent, PotentialGains, make_agent
from bandit_gym.agents.primitives import CameraPointing, Separation
from bandit_gym.training._evaluation.episodes import fly_episodes

DOCK = "Bandit/Dock-v0"
CORNERS = np.array(list(itertools.product([1, -1], repeat=3)))
FORCES = -0.0075 * CORNERS / np.sqrt(3)
TORQUES = np.cross(CORNERS * [0.06, 0.03, 0.09], FORCES)
IMPULSES = 0.1 * np.hstack([FORCES / 3, TORQUES / [0.0117, 0.0117, 0.0072]])
BIT = 0.00025


def still(seen):
    return np.zeros_like(seen.velocity)


@pytest.mark.parametrize(("sets", "count"), [("single", 8), ("pure", 12), ("all", 256)])
def test_the_set_that_lowers_the_potential_most_after_its_cost_fires(sets, count):
    rng = np.random.default_rng(1)
    env = gymnasium.make_vec(DOCK, 300)
    env.reset(seed=0)
    states = env.unwrapped.state
    states[:, 3:6] *= rng.uniform(0, 3, (300, 1))
    observations, _ = env.reset(options={"state": states})
    costs = rng.uniform(2, 30, count)
    gains = PotentialGains.tuned(DOCK).replace(rate_weight=0.08)
    agent = PotentialAgent(env, gains, velocity=still, rate=still, sets=sets, costs=costs)

    seen, weights = decode_observation(observations), np.repeat([1, 0.08], 3) / BIT
    errors = np.hstack([seen.velocity, seen.rate])
    before = ((errors * weights) ** 2).sum(axis=1, keepdims=True)
    change = (((errors[:, None] + agent.sets @ IMPULSES) * weights) ** 2).sum(axis=2) - before + costs
    fires = change.min(axis=1) < 0
    assert 10 < fires.sum() < 295
    np.testing.assert_array_equal(agent.predict(observations)[0], agent.sets[change.argmin(axis=1)] * fires[:, None])


def test_the_pure_sets_push_or_turn_along_one_axis_each():
    sets = PotentialAgent(gymnasium.make(DOCK), sets="pure").sets
    assert (sets.sum(axis=1) == 4).all()
    signs = np.sign(np.round(sets @ IMPULSES, 12))
    assert sorted(map(tuple, signs)) == sorted(map(tuple, np.vstack([np.eye(6), -np.eye(6)])))


@pytest.mark.parametrize(("task", "most"), [("Bandit/Approach-v0", 3_500), (DOCK, 45_000)])
def test_the_tuned_agent_docks_reliably_and_thriftily(task, most):
    flown = fly_episodes(task, lambda env, _: make_agent("potential", env), Config(), 0, 1000)
    assert flown["is_success"].mean() >= 0.99
    assert np.median(flown["time_s"]) * np.median(flown["firings"]) <= most


def test_a_users_combination_of_primitives_keeps_its_distance():
    env = gymnasium.make_vec(DOCK, 16)
    gains = PotentialGains.tuned(DOCK).replace(rate_weight=0.1, valve_cost=4)
    agent = PotentialAgent(env, gains, velocity=Separation(radius=1.5, speed=0.03), rate=CameraPointing(0.1))
    observations, _ = env.reset(seed=0)
    for _ in range(1500):
        observations, *_ = env.step(agent.predict(observations)[0])
    np.testing.assert_allclose(np.linalg.norm(env.unwrapped.state[:, :3], axis=1), 1.5, atol=0.05)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [({"sets": "pur"}, "did you mean 'pure'"), ({"sets": [[2] * 8]}, "zeros and ones"), ({"costs": [1]}, "256")],
)
def test_bad_sets_and_costs_are_named(arguments, cause):
    with pytest.raises(InputError, match=cause):
        PotentialAgent(gymnasium.make(DOCK), **arguments)


def test_a_lighter_vehicle_keeps_the_tuned_deadband():
    config = load_config({"vehicle": {"mass": 1.5}}, "joint")
    flown = fly_episodes("Bandit/Approach-v0", lambda env, _: make_agent("potential", env), config, 0, 40)
    assert flown["is_success"].mean() >= 0.95
