"""The environments inside other people's wrappers and tools."""

import gymnasium
import numpy as np
import pytest
import supersuit
import torch
from gymnasium import wrappers
from gymnasium.envs.registration import EnvSpec
from stable_baselines3 import PPO

from bandit_gym import load_config
from bandit_gym.swarm import parallel_env

DOCK = "Bandit/Dock-v0"


@pytest.mark.parametrize("mode", [None, "NextStep", "SameStep"])
def test_numeric_infos_convert_to_torch(mode):
    given = {"info_type": "numeric", "max_episode_steps": 2}
    if mode is None:
        env = wrappers.NumpyToTorch(gymnasium.make(DOCK, **given))
    else:
        env = wrappers.vector.NumpyToTorch(gymnasium.make_vec(DOCK, 2, autoreset_mode=mode, **given))
    env.reset(seed=0)
    info = [env.step(torch.ones(env.action_space.shape))[4] for _ in range(2)][-1]
    assert (info["firings"] == 16).all() and isinstance(info["outcome"], torch.Tensor)


def test_a_spec_with_a_config_goes_through_json():
    config = load_config({"orbit": {"radius": "inf"}, "errors": {"jitter": 0.3}})
    spec = EnvSpec.from_json(gymnasium.make(DOCK, config=config).spec.to_json())
    assert gymnasium.make(spec).unwrapped.config == config


def test_a_duty_beyond_its_bounds_is_clipped():
    a, b = (gymnasium.make(DOCK, action_type="box") for _ in range(2))
    a.reset(seed=0), b.reset(seed=0)
    for duty in np.random.default_rng(0).normal(0, 2, (20, 8)):
        np.testing.assert_equal(a.step(duty), b.step(duty.clip(-1, 1)))


def test_attributes_are_known_before_a_reset_and_the_frame_rate_follows_the_decisions():
    env = gymnasium.make(DOCK, decision_interval=5)
    assert env.has_wrapper_attr("state") and not env.has_wrapper_attr("estate")
    assert (env.metadata["render_fps"], gymnasium.make(DOCK).metadata["render_fps"]) == (2, 10)


def test_supersuit_skips_a_swarms_frames():
    env = supersuit.frame_skip_v0(parallel_env("deploy", 2, info_type="numeric"), (2, 4))
    env.reset(seed=0)
    assert 0.2 <= env.step(dict.fromkeys(env.agents, np.ones(8, np.int8)))[4]["drone_0"]["time_s"] <= 0.4


def test_supersuit_hands_a_swarm_to_sb3_with_box_actions():
    vector = supersuit.pettingzoo_env_to_vec_env_v1(parallel_env("deploy", 2, action_type="box"))
    env = supersuit.concat_vec_envs_v1(vector, 2, base_class="stable_baselines3")
    assert PPO("MlpPolicy", env, n_steps=16).learn(64).num_timesteps == 64
