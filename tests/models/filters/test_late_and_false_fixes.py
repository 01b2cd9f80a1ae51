import numpy as np
import pytest
from numpy.testing import assert_allclose

from bandit_gym import BanditVectorEnv, decode_observation
from bandit_gym.agents import make_agent

FILTERS = ["kalman", "ukf", "ukf-blr", "joint"]


def batch(size, navigation, **sensors):
    env = BanditVectorEnv(size, "Bandit/Dock-v0", {"sensors": sensors}, navigation=navigation)
    return env, env.reset(seed=0)[0]


def last_infos(env, observations, steps):
    agent = make_agent("planner", env)
    for _ in range(steps):
        observations = env.step(agent.predict(observations)[0])[0]
    return env._simulator.info()


@pytest.mark.parametrize("navigation", FILTERS)
def test_once_a_late_fix_has_come_the_filter_is_as_if_it_had_been_on_time(navigation):
    def cameras(own, hosts):
        host_camera = {"preset": "slow", "period": 2, "delay": hosts, "half_angle": 3.14}
        return {"camera": {"preset": "leds", "period": 3, "delay": own}, "host_camera": host_camera}

    prompt, late = (batch(5, navigation, **cameras(*delays))[0] for delays in ((0, 0), (1.5, 0.4)))
    valves = np.random.default_rng(0).random((140, 5, 8)) < 0.05
    for step, action in enumerate(valves, 1):
        for env in (prompt, late):
            env.step(action)
        waiting = (step >= 30 and step % 30 < 15) or (step >= 20 and step % 20 < 4)
        assert np.array_equal(prompt.estimate, late.estimate) != waiting, step
        assert waiting or np.array_equal(prompt.covariance, late.covariance)


def test_several_fixes_may_be_on_their_way_and_episodes_may_begin_at_any_step():
    (env, _), (alone, _) = (batch(size, "joint", camera={"preset": "fast", "delay": 0.5}) for size in (2, 1))
    for _ in range(7):
        env.step(np.ones((2, 8)))
    env.reset(seed=0, options={"reset_mask": np.array([True, False])})
    for _ in range(20):
        observations = env.step(np.eye(2, 8))[0]
        assert_allclose(observations[0], alone.step(np.eye(1, 8))[0][0], atol=0)
    assert_allclose(decode_observation(observations).fix_age, 0.5, atol=1e-5)


@pytest.mark.parametrize("navigation", ["ukf", "joint"])
def test_false_fixes_are_rejected_and_would_otherwise_ruin_the_estimate(navigation):
    camera = {"preset": "leds", "delay": 3, "false_fixes": 0.1}
    guarded = last_infos(*batch(48, navigation, camera=camera), 400)
    config = {"sensors": {"camera": camera}, "filters": {"outlier_threshold": 1e9}}
    env = BanditVectorEnv(48, "Bandit/Dock-v0", config, navigation=navigation)
    assert 4.5 < np.median(guarded["nees"]) < 8
    assert last_infos(env, env.reset(seed=0)[0], 400)["position_error"].mean() > 2 * guarded["position_error"].mean()
