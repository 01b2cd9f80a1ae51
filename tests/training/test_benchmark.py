import re
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from bandit_gym import Config
from bandit_gym.training import _seeds
from bandit_gym.training._agent_specs import agent_factory
from bandit_gym.training._benchmark import run_benchmark
from bandit_gym.training._episodes import fly_episodes
from bandit_gym.training._flight import record_flight
from bandit_gym.training._report import write_report
from bandit_gym.training._statistics import METRICS, compare, rate, summarize
from bandit_gym.training._trade_off import CurvePoint, firings_on_curve

APPROACH = "Bandit/Approach-v0"


def episodes(values, success=True):
    success = np.broadcast_to(success, len(values))
    outcome = np.where(success, "docked", "missed")
    return {"seed": np.arange(len(values)), "is_success": success, "outcome": outcome} | dict.fromkeys(METRICS, values)


def test_rates_have_the_exact_interval():
    assert rate(1000, 1000) == pytest.approx({"value": 1, "low": 0.025 ** (1 / 1000), "high": 1})
    expected = stats.beta.ppf([0.025, 0.975], [7, 8], [14, 13])
    assert (rate(7, 20)["low"], rate(7, 20)["high"]) == pytest.approx(expected)


def test_the_interval_of_a_median_covers_the_true_one_95_times_in_100():
    rng = np.random.default_rng(0)
    intervals = [summarize(episodes(rng.lognormal(size=41)))["medians"]["time_s"] for _ in range(200)]
    assert 180 <= sum(interval["low"] <= 1 <= interval["high"] for interval in intervals) <= 198


def test_pairing_cancels_what_the_seeds_share_and_leaves_out_failures():
    shared, index = np.random.default_rng(0).lognormal(size=100), np.arange(100)
    paired = compare(episodes(np.where(index < 10, 0, 1.1 * shared), index >= 10), episodes(shared, index < 97))
    assert (paired["both_succeed"], paired["only_this_succeeds"], paired["only_reference_succeeds"]) == (87, 3, 10)
    assert list(paired["ratio"]["firings"].values()) == pytest.approx([1.1] * 3)
    assert paired["ratio"]["time_x_firings"]["value"] == pytest.approx(1.21)


def test_an_episode_of_a_later_batch_is_the_one_that_fly_replays():
    factory = agent_factory("random")
    flown = fly_episodes(APPROACH, factory, Config(), 5, 1030)
    summary = record_flight(APPROACH, factory, 5 + 1027).summary
    assert summary == {key: flown[key][1027] for key in summary}


def test_training_validation_and_benchmarks_share_no_seed():
    blocks = [(0, _seeds.MAX_USER_SEED + _seeds.MAX_EPISODES), (_seeds.TUNING, 10**9), (_seeds.VALIDATION, 10**9)]
    blocks += [(_seeds.training_seed(run, start), 2**16) for run in (0, 1, 2**32 - 1) for start in (0, 1, 500)]
    edges = [edge for first, count in sorted(blocks) for edge in (first, first + count - 1)]
    assert edges == sorted(set(edges)) and edges[-1] < 2**63


def test_the_json_and_the_table_agree_with_the_csv_of_episodes(cli):
    command = ("benchmark", APPROACH, "potential", "random", "potential", "--episodes", 30, "--seed", 4)
    potential, random, again = cli.json(*command, "--out", "out")["agents"]
    table = pd.read_csv("out/episodes.csv").groupby("agent")
    assert table.get_group("random")["seed"].tolist() == list(range(4, 34))
    assert potential["medians"]["firings"]["value"] == table.get_group("potential")["firings"].median()
    assert random["outcomes"]["timeout"]["count"] == (table.get_group("random")["outcome"] == "timeout").sum()
    assert again["paired"]["difference"]["time_s"] == {"value": 0, "low": 0, "high": 0}
    assert f"{potential['medians']['time_s']['value']:.1f}" in cli.text(*command)
    assert "not empty" in cli.error(*command, "--out", "out")


@pytest.fixture
def users_module(cli, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("mine.py").write_text(
        "import numpy as np\n"
        "class Idle:\n"
        "    def __init__(self, env): pass\n"
        "    def predict(self, observation, state=None, episode_start=None):\n"
        "        return np.zeros((len(observation), 8)), None\n"
        "class Single(Idle):\n"
        "    def predict(self, observation, **_): return np.zeros(8), None\n"
        "def broken(env): return 1 / 0\n"
    )
    yield
    sys.modules.pop("mine", None)


@pytest.mark.usefixtures("users_module")
def test_a_users_own_agent_is_benchmarked_and_its_faults_are_named(cli):
    cli.text("benchmark", APPROACH, "mine:Idle", "--episodes", 3, "--out", "out")
    assert pd.read_csv("out/episodes.csv")["firings"].tolist() == [0, 0, 0]
    causes = {"mine:broken": "mine.py, line 8", "mine:Single": "batch", "mine:absent": "absent", "no:x": "No module"}
    for spec, cause in causes.items():
        assert cause in cli.error("benchmark", APPROACH, "potential", spec, "--out", "refused")
    assert not Path("refused").exists()


def test_a_report_needs_no_other_file_and_names_stay_text(tmp_path):
    factories = {"<b>x</b> $\\bad$": agent_factory("potential"), "=1+1": agent_factory("random")}
    benchmark = run_benchmark(APPROACH, factories, Config(), 0, 2)
    benchmark.save(tmp_path)
    page = write_report(tmp_path, benchmark, factories, {}).read_text("utf-8")
    assert "<b>x</b>" not in page and "&lt;b&gt;x&lt;/b&gt;" in page
    assert set(re.findall(r'(?:src|href)="(.{5})', page)) == {"data:"}
    assert pd.read_csv(tmp_path / "episodes.csv")["agent"].iloc[-1] == "'=1+1"


def test_the_trade_off_curve_is_read_between_its_reliable_points_only():
    curve = [CurvePoint(5, 100, 50, 100), CurvePoint(10, 400, 100, 100), CurvePoint(40, 100, 99, 100)]
    assert firings_on_curve(curve, 20) == pytest.approx(200)
    assert firings_on_curve(curve, 7) is None
