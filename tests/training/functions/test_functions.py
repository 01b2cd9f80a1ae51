"""`train`, `benchmark` and `fly` from Python, and the first guesses on the command line."""

import sys
from functools import partial
from pathlib import Path

import gymnasium
import numpy as np
import pandas as pd
import pytest
from gymnasium.wrappers import vector
from stable_baselines3 import PPO

from bandit_gym import InputError, load_config
from bandit_gym.agents import Agent, PlannerAgent, make_agent
from bandit_gym.tasks import Dock, reward
from bandit_gym.training import benchmark, fly, train

APPROACH, BRIEF = "Bandit/Approach-v0", {"task": {"time_limit": 2}}
TINY = {"steps": 512, "n_envs": 16, "n_steps": 8, "checkpoint_steps": 128, "validation_episodes": 4, "config": BRIEF}
OWN_TASK = """
from bandit_gym.tasks import Task, metric, observation, register_task

class High(Task):
    time_limit = 2
    def goal(self, drones):
        return [0, 0, 2]
    @metric
    def height(self, drones):
        return drones.position[:, 2]
    @observation()
    def clock(self, drones):
        return drones.time

register_task("Mine/High-v0", High)
"""

pytestmark = pytest.mark.usefixtures("cli")


class FirstValve(Agent):
    observation_type, decision_interval = "readings", 5

    def choose_valves(self, seen):
        return np.tile(np.arange(8) == 0, (len(seen.gyro), 1))


def test_the_tables_are_those_of_the_command(cli):
    result = benchmark("approach", {"potential": "potential", "<mine>": PlannerAgent}, episodes=20, seed=3)
    cli.text("benchmark", APPROACH, "potential", "planner", "--episodes", 20, "--seed", 3, "--out", "command")
    expected = pd.read_csv("command/episodes.csv").replace("planner", "<mine>")
    pd.testing.assert_frame_equal(result.episodes, expected, check_dtype=False)
    docked = expected[expected.is_success].groupby("agent").firings.median()
    assert result.summary.firings.to_dict() == docked.to_dict() and result.summary.firings_ratio["<mine>"] < 1
    assert "&lt;mine&gt;" in result._repr_html_() and not Path("runs").exists()
    assert {path.name for path in result.save("saved").iterdir()} == {"benchmark.json", "episodes.csv", "report.html"}
    with pytest.raises(InputError, match="overwrite=True"):
        result.save("saved")


def test_each_agent_gets_what_it_needs_on_the_same_seeds():
    result = benchmark(APPROACH, ["potential", FirstValve], 3, config=BRIEF, action_type="box")
    assert result.episodes.firings[3:].tolist() == [20] * 3 and result.episodes.seed.tolist() == [0, 1, 2] * 2
    flight = fly(APPROACH, FirstValve, 1, config=BRIEF)
    assert (
        len(flight.log) == 21
        and flight.summary["delta_v"] == result.episodes.delta_v[4]
        and "<img" in flight._repr_html_()
    )


def test_an_agent_that_reads_the_truth_is_marked():
    class Peeking:
        def __init__(self, env):
            self.env = env

        def predict(self, observation, state=None, episode_start=None):
            return np.tile(self.env.unwrapped.state[..., :1] > 0, 8), None

    result = benchmark(APPROACH, ["potential", Peeking], 2, config=BRIEF, navigation="ukf")
    assert result.summary.saw_truth.tolist() == [False, True] and "Peeking (saw the truth)" in repr(result)
    assert fly(APPROACH, Peeking, config=BRIEF).summary["saw_truth"]


@pytest.mark.parametrize(("late", "cause"), [(np.full((3, 8), np.nan), "is nan"), (np.zeros(3), r"shape \(3, 8\)")])
def test_an_agents_bad_action_is_named_and_earlier_results_stay(late, cause):
    class Tiring:
        def predict(self, observation, state=None, episode_start=None):
            return (late if state == 5 else np.zeros((len(observation), 8))), (state or 0) + 1

    benchmark(APPROACH, "random", 3, config=BRIEF, out="out")
    before = Path("out/episodes.csv").read_bytes()
    with pytest.raises(InputError, match=f"agent mine.*{cause}"):
        benchmark(APPROACH, {"mine": Tiring()}, 3, out="out", overwrite=True)
    assert Path("out/episodes.csv").read_bytes() == before


def test_a_callback_sees_each_checkpoint_and_can_stop_the_run():
    seen = []
    run = train("approach", out="run", callback=lambda point: seen.append(point.steps) or len(seen) < 2, **TINY)
    assert seen == run.curve.steps.tolist() == [128, 256] and "<img" in run._repr_html_()
    assert train("approach", out="run", resume=True).curve.steps.tolist() == [128, 256, 384, 512]
    assert benchmark(run, episodes=2).summary.index.tolist() == ["potential", "run"]


@pytest.mark.parametrize("action_type", ["binary", "discrete", "box"])
def test_a_policy_flies_with_the_interface_that_it_was_trained_on(action_type):
    run = train(APPROACH, action_type=action_type, observation_type="readings", decision_interval=4, **TINY)
    assert "observation_type readings, decision_interval 4" in repr(benchmark(run.path, episodes=2))
    with pytest.raises(InputError, match="readings"):
        make_agent(run.path, gymnasium.make(APPROACH))


def test_wrappers_take_part_in_training_and_a_changed_observation_is_remembered():
    doubled = partial(vector.TransformObservation, func=lambda seen: 2 * seen)
    plain, muted = (
        train(APPROACH, **TINY),
        train(APPROACH, wrappers=partial(vector.TransformReward, func=np.negative), **TINY),
    )
    assert (muted.path / "policy.safetensors").read_bytes() != (plain.path / "policy.safetensors").read_bytes()
    benchmark(APPROACH, muted.path, 2, config=BRIEF)
    run = train(APPROACH, wrappers=[doubled], **TINY)
    assert "wrappers TransformObservation" in repr(benchmark(APPROACH, ["potential", run], 2, config=BRIEF))
    for agent, wrappers in ((run.path, None), ("potential", doubled)):
        with pytest.raises(InputError, match="TransformObservation"):
            benchmark(APPROACH, agent, 2, wrappers=wrappers)


def test_a_users_model_is_trained_on_one_schedule_and_kept_as_its_zip():
    left = []
    given = {key: value for key, value in TINY.items() if key != "n_steps"}
    run = train(APPROACH, model=lambda env: PPO("MlpPolicy", env, lambda x: left.append(x) or 1e-3, 8), **given)
    assert (
        sorted(set(left)) == [0, 0.25, 0.5, 0.75, 1]
        and PPO.load(run.path / "model.zip").num_timesteps == run.best.steps
    )
    assert len(benchmark(run, episodes=2).episodes) == 4
    with pytest.raises(InputError, match="allow_pickle=True"):
        benchmark(run.path)


def test_overwriting_keeps_the_old_policy_until_there_is_a_new_one(register):
    class Poisoned(Dock):
        @reward
        def poison(self, drones):
            return np.where(drones.steps > 3, np.nan, 0.0)

    def files():
        return {path: path.read_bytes() for path in Path("run").glob("*.*")}

    train(APPROACH, out="run", **TINY)
    before = files()
    with pytest.raises(InputError, match=r"Poisoned\.poison returns NaN"):
        train(register(Poisoned), out="run", overwrite=True, **TINY)
    assert files() == before
    train("dock", out="run", overwrite=True, **TINY)
    assert files().keys() == before.keys() and benchmark("run", episodes=1).to_dict()["env_id"] == "Bandit/Dock-v0"


def test_a_reward_that_the_recipe_clips_is_reported(capsys):
    for success, said in ((10, False), (100, True)):
        train(APPROACH, **TINY | {"config": BRIEF | {"reward": {"success": success}}}, reward_clip=1.0)
        assert ("clips rewards to ±1, and with them reward.success = 100" in capsys.readouterr().err) == said


@pytest.mark.long
def test_the_largest_networks_resume():
    given = {"steps": 2, "n_envs": 1, "learning_starts": 0, "buffer_size": 8, "batch_size": 2, "validation_episodes": 1}
    run = train(APPROACH, "sac", layers=[1024] * 8, config={"task": {"time_limit": 0.2}}, **given)
    assert (run.path / "checkpoint.safetensors").stat().st_size > 2**28
    assert train(APPROACH, out=run.path, resume=True).best.steps == 2


@pytest.mark.usefixtures("tiny_recipe")
def test_first_guesses_on_the_command_line_work(cli):
    settings = ("--set", "task.time_limit=2", "--set", "learning_rate=1e-4", "--decision-interval", 2)
    run = cli.json("train", "dock", "--steps", "1k", "--device", "cpu", *settings, "--out", "run")
    assert (run["recipe"]["steps"], run["recipe"]["learning_rate"]) == (1000, 1e-4)
    assert load_config("run/config.toml") == load_config(BRIEF)
    assert cli.json("fly", "run")["time_s"] == 2
    result = cli.json("benchmark", "run", "random", "--episodes", "1e1", "--set", "errors.jitter=0.5")
    assert [agent["name"] for agent in result["agents"]] == ["potential", "run", "random"]
    assert (result["config"]["errors"]["jitter"], result["config"]["task"]["time_limit"]) == (0.5, 2)
    assert "Bandit/Survey-v0" in cli.text("list") and "planner" in cli.json("list")["agents"]
    assert "did you mean 'learning_rate'" in cli.error("train", "dock", "--set", "learning_rte=1")
    assert "cannot be used here" in cli.error("train", "dock", "--device", "cuda:99")


@pytest.mark.long
@pytest.mark.usefixtures("tiny_recipe")
def test_a_users_task_works_in_every_command(cli, monkeypatch):
    Path("high.py").write_text(OWN_TASK)
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.delitem(sys.modules, "high", raising=False)
    task = "high:Mine/High-v0"
    assert task in cli.text("list", "high")
    cli.text("train", task, "--out", "run")
    assert cli.json("export", "run", "--env", task, "--out", "run.onnx")["inputs"] == {"observation": 34}
    here, shared = (
        cli.json("benchmark", task, "safe:potential", "run", "--episodes", 3, *more)
        for more in (["--report"], ["--workers", 1])
    )
    assert here["agents"] == shared["agents"] and here["agents"][0]["metrics"]["height"]["value"]
    assert "height" in cli.json("fly", task, "run", "--navigation", "joint")
