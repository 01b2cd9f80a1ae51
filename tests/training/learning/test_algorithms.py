"""Each algorithm's policy without torch, its checkpoint, and several seeds of it."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest
import torch

from bandit_gym import Config
from bandit_gym.training._cli.main import main
from bandit_gym.training._learning import multi_seed as spread
from bandit_gym.training._learning.algorithms import ALGORITHMS
from bandit_gym.training._learning.imitation import Muon
from bandit_gym.training._learning.learner import Board
from bandit_gym.training._learning.phases import phases_of
from bandit_gym.training._learning.recipe_files import recipe_to_toml
from bandit_gym.training._learning.recipes import Recipe

APPROACH = "Bandit/Approach-v0"
TRAIN = ("train", APPROACH, "--out", "run")
_REPLAY = {"batch_size": 32, "buffer_size": 512, "learning_starts": 64}
OWN_KEYS = {"ppo": {"n_steps": 8}, "a2c": {"n_steps": 8}, "dqn": _REPLAY, "sac": {**_REPLAY, "ent_coef": 0.01}}


def tiny(algo):
    brief = {"task": {"time_limit": 2}}
    return Recipe(algo=algo, steps=256, n_envs=16, layers=(8,), validation_episodes=2, config=brief, **OWN_KEYS[algo])


def trained(algo, seed=0, steps=256):
    (phase,) = phases_of(tiny(algo), APPROACH, Config())
    learner = ALGORITHMS[algo](tiny(algo), phase, seed)
    if steps:
        learner.enter(phase, 0, seed, Board())
        learner.learn(steps, lambda *_: None)
    return learner


@pytest.mark.parametrize("algo", ALGORITHMS)
def test_the_saved_policy_gives_what_torch_gives(algo):
    learner = trained(algo)
    observations = np.random.default_rng(0).uniform(-1, 1, (50, 33)).astype(np.float32)
    outputs, model, tensor = learner.policy().outputs(observations), learner.model, torch.tensor(observations)
    if algo == "sac":
        outputs, expected = np.tanh(outputs), model.predict(observations, deterministic=True)[0]
    elif algo == "dqn":
        expected = model.q_net(tensor).detach()
    else:
        expected = model.policy.get_distribution(tensor).distribution.logits.detach()
    np.testing.assert_allclose(outputs, expected, atol=1e-5)


@pytest.mark.parametrize("algo", ALGORITHMS)
def test_a_restored_learner_has_the_same_networks_and_optimisers(algo):
    learner, fresh = trained(algo), trained(algo, seed=1, steps=0)
    fresh.restore(learner.state())
    torch.testing.assert_close(fresh.model.policy.state_dict(), learner.model.policy.state_dict())
    for name, optimizer in learner.optimizers.items():
        assert optimizer.state
        torch.testing.assert_close(fresh.optimizers[name].state_dict()["state"], optimizer.state_dict()["state"])


@pytest.mark.parametrize("algo", ["a2c", "dqn", "sac"])
def test_every_algorithm_repeats_resumes_and_flies(cli, algo):
    Path("tiny.toml").write_text(recipe_to_toml(tiny(algo)))
    for out in ("run", "again"):
        cli.text("train", APPROACH, "--recipe", "tiny.toml", "--out", out)
    assert Path("run/policy.safetensors").read_bytes() == Path("again/policy.safetensors").read_bytes()
    assert f"trained by {algo}" in cli.error(*TRAIN, "--resume", "--algo", "ppo")
    curve = cli.json(*TRAIN, "--resume", "--steps", 512)["curve"]
    assert [(point["steps"], point["phase"]) for point in curve] == [(256, algo), (512, algo)]
    cli.text("benchmark", "Bandit/Dock-v0", "run", "--episodes", 2, "--config", "run/config.toml")


def test_seeds_are_trained_apart_resumed_together_and_flown_as_the_benchmark_flies(cli, capsys, monkeypatch):
    Path("tiny.toml").write_text(recipe_to_toml(tiny("ppo")))
    train_seed = spread.train_seed

    def only_the_first(folder, *settings):
        if folder.name != "seed-4":
            raise KeyboardInterrupt
        return train_seed(folder, *pickle.loads(pickle.dumps(settings)))

    with monkeypatch.context() as patch:
        patch.setattr(spread, "train_seed", only_the_first)
        assert main([*TRAIN, "--recipe", "tiny.toml", "--seed", "4", "--seeds", "2", "--episodes", "3"]) == 130
    assert "--resume" in capsys.readouterr().err
    assert "--resume" in cli.error(*TRAIN, "--seeds", 2)
    assert "--seeds" in cli.error(*TRAIN, "--resume", "--seeds", 1)
    assert "0.0% [0.0%, 70.8%]" in cli.text(*TRAIN, "--resume", "--seeds", 3)  # 1 − 0.025^(1/3)
    result = json.loads(Path("run/seeds.json").read_text())
    assert [row["seed"] for row in result["runs"]] == [4, 5, 6]
    assert result["spread"]["success_rate"] == {"seeds": 3, "min": 0, "mean": 0, "max": 0, "sd": 0}
    assert Path("run/learning.png").read_bytes().startswith(b"\x89PNG")
    cli.text("train", APPROACH, "--recipe", "tiny.toml", "--seed", 5, "--out", "alone")
    assert Path("alone/policy.safetensors").read_bytes() == Path("run/seed-5/policy.safetensors").read_bytes()
    alone = cli.json("benchmark", APPROACH, "alone", "--episodes", 3, "--config", "alone/config.toml")["agents"][0]
    assert alone["outcomes"] == result["runs"][1]["outcomes"]


def test_muon_steps_as_torchs_does_within_bfloat16s_rounding():
    torch.manual_seed(0)
    mine, theirs = (torch.nn.Parameter(torch.zeros(24, 16)) for _ in range(2))
    optimizers = Muon([mine]), torch.optim.Muon([theirs], weight_decay=0.0, adjust_lr_fn="match_rms_adamw")
    for _ in range(3):
        mine.grad = theirs.grad = torch.randn(24, 16)
        for optimizer in optimizers:
            optimizer.step()
    assert (mine - theirs).norm() < 0.05 * theirs.norm()
