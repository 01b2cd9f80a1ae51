"""The toolkit takes a thruster model wherever it takes a navigator."""

from pathlib import Path

import pandas as pd
import pytest
from sklearn.linear_model import Ridge

from bandit_gym import InputError, load_config
from bandit_gym.agents._policy.network import Policy
from bandit_gym.training import benchmark, fly, make_vec_env, train
from bandit_gym.training._campaigns import campaign

APPROACH = "Bandit/Approach-v0"
BRIEF = {"task": {"time_limit": 2}}
SHUFFLED = {"task": {"time_limit": 6}, "faults": [{"kind": "shuffled"}]}
TINY = {"steps": 256, "n_envs": 4, "n_steps": 32, "checkpoint_steps": 128, "validation_episodes": 2, "config": BRIEF}

pytestmark = pytest.mark.usefixtures("cli")


def test_several_models_fly_the_episodes_that_each_flies_alone():
    models = {"design": "design", "gp prior=none": {"kind": "gp", "prior": "none"}, "Ridge": Ridge(0.01)}
    result = benchmark(APPROACH, "potential", 2, config=SHUFFLED, thruster_model=list(models.values()))
    assert result.summary.thruster_model.to_dict() == {f"potential with {label}": label for label in models}
    flown = result.episodes.query("seed == 1").set_index("thruster_model").delta_v
    alone = {label: fly(APPROACH, seed=1, config=SHUFFLED, thruster_model=each) for label, each in models.items()}
    assert flown.to_dict() == {label: flight.summary["delta_v"] for label, flight in alone.items()}
    assert flown.is_unique


def test_a_dict_is_a_table_or_holds_labels_and_the_design_adds_no_column():
    def labels(given):
        return benchmark(APPROACH, "potential", 1, config=BRIEF, thruster_model=given).episodes.get("thruster_model")

    assert labels({"kind": "blr"}).tolist() == ["blr"]
    assert labels({"old": "design", "new": "blr"}).tolist() == ["old", "new"]
    assert labels([Ridge(1), Ridge(2)]).tolist() == ["Ridge", "Ridge (2)"]
    assert labels(None) is None


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ("gpp", "unknown thruster model 'gpp'"),
        (["gp", None], "is None"),
        (Ridge, "such as Ridge"),
        ("regressor", "pass the regressor itself"),
        ({"kind": "gp", "priors": "none"}, "priors"),
    ],
)
def test_a_wrong_model_is_refused_by_name(given, cause):
    with pytest.raises(InputError, match=cause):
        benchmark(APPROACH, "potential", 1, thruster_model=given)


def test_the_commands_take_the_model_and_keys_of_its_table(cli):
    world = ("--set", "task.time_limit=0.8", "--set", "thruster_model.prior=none")
    cli.text(
        "benchmark", APPROACH, "potential", "--episodes", 1, "--thruster-model", "design,blr", *world, "--out", "b"
    )
    table = pd.read_csv("b/episodes.csv")
    assert table.thruster_model.tolist() == ["design", "blr"] and table.firings[1] == 8  # the calibration
    assert cli.json("fly", APPROACH, "--thruster-model", "blr", *world)["delta_v"] == pytest.approx(table.delta_v[1])
    assert "needs navigation" in cli.error("fly", APPROACH, "--thruster-model", "exact", "--navigation", "joint")


def test_a_campaign_resumes_only_with_the_same_regressor(monkeypatch):
    def run(alpha, **more):
        return benchmark(APPROACH, "potential", 1, config=BRIEF, thruster_model=Ridge(alpha), out="b", **more)

    with monkeypatch.context() as patch:
        patch.setattr(campaign, "remove_chunks", lambda _: None)
        first = run(0.1)
    with pytest.raises(InputError, match="in the thruster model"):
        run(0.2, resume=True)
    pd.testing.assert_frame_equal(run(0.1, resume=True).episodes, first.episodes)


@pytest.mark.long
def test_a_regressor_reaches_workers_and_the_report():
    arguments = {"config": SHUFFLED, "thruster_model": [Ridge(0.01), "gp"]}
    shared = benchmark(APPROACH, "potential", 2, workers=1, out="b", report=True, **arguments)
    pd.testing.assert_frame_equal(shared.episodes, benchmark(APPROACH, "potential", 2, **arguments).episodes)
    assert "thruster models in turn: Ridge, gp" in Path("b/report.html").read_text()


def test_a_vec_env_observes_the_estimates():
    plain, learning = (make_vec_env(APPROACH, 2, 0, thruster_model=each) for each in (None, Ridge()))
    assert learning.reset().shape[1] > plain.reset().shape[1]
    assert [each.mean.shape for each in learning.get_attr("thruster_effects")] == [(8, 6)] * 2


@pytest.mark.long
def test_a_run_keeps_its_model(capsys):
    run = train(APPROACH, out="run", thruster_model="gp", **TINY)
    assert load_config("run/config.toml").thruster_model.kind == "gp"
    assert benchmark(run, episodes=1).episodes.thruster_model.tolist() == ["gp", "gp"]
    assert fly("run").summary == fly(APPROACH, "run", config=BRIEF, thruster_model="gp").summary
    benchmark(APPROACH, "run", 1, config=BRIEF)
    assert "was trained with --thruster-model gp, and here has design" in capsys.readouterr().err
    with pytest.raises(InputError, match="another thruster model"):
        train(APPROACH, out="run", resume=True, thruster_model="blr")
    assert train(APPROACH, out="run", resume=True, **TINY | {"steps": 384}).curve.steps.max() == 384


@pytest.mark.long
def test_a_run_on_a_regressor_needs_it_again():
    run = train(APPROACH, out="run", thruster_model=Ridge(0.1), **TINY)
    assert fly(run).summary == fly("run", thruster_model=Ridge(0.1)).summary
    assert benchmark(run, episodes=1).episodes.thruster_model.tolist() == ["Ridge", "Ridge"]
    with pytest.raises(InputError, match="pass the regressor itself"):
        fly("run")
    with pytest.raises(InputError, match=r"Ridge\(alpha=0.1\); pass the same"):
        train(APPROACH, out="run", resume=True)
    assert train(APPROACH, out="run", resume=True, steps=384, thruster_model=Ridge(0.1)).curve.steps.max() == 384


@pytest.mark.long
@pytest.mark.parametrize("model", [{"kind": "gp", "prior": "none", "observed": True}, Ridge()], ids=["gp", "Ridge"])
def test_evolution_and_imitation_learn_on_a_model(model):
    common = {"config": SHUFFLED, "thruster_model": model, "validation_episodes": 2}
    evolved = train(APPROACH, "es", out="es", steps=10, pairs=2, pair_episodes=1, seeds=1, episodes=2, **common)
    imitation = {"steps": 64, "teacher": "potential", "batch_size": 8}
    cloned = train(APPROACH, recipe="imitation", out="clone", steps=0, n_envs=4, imitation=imitation, **common)
    for run in (evolved.runs[0], cloned):
        assert Policy.load(run.path).inputs > 8 * 8 * (run is cloned or isinstance(model, dict))
        assert fly(run).summary["time_s"] == pytest.approx(6)


def test_what_cannot_be_trained_is_refused_before_a_run_starts():
    with pytest.raises(InputError, match="observed must be false"):
        train(APPROACH, recipe="any-vehicle", thruster_model={"kind": "blr", "observed": True})
    with pytest.raises(InputError, match="must have a thruster model"):
        train(APPROACH, thruster_model="blr", stages=[{"steps": 64, "config": {"thruster_model": "design"}}])


@pytest.mark.long
def test_the_suite_keeps_the_model_and_faults_without_a_valve():
    world = SHUFFLED | BRIEF | {"navigation": "truth"}
    summary = benchmark(APPROACH, "potential", 1, config=world, thruster_model=["design", Ridge()], suite=True).summary
    assert summary.query("condition == 'dead-valve'").thruster_model.tolist() == ["design", "Ridge"]
