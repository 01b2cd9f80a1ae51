import json
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from bandit_gym.training._studies.identification.accuracy import ConditionResult, StudyCondition
from bandit_gym.training._studies.identification.conditions import ACCURACY_PARTS
from bandit_gym.training._studies.identification.docking import SPAN_ENDS, DockingCondition, beats
from bandit_gym.training._studies.identification.firings import FiringRecord
from bandit_gym.training._studies.identification.harness import predict_then_train, run_trial
from bandit_gym.training._studies.identification.study import PARTS, Study
from bandit_gym.training._studies.identification.study_models import MODELS, NominalModel


def result_with(**rmse):
    scores = {
        name: {"rmse_mm_s": np.array(rmse.get(name, rmse["nominal"])), "update_time_s": np.ones(3)} for name in MODELS
    }
    return ConditionResult(StudyCondition("made up"), scores)


def test_no_firing_is_trained_on_before_it_is_predicted():
    class Spy:
        def __init__(self):
            self.trained, self.asked = [], []

        def partial_fit(self, X, y):
            self.trained += X[:, 0].tolist()

        def predict(self, X, return_std):
            assert self.trained == list(range(int(X[0, 0])))
            self.asked += X[:, 0].tolist()
            return X, np.ones_like(X)

    steps, spy = np.arange(23.0)[:, None], Spy()
    predict_then_train(spy, FiringRecord(steps, steps, steps), learned=10, batch=5)
    assert spy.asked == list(range(10, 23))


def test_a_true_model_scores_as_its_gaussian_noise_dictates():
    rng = np.random.default_rng(0)
    valves, effects = rng.random((8000, 8)), rng.normal(size=(8, 3))
    flight = FiringRecord(valves, valves @ effects + rng.normal(0, 0.3, (8000, 3)), valves @ effects)
    trial = run_trial([NominalModel(effects, 4000)], [flight], learned=4000, batch=4000)
    scores = np.concatenate([trial.rmse, trial.correlation, trial.log_density, trial.coverage])
    assert scores == pytest.approx((0, 1, -stats.norm.entropy(scale=0.3), 0.95), abs=0.02)


def test_the_interval_is_students():
    values = [1.0, 1.1, 1.3]
    result = result_with(**dict.fromkeys(MODELS, values))
    assert result.interval("blr", "rmse_mm_s")[1:] == pytest.approx(stats.ttest_1samp(values, 0).confidence_interval())


def test_verdicts_follow_the_paired_scores():
    seeds = np.array([1.0, 5.0, 25.0])  # they differ far more than the models do
    result = result_with(nominal=3 * seeds, blr=seeds, gp_rbf=0.5 * seeds, gp_linear_rbf=seeds * [0.4, 0.5, 0.7])
    assert result.leaders() == ["gp_rbf", "gp_linear_rbf"]
    tally, where, *_ = Study(range(3), {"droop": [result]}).findings()
    assert "both GPs in 0, a GP beats BLR in 1" in tally
    assert "droop (made up) by 50%" in where


def test_a_gp_wins_on_a_plant_that_is_not_linear():
    result = PARTS["droop"].run(PARTS["droop"].conditions[2], range(2))
    assert result.rmse_ratio("gp_rbf", "blr")[0] < 0.8
    assert result.rmse_ratio("nominal", "blr")[0] > 2


def test_the_fault_strikes_where_scoring_begins():
    condition = PARTS["fault"].conditions[0]
    (faulty,), (healthy,) = (each.fly(range(1)) for each in (condition, StudyCondition("", scored=20)))
    np.testing.assert_array_equal(faulty.true[: condition.learned], healthy.true[: condition.learned])
    assert not np.allclose(faulty.true[condition.learned :][:8], healthy.true[condition.learned :][:8])


@pytest.mark.parametrize("name", ACCURACY_PARTS)
def test_every_condition_gives_all_its_firings(name):
    for condition in PARTS[name].conditions:
        (flight,) = condition.fly(range(1))
        assert len(flight.valves) == condition.learned + condition.scored
        assert flight.true[-20:].any()


def test_the_command_writes_a_table_json_and_a_page(cli):
    text = cli.text("study", "speed", "closed-loop", "--seeds", 2, "--seed", 7, "--out", "here")
    document, page = json.loads(Path("here/study.json").read_text("utf-8")), Path("here/report.html").read_text("utf-8")
    assert (document["format"], document["version"], document["seeds"]) == ("bandit-gym-study", 1, [7, 8])
    assert list(document["parts"]) == ["closed-loop"]
    assert len(document["parts"]["closed-loop"][0]["models"]["blr"]["coverage"]["by_seed"]) == 2
    assert len(document["speed"]) == 4
    assert document["findings"][0] in text
    assert document["findings"][0] in page
    assert "data:image/png" in page
    assert "http" not in page.partition("base64")[0]
    assert "not empty" in cli.error("study", "--out", "here")


def test_a_model_beats_another_by_success_first_and_then_by_cost():
    def flown(failures, firings):
        others = dict.fromkeys(("time_s", "delta_v", "closing_speed"), np.ones(40))
        return {"is_success": np.arange(40) >= failures, "firings": np.linspace(1, 2, 40) * firings, **others}

    assert beats(flown(0, 200), flown(6, 100)) and not beats(flown(6, 100), flown(0, 200))
    assert beats(flown(5, 100), flown(0, 200))  # five of five is no proof at 95%
    assert not beats(flown(0, 99), flown(0, 100))
    assert not beats(flown(35, 100), flown(35, 200))  # too few dock to compare their costs


@pytest.mark.long
def test_docking_scores_each_model_against_the_plant_and_names_the_winner():
    world = {"errors": {"droop": 1.0}, "faults": [{"kind": "shuffled"}]}
    result = PARTS["docking"].run(DockingCondition("hard", "truth", world, "none"), range(3, 6))
    assert all(flown["seed"].tolist() == list(range(30, 60)) for flown in (result.healthy, *result.flown.values()))
    errors = {model: probe.late_error() for model, probe in result.probes.items()}
    assert errors["exact"] < 0.01 < errors["gp"] < errors["blr"] < 0.5 < errors["design"]
    learning = result.probes["gp"].errors()
    assert learning[0] > 5 * learning[-1]
    report = Study(range(3, 6), {"docking": [result]}).report()
    assert report.document["findings"][0] == "Docking on the true state: the GP wins in “hard”."
    (models,) = (each["models"] for each in report.document["docking"])
    assert [model for model in models if models[model]["update_time_s"]] == ["blr", "gp"]
    assert len(models["gp"]["prediction_error"]) == len(SPAN_ENDS)
    assert report.files["report.html"].count("data:image/png") == 2


def test_mistakes_get_one_line(cli):
    assert "choose from samples, window" in cli.error("study", "drop")
    assert "seeds" in cli.error("study", "--seeds", 1)
