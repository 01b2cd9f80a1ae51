from pathlib import Path

import pandas as pd
import pytest

from bandit_gym import InputError, load_config
from bandit_gym.training import benchmark, train


@pytest.mark.parametrize(("name", "valves"), [("atmos", 8), ("spheres", 12)])
def test_a_platform_is_flown_logged_drawn_and_assessed(cli, name, valves):
    cli.text("fly", "dock", "planner", "--config", name, "--navigation", "joint", "--out", "flight")
    log = pd.read_csv("flight/flight.csv")
    assert [f"valve_{valves - 1}" in log, f"gain_{valves - 1}" in log, f"valve_{valves}" in log] == [True, True, False]
    assert {"flight.gif", "flight.png", "flight-gains.png"} <= {path.name for path in Path("flight").iterdir()}
    assert cli.json("layout", name)["controllable"]


def test_a_planar_benchmark_has_a_report(cli):
    cli.text("benchmark", "dock", "potential", "--config", "spot", "--episodes", 4, "--report", "--out", "out")
    assert "Trajectories</h2>" in Path("out/report.html").read_text("utf-8")


@pytest.mark.long
def test_random_vehicles_train_one_policy(tmp_path):
    keys = {"random_vehicles": 2, "n_envs": 16, "batch_size": 64, "checkpoint_steps": 256, "validation_episodes": 4}
    run = train("dock", recipe="any-vehicle", steps=512, out=tmp_path, **keys)
    assert len(run.curve) == 2 and len(benchmark("dock", [run.path], config="spot", episodes=2).episodes) == 2


def test_an_uncontrollable_vehicle_is_refused_before_any_training(tmp_path):
    config = {"vehicle": {"thrusters": load_config(None).vehicle.thrusters[:4]}}
    with pytest.raises(InputError, match=r"not controllable. Its valves cannot push along \+x.*at least 7 valves"):
        train("dock", config=config, out=tmp_path / "run")
    assert not (tmp_path / "run").exists()
