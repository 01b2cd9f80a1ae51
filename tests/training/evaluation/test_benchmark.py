import re
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from bandit_gym import Config, load_config
from bandit_gym.agents._policy import pretrained as _pretrained
from bandit_gym.agents._policy.network import DUTIES, LOG_ODDS, POLICY_FILE, Policy
from bandit_gym.training import BenchmarkResult
from bandit_gym.training._cli.main import main
from bandit_gym.training._evaluation import episodes as _episodes
from bandit_gym.training._evaluation import seeds as _seeds
from bandit_gym.training._evaluation.agent_specs import agent_factory
from bandit_gym.training._evaluation.benchmarks import report
from bandit_gym.training._evaluation.benchmarks.benchmark import run_benchmark
from bandit_gym.training._evaluation.benchmarks.benchmark_tables import collision_risk
from bandit_gym.training._evaluation.benchmarks.report import write_report
from bandit_gym.training._evaluation.benchmarks.trade_off import CurvePoint, firings_on_curve
from bandit_gym.training._evaluation.episodes import fly_chunk, fly_episodes, joined
from bandit_gym.training._evaluation.flights.recording import record_flight
from bandit_gym.training._evaluation.setup import EnvSetup
from bandit_gym.training._evaluation.statistics import METRICS, compare, median, rate, summarize
from bandit_gym.training._learning.learning_curve import learning_figure
from bandit_gym.training._learning.run import Checkpoint, create_run

APPROACH = "Bandit/Approach-v0"


def episodes(values, success=True):
    success = np.broadcast_to(success, len(values))
    outcome = np.where(success, "docked", "missed")
    return {"seed": np.arange(len(values)), "is_success": success, "outcome": outcome} | dict.fromkeys(METRICS, values)


def test_rates_have_the_exact_interval():
    assert rate(1000, 1000) == pytest.approx({"value": 1, "low": 0.025 ** (1 / 1000), "high": 1})
    expected = stats.beta.ppf([0.025, 0.975], [7, 8], [14, 13])
    assert (rate(7, 20)["low"], rate(7, 20)["high"]) == pytest.approx(expected)


def test_collision_risk_is_the_one_sided_bound_on_every_contact_that_fails():
    assert summarize(episodes(np.ones(300)))["collision_risk"]["upper_bound"] == pytest.approx(1 - 0.05 ** (1 / 300))
    flown = episodes(np.ones(50), np.arange(50) >= 4)
    flown["outcome"] = np.array(["missed", "collided", "lost", "timeout", *["docked"] * 46])
    risk = summarize(flown)["collision_risk"]
    assert risk["count"] == 2 and stats.binom.cdf(2, 50, risk["upper_bound"]) == pytest.approx(0.05)
    assert collision_risk({"collision_risk": {"upper_bound": 0.0014901}}) == "≤ 0.150%"


def test_the_interval_of_a_median_covers_the_true_one_95_times_in_100():
    rng = np.random.default_rng(0)
    intervals = [median(rng.lognormal(size=41)) for _ in range(200)]
    assert 180 <= sum(interval["low"] <= 1 <= interval["high"] for interval in intervals) <= 198


@pytest.mark.parametrize("count", [2, 7, 300, 1001])
def test_a_medians_interval_is_that_of_numpys_medians_of_the_same_resamples(count):
    values = np.random.default_rng(count).integers(count, size=count)
    resampled = np.median(values[np.random.default_rng(0).integers(count, size=(2000, count))], axis=1)
    assert list(median(values).values()) == [np.median(values), *np.sort(resampled)[[49, 1949]]]
    assert median(np.append(values, np.nan))["value"] is None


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


def test_chunks_flown_apart_join_into_the_same_episodes():
    factory = agent_factory("safe:random")
    chunks = [fly_chunk(EnvSetup(APPROACH, Config()), factory, seeds) for seeds in (range(7, 12), range(2, 7))]
    np.testing.assert_equal(joined(chunks[::-1]), fly_episodes(APPROACH, factory, Config(), 2, 10))


@pytest.mark.parametrize("spec", ["potential", "adaptive", "neubauer", "planner", "safe:planner", LOG_ODDS, DUTIES])
def test_skipping_ended_rows_changes_no_episode(spec, tmp_path, monkeypatch):
    config = Config()
    if spec in (LOG_ODDS, DUTIES):
        weights = np.random.default_rng(0).normal(size=(8, 33))
        Policy([(weights, np.zeros(8))], output=spec).save(spec := tmp_path / "policy")
        config = load_config({"task": {"range": 0.8}})
    sparing = fly_episodes(APPROACH, agent_factory(str(spec)), config, 0, 12)
    monkeypatch.setattr(_episodes, "on_live_rows", lambda agent, running: agent)
    np.testing.assert_equal(sparing, fly_episodes(APPROACH, agent_factory(str(spec)), config, 0, 12))
    assert len(set(sparing["time_s"])) > 1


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
        "class Ram(Idle):\n"
        "    def predict(self, observation, **_): return np.resize([1, 0], (*observation.shape[:-1], 8)), None\n"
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


@pytest.mark.usefixtures("users_module")
def test_interventions_are_counted_as_in_a_flight_of_that_episode_alone(cli):
    command = ("benchmark", APPROACH, "mine:Ram", "safe:mine:Ram", "--episodes", 8)
    bare, safe = cli.json(*command, "--out", "out")["agents"]
    assert bare["collision_risk"]["count"] > 0 and bare["interventions"] is None
    table = pd.read_csv("out/episodes.csv").groupby("agent").get_group("safe:mine:Ram")
    assert safe["interventions"]["total"] == table["interventions"].sum() > 0
    assert f"{table['interventions'].mean():.1f}" in cli.text(*command)
    first_to_end = table.loc[table["time_s"].idxmin()]
    flight = cli.json("fly", APPROACH, "safe:mine:Ram", "--seed", first_to_end["seed"])
    assert flight["interventions"] == first_to_end["interventions"]


def test_a_bad_safe_spec_gets_one_line(cli):
    assert "after the colon" in cli.error("benchmark", APPROACH, "safe:")
    assert "planner" in cli.error("fly", APPROACH, "safe:planer")
    assert "swarm" in cli.error("benchmark", "deploy", "safe:potential")


def test_a_report_needs_no_other_file_and_names_stay_text(tmp_path):
    factories = {"<b>x</b> $\\bad$": agent_factory("potential"), "=1+1": agent_factory("random")}
    benchmark = run_benchmark(APPROACH, factories, Config(), 0, 2)
    BenchmarkResult(benchmark, {}, {}).save(tmp_path, report=False)
    page = write_report(tmp_path, benchmark, {}).read_text("utf-8")
    assert "<b>x</b>" not in page and "&lt;b&gt;x&lt;/b&gt;" in page
    assert "firings over bound" in page and "collision risk" in page
    assert set(re.findall(r'(?:src|href)="(.{5})', page)) == {"data:"}
    assert pd.read_csv(tmp_path / "episodes.csv")["agent"].iloc[-1] == "'=1+1"


def test_a_checkpoint_that_finishes_only_easy_episodes_does_not_look_cheap(tiny_recipe, tmp_path):
    run = create_run(tmp_path, APPROACH, load_config(), 0, tiny_recipe)
    run.curve = [
        Checkpoint(steps=steps, seconds=1, episodes=10, successes=successes, score=0, time_s=time_s, firings=firings)
        for steps, successes, time_s, firings in ((1, 0, None, None), (2, 1, 10, 100), (3, 10, 20, 100))
    ]
    ax = learning_figure({"run": run}, ["run"], baseline=2500).axes[1]
    np.testing.assert_allclose(ax.lines[0].get_ydata(), [np.nan, 10, 2])
    assert 2.5 < ax.get_ylim()[1] < 10


def test_a_report_gets_the_run_of_the_pretrained_policy_for_each_navigator(cli, tiny_recipe, tmp_path, monkeypatch):
    for navigation in ("truth", "joint"):
        (folder := tmp_path / f"approach-{navigation}-ppo").mkdir()
        run = create_run(folder, APPROACH, load_config(None, navigation), 0, tiny_recipe)
        run.curve = [Checkpoint(steps=1, seconds=1, episodes=1, successes=0, score=0, time_s=None, firings=None)]
        run.save(folder)
        Policy([(np.zeros((8, 33)), np.zeros(8))]).save(folder / POLICY_FILE)
    runs = {}
    monkeypatch.setattr(_pretrained, "FOLDER", tmp_path)
    monkeypatch.setattr(report, "write_report", lambda folder, result, given: runs.update(given))
    cli.text("benchmark", APPROACH, "safe:pretrained", "--navigation", "truth,joint", "--episodes", 1, "--report")
    assert {name: run.navigation for name, run in runs.items()} == {
        "safe:pretrained on truth": "truth",
        "safe:pretrained on joint": "joint",
    }


def test_the_trade_off_curve_is_read_between_its_reliable_points_only():
    curve = [CurvePoint(5, 100, 50, 100), CurvePoint(10, 400, 100, 100), CurvePoint(40, 100, 99, 100)]
    assert firings_on_curve(curve, 20) == pytest.approx(200)
    assert firings_on_curve(curve, 7) is None


def test_a_full_disk_costs_nothing_of_the_benchmark_that_was_to_be_overwritten(cli, monkeypatch):
    command = ("benchmark", "Bandit/Approach-v0", "potential", "--out", "out")
    cli.text(*command, "--episodes", 2)
    before, opened = {path: path.read_bytes() for path in Path("out").iterdir()}, Path.open

    def fills_up(path, *arguments, **options):
        if "benchmark.json" in path.name:
            raise OSError(28, "No space left on device")
        return opened(path, *arguments, **options)

    with monkeypatch.context() as patch:
        patch.setattr(Path, "open", fills_up)
        assert main([*command, "--episodes", "3", "--overwrite"]) == 2
    assert {path: path.read_bytes() for path in before} == before
