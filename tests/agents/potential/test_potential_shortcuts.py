import math

import numpy as np
import pytest

from bandit_gym import BanditVectorEnv
from bandit_gym.agents import PotentialAgent
from bandit_gym.agents._potential.arctangent_and_exponential import angle_between, decayed


def test_the_series_agree_with_the_c_library():
    for angle in np.linspace(0, math.pi, 721):
        turned = (3 * math.cos(angle), 3 * math.sin(angle), 0.0)
        assert angle_between((2.0, 0.0, 0.0), turned) == pytest.approx(angle, rel=0, abs=1e-15)
    assert angle_between((0.0, 0.0, 0.0), (1.0, 0.0, 0.0)) == 0
    for x in [*np.linspace(0, 40, 401), 1e300]:
        assert decayed(x) == pytest.approx(math.exp(-x), rel=0, abs=1e-15)


@pytest.mark.parametrize("task", ["Bandit/Dock-v0", "Bandit/Inspect-v0"])
def test_the_one_pass_over_the_standard_fields_chooses_as_the_primitives_do(task):
    env, rng = BanditVectorEnv(301, "Bandit/Dock-v0"), np.random.default_rng(0)
    observations, _ = env.reset(seed=0)
    observations[:, 18:21] = np.eye(3)[rng.integers(3, size=301)]  # every kind of goal
    observations[:, 6:12] = rng.normal(0, 0.1, (301, 6))
    standard = PotentialAgent(BanditVectorEnv(1, task))
    by_primitives = PotentialAgent(env, standard.gains, velocity=lambda seen: standard.velocity(seen))
    actions = standard.predict(observations)[0]
    assert len(np.unique(actions, axis=0)) > 10
    np.testing.assert_array_equal(actions, by_primitives.predict(observations)[0])


def test_a_field_that_is_replaced_later_is_followed():
    env = BanditVectorEnv(8)
    agent, observations = PotentialAgent(env), env.reset(seed=0)[0]
    assert agent.predict(observations)[0].any()
    agent.velocity, agent.rate = (lambda seen: seen.velocity), (lambda seen: seen.rate)
    assert not agent.predict(observations)[0].any()
