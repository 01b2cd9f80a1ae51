import json

import numpy as np
import pytest

from bandit_gym import InputError, load_config
from bandit_gym.models import BayesLinearRegression
from bandit_gym.training._cli.main import main
from bandit_gym.training._studies.identification import comparison
from bandit_gym.training._studies.identification.comparison import WARM_UP, compare_models
from bandit_gym.training._studies.identification.firings import FiringRecord, fire_at_random
from bandit_gym.training._studies.identification.harness import predict_then_train

SHORT = ["identify", "--seeds", "1", "--samples", "30"]
PERFECT = {"relative": 0, "floor": 0}


def test_blr_reaches_the_published_correlations_and_beats_the_raw_sensors(monkeypatch):
    # The GP takes nearly all of the time, and is not what this is about.
    monkeypatch.setattr(comparison, "online_gp", lambda *_, **__: BayesLinearRegression())
    results = compare_models(seeds=5).to_dict()["results"]
    median = {name: {m: s["median_correlation"] for m, s in r["models"].items()} for name, r in results.items()}
    assert median["linear"]["blr"] >= 0.98
    assert median["angular"]["blr"] >= 0.87
    assert all(scores["blr"] > scores["sensor"] for scores in median.values())
    # Noise of 25% of the signal leaves a correlation of 1/√(1 + 0.25²); the floor adds 0.5 mm/s.
    assert median["linear"]["sensor"] == pytest.approx(1.0625**-0.5, abs=0.005)
    assert results["linear_with_floor"]["models"]["sensor"]["median_rmse"] == pytest.approx(5e-4, rel=0.05)


def test_random_firing_is_varied_and_keeps_the_rate_low():
    flights, highest_rate = fire_at_random(load_config(), range(3), samples=500)
    assert 0 < highest_rate < 0.06
    assert all(flight.valves.any(axis=1).all() for flight in flights)
    assert len(np.unique(flights[0].valves, axis=0)) > 200


def test_a_seed_flies_the_same_alone_as_among_others():
    together, alone = (fire_at_random(load_config(), seeds, 50)[0] for seeds in (range(4, 7), range(6, 7)))
    np.testing.assert_array_equal(together[2].measured, alone[0].measured)


def test_a_sample_is_predicted_before_it_is_learned():
    valves, measured = np.ones((30, 1)), np.arange(30.0)[:, None]
    model = BayesLinearRegression(1, noise_variance=1e-12)
    predicted = predict_then_train(model, FiringRecord(valves, measured, measured), WARM_UP, batch=1).mean
    np.testing.assert_allclose(predicted, measured[WARM_UP - 1 : -1])


def test_every_model_is_right_in_a_world_without_noise():
    config = {"base": "ideal", "sensors": {"accelerometer": PERFECT, "gyro": PERFECT}}
    quantities = compare_models(config, seeds=1, samples=40).quantities
    assert list(quantities) == ["linear", "angular"]
    assert all(s.correlation[0] > 0.999 for quantity in quantities.values() for s in quantity.trials.values())


def test_a_drone_with_no_working_valve_has_no_correlation():
    faults = [{"valve": valve, "kind": "closed"} for valve in range(8)]
    result = compare_models({"faults": faults}, seeds=1, samples=30)
    json.dumps(result.to_dict(), allow_nan=False)
    assert result.table().rows[0][2] == "n/a"
    result.figure()


def test_an_empty_tank_is_named():
    with pytest.raises(InputError, match="propellant ran out"):
        compare_models({"vehicle": {"propellant": 1e-5}})


def test_the_command_saves_its_results_and_keeps_an_earlier_run(tmp_path, capsys):
    arguments = [*SHORT, "--seed", "7", "--out", str(tmp_path)]
    assert main([*arguments, "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert printed == json.loads((tmp_path / "identification.json").read_text(encoding="utf-8"))
    assert (printed["version"], printed["seeds"]) == (1, [7])
    assert (tmp_path / "identification.png").read_bytes().startswith(b"\x89PNG")
    assert main(arguments) == 2
    assert main([*arguments, "--overwrite"]) == 0
    assert "5 mm/s² floor" in capsys.readouterr().out


@pytest.mark.parametrize("flag", ["seeds", "samples", "window", "config"])
def test_a_bad_flag_gets_one_line_and_leaves_no_folder(flag, tmp_path, capsys):
    assert main([*SHORT, f"--{flag}", "0", "--out", str(tmp_path / "run")]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert flag in line
    assert not (tmp_path / "run").exists()
