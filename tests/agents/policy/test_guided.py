import gymnasium
import numpy as np
import onnxruntime
import pytest

from bandit_gym import InputError
from bandit_gym.agents import make_agent
from bandit_gym.agents._policy.pretrained import FOLDER
from bandit_gym.training._cli.main import main

DOCK, RUN = "Bandit/Dock-v0", FOLDER / "dock-truth-ppo"
GUIDED = {"action_type": "velocity", "observation_type": "guidance", "decision_interval": 20}


def fly(env, steps, seed=0):
    agent, observations = make_agent(RUN, env), env.reset(seed=seed)[0]
    for _ in range(steps):
        observations = env.step(agent.predict(observations)[0])[0]
    return env.unwrapped.state


def test_on_plain_valves_it_flies_as_the_environment_flew_it_in_training():
    plain = fly(gymnasium.make_vec(DOCK, 32), 60)
    trained = fly(gymnasium.make_vec(DOCK, 32, config=RUN / "config.toml", **GUIDED), 3)
    # The agent's estimate is in single precision, so a firing on the threshold may go either way.
    assert np.mean(np.abs(plain - trained).max(axis=1) < 1e-9) > 0.9


def test_an_agent_that_is_used_again_starts_afresh():
    env = gymnasium.make(DOCK)
    used, observation = make_agent(RUN, env), env.reset(seed=1)[0]
    for _ in range(17):
        observation = env.step(used.predict(observation)[0])[0]
    observation = env.reset(seed=2)[0]
    assert np.array_equal(used.predict(observation)[1], make_agent(RUN, env).predict(observation)[1])


def test_it_refuses_velocity_actions_under_another_rule():
    with pytest.raises(InputError, match="valve rule"):
        make_agent(RUN, gymnasium.make(DOCK, config={"guidance": {"deadband": 5}}, **GUIDED))


def test_its_export_gives_the_action(tmp_path):
    assert main(["export", str(RUN), "--out", str(tmp_path / "dock.onnx")]) == 0
    env = gymnasium.make_vec(DOCK, 64, config=RUN / "config.toml", **GUIDED)
    observations = env.reset(seed=0)[0]
    (action,) = onnxruntime.InferenceSession(tmp_path / "dock.onnx").run(["action"], {"observation": observations})
    assert action == pytest.approx(make_agent(RUN, env).predict(observations)[0], abs=1e-4)
