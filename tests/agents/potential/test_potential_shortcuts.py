import math

import numpy as np
import pytest

from bandit_gym import BanditVectorEnv, Config
from bandit_gym.agents import PotentialAgent
from bandit_gym.agents._potential.arctangent_and_exponential import angle_between, decayed
from bandit_gym.agents._potential.trigger import Trigger, valve_sets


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


@pytest.mark.parametrize("rate_weight", [0.0015, 0.08])
@pytest.mark.parametrize("cost", [0, 7, "uneven"])
@pytest.mark.parametrize("sets", ["all", "pure", "single", "some", "empty"])
def test_passing_over_sets_chooses_as_a_search_of_all_does(sets, cost, rate_weight):
    rng, vehicle = np.random.default_rng(0), Config().vehicle
    own = {"some": rng.integers(2, size=(200, 8)), "empty": np.zeros((1, 8))}
    rows = valve_sets(own.get(sets, sets), vehicle)
    costs = rng.uniform(0, 30, len(rows)) if cost == "uneven" else cost * rows.sum(axis=1)
    trigger = Trigger(vehicle, rows, costs, rate_weight)
    errors = rng.normal(size=(2000, 6)) * 10 ** rng.uniform(-5, -1, (2000, 1)) * rng.integers(2, size=(2000, 6))
    # With gains, even nominal ones, every set is tried.
    np.testing.assert_array_equal(trigger(errors), trigger(errors, np.ones((2000, 8))))
