"""Each kind of policy output: how it flies, and its ONNX graph against onnxruntime."""

import itertools
import sys
from pathlib import Path

import numpy as np
import onnxruntime
import pytest

from bandit_gym import BanditVectorEnv
from bandit_gym._io.errors import InputError
from bandit_gym.agents import make_agent
from bandit_gym.agents._policy.network import Policy
from bandit_gym.swarm import parallel_env

APPROACH = "Bandit/Approach-v0"
FILE = "policy.safetensors"


def save_random_policy(output):
    rng, sizes = np.random.default_rng(0), (33, 16, 16, 256 if output == "set_values" else 8)
    layers = [(rng.normal(0, 0.5, (n, m)), rng.normal(0, 0.5, n)) for m, n in itertools.pairwise(sizes)]
    Policy([(w.astype(np.float32), b.astype(np.float32)) for w, b in layers], output=output).save(Path(FILE))


def session(path):
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    return onnxruntime.InferenceSession(path, options, providers=["CPUExecutionProvider"])


@pytest.mark.parametrize("output", ["log_odds", "set_values", "duties"])
@pytest.mark.parametrize("batch", [1, 5])
def test_onnxruntime_opens_the_valves_that_the_agent_opens(cli, output, batch):
    save_random_policy(output)
    ends = cli.json("export", FILE, "--out", "policy.onnx")
    env, runtime, policy = BanditVectorEnv(batch, APPROACH), session("policy.onnx"), Policy.load(Path(FILE))
    agent, (observations, _) = make_agent(FILE, env), env.reset(seed=0)
    memory = {"owed": np.zeros((batch, 8), np.float32)} if output == "duties" else {}
    for _ in range(20):
        results = dict(zip(ends["outputs"], runtime.run(None, {"observation": observations, **memory}), strict=True))
        x = policy.outputs(observations)
        expected = {"probabilities": 1 / (1 + np.exp(-x)), "values": x, "duties": (1 + np.tanh(x)) / 2}
        (name,) = expected.keys() & results.keys()
        np.testing.assert_allclose(results[name], expected[name], atol=1e-5)
        np.testing.assert_array_equal(results["valves"], agent.predict(observations, deterministic=True)[0])
        memory = {"owed": results["next_owed"]} if memory else {}
        observations = env.step(results["valves"])[0]


def test_for_a_swarm_the_graph_takes_the_whole_observation(cli):
    save_random_policy("log_odds")
    assert "observation (N, 61)" in cli.text("export", FILE, "--out", "swarm.onnx", "--env", "deploy")
    observations = np.random.default_rng(0).uniform(-1, 1, (3, 61)).astype(np.float32)
    (valves,) = session("swarm.onnx").run(["valves"], {"observation": observations})
    np.testing.assert_array_equal(valves, Policy.load(Path(FILE)).outputs(observations) > 0)


def test_a_mistaken_export_gets_one_line_and_writes_nothing(cli, monkeypatch):
    save_random_policy("log_odds")
    assert "--overwrite" in cli.error("export", FILE, "--out", FILE)
    assert "--env" in cli.error("export", "potential", "--out", "a.onnx")
    assert "--env" in cli.error("export", FILE, "--out", "a.onnx", "--navigation", "joint")
    assert "not a neural network" in cli.error("export", "potential", "--out", "a.onnx", "--env", APPROACH)
    assert "No such file" in cli.error("export", FILE, "--out", "missing/a.onnx")
    monkeypatch.setitem(sys.modules, "onnx", None)
    assert ".[onnx]" in cli.error("export", FILE, "--out", "a.onnx")
    assert list(Path().iterdir()) == [Path(FILE)]


@pytest.mark.usefixtures("cli")
@pytest.mark.parametrize("passes_state", [True, False])
def test_a_duty_policy_flies_as_its_duties_do_in_a_box_environment(passes_state):
    save_random_policy("duties")
    box, binary = (BanditVectorEnv(3, APPROACH, None, kind, None, 7, "SameStep") for kind in ("box", "binary"))
    policy, agent, state, starts = Policy.load(Path(FILE)), make_agent(FILE, binary), None, None
    expected, observations = box.reset(seed=0)[0], binary.reset(seed=0)[0]
    for _ in range(20):
        agent = make_agent(FILE, binary) if passes_state else agent
        valves, state = agent.predict(observations, state if passes_state else None, starts)
        observations, _, _, starts, _ = binary.step(valves)
        expected = box.step(np.tanh(policy.outputs(expected)))[0]
        np.testing.assert_array_equal(observations, expected)
    with pytest.raises(InputError, match="state"):
        agent.predict(observations[0], state)


@pytest.mark.usefixtures("cli")
def test_a_duty_near_a_quarter_fires_every_fourth_step_in_a_swarms_dict():
    Policy([(np.zeros((8, 33)), np.full(8, np.arctanh(-0.48)))], output="duties").save(Path(FILE))
    env = parallel_env("deploy", 2)
    agent, observations = make_agent(FILE, env), env.reset(0)[0]
    name = next(iter(observations))
    assert [agent.predict(observations)[0][name][0] for _ in range(8)] == 2 * [0, 1, 0, 0]
