"""The commands on the long tasks and the swarm missions, cut short."""

import json
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from stable_baselines3 import PPO

from bandit_gym import load_config
from bandit_gym.agents import make_agent
from bandit_gym.swarm import parallel_env
from bandit_gym.tasks._registry import TASKS
from bandit_gym.training import make_vec_env
from bandit_gym.training._evaluation.agent_specs import agent_factory
from bandit_gym.training._evaluation.benchmarks import report
from bandit_gym.training._evaluation.episodes import fly_episodes
from bandit_gym.training._evaluation.flights import recording
from bandit_gym.training._evaluation.flights import replay as _replay
from bandit_gym.training._evaluation.flights.flight_figures import flight_figure
from bandit_gym.training._evaluation.flights.recording import record_flight
from bandit_gym.training._learning.algorithms import ALGORITHMS
from bandit_gym.training._learning.phases import phases_of
from bandit_gym.training._learning.recipe_files import default_recipe, recipe_to_toml
from bandit_gym.training._learning.recipes import Recipe
from bandit_gym.training._learning.run import Checkpoint, Run

HOLD, DEPLOY = "Bandit/Hold-v0", "Bandit/Deploy-v0"
BRIEF = ("--config", "brief.toml")
TINY = Recipe(steps=512, n_envs=16, n_steps=16, batch_size=128, validation_episodes=2)
# Loose enough that a mission succeeds in minutes.
NEAR = {"task": {"distance": 1.0, "dwell": 1.0}, "swarm": {"drones": 2, "spacing": 0.3, "target": (0, 2.5, 0)}}


@pytest.fixture
def brief(cli, monkeypatch):
    """Two seconds, in which a drone that is to stay does; and replays of two frames."""
    Path("brief.toml").write_text("[task]\ntime_limit = 2\nsettling_time = 1\ntolerance = 2\n")
    replay = _replay.replay_gif
    for module in (_replay, report):
        monkeypatch.setattr(module, "replay_gif", lambda flight, name, *_: replay(flight, name, 2))


def test_a_swarms_record_is_bounded_and_is_the_mission_that_pettingzoo_flies(monkeypatch):
    monkeypatch.setattr(recording, "MAX_ROWS", 40)
    flight = record_flight("deploy", agent_factory("potential"), 3, NEAR)
    assert 10 <= len(flight.instants) <= 20 and set(np.diff(flight.instants[:-1])) == {flight.stride}
    env = parallel_env("deploy", config=NEAR)
    agent, (observations, infos) = make_agent("potential", env), env.reset(3)
    states = [env.state()]
    while env.agents:
        observations, *_, infos = env.step(agent.predict(observations)[0])
        states.append(env.state())
    assert np.array_equal(flight.samples.states.reshape(-1, 26), np.array(states)[flight.instants])
    assert flight.drone_summaries == list(infos.values()) and flight.summary["outcome"] == "on_station"
    row = fly_episodes(DEPLOY, agent_factory("potential"), load_config(NEAR), 2, 2)
    assert flight.summary == {key: row[key][1] for key in flight.summary} and row["visits"].tolist() == [1, 1]


def test_drones_that_have_docked_are_no_longer_in_flight():
    flight = record_flight("recon", agent_factory("potential"), 0, NEAR)
    counts = flight.samples.flying.sum(axis=1)
    assert flight.summary["outcome"] == "docked"
    assert counts[np.diff(counts, prepend=0) != 0].tolist() == [1, 2, 1, 0]


@pytest.mark.usefixtures("brief")
def test_fly_logs_each_drone_of_a_swarm(cli):
    printed = cli.json("fly", "recon", "--drones", 3, *BRIEF, "--navigation", "kalman", "--out", "out")
    assert sorted(printed["files"].values()) == sorted(map(str, Path("out").iterdir()))
    log, world = pd.read_csv("out/flight.csv"), json.loads(Path("out/flight.json").read_text())
    assert len(log) == 3 * 21 and world["sample_s"] == 0.1 and world["config"]["swarm"]["drones"] == 3
    last = log[log.time_s == 2]
    assert last.flying.tolist() == [1, 0, 0]
    assert last.firings.tolist() == [drone["firings"] for drone in world["drones"]]
    assert 0 < (log.est_z - log.z).abs().max() < 0.2


def test_a_sorties_plot_shows_the_distance_to_the_waypoint_and_then_to_the_dock():
    flight = record_flight("Bandit/Sortie-v0", agent_factory("potential"), 0, {"task": {"waypoints": [[0, 0, 1]]}})
    (ax,) = (ax for ax in flight_figure(flight).axes if ax.get_ylabel() == "off the goal [m]")
    distances = ax.collections[0].get_segments()[0][:, 1]
    assert distances[0] == pytest.approx(0.55) and distances[-1] < 0.03
    assert distances[flight.drone.stages.argmax() - 1] == pytest.approx(0.25, abs=0.01)


@pytest.mark.usefixtures("brief")
def test_a_benchmark_of_hold_speaks_of_neither_time_nor_docking(cli):
    table = cli.text("benchmark", HOLD, "potential", *BRIEF, "--episodes", 2, "--report", "--out", "out")
    assert "100.0%" in table and "time" not in table and "closing" not in table
    page = Path("out/report.html").read_text("utf-8")
    assert "Time against fuel" not in page and "held after 2.0 s" in page


@pytest.mark.usefixtures("brief")
def test_a_users_agent_gets_whole_swarms_as_one_batch(cli, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("crowd.py").write_text(
        "import numpy as np\n"
        "shapes = set()\n"
        "class Idle:\n"
        "    def __init__(self, env): assert env.config.swarm.drones == 60\n"
        "    def predict(self, observation, **_):\n"
        "        shapes.add(observation.shape)\n"
        "        return np.zeros((len(observation), 8)), None\n"
    )
    result = cli.json("benchmark", "deploy", "crowd:Idle", "--drones", 60, *BRIEF, "--report", "--out", "out")
    assert (result["drones"], result["episodes"]) == (60, 2)
    assert sys.modules.pop("crowd").shapes == {(120, 61), (60, 61)}
    page = Path("out/report.html").read_text("utf-8")
    assert "missions of a swarm of 60" in page and "grey curve" not in page


@pytest.mark.parametrize("command", [("fly", HOLD), ("train", HOLD), ("benchmark", HOLD, "potential")])
def test_what_a_task_cannot_take_gets_one_line_and_leaves_nothing(cli, command):
    Path("two.toml").write_text("[task]\nwaypoints = [[2, 0, 0], [0, 2, 0]]\n")
    assert "--drones is for" in cli.error(*command, "--drones", 3)
    assert "--drones" in cli.error(command[0], "deploy", *command[2:], "--drones", 0)
    assert "one waypoint" in cli.error(*command, "--config", "two.toml")
    assert list(Path().iterdir()) == [Path("two.toml")]


@pytest.mark.parametrize("drones", [1, 6, 7, 640])
def test_every_task_has_a_recipe_that_fits_whole_swarms_and_whole_minibatches(drones):
    for recipe in (default_recipe(task).for_drones(drones) for task in TASKS):
        assert recipe.n_envs % drones == 0 == recipe.n_envs * recipe.n_steps % recipe.batch_size
    assert default_recipe(HOLD).for_drones(1) == default_recipe(HOLD)


@pytest.mark.usefixtures("brief")
def test_one_policy_is_trained_for_a_swarm_and_flies_one_of_any_size(cli):
    Path("tiny.toml").write_text(recipe_to_toml(TINY))
    command = ("train", "deploy", *BRIEF, "--recipe", "tiny.toml", "--out", "run")
    assert cli.json(*command, "--drones", 3)["recipe"]["n_envs"] == 15
    assert "3 drones" in cli.error(*command, "--resume", "--drones", 4)
    assert len(cli.json(*command, "--resume", "--steps", 1000)["curve"]) == 2
    env = parallel_env("deploy", 5)
    env.step(make_agent("run", env).predict(env.reset(0)[0])[0])
    assert "has 61 inputs" in cli.error("fly", HOLD, "run")


@pytest.mark.usefixtures("brief")
def test_a_swarms_exported_policy_and_zip_read_the_neighbours(cli):
    learner = ALGORITHMS["ppo"](TINY, phases_of(TINY, DEPLOY, load_config(NEAR))[0], 0)
    model = learner.model
    model.policy.mlp_extractor.policy_net[0].weight.data.normal_(std=0.2)
    observations = np.random.default_rng(0).uniform(-1, 1, (50, 61)).astype(np.float32)
    expected = model.policy.get_distribution(model.policy.obs_to_tensor(observations)[0]).distribution.logits
    np.testing.assert_allclose(learner.policy().outputs(observations), expected.detach(), atol=1e-5)
    PPO("MlpPolicy", make_vec_env("deploy", 6), n_steps=32).save("swarm.zip")
    cli.text("benchmark", "deploy", "swarm.zip", *BRIEF, "--episodes", 1, "--allow-pickle")
    assert "has 61 inputs" in cli.error("benchmark", HOLD, "swarm.zip", "--allow-pickle")


def test_on_a_long_task_a_costly_success_is_kept_over_a_quick_failure():
    common = {"seconds": 1, "episodes": 4, "time_s": None, "firings": None}
    curve = [
        Checkpoint(steps=1, successes=0, score=-10, **common),
        Checkpoint(steps=2, successes=4, score=-50, **common),
    ]
    assert Run(env_id="Bandit/Recon-v0", seed=0, recipe=TINY, versions={}, curve=curve).best.steps == 2


def test_sb3_sees_held_as_a_truncation_after_its_count_of_decisions():
    config = {"task": {"time_limit": 2, "settling_time": 1, "tolerance": 2}}
    env = make_vec_env(HOLD, 2, seed=0, config=config, decision_interval=5, navigation="kalman")
    env.reset()
    *earlier, (_, _, dones, (info, _)) = (env.step(np.zeros((2, 8))) for _ in range(4))
    assert dones.all() and not np.any([step[2] for step in earlier])
    assert (info["outcome"], info["TimeLimit.truncated"], info["episode"]["l"]) == ("held", True, 4)
    assert info["is_success"] and "nees" in info


@pytest.mark.parametrize("task", ["PreciseDock", "Pose", "Track"])
def test_the_default_recipe_of_a_task_with_an_attitude_controls_it(task):
    assert default_recipe(f"Bandit/{task}-v0").action_type == "twist"
