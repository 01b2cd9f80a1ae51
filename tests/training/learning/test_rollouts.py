import numpy as np
import pytest
from stable_baselines3 import A2C, PPO

from bandit_gym.training import make_vec_env
from bandit_gym.training._learning.rollouts import BatchA2C, BatchPPO, EndingsVecEnv

APPROACH = "Bandit/Approach-v0"


@pytest.mark.parametrize(("ours", "stock"), [(BatchPPO, PPO), (BatchA2C, A2C)])
@pytest.mark.parametrize("ending", [{"max_episode_steps": 7}, {"config": {"task": {"range": 0.751}}}], ids=str)
def test_our_rollout_loop_learns_exactly_what_sb3s_does(ours, stock, ending):
    def learned(algorithm, env):
        model = algorithm("MlpPolicy", env, n_steps=16, seed=0, policy_kwargs={"net_arch": [8]}).learn(384)
        assert len(model.ep_info_buffer) > 2
        returns = [episode["r"] for episode in model.ep_info_buffer]
        return model.policy.parameters_to_vector(), returns, list(model.ep_success_buffer), model.num_timesteps

    expected = learned(stock, make_vec_env(APPROACH, 8, **ending))
    np.testing.assert_equal(learned(ours, EndingsVecEnv(APPROACH, 8, **ending)), expected)


def test_the_public_vec_env_gives_each_environment_an_info_of_its_own():
    env = make_vec_env(APPROACH, 3, seed=0, threads=2)
    env.reset()
    infos = [info for _ in range(2) for info in env.step(np.zeros((3, 8)))[3]]
    assert len({id(info) for info in infos}) == 6
