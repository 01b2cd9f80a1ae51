import json
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from bandit_gym import Config, load_config
from bandit_gym.tasks._registry import believed_config
from bandit_gym.training import BenchmarkResult
from bandit_gym.training._evaluation.agent_specs import agent_factory
from bandit_gym.training._evaluation.benchmarks.benchmark import run_benchmark
from bandit_gym.training._evaluation.benchmarks.suite import suite_conditions
from bandit_gym.training._evaluation.episodes import fly_episodes

APPROACH, DOCK = "Bandit/Approach-v0", "Bandit/Dock-v0"
run_suite = partial(run_benchmark, suite=True)
SHORT = "[task]\ntime_limit = 1\n"


def test_the_suite_flies_on_joint_and_its_files_agree(cli):
    text = cli.text("benchmark", APPROACH, "potential", "--suite", "--episodes", 6, "--seed", 3, "--out", "out")
    document, table = json.loads(Path("out/suite.json").read_text("utf-8")), pd.read_csv("out/episodes.csv")
    assert (document["format"], document["version"], len(document["results"])) == ("bandit-gym-suite", 1, 14)
    assert set(table["navigation"]) == {"joint"}
    errors = table.groupby("condition")["position_error"].sum()
    assert errors.drop("false-fixes").is_unique  # so few flights may meet no false fix
    for result in document["results"]:
        rows = table[table["condition"] == result["condition"]]
        assert rows["seed"].tolist() == list(range(3, 9)) and result["successes"] == rows["is_success"].sum()
        for outcome, count in rows["outcome"][~rows["is_success"]].value_counts().items():
            assert f"{count} {outcome}" in text and f"{count} {outcome}" in Path("out/suite.md").read_text("utf-8")
    config = load_config({"navigation": "joint", "faults": [{"valve": "random", "kind": "closed"}]})
    alone = fly_episodes(APPROACH, agent_factory("potential"), config, 3, 6)
    assert table[table["condition"] == "dead-valve"]["firings"].tolist() == alone["firings"].tolist()


def test_agents_are_told_of_leds_and_hosts_and_of_nothing_else():
    shown, nominal = [], load_config({"navigation": "joint", "task": {"time_limit": 0.2}})

    def factory(env, seed):
        shown.append(env.config)
        return agent_factory("random")(env, seed)

    run_suite(APPROACH, {"spy": factory}, nominal, 0, 2)
    told = {"host": nominal.host, "sensors": nominal.sensors}
    assert len(shown) >= 14 and all(config.model_copy(update=told) == nominal for config in shown)
    assert {config.sensors.camera.preset for config in shown} == {None, "leds"}
    assert not any(config.sensors.camera.dropout for config in shown)


def test_a_condition_that_an_agent_cannot_take_is_left_out_with_a_note():
    class Narrow:
        def predict(self, observations, **_):
            return observations @ np.zeros((33, 8)), None

    with pytest.warns(UserWarning, match='leaves out "turning'):
        suite = run_suite(APPROACH, {"mine": lambda *_: Narrow()}, load_config({"task": {"time_limit": 0.2}}), 0, 2)
    assert len(suite.conditions) == 12


def test_a_condition_that_cannot_matter_says_so(cli):
    Path("world.toml").write_text(f'navigation = "truth"\n{SHORT}[errors]\ncalibration = 0.3\n')
    command = ("benchmark", APPROACH, "random", "--episodes", 2, "--config", "world.toml", "--out", "out")
    results = cli.json(*command, "--suite")["results"]
    moot = [result["condition"] for result in results if result["same_as_nominal"]]
    assert moot == ["calibration-30", "slow-camera", "dropouts", "late-leds", "false-fixes"]
    assert "the true state uses no camera" in Path("out/suite.md").read_text("utf-8")
    cli.text(*command, "--overwrite")
    assert {path.name for path in Path("out").iterdir()} == {"benchmark.json", "episodes.csv"}


@pytest.mark.parametrize(("task", "period"), [(APPROACH, 3), (DOCK, 9)])
def test_the_slow_camera_is_slower_than_the_tasks_own(task, period):
    (slow,) = (each for each in suite_conditions(task, Config()) if each.name == "slow-camera")
    camera = believed_config(slow.applied_to(Config()), task).sensors.camera
    assert (camera.preset, camera.period) == ("slow", period) and f"every {period} s" in slow.meaning


def test_a_config_with_no_room_for_another_fault_is_refused(cli):
    Path("world.toml").write_text('[[faults]]\nvalve = "random"\nkind = "closed"\n' * 256)
    assert "dead valve" in cli.error("benchmark", APPROACH, "random", "--suite", "--config", "world.toml")


def test_names_stay_text_in_every_file_of_a_suite(tmp_path):
    name = "=<b>a|b</b> [c](d) $\\bad$"
    suite = run_suite(APPROACH, {name: agent_factory("safe:random")}, load_config({"task": {"time_limit": 1}}), 0, 1)
    BenchmarkResult(suite, {}, {}).save(tmp_path)
    assert "<b>" not in (tmp_path / "report.html").read_text("utf-8")
    assert r"| =\<b\>a\|b\</b\> [c]\(d) \$\\bad\$ |" in (tmp_path / "suite.md").read_text("utf-8")
    assert set(pd.read_csv(tmp_path / "episodes.csv")["agent"]) == {f"'{name}"}
