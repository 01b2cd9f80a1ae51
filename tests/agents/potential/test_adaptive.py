import itertools

import numpy as np
from numpy.testing import assert_array_equal

from bandit_gym import BanditVectorEnv, decode_observation
from bandit_gym.agents import make_agent

CORNERS = np.array(list(itertools.product([1, -1], repeat=3)))
FORCES = -0.0075 * CORNERS / np.sqrt(3)
IMPULSES = 0.1 * np.hstack([FORCES / 3, np.cross(CORNERS * [0.06, 0.03, 0.09], FORCES) / [0.0117, 0.0117, 0.0072]])
SETS = np.array(list(itertools.product([0, 1], repeat=8)))


def test_the_best_set_under_each_drones_own_gains_fires():
    env = BanditVectorEnv(200, navigation="joint")
    observations, _ = env.reset(seed=0)
    observations[:, 21:29] = np.random.default_rng(0).uniform(0.3, 1.7, (200, 8))
    observations[::2, 24] = 0
    agent, seen = make_agent("adaptive", env), decode_observation(observations)
    weights = np.repeat([1, agent.gains.rate_weight], 3) / 0.00025
    errors = np.hstack([seen.velocity - agent.velocity(seen), seen.rate - agent.rate(seen)])
    after = errors[:, None] + (SETS * seen.gains[:, None]) @ IMPULSES
    best = SETS[(np.square(weights * after).sum(axis=2) + agent.gains.valve_cost * SETS.sum(axis=1)).argmin(axis=1)]
    assert_array_equal(agent.predict(observations)[0], best)
    assert_array_equal(agent.predict(observations[7])[0], best[7])
    assert (make_agent("potential", env).predict(observations)[0] != best).any()


def test_on_the_truth_it_is_the_potential_agent():
    env = BanditVectorEnv(20)
    adaptive, potential, firings = make_agent("adaptive", env), make_agent("potential", env), 0
    observations, _ = env.reset(seed=0)
    for _ in range(150):
        actions = potential.predict(observations)[0]
        assert_array_equal(adaptive.predict(observations)[0], actions)
        observations, firings = env.step(actions)[0], firings + actions.sum()
    assert firings > 500
