import dataclasses
import json
import math
import pickle
import re
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from bandit_gym import load_config
from bandit_gym._config.files import merged
from bandit_gym.training._evaluation.episodes import batch_of
from bandit_gym.training._studies.reproduction import experiments
from bandit_gym.training._studies.reproduction.experiments import EXPERIMENTS
from bandit_gym.training._studies.reproduction.findings import failures, median, ratio
from bandit_gym.training._studies.reproduction.flights import Flights, keeping_errors


def changed(piece, **overrides):
    return dataclasses.replace(piece, config=merged(piece.config, overrides)) if isinstance(piece, Flights) else piece


def holds(name, samples):
    return [claim.holds for claim in EXPERIMENTS[name].judge(samples).claims]


def keeping(delta_v=0.1, distance=0.1, pointing=0.1, mean_pointing=0.02):
    """Twenty flights, of which the last has these peaks."""
    return {
        "is_success": np.ones(20, bool),
        "delta_v": np.full(20, delta_v),
        "mean_distance_error": np.full(20, 0.05),
        "mean_pointing_error": np.full(20, mean_pointing),
        "peak_distance_error": np.append(np.full(19, 0.1), distance),
        "peak_pointing_error": np.append(np.full(19, 0.1), pointing),
        "weakest_valve": np.ones(20),
    }


def test_every_experiment_reports_even_when_no_flight_succeeds(cli, monkeypatch):
    for name, experiment in list(EXPERIMENTS.items()):
        pieces = {label: changed(piece, task={"time_limit": 1}) for label, piece in experiment.pieces.items()}
        monkeypatch.setitem(EXPERIMENTS, name, dataclasses.replace(experiment, pieces=pieces))
    result = cli.json("reproduce", "--seeds", 1, "--out", "out")
    assert (result["format"], result["version"]) == ("bandit-gym-reproduction", 1)
    assert result == json.loads(Path("out/reproduction.json").read_text("utf-8"))
    found = {each["name"]: each for each in result["experiments"]}
    assert list(found) == list(EXPERIMENTS)
    assert {found[name]["verdict"] for name in ("sortie", "swarm", "recon", "inspect")} == {"does not hold"}
    assert found["blr"]["rows"][0]["measured"]["value"] == pytest.approx(0.98, abs=0.03)
    assert not found["orbits"]["claims"][0]["holds"]  # a flight too short to settle proves nothing
    assert all(claim["holds"] != bool(claim["reason"]) for each in found.values() for claim in each["claims"])
    page, markdown = (Path("out", name).read_text("utf-8") for name in ("report.html", "reproduction.md"))
    assert all(each["title"].replace("'", "&#39;") in page and each["setup"] in markdown for each in found.values())
    assert not re.search(r'(src|href)="(?!data:|#)', page)


def test_one_experiment_sets_published_beside_measured_and_repeats_itself(cli):
    text = cli.text("reproduce", "ukf-docking", "--seeds", 4, "--seed", 7)
    assert re.search(r"firings, without BLR +3,032 +\d+ \[\d+, \d+\]", text) and "Set-up: " in text
    (first,) = json.loads(Path("runs/reproduce-1/reproduction.json").read_text("utf-8"))["experiments"]
    (again,) = cli.json("reproduce", "ukf-docking", "--seeds", 4, "--seed", 7)["experiments"]
    assert first["rows"] == again["rows"] and (first["seed"], first["seeds"]) == (7, 4)
    assert first["pieces"]["ukf-blr"]["config"]["filters"]["blr_window"] == 50
    bound = next(row for row in first["rows"] if row["quantity"].startswith("largest position"))
    assert (bound["unit"], bound["published"]) == ("cm", 2) and 0.3 < bound["measured"]["value"] < 10


def test_help_and_the_docs_name_every_experiment(cli):
    text, page = (
        cli.text("reproduce", "--help"),
        (Path(__file__).parents[3] / "docs/reference/results/reproduction.md").read_text("utf-8"),
    )
    assert all(re.search(rf"^ +{name}  ", text, re.MULTILINE) and f"### `{name}`" in page for name in EXPERIMENTS)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [("sorty", "did you mean 'sortie'"), ("hold --seeds 0", "--seeds"), ("hold --out .", "--overwrite")],
)
def test_a_mistake_gets_one_line_and_leaves_nothing(cli, arguments, cause):
    Path("file").touch()
    assert cause in cli.error("reproduce", *arguments.split())
    assert list(Path().iterdir()) == [Path("file")]


@pytest.mark.parametrize(
    ("low_orbit", "expected"),
    [
        (keeping(distance=0.249, pointing=0.261), [True, True, True]),
        (keeping(distance=0.251), [False, True, True]),
        (keeping(pointing=0.263), [False, True, True]),
        (keeping(mean_pointing=0.03), [True, False, True]),
        (keeping(delta_v=0.21), [True, True, False]),
    ],
)
def test_each_claim_about_orbits_turns_at_its_threshold(low_orbit, expected):
    assert holds("orbits", dict.fromkeys(EXPERIMENTS["orbits"].pieces, keeping()) | {"400 km": low_orbit}) == expected


def test_neubauers_own_figures_pass_the_rules_for_calibration():
    published = {"0%": 0.194, "15%": 0.233, "30%": 0.184, "45%": 4.46}
    assert holds("calibration", {name: keeping(delta_v) for name, delta_v in published.items()}) == [True, True]
    assert holds("calibration", dict.fromkeys(published, keeping())) == [True, False]


@pytest.mark.parametrize(("delta_v", "quoted"), [(0.3, "takes 3.0 times"), (0.7, "takes 7.0 times")])
def test_a_reason_quotes_what_this_run_measured(delta_v, quoted):
    samples = dict.fromkeys(EXPERIMENTS["calibration"].pieces, keeping(0.1)) | {"45%": keeping(delta_v)}
    assert quoted in EXPERIMENTS["calibration"].judge(samples).claims[1].reason


@pytest.mark.parametrize(("error", "expected"), [(0.05, [False]), (1.0, [True])])
def test_the_verdict_on_drift_follows_the_flights(error, expected):
    samples = {"last_position_error": np.full(10, error)}
    assert holds("hold", dict.fromkeys(EXPERIMENTS["hold"].pieces, samples)) == expected


def test_a_swarm_fails_once_by_the_drone_that_ended_it():
    outcomes = np.array([["docked", "docked"], ["aborted", "collided"]])
    assert failures({"outcome": outcomes, "is_success": outcomes == "docked"}) == "Of 2 flights, 1 failed: 1 collided."


def test_a_ratio_keeps_its_pairs_and_nothing_is_known_from_no_flight():
    values = np.arange(1.0, 30)
    assert ratio(3 * values, values) == (3, 3, 3)
    assert np.isnan(median(values[:0])).all()


def test_keeping_errors_are_those_of_the_true_state():
    simulator = batch_of("Bandit/Standoff-v0", load_config("ideal"), 1)._simulator
    attitude = Rotation.from_euler("ZYZ", [90, 90 - 20, 33], degrees=True)  # body +z is 20° short of +y
    simulator.reset(simulator.everyone, 0, [0, 2.3, 0, 0, 0, 0, *attitude.as_quat(), 0, 0, 0])
    simulator.step(np.zeros((1, 8), np.int8))
    measures = keeping_errors(simulator, [1])
    assert measures["mean_distance_error"] == pytest.approx(0.3, abs=1e-4)
    assert measures["mean_pointing_error"] == pytest.approx(math.radians(20), abs=1e-3)


def test_the_phases_of_a_reconnaissance_add_up_to_its_fuel():
    (piece,) = EXPERIMENTS["recon"].pieces.values()
    samples = changed(piece, swarm={"drones": 2, "target": [0, 5, 0]}, task={"dwell": 1, "time_limit": 2000})(0, 2)
    assert samples["is_success"].all() and (samples["phase_delta_v"] > 0).all()
    assert samples["phase_delta_v"].sum(axis=2) == pytest.approx(samples["delta_v"])


def test_pieces_pickle_and_split_by_seed(monkeypatch):
    pickle.dumps([experiment.pieces for experiment in EXPERIMENTS.values()])
    whole = experiments.run_experiments(["ukf-docking"], 0, 3)[0].finding
    monkeypatch.setattr(experiments, "_BATCH", 2)
    assert experiments.run_experiments(["ukf-docking"], 0, 3)[0].finding == whole
