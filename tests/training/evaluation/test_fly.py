import io
import json

import gymnasium
import numpy as np
import pandas as pd
import pytest
from PIL import Image
from sklearn.linear_model import Ridge

from bandit_gym.config import Vehicle
from bandit_gym.training import fly
from bandit_gym.training._cli.main import main
from bandit_gym.training._evaluation.agent_specs import agent_factory
from bandit_gym.training._evaluation.flights.flight_figures import pointing_errors, trajectory_figure
from bandit_gym.training._evaluation.flights.flight_log import log_csv
from bandit_gym.training._evaluation.flights.recording import record_flight
from bandit_gym.training._evaluation.flights.replay import replay_gif, scene_at
from bandit_gym.training._reports.plotting import to_png

APPROACH = "Bandit/Approach-v0"
STATE = ["x", "y", "z", "vx", "vy", "vz", "qx", "qy", "qz", "qw", "wx", "wy", "wz"]
VALVES = [f"valve_{k}" for k in range(8)]


class OnePulse:
    """Opens valve 0 in step 3, which it knows only through its recurrent state."""

    def __init__(self, env, seed):
        pass

    def predict(self, observation, state, episode_start):
        assert episode_start.tolist() == [state is None]
        step = state or 0
        return np.eye(8)[0] * (step == 3), step + 1


@pytest.fixture(scope="module")
def docked():
    return record_flight(APPROACH, agent_factory("potential"), 0)


@pytest.fixture(scope="module")
def drifted():
    exact = {"relative": 0, "floor": 0}
    return record_flight(APPROACH, OnePulse, 0, {"base": "ideal", "sensors": {"accelerometer": exact, "gyro": exact}})


def test_a_row_holds_the_state_before_its_valves_and_the_push_that_they_give(drifted):
    log = pd.read_csv(io.StringIO(log_csv(drifted)))
    assert log.time_s[3] == 0.3
    assert log.index[log.valve_0 == 1].tolist() == log.index[log.accel_x.abs() > 0].tolist() == [3]
    assert log.accel_x[3] == pytest.approx(-0.0075 / 3 / np.sqrt(3))
    assert log.vx.diff().abs().idxmax() == log.gyro_x.diff().abs().idxmax() == 4
    assert log.gyro_x.equals(log.wx)
    assert log.iloc[-1][[*VALVES, "accel_x", "reward"]].isna().all()


def test_fly_saves_a_log_from_which_the_flight_repeats_exactly(tmp_path, capsys):
    config, out = tmp_path / "world.toml", tmp_path / "out"
    config.write_text("[orbit]\nradius = inf\n[vehicle]\nmass = 3.3\n")
    assert main(["fly", APPROACH, "--seed", "7", "--config", str(config), "--out", str(out), "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert (printed["format"], printed["version"]) == ("bandit-gym-flight", 1)
    assert sorted(printed["files"].values()) == sorted(map(str, out.iterdir()))
    assert (out / "flight.gif").stat().st_size < 1.2e6
    world = json.loads((out / "flight.json").read_text())
    log = pd.read_csv(out / "flight.csv", dtype=str).map(float)
    assert set(log.log_version) == {world["log_version"]} == {1}
    env = gymnasium.make(world["env_id"], config=world["config"])
    env.reset(seed=world["seed"])
    for valves, reward, state in zip(log[VALVES].values, log.reward, log[STATE].values[1:], strict=False):
        _, replayed, _, _, info = env.step(valves)
        assert replayed == reward
        assert np.array_equal(env.unwrapped.state, state)
    assert info == world["summary"]
    assert printed["outcome"] == "docked"


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["Bandit/Dok-v0"], "Bandit/Dock-v0"),
        ([APPROACH, "potentail"], "potentail"),
        ([APPROACH, "--config", "absent.toml"], "absent.toml"),
        ([APPROACH, "--seed", "-1"], "--seed"),
    ],
)
def test_a_mistake_gets_one_line_and_makes_no_folder(arguments, cause, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["fly", *arguments]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert cause in line
    assert not any(tmp_path.iterdir())


def test_a_miswired_flight_logs_and_plots_what_its_model_learns():
    swap = {"kind": "swapped", "valve": 0, "other": 5}
    flight = fly("dock", config={"base": "ideal", "faults": [swap], "thruster_model": {"kind": "blr", "prior": "none"}})
    log, design = flight.log, Vehicle().impulses
    assert np.array_equal(log[VALVES][:8], np.eye(8))  # the calibration, as it was commanded
    for command, valve in enumerate([5, 1, 2, 3, 4, 0, 6, 7]):
        learned = log.filter(regex=f"^effect_{command}_")
        assert not learned.iloc[0].any() and learned.iloc[-1].to_numpy() == pytest.approx(design[valve], rel=0.05)
    assert log.effect_sd_0_vx.iloc[-1] < 0.1 * log.effect_sd_0_vx[0]
    figure = flight.figure()
    assert "thruster model blr" in figure.get_suptitle()
    for ax in figure.axes[-2:]:
        curves = {line.get_label(): np.asarray(line.get_ydata()) for line in ax.lines}
        error, sd = curves["all valves"], curves["the model's σ"]
        assert error[0] == pytest.approx(100 / np.sqrt(3), rel=0.01) and error[-1] < sd[-1] < 6


@pytest.mark.long
def test_swapped_valves_in_a_log_are_not_called_dead(tmp_path):
    swap = {"kind": "swapped", "valve": 0, "other": 1}
    fly("dock", config={"faults": [swap]}, thruster_model="blr").save(tmp_path / "flight")
    assert main(["identify", str(tmp_path / "flight/flight.csv"), "--out", str(tmp_path / "twin")]) == 0
    found = json.loads((tmp_path / "twin/identification.json").read_text("utf-8"))
    assert [valve["status"] for valve in found["valves"][:2]] == ["unobserved", "unobserved"]


@pytest.mark.long
def test_the_twin_of_a_flight_with_a_regressor_flies_without_it(tmp_path):
    fly("dock", thruster_model=Ridge(0.01)).save(tmp_path / "flight")
    assert main(["identify", str(tmp_path / "flight/flight.csv"), "--out", str(tmp_path / "twin")]) == 0
    assert fly("dock", config=tmp_path / "twin/vehicle.toml").summary["outcome"] == "docked"


def test_fly_keeps_an_earlier_run(tmp_path, capsys):
    (tmp_path / "flight.csv").write_text("earlier")
    assert main(["fly", APPROACH, "--out", str(tmp_path)]) == 2
    assert "--overwrite" in capsys.readouterr().err
    assert (tmp_path / "flight.csv").read_text() == "earlier"


def test_the_replay_is_bounded_and_holds_its_last_frame(docked):
    gif = Image.open(io.BytesIO(replay_gif(docked, max_frames=5)))
    assert gif.n_frames == 5
    first = gif.info["duration"]
    gif.seek(4)
    assert (first, gif.info["duration"]) == (100, 2000)


def test_a_sped_up_frame_shows_the_firings_that_it_skips(drifted):
    assert [bool(scene_at(drifted, instant).drones.thrust.any()) for instant in (0, 3, 4, 5)] == [0, 0, 1, 0]
    assert scene_at(drifted, 10, since=0).drones.thrust[0, 0] == pytest.approx(0.0075 / 10)
    assert scene_at(drifted, 10).outcome == "running"
    assert scene_at(drifted, drifted.steps).outcome == drifted.summary["outcome"]


def test_a_flight_starts_with_the_camera_near_the_host(docked):
    assert 0 < pointing_errors(docked)[0] <= np.degrees(0.1)


def test_trajectories_keep_true_range_mark_failures_and_take_any_name(docked, drifted):
    figure = trajectory_figure({r"_a $\nope$": [docked], "drifter": [docked, drifted], "none": []})
    assert to_png(figure).startswith(b"\x89PNG")
    assert [sum(line.get_marker() == "X" for line in ax.lines) for ax in figure.axes] == [0, 1, 0]
    (path,) = (
        line.get_xydata()
        for line in figure.axes[0].lines
        if line.get_color() == "#0072B2" and line.get_marker() == "None"
    )
    assert np.hypot(*path.T) == pytest.approx(np.linalg.norm(docked.positions, axis=1))


@pytest.mark.long
def test_a_flight_on_late_leds_shows_what_the_camera_saw(tmp_path):
    hard = {
        "navigation": "joint",
        "host": {"shape": "box", "panels": [0.4, 0.3], "random_spin": 0.0175},
        "sensors": {"camera": {"preset": "leds", "delay": 3}},
        "task": {"time_limit": 10},
    }
    result = fly("dock", "planner", 3, config=hard)
    flight = result._flight
    assert list(flight.images) == [60, 90]  # taken at 3 s and 6 s
    assert all(image.seen.sum() >= 4 for image in flight.images.values())
    assert Image.open(result.save(tmp_path) / "flight-camera.png").width > 500


@pytest.mark.long
def test_a_camera_that_nothing_uses_gets_a_note_and_a_table_has_an_ideal_nees_of_four(tmp_path, capsys):
    short = ["fly", "dock", "--config", "atmos", "--set", "task.time_limit=0.3", "--out", str(tmp_path), "--overwrite"]
    assert main([*short, "--set", "sensors.camera.delay=1"]) == 0
    assert "uses no camera" in capsys.readouterr().err
    assert main([*short, "--navigation", "joint"]) == 0
    assert "(4 is ideal)" in capsys.readouterr().out
