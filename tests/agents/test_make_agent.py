import dataclasses
import pickle

import gymnasium
import numpy as np
import pytest
import safetensors.numpy

from bandit_gym import InputError
from bandit_gym.agents import make_agent
from bandit_gym.agents._policy import network as _policy
from bandit_gym.agents._policy.network import Policy

APPROACH = "Bandit/Approach-v0"


@pytest.fixture
def policy_file(tmp_path):
    rng = np.random.default_rng(0)
    layers = [(rng.normal(size=shape), rng.normal(size=shape[0])) for shape in ((16, 33), (8, 16))]
    Policy(layers).save(tmp_path / "policy.safetensors")
    return tmp_path / "policy.safetensors"


@pytest.fixture(params=["potential", "random", "policy"])
def name(request, policy_file):
    return policy_file if request.param == "policy" else request.param


def fly(env, name, seed):
    agent = make_agent(name, env, seed)
    observation, _ = env.reset(seed=seed)
    for _ in range(40):
        action, state = agent.predict(observation)
        assert env.action_space.contains(action) and state is None
        observation, *_ = env.step(action)
    return env.unwrapped.state


def test_an_agent_flies_a_batch_member_as_it_flies_a_single_environment(name):
    batch = fly(gymnasium.make_vec(APPROACH, 5), name, 10)
    np.testing.assert_array_equal(batch[3], fly(gymnasium.make(APPROACH), name, 13))


@pytest.mark.parametrize("action_type", ["discrete", "box"])
def test_an_agent_speaks_the_action_space_of_its_environment(name, action_type):
    flown = fly(gymnasium.make(APPROACH, action_type=action_type), name, 0)
    np.testing.assert_array_equal(flown, fly(gymnasium.make(APPROACH), name, 0))


def test_a_policy_samples_each_valve_at_its_probability_or_rounds_it(tmp_path):
    probabilities = np.linspace(0.05, 0.9, 8)
    Policy([(np.zeros((8, 33)), np.log(probabilities / (1 - probabilities)))]).save(tmp_path / "policy.safetensors")
    agent = make_agent(tmp_path, gymnasium.make(APPROACH), seed=0)
    np.testing.assert_allclose(agent.predict(np.zeros((20_000, 33)))[0].mean(axis=0), probabilities, atol=0.012)
    np.testing.assert_array_equal(agent.predict(np.zeros(33), deterministic=True)[0], probabilities > 0.5)


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: data[:-9],
        lambda data: b"",
        lambda data: pickle.dumps({"weights.0": 1}),
        lambda data: safetensors.numpy.save({"x": np.zeros(3)}),
    ],
)
def test_a_truncated_or_foreign_policy_is_refused(policy_file, damage):
    policy_file.write_bytes(damage(policy_file.read_bytes()))
    with pytest.raises(InputError, match="not a Bandit Gym policy"):
        make_agent(policy_file, gymnasium.make(APPROACH))


@pytest.mark.parametrize(("constant", "cause"), [("_VERSION", "upgrade"), ("LAYOUT_VERSION", "observation layout 9")])
def test_a_policy_from_a_later_release_is_refused(policy_file, monkeypatch, constant, cause):
    policy = dataclasses.replace(Policy.load(policy_file), decision_interval=2)
    with monkeypatch.context() as patch:
        patch.setattr(_policy, constant, 9)
        policy.save(policy_file)
    with pytest.raises(InputError, match=cause):
        make_agent(policy_file, gymnasium.make(APPROACH))


def test_mistakes_are_named(tmp_path):
    env = gymnasium.make(APPROACH)
    with pytest.raises(InputError, match="did you mean 'potential'"):
        make_agent("Potental", env)
    with pytest.raises(InputError, match="and then the environment"):
        make_agent(env, "potential")
    with pytest.raises(InputError, match="mine:Name"):
        make_agent("mine.py", env)
    with pytest.raises(InputError, match="not a training run"):
        make_agent(tmp_path, env)
    with pytest.raises(InputError, match="needs a Bandit environment"):
        make_agent("potential", gymnasium.make("CartPole-v1"))
    with pytest.raises(InputError, match=r"shape \(33,\)"):
        make_agent("potential", env).predict(np.zeros(13))
