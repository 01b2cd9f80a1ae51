"""The stand-in for `joint`, against that filter."""

import numpy as np
import pytest

from bandit_gym import BanditEnv, BanditVectorEnv, InputError, decode_observation
from bandit_gym.agents import PotentialAgent, PotentialGains

EMULATED = {"filters": {"emulated": True}}


def errors_in_flight(config):
    """The RMS errors of position and velocity, and the σ that the drone claims for them, after 10 and 40 s."""
    env, rows = BanditVectorEnv(96, config=config), []
    agent = PotentialAgent(env, PotentialGains.tuned("Bandit/Dock-v0", "joint"))
    observations, _ = env.reset(seed=0)
    for step in range(1, 401):
        observations = env.step(agent.predict(observations)[0])[0]
        if step in (100, 400):
            errors, seen = (env.estimate - env.state)[:, :6].reshape(-1, 2, 3), decode_observation(observations)
            rows.append([*np.sqrt((errors**2).mean(axis=(0, 2))), seen.position_sd.mean(), seen.velocity_sd.mean()])
    return np.array(rows)


def test_its_errors_are_as_large_as_those_of_joint():
    np.testing.assert_allclose(errors_in_flight(EMULATED), errors_in_flight({"navigation": "joint"}), rtol=0.25)


def test_it_finds_a_dead_valve_and_one_that_is_stuck_open():
    env = BanditEnv(config=EMULATED | {"faults": [{"valve": 2, "kind": "closed"}, {"valve": 5, "kind": "open"}]})
    env.reset(seed=0)
    for _ in range(50):
        seen = decode_observation(env.step(np.arange(8) < 4)[0])
    assert seen.gains[2] < 0.01 and np.flatnonzero(seen.leaks > 0.5).tolist() == [5]


def test_a_batch_flies_as_single_environments_do_and_a_snapshot_repeats():
    batch, single = BanditVectorEnv(3, config=EMULATED), BanditEnv(config=EMULATED)
    assert np.array_equal(batch.reset(seed=5)[0][2], single.reset(seed=7)[0])
    actions, start = np.random.default_rng(0).integers(2, size=(65, 3, 8)), batch.snapshot()
    flown = [batch.step(action)[0] for action in actions]
    assert np.array_equal(flown[-1][2], [single.step(action[2])[0] for action in actions][-1])
    batch.restore(start)
    assert np.array_equal(flown, [batch.step(action)[0] for action in actions])


@pytest.mark.parametrize("keys", [{"navigation": "joint"}, {"thruster_model": "blr"}, {"sensors": {"camera": "leds"}}])
def test_it_refuses_what_it_does_not_cover(keys):
    with pytest.raises(InputError, match=r"filters\.emulated"):
        BanditEnv(config=EMULATED | keys)
