"""The protocol: what an episode earns, who is ranked, and the result files."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from sklearn.dummy import DummyRegressor
from sklearn.linear_model import Ridge

from bandit_gym import InputError
from bandit_gym.agents import make_agent
from bandit_gym.agents._policy.pretrained import FOLDER as PRETRAINED
from bandit_gym.training import benchmark, score
from bandit_gym.training._evaluation import seeds
from bandit_gym.training._protocol import records, tracks
from bandit_gym.training._protocol.rules import training_of

FULL = dict(tracks.TRACKS)
FROZEN = json.loads(tracks.REFERENCES_FILE.read_text("utf-8"))["cells"]
OPEN, HELD_OUT = "dock/default/healthy", "dock/spot/healthy"
LAWFUL = {"decisions": 40_000_000, "cpu_seconds": 900.0, "held_out": [], "recipe": "a"}


@pytest.fixture(autouse=True)
def small_tracks(monkeypatch, tmp_path):
    """Each track has one open and one held-out cell, and no shipped entries."""
    kept = {
        "control": (OPEN, HELD_OUT),
        "faults": ("dock/default/dead-valve", "dock/default/swapped-wires"),
        "identification": ("predict/default/dead-valve", "predict/spot/healthy"),
    }
    for name, track in FULL.items():
        cells = tuple(cell for cell in track.cells if cell.name in kept[name])
        monkeypatch.setitem(tracks.TRACKS, name, track._replace(cells=cells, episodes=16))
    monkeypatch.setattr(records, "FOLDER", tmp_path / "shipped")


def result_file(path, *runs, training=None, **keys):
    """Each run is the costs of the two cells of `control`, as multiples of their references."""

    def cell(name, multiples):
        return {"costs": [each and each * FROZEN[name]["cost"] for each in multiples]}

    runs = [{"training": training, "cells": {OPEN: cell(OPEN, a), HELD_OUT: cell(HELD_OUT, b)}} for a, b in runs]
    header = {"format": "bandit-gym-score", "version": 1, "protocol": 1, "track": "control", "name": path.stem}
    path.write_text(json.dumps(header | {"runs": runs} | keys), "utf-8")
    return path


def evenly(multiple):
    return [multiple] * 16, [multiple] * 16


class Quitter:
    """It flies the baseline, and throws the episode away once that has taken many firings."""

    def __init__(self, env):
        self.baseline, self.firings = make_agent("potential", env), 0

    def predict(self, observation, state=None, episode_start=None):
        action, state = self.baseline.predict(observation, state, episode_start)
        self.firings = self.firings + action.sum(axis=1)
        return np.where(self.firings[:, None] > 600, np.eye(8, dtype=action.dtype)[0], action), state


def test_giving_up_on_hard_episodes_lowers_the_score_though_it_improves_the_median_cost():
    medians = benchmark("dock", ["potential", Quitter], 32, navigation="joint").summary["time_x_firings"]
    assert medians["Quitter"] < 0.9 * medians["potential"]
    whole, quitter = score("control", "potential"), score("control", Quitter, untrained=True)
    assert 0.4 < whole.score < 0.6
    assert 0 < quitter.score < whole.score - 0.05


def test_the_statistics_are_those_worked_out_by_hand(tmp_path):
    """The open cell earns 0.75 and 0.5 eight times each, and the held-out one 0.25 twelve times and 0 four times."""
    path = result_file(tmp_path / "a.json", ([1 / 3] * 8 + [1] * 8, [3] * 12 + [None] * 4))
    summary = score("control", path).to_dict()["summary"]
    values = {key: summary[key]["value"] for key in ("score", "interquartile_mean", "open", "held_out", "success_rate")}
    assert [*values.values()] == pytest.approx([13 / 32, 0.375, 0.625, 0.1875, 28 / 32])
    assert [summary["profile"][index] for index in (0, 15, 30, 40)] == [28 / 32, 0.5, 0.25, 0]
    standard_error = np.sqrt((0.125**2 + 0.25**2 * 3 / 16) / 16) / 2  # from the variances within the two cells
    assert summary["score"]["high"] - summary["score"]["low"] == pytest.approx(3.92 * standard_error, rel=0.1)


def test_the_interval_covers_the_spread_of_the_training_seeds(tmp_path):
    path = result_file(tmp_path / "a.json", evenly(3), evenly(1), evenly(1 / 3), training=LAWFUL)
    summary = score("control", path).to_dict()["summary"]
    assert summary["score"] == pytest.approx({"value": 0.5, "low": 0.25, "high": 0.75})
    assert summary["success_rate"]["low"] == pytest.approx(0.025 ** (1 / 96))


@pytest.mark.parametrize(
    ("count", "changes", "reason"),
    [
        (2, {}, "2 of 3 training seeds"),
        (3, {"decisions": 40_000_001}, "exceeded the training budget"),
        (3, {"cpu_seconds": 901}, "exceeded the training budget"),
        (3, {"decisions": None}, "training is unknown"),
        (3, {"held_out": ["spot"]}, "held-out sets (spot)"),
    ],
)
def test_an_entry_that_broke_a_rule_takes_no_rank_from_one_that_kept_them(count, changes, reason, tmp_path):
    better = result_file(tmp_path / "better.json", *[evenly(0.1)] * count, training=LAWFUL | changes)
    lawful = result_file(tmp_path / "lawful.json", *[evenly(1)] * 3, training=LAWFUL)
    worse = result_file(tmp_path / "worse.json", evenly(2))
    result = score("control", better, compare=[lawful, worse])
    assert result.rank is None and reason in repr(result)
    assert score("control", worse, compare=[better, lawful]).rank == 2


def companion(*faults):
    return {"companions": [{"config": {"faults": [{"valve": "random", **fault} for fault in faults]}}]}


@pytest.mark.parametrize(
    ("keys", "met"),
    [
        (companion({"kind": "closed"}), []),
        (companion({"kind": "swapped", "chance": 0}), []),
        (companion({"kind": "leak", "factor": 0.1}), ["leak"]),
        (companion({"kind": "closed", "chance": 0.1}, {"kind": "open", "chance": 0.1}), ["two faults at once"]),
        ({"stages": [{"steps": 1, "config": {"base": "spheres"}}]}, ["spheres"]),
        ({"presets": ["atmos", "spot"], "random_vehicles": 2}, ["spot"]),
        ({"initial_policy": "pose-any-vehicle"}, ["spheres", "spot"]),
        ({"initial_policy": "a-folder-that-is-gone"}, None),
    ],
)
def test_a_runs_recipe_shows_the_held_out_sets_that_it_met(keys, met, tmp_path):
    folder = shutil.copytree(PRETRAINED / "dock-any-vehicle", tmp_path / "run")
    run = json.loads((folder / "run.json").read_text("utf-8"))
    run["recipe"] |= keys
    (folder / "run.json").write_text(json.dumps(run), "utf-8")
    assert training_of([folder]).held_out == met


def test_a_fine_tuned_run_is_charged_for_the_run_that_it_started_from():
    runs = [json.loads((PRETRAINED / name / "run.json").read_bytes()) for name in ("dock-turning", "dock-truth-ppo")]
    assert training_of([PRETRAINED / "dock-turning"]).decisions == sum(run["curve"][-1]["steps"] for run in runs)


def test_a_training_function_is_called_for_three_seeds_and_timed():
    calls = []

    def learn(seed, budget):
        calls.append((seed, budget))

        def agent(env):
            return make_agent("potential", env)

        agent.num_timesteps = 1000 + seed
        return agent

    result = score("control", trainer=learn)
    assert calls == [(seed, {"decisions": 40_000_000, "cpu_seconds": 900}) for seed in range(3)]
    trainings = [run["training"] for run in result.to_dict()["runs"]]
    assert [each["decisions"] for each in trainings] == [1000, 1001, 1002]
    assert all(each["cpu_seconds"] is not None for each in trainings)
    assert result.rank == 1 and "no recipe to show" in repr(result)


def test_an_agent_meets_the_fault_and_is_not_told_of_it():
    told = []

    def agent(env):
        told.extend(env.unwrapped.config.faults)
        return make_agent("potential", env)

    result = score("faults", agent)
    assert told == [] and result.to_dict()["summary"]["success_rate"]["value"] < 0.5
    assert result.rank is None  # it did not say that it is untrained


def test_a_refused_cell_earns_nothing_and_the_report_says_why_in_escaped_text(tmp_path):
    def picky(env):
        if env.unwrapped.config.vehicle.planar:
            raise InputError(f"<i>no tables</i>, says {tmp_path / 'rules.txt'}")
        return make_agent("potential", env)

    result = score("control", picky, untrained=True, name="<b>$x^$</b>", out=tmp_path / "out")
    summary, page = result.to_dict()["summary"], (tmp_path / "out/report.html").read_text("utf-8")
    assert summary["held_out"]["value"] == 0 and result.score == pytest.approx(summary["open"]["value"] / 2)
    assert "&lt;i&gt;no tables&lt;/i&gt;, says rules.txt" in page and "<b>" not in page
    assert score("control", tmp_path / "out").to_dict() == result.to_dict()


def test_a_regressor_that_adds_nothing_scores_as_the_design_and_one_that_learns_scores_more():
    idle = DummyRegressor(strategy="constant", constant=[0, 0, 0])
    design = score("identification", "design").score
    assert score("identification", idle).score == pytest.approx(design)
    assert score("identification", Ridge()).score > design + 0.1


def test_the_command_enters_a_regressor_from_a_module(cli):
    document = cli.json("score", "identification", "sklearn.linear_model:Ridge", "--name", "ridge")
    assert document == json.loads(Path("runs/score-1/score.json").read_text("utf-8"))
    assert "ridge (this entry)" in cli.text("score", "identification", "runs/score-1/score.json")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["contrl", "potential"], "did you mean 'control'"),
        (["control"], "either an entry"),
        (["control", "potentail"], "did you mean 'potential'"),
        (["control", "potential", "planner"], "by itself"),
        (["control", *[PRETRAINED / "dock-long"] * 3], "the same agent"),
        (["control", PRETRAINED / "dock-long", "--untrained"], "learned policy"),
        (["control", "potential", "--name", "a\nb"], "printable"),
        (["control", "potential", "--thruster-model", "bl"], "unknown thruster model"),
        (["control", "--trainer", "ppo"], "module:function"),
        (["control", "builtins:repr"], "can take no cell"),
        (["identification", "potential"], "built-in regressor"),
        (["identification", "blr", "gp"], "one regressor"),
    ],
)
def test_a_mistake_is_named_and_leaves_no_files(arguments, message, cli, monkeypatch):
    monkeypatch.setattr("bandit_gym.training._reports.output.say", lambda _: None)  # the lines of progress
    assert message in cli.error("score", *arguments)
    assert not Path("runs").exists()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"format": "bandit-gym-benchmark"}, "is not a Bandit Gym score"),
        ({"version": 2}, "upgrade"),
        ({"protocol": 2}, "cannot be compared"),
        ({"track": "faults"}, "is missing"),
        ({"runs": []}, "runs"),
    ],
)
def test_a_foreign_file_is_refused(keys, message, tmp_path):
    with pytest.raises(InputError, match=message):
        score("control", result_file(tmp_path / "a.json", evenly(1), **keys))


def test_a_file_with_missing_episodes_or_impossible_costs_or_of_another_track_is_refused(tmp_path):
    with pytest.raises(InputError, match="has 15 episodes"):
        score("control", result_file(tmp_path / "a.json", ([1] * 15, [1] * 16)))
    with pytest.raises(InputError, match="at least 0"):
        score("control", result_file(tmp_path / "a.json", evenly(-1)))
    with pytest.raises(InputError, match="number"):
        score("control", result_file(tmp_path / "a.json", evenly(False)))
    with pytest.raises(InputError, match="on the track control"):
        score("faults", result_file(tmp_path / "a.json", evenly(1)))


def test_the_cells_are_as_they_were_frozen_and_share_no_seed_with_anything():
    cells = [(track, cell) for track in FULL.values() for cell in track.cells]
    assert {cell.name: cell.settings for _, cell in cells} == {name: each["config"] for name, each in FROZEN.items()}
    blocks = (seeds.PROTOCOL, seeds.REFERENCE)
    used = [seed for track, cell in cells for block in blocks for seed in track.seeds(cell, block)]
    assert len(set(used)) == len(used)
    assert min(used) > seeds.MAX_USER_SEED + seeds.MAX_EPISODES and max(used) < seeds.TUNING


def test_a_shipped_result_is_what_the_code_gives_today(monkeypatch):
    for name, entry in (("control", "potential"), ("identification", "blr")):
        monkeypatch.setitem(tracks.TRACKS, name, FULL[name]._replace(cells=FULL[name].cells[:3]))
        shipped = json.loads((tracks.FOLDER / name / f"{entry}.json").read_text("utf-8"))["runs"][0]["cells"]
        for cell, today in score(name, entry).to_dict()["runs"][0]["cells"].items():
            medians = [np.nanmedian(np.array(each["costs"], float)) for each in (today, shipped[cell])]
            assert medians[0] == pytest.approx(medians[1], rel=0.1)  # another processor rounds differently
