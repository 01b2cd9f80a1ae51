"""The quick rollout and update against Stable-Baselines3's own, and SOAP."""

import numpy as np
import pytest
import torch
from stable_baselines3 import PPO

from bandit_gym import Config
from bandit_gym.training import train
from bandit_gym.training._learning import algorithms
from bandit_gym.training._learning.learner import Board
from bandit_gym.training._learning.phases import phases_of
from bandit_gym.training._learning.recipes import Recipe
from bandit_gym.training._learning.run import Checkpoint, Run
from bandit_gym.training._learning.soap import Soap

APPROACH = "Bandit/Approach-v0"
# Its episodes run out of time within a rollout, and its last minibatch is short.
SMALL = {"steps": 4096, "n_envs": 16, "n_steps": 8, "batch_size": 48, "layers": (8, 8), "ent_coef": 0.01}
SMALL |= {"action_type": "velocity", "observation_type": "guidance", "decision_interval": 5}


def learner_after(steps, **keys):
    recipe = Recipe(**SMALL | keys)
    (phase,) = phases_of(recipe, APPROACH, Config(task={"time_limit": 3}))
    learner = algorithms.ALGORITHMS["ppo"](recipe, phase, 0)
    learner.enter(phase, 0, 0, Board())
    if steps:
        learner.learn(steps, lambda *_: None)
    return learner


@pytest.mark.parametrize("keys", [{}, {"clip_range": 0.002}, {"target_kl": 1e-5}])
def test_it_trains_to_the_same_weights_as_the_librarys_ppo(monkeypatch, keys):
    first, ours = learner_after(0).model, learner_after(256, **keys).model
    monkeypatch.setattr(algorithms, "GaussianPPO", PPO)
    stock = learner_after(256, **keys).model
    assert type(stock) is PPO and type(ours) is not PPO
    torch.testing.assert_close(ours.policy.state_dict(), stock.policy.state_dict(), atol=2e-4, rtol=0)
    assert (ours.policy.action_net.weight - first.policy.action_net.weight).abs().max() > 2e-3


def test_soap_fits_correlated_inputs_sooner_than_adam():
    def loss_after(kind):
        torch.manual_seed(0)
        mixing = torch.linalg.qr(torch.randn(12, 12))[0] * torch.logspace(0, -1, 12)[:, None]
        inputs, truth, layer = torch.randn(256, 12) @ mixing, torch.randn(4, 12), torch.nn.Linear(12, 4)
        optimizer = kind([{"params": list(layer.parameters())}])
        for step in range(400):
            optimizer.param_groups[0]["lr"] = 0.05 * (1 - step / 400)
            optimizer.zero_grad()
            (layer(inputs) - inputs @ truth.T).square().mean().backward()
            optimizer.step()
        return (layer(inputs) - inputs @ truth.T).square().mean().item()

    assert loss_after(Soap) < 0.4 * loss_after(torch.optim.Adam)


def test_a_restored_soap_takes_the_same_step():
    learner, fresh = learner_after(256, optimizer="soap"), learner_after(128, optimizer="soap")
    fresh.restore({name: array.copy() for name, array in learner.state().items()})
    for each in (learner, fresh):
        for parameter in each.network.parameters():
            parameter.grad = torch.ones_like(parameter)
        for group in each.model.policy.optimizer.param_groups:
            group["lr"] = 0.01
        each.model.policy.optimizer.step()
    torch.testing.assert_close(fresh.network.state_dict(), learner.network.state_dict())


@pytest.mark.parametrize(("leeway", "kept"), [(0.0, 1), (0.15, 2), (0.5, 3)])
def test_a_later_checkpoint_is_kept_within_the_leeway_of_the_best_so_far(leeway, kept):
    run = Run(env_id=APPROACH, seed=0, recipe=Recipe(steps=1, leeway=leeway))
    flown = {"seconds": 0, "episodes": 1, "successes": 1, "time_s": 1, "firings": 1}
    run.curve = [Checkpoint(steps=k, score=score, **flown) for k, score in enumerate([1.0, 2.0, 1.9, 1.8])]
    assert run.best.steps == kept


def test_on_joint_the_default_recipe_emulates_first_and_ends_on_the_filter(tmp_path):
    keys = {"steps": 8192, "n_envs": 16, "validation_episodes": 2, "config": {"task": {"time_limit": 6}}}
    run = train("dock", navigation="joint", out=tmp_path / "a", **keys)
    assert run.curve["phase"].tolist() == ["emulated", "ppo"]
    assert "nees" not in run.curve and 'navigation = "joint"' in (run.path / "config.toml").read_text()
    assert np.unique(train("dock", navigation="ukf", out=tmp_path / "b", **keys).curve["phase"]) == ["ppo"]
