import gymnasium
import numpy as np
import pytest
from stable_baselines3 import A2C, DQN, PPO, SAC
from stable_baselines3.common.evaluation import evaluate_policy
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

from bandit_gym.agents import make_agent
from bandit_gym.training import make_vec_env

APPROACH = "Bandit/Approach-v0"


@pytest.mark.parametrize("limit", [40, 600])
def test_the_native_vec_env_equals_sb3s_own_around_single_environments(limit):
    native = make_vec_env(APPROACH, 3, seed=7, max_episode_steps=limit)
    reference = DummyVecEnv([lambda: Monitor(gymnasium.make(APPROACH, max_episode_steps=limit))] * 3)
    reference.seed(7)
    observations, agent, endings = native.reset(), make_agent("potential", reference), 0
    np.testing.assert_array_equal(observations, reference.reset())
    for _ in range(700):
        actions = agent.predict(observations)[0].astype(np.float32)
        mine, theirs = native.step(actions), reference.step(actions)
        np.testing.assert_equal(mine[:3], theirs[:3])
        observations = mine[0]
        for done, info, expected in zip(*mine[2:], theirs[3], strict=True):
            if not done:
                assert info == {}
                continue
            endings += 1
            episode, expected_episode = info.pop("episode"), expected.pop("episode")
            assert episode["r"] == pytest.approx(expected_episode["r"], abs=1e-6)  # Monitor rounds to six places
            assert episode["l"] == expected_episode["l"]
            np.testing.assert_equal(info, expected)
    assert endings >= 3


def test_sb3s_tools_take_the_vec_env_and_our_agents():
    env = make_vec_env(APPROACH, 4, seed=0, config={"reward": {"shaping": False, "firing": 0, "second": 0}})
    assert evaluate_policy(make_agent("potential", env), env, 4) == (10, 0)
    assert make_agent("random", VecNormalize(env)).config == env.get_attr("config")[0]
    with pytest.raises(AttributeError):
        env.get_attr("nothing")


def test_start_states_apply_to_the_next_reset_only():
    env, state = make_vec_env(APPROACH, 2, seed=0), [2, 0, 0, 0, 0, 0, 0, 0, 0, 1, 0, 0, 0]
    env.set_options({"state": state})
    env.reset()
    np.testing.assert_array_equal(env.get_attr("state"), [state, state])
    env.reset()
    assert np.linalg.norm(env.get_attr("state")[0][:3]) == pytest.approx(0.75)


@pytest.mark.parametrize(
    ("algorithm", "action_type", "settings"),
    [
        (PPO, "binary", {"n_steps": 32}),
        (A2C, "binary", {}),
        (DQN, "discrete", {"learning_starts": 32, "buffer_size": 500}),
        (SAC, "box", {"learning_starts": 32, "buffer_size": 500}),
    ],
)
@pytest.mark.long
def test_stock_algorithms_train_and_their_zips_are_benchmarked_on_request(cli, algorithm, action_type, settings):
    env = make_vec_env(APPROACH, 4, action_type=action_type)
    model = algorithm("MlpPolicy", env, seed=0, policy_kwargs={"net_arch": [8]}, **settings)
    before = model.policy.parameters_to_vector()
    model.learn(128).save("model.zip")
    assert (model.policy.parameters_to_vector() != before).any()
    command = ("benchmark", APPROACH, "model.zip", "--episodes", 2)
    assert "can run any code" in cli.error(*command)
    (agent,) = cli.json(*command, "--allow-pickle")["agents"]
    assert sum(outcome["count"] for outcome in agent["outcomes"].values()) == 2


def test_a_guarded_batch_on_velocity_actions_keeps_its_vehicles():
    env = make_vec_env("Bandit/Dock-v0", 2, safety=True, action_type="velocity", config={"randomize": {"mass": [1, 2]}})
    env.unwrapped.set_options({"vehicle": 3})
    env.reset()
    masses = env.get_attr("drawn")[0]["mass"]
    env.step(np.zeros((2, 3)))
    env.reset()
    assert (env.get_attr("drawn")[0]["mass"] == masses[0]).all()
