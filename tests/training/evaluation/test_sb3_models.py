"""A model of Stable-Baselines3 flies in a benchmark as it does in its own environment."""

from pathlib import Path

import numpy as np
import pytest
import torch
from sb3_contrib import RecurrentPPO
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

from bandit_gym import InputError
from bandit_gym.agents import SafetyFilter, make_agent
from bandit_gym.training import benchmark, fly, make_vec_env

APPROACH, BRIEF = "Bandit/Approach-v0", {"task": {"time_limit": 4}}
GIVEN = {"config": BRIEF, "allow_pickle": True}

pytestmark = pytest.mark.usefixtures("cli")


def decisive(model):
    """Its actions follow its inputs strongly, and chance hardly at all."""
    model.learn(1)
    torch.nn.init.normal_(model.policy.action_net.weight, std=3.0)
    model.policy.log_std.data.fill_(-30)
    return model


def firings_by_sb3s_loop(model, env):
    env.seed(0)
    seen, state, dones = env.reset(), None, np.ones(env.num_envs, bool)
    while True:
        action, state = model.predict(seen, state, dones, deterministic=True)
        seen, _, dones, infos = env.step(action)
        if dones.all():
            return [info["firings"] for info in infos]


def test_a_recurrent_zip_keeps_its_state_its_sensors_and_its_interval():
    env = make_vec_env(APPROACH, 4, config=BRIEF, action_type="box", observation_type="readings", decision_interval=5)
    model = decisive(RecurrentPPO("MlpLstmPolicy", env, n_steps=8, batch_size=32, seed=0))
    model.save("lstm.zip")
    result = benchmark(APPROACH, ["lstm.zip", model], 4, **GIVEN)
    assert result.episodes.firings.tolist() == 2 * firings_by_sb3s_loop(model, env)
    assert "lstm.zip flies with action_type box, observation_type readings, decision_interval 5" in repr(result)
    assert fly(APPROACH, "lstm.zip", 2, **GIVEN).log.filter(like="valve").sum().sum() == result.episodes.firings[2]


def test_the_statistics_of_vecnormalize_are_applied_or_asked_for():
    env = VecNormalize(make_vec_env(APPROACH, 4, config=BRIEF, action_type="box"))
    model = decisive(PPO("MlpPolicy", env, n_steps=16, seed=0))
    model.save("model.zip")
    with pytest.raises(InputError, match="behind VecNormalize"):
        benchmark(APPROACH, "model.zip", 4, **GIVEN)
    env.training = False
    env.save("a.pkl"), env.save("b.pkl")
    with pytest.raises(InputError, match=r"any of a\.pkl, b\.pkl"):
        benchmark(APPROACH, "model.zip", 4, **GIVEN)
    Path("a.pkl").rename("model_vecnormalize.pkl")
    assert benchmark(APPROACH, ["model.zip", model], 4, **GIVEN).episodes.firings.tolist() == 2 * firings_by_sb3s_loop(
        model, env
    )


def test_a_model_whose_rewards_alone_were_normalised_needs_no_statistics():
    PPO("MlpPolicy", VecNormalize(make_vec_env(APPROACH, 4), norm_obs=False), n_steps=16).learn(1).save("model.zip")
    assert len(benchmark(APPROACH, "model.zip", 2, **GIVEN).episodes) == 2


@pytest.mark.parametrize("action_type", ["binary", "discrete", "box"])
def test_fly_repeats_the_benchmarks_episode_of_a_model_that_samples(action_type):
    PPO("MlpPolicy", make_vec_env(APPROACH, 4, action_type=action_type), n_steps=16, seed=0).save("model.zip")
    flown = benchmark(APPROACH, "model.zip", 6, 10, **GIVEN).episodes
    assert fly(APPROACH, "model.zip", 14, **GIVEN).summary["delta_v"] == flown.delta_v[4]
    assert flown.firings.mean() == pytest.approx(160, abs=15) and flown.firings.nunique() > 1


def test_the_safety_filter_reads_the_real_observation_behind_vecnormalize():
    plain, inner = (make_vec_env(APPROACH, 16, seed=0, config={"task": {"start": {"speed": 0.01}}}) for _ in range(2))
    scaled = VecNormalize(inner)
    filters = [SafetyFilter(make_agent("random", env, 0), env) for env in (plain, scaled)]
    seen = [plain.reset(), scaled.reset()]
    for _ in range(500):
        a, b = (each.predict(rows)[0] for each, rows in zip(filters, seen, strict=True))
        np.testing.assert_array_equal(a, b)
        seen = [plain.step(a)[0], scaled.step(b)[0]]
    assert filters[1].interventions.any()
