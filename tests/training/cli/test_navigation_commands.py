import json
import sys
from pathlib import Path

import gymnasium
import numpy as np
import pandas as pd
import pytest

from bandit_gym import Config, load_config
from bandit_gym.agents import PotentialGains
from bandit_gym.training._evaluation.agent_specs import agent_factory
from bandit_gym.training._evaluation.benchmarks import report
from bandit_gym.training._evaluation.benchmarks.benchmark import run_benchmark
from bandit_gym.training._evaluation.benchmarks.trade_off import curve_gains
from bandit_gym.training._evaluation.flights.navigation_figures import errors_figure, estimation_errors
from bandit_gym.training._evaluation.flights.recording import record_flight
from bandit_gym.training._evaluation.statistics import METRICS, summarize

APPROACH = "Bandit/Approach-v0"
TRAIN = ("train", APPROACH, "--out", "run")
STATE = ["x", "y", "z", "vx", "vy", "vz", "qx", "qy", "qz", "qw", "wx", "wy", "wz"]
ERRORS = ["position_error", "velocity_error", "attitude_error", "nees"]
NAVIGATORS = """\
import pathlib, numpy as np
pathlib.Path("imported").touch()
class Still:
    def __init__(self, config, size):
        self.estimate, self.covariance = np.zeros((size, 13)), np.tile(np.eye(9), (size, 1, 1))
    def reset(self, members, estimates): self.estimate[members] = estimates
    def update(self, readings): self.steps = getattr(self, "steps", 0) + 1
class Late(Still):
    def update(self, readings):
        super().update(readings)
        1 / (5 - self.steps)
class Flat(Still):
    def update(self, readings): self.covariance = np.zeros(6)
class Wordy(Still):
    gains = "high"
class Certain(Still):
    def update(self, readings): self.covariance[:] = 0
"""


@pytest.fixture
def own(cli, monkeypatch):
    """A user's navigators, in the current folder."""
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("own.py").write_text(NAVIGATORS)
    yield
    sys.modules.pop("own", None)


@pytest.fixture
def no_replays(monkeypatch):
    monkeypatch.setattr("bandit_gym.training._evaluation.flights.replay.replay_gif", lambda *_: b"")
    monkeypatch.setattr(report, "replay_gif", lambda *_: b"")


@pytest.mark.usefixtures("no_replays")
def test_fly_logs_the_camera_and_the_estimate_that_the_environment_gives(cli):
    Path("world.toml").write_text("[sensors.camera]\ndropout = 0.5\n")
    command = ("fly", APPROACH, "--config", "world.toml", "--out", "out", "--overwrite")
    printed = cli.json(*command, "--navigation", "joint")
    assert printed["navigation"] == "joint" and {"errors", "gains"} <= set(printed["files"])
    log = pd.read_csv("out/flight.csv", dtype=str).map(float)
    env = gymnasium.make(APPROACH, config=json.loads(Path("out/flight.json").read_text())["config"]).unwrapped
    env.reset(seed=0)
    for k, valves in enumerate(log.filter(like="valve_").to_numpy()[:40], 1):
        observation, row = env.step(valves)[0], log.iloc[k]
        assert np.array_equal(row[[f"est_{name}" for name in STATE]], env.estimate)
        assert row.sd_vz == np.sqrt(env.covariance[5, 5]) and row.gain_7 == pytest.approx(observation[28])
        assert row.camera_fix == env.readings.camera_fix == (row.camera_y == env.readings.camera_position[1])
    assert 0 < log.camera_fix.mean() < 1 and log.camera_qw.notna().equals(log.camera_fix == 1)

    on_truth = cli.json(*command)
    assert sorted(on_truth["files"].values()) == sorted(map(str, Path("out").iterdir()))
    assert pd.read_csv("out/flight.csv").filter(regex="^(est|sd|gain)_").isna().all(axis=None)


def test_the_plotted_errors_are_those_of_the_episodes_info():
    flight = record_flight(APPROACH, agent_factory("potential"), 1, {"navigation": "ukf"})
    squares = estimation_errors(flight)[1:].reshape(-1, 3, 3) ** 2
    assert np.sqrt(squares.sum(axis=2).mean(axis=0)) == pytest.approx([flight.summary[key] for key in ERRORS[:3]])
    assert not flight.beliefs.learns_gains


def test_the_true_gains_are_what_the_valves_deliver():
    fault = {"valve": 2, "kind": "weak", "factor": 0.5, "time": 1.0}
    config = {"errors": {"jitter": 0, "thrust_decay": 0.5}, "faults": [fault]}
    flight = record_flight(APPROACH, agent_factory("random"), 0, config)
    fired = flight.valves > 0
    assert flight.true_gains[1:][fired] == pytest.approx(flight.drone.thrust[1:][fired] / 0.0075, rel=1e-4)


def test_the_true_gains_follow_crossed_wires():
    faults = [{"valve": 2, "kind": "closed"}, {"valve": 2, "kind": "swapped", "other": 5}]
    flight = record_flight(APPROACH, agent_factory("random"), 0, {"faults": faults})
    assert np.flatnonzero(flight.true_gains[-1] == 0).tolist() == [5]


@pytest.mark.usefixtures("own")
def test_a_users_covariance_is_read_for_position_and_velocity_only():
    flight = record_flight(APPROACH, agent_factory("random"), 0, {"navigation": "own:Still"})
    assert flight.config.navigation == "own:Still"
    notes = [ax.get_title("right") for ax in errors_figure(flight, flight.beliefs).axes]
    assert [note == "no σ given" for note in notes] == [False] * 6 + [True] * 3


@pytest.mark.usefixtures("own")
@pytest.mark.parametrize("command", [("fly", APPROACH), ("benchmark", APPROACH, "potential", "--episodes", 2)])
def test_a_navigators_fault_gets_one_line_and_leaves_nothing(cli, command):
    causes = {
        "ukff": "did you mean 'ukf'",
        "absent:Still": "No module",
        "own:Absent": "Absent",
        "own:Late": "own.py, line 11",
        "own:Flat": "shape",
        "own:Wordy": "high",
    }
    for name, cause in causes.items():
        line = cli.error(*command, "--navigation", name, "--out", "refused")
        assert cause in line and name in line and "agent" not in line
    assert not Path("refused").exists()


@pytest.mark.usefixtures("own")
def test_a_config_file_runs_no_code_unless_the_flag_repeats_it(cli):
    Path("world.toml").write_text('navigation = "own:Certain"\n')
    for command in (("fly", APPROACH), TRAIN, ("benchmark", APPROACH, "potential", "--episodes", 2)):
        assert "--navigation" in cli.error(*command, "--config", "world.toml")
    assert not Path("imported").exists()
    assert "not always positive definite" in cli.text(*command, "--config", "world.toml", "--navigation", "own:Certain")


def test_a_benchmark_flies_every_agent_on_every_navigator(cli):
    command = ("benchmark", APPROACH, "potential", "adaptive", "--episodes", 6)
    entries = cli.json(*command, "--navigation", "truth,ukf", "--navigation", "joint", "--out", "out")["agents"]
    pairs = [(agent, navigation) for agent in ("potential", "adaptive") for navigation in ("truth", "ukf", "joint")]
    assert [(entry["agent"], entry["navigation"]) for entry in entries] == pairs
    assert [entry["paired"] is None for entry in entries] == [True] + [False] * 5
    table = pd.read_csv("out/episodes.csv").groupby(["agent", "navigation"])
    for entry, pair in zip(entries, pairs, strict=True):
        rows, errors = table.get_group(pair), entry["estimation"]
        assert rows.seed.tolist() == list(range(6))
        if entry["navigation"] == "truth":
            assert errors is None and rows[ERRORS].isna().all(axis=None)
        else:
            assert errors["nees"]["value"] == pytest.approx(rows.nees.mean())
            assert errors["attitude_error"]["value"] == pytest.approx(rows.attitude_error.median())
    alone = record_flight(APPROACH, agent_factory("adaptive"), 5, {"navigation": "joint"}).summary
    assert rows.nees.iloc[5] == pytest.approx(alone["nees"])
    assert "at most 32" in cli.error("benchmark", APPROACH, *["random"] * 17, "--navigation", "ukf,joint")


def test_the_interval_of_the_mean_nees_is_that_of_a_mean_and_counts_failures():
    nees = np.random.default_rng(0).chisquare(6, 400)
    flown = {"seed": np.arange(400), "is_success": nees < 6, "outcome": np.full(400, "docked")}
    estimate = summarize(flown | dict.fromkeys([*METRICS, *ERRORS], nees))["estimation"]["nees"]
    expected = nees.mean() + np.array([0, -1.96, 1.96]) * nees.std() / 20
    assert list(estimate.values()) == pytest.approx(expected, abs=0.04)


@pytest.mark.usefixtures("no_replays")
def test_the_report_flies_each_entry_on_its_own_navigator(tmp_path, monkeypatch):
    drawn = {}
    monkeypatch.setattr(report, "replay_gif", lambda flight, name, _: drawn.update({name: flight.summary}) or b"")
    factories = {"potential": agent_factory("potential")}
    benchmark = run_benchmark(APPROACH, factories, Config(), 0, 1, ["ukf", "truth"])
    page = report.write_report(tmp_path, benchmark, {}).read_text("utf-8")
    assert list(drawn) == ["potential on ukf", "potential on truth"]
    for name, summary in drawn.items():
        assert summary == {key: benchmark.episodes[name][key][0] for key in summary}
    assert "NEES" in page and "flown on ukf" in page and "tuned by search for each pace" not in page


def test_the_curve_on_an_estimate_changes_only_the_speeds_of_its_gains():
    tuned, curve = PotentialGains.tuned(APPROACH, "ukf"), curve_gains(APPROACH, "ukf")
    changed = {name for gains in curve for name, value in gains if value != getattr(tuned, name)}
    assert tuned in curve and changed == {"keep_out_speed", "approach_speed", "circulation_speed"}


@pytest.mark.usefixtures("tiny_recipe")
def test_a_run_records_its_navigator_and_resumes_on_no_other(cli):
    assert cli.json(*TRAIN, "--navigation", "ukf", "--config", "ideal", "--steps", 1024)["navigation"] == "ukf"
    assert load_config("run/config.toml") == load_config("ideal", "ukf")
    assert "navigator ukf" in cli.error(*TRAIN, "--resume", "--navigation", "joint")
    Path("other.toml").write_text('base = "ideal"\nnavigation = "joint"\n')
    assert "another config" in cli.error(*TRAIN, "--resume", "--config", "other.toml")
    assert len(cli.json(*TRAIN, "--resume", "--config", "ideal", "--steps", 2048)["curve"]) == 2


@pytest.mark.usefixtures("tiny_recipe", "own")
def test_a_run_on_a_users_navigator_runs_that_code_only_when_it_is_named_again(cli):
    cli.text(*TRAIN, "--navigation", "own:Still", "--steps", 1024)
    Path("imported").unlink()
    del sys.modules["own"]
    assert "--navigation" in cli.error(*TRAIN, "--resume")
    assert cli.json("benchmark", APPROACH, "run", "--episodes", 2)["agents"][0]["navigation"] == "truth"
    assert not Path("imported").exists()
    assert "shape" in cli.error(*TRAIN, "--overwrite", "--navigation", "own:Flat")
    assert len(cli.json(*TRAIN, "--resume", "--navigation", "own:Still", "--steps", 2048)["curve"]) == 2
