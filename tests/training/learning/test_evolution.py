import subprocess
import sys

import numpy as np
import pytest
from safetensors.numpy import load_file

from bandit_gym import load_config
from bandit_gym.agents import make_agent
from bandit_gym.training import benchmark, train
from bandit_gym.training._cli.main import main
from bandit_gym.training._evaluation.setup import EnvSetup, Interface
from bandit_gym.training._learning.evolution import fly_population

SMALL = {"algo": "es", "steps": 6000, "checkpoint_steps": 2000, "pairs": 6, "validation_episodes": 4}


def weights(run):
    return load_file(run.path / "checkpoint.safetensors")["weights"]


def test_it_learns_to_dock_from_scratch(tmp_path):
    run = train("approach", algo="es", steps=300_000, checkpoint_steps=100_000, validation_episodes=64, out=tmp_path)
    assert benchmark("approach", [run], episodes=100).summary["success_rate"].iloc[0] >= 0.9
    assert list((tmp_path / "tensorboard").rglob("events*"))


@pytest.mark.long
def test_workers_and_an_interruption_do_not_change_the_result(tmp_path):
    alone = train("approach", out=tmp_path / "alone", **SMALL)
    shared = train("approach", out=tmp_path / "shared", workers=2, **SMALL)
    stopped = train("approach", out=tmp_path / "stopped", callback=lambda _: False, **SMALL)
    assert not np.array_equal(weights(stopped), weights(alone))
    resumed = train("approach", out=tmp_path / "stopped", resume=True)
    assert np.array_equal(weights(shared), weights(alone)) and np.array_equal(weights(resumed), weights(alone))


@pytest.mark.long
def test_it_needs_no_torch(tmp_path):
    program = (
        "import sys\n"
        "from bandit_gym.training._cli.main import main\n"
        "assert main(['train', 'approach', '--algo', 'es', '--steps', '2000', '--out', 'run']) == 0\n"
        "assert 'torch' not in sys.modules"
    )
    done = subprocess.run([sys.executable, "-c", program], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert (tmp_path / "run/policy.safetensors").exists()


def test_a_policy_on_the_raw_valves_flies_as_it_was_evolved_and_as_onnx(tmp_path):
    import onnxruntime

    keys = {"steps": 1, "pairs": 2, "validation_episodes": 2, "config": {"task": {"time_limit": 8}}}
    run = train("dock", recipe="raw-valves", out=tmp_path / "run", **keys)
    assert main(["export", str(run.path), "--out", str(tmp_path / "raw.onnx")]) == 0
    session, config = onnxruntime.InferenceSession(tmp_path / "raw.onnx"), load_config(keys["config"])
    setup = EnvSetup("Bandit/Dock-v0", config, Interface("binary", "oriented", 4))
    env = setup.batch(8)
    agent, (observations, _) = make_agent(run.path, env), env.reset(seed=0)
    for _ in range(20):
        valves = agent.predict(observations)[0]
        assert np.array_equal(session.run(["valves"], {"observation": observations})[0], valves)
        observations, *_, info = env.step(valves)
    sizes, seeds = [observations.shape[1], 16, 3, 8], np.arange(8, dtype=np.uint64)[None]
    evolved = fly_population(setup, sizes, True, weights(run)[None], seeds, 80)
    assert info["firings"].any() and np.array_equal(evolved.firings[0], info["firings"])
