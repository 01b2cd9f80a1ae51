import json
import os
import re
import shlex
from pathlib import Path

import gymnasium
import numpy as np
import pandas as pd
import pytest

from bandit_gym import load_config
from bandit_gym._io.formats import to_json
from bandit_gym.models import identify, validate
from bandit_gym.training._cli.main import main
from bandit_gym.training._evaluation.agent_specs import agent_factory
from bandit_gym.training._evaluation.flights.flight_log import log_csv, log_description
from bandit_gym.training._evaluation.flights.recording import record_flight
from bandit_gym.training._studies.identification import log_report
from bandit_gym.training._studies.identification.log_report import valve_table

REAL_LOG = Path(
    os.environ.get("BANDIT_GYM_AIR_BEARING_LOG")
    or Path(__file__).parents[4] / "shared/data/air-bearing/real_test_data.csv"
).resolve()
MASS = 10.0
FORCES = np.array([[0.5, 0], [-0.5, 0], [0, 0.5], [0, -0.25]])  # N, in the body frame
TURNS = np.array([0.05, 0.05, -0.06, -0.04])  # rad/s²
PLANAR = ["--time", "t", "--valves", "a,b,c,d", "--pose", "x,y,yaw", "--mass", MASS]


@pytest.fixture(scope="module")
def flight_log(tmp_path_factory):
    """Our own log of random firings, with valve 3 stuck shut."""
    folder = tmp_path_factory.mktemp("flight")
    config = load_config({"base": "ideal", "faults": [{"valve": 3, "kind": "closed"}], "task": {"time_limit": 60}})
    flight = record_flight("Bandit/Dock-v0", agent_factory("random", False), 0, config)
    (folder / "flight.csv").write_text(log_csv(flight), "utf-8")
    (folder / "flight.json").write_text(to_json(log_description(flight, "random")), "utf-8")
    return folder / "flight.csv"


@pytest.fixture(scope="module")
def table_log(tmp_path_factory):
    """A puck on a table, whose last valve has half the thrust of the others."""
    rng, step, rows = np.random.default_rng(0), 0.1, 600
    valves = np.repeat(rng.random((rows // 10, 4)) < 0.4, 10, axis=0)

    def integrated(acceleration):
        speed = np.cumsum(acceleration, axis=0) * step
        moves = (speed - 0.5 * acceleration * step) * step
        return np.cumsum(moves, axis=0) - moves

    yaw = integrated(valves @ TURNS)
    place = integrated(valves @ FORCES @ [1, 1j] / MASS * np.exp(1j * (yaw + 0.5 * np.gradient(yaw))))
    pose = np.column_stack([place.real, place.imag, np.angle(np.exp(1j * yaw))]) + rng.normal(0, 5e-4, (rows, 3))
    frame = pd.DataFrame(pose, columns=["x", "y", "yaw"]).assign(t=step * np.arange(rows))
    frame[list("abcd")] = valves.astype(int)
    path = tmp_path_factory.mktemp("table") / "table.csv"
    frame.to_csv(path, index=False)
    return path


@pytest.fixture
def small_gp(monkeypatch):
    monkeypatch.setattr("bandit_gym.models._logs.estimation.held_out.GP_ROWS", 60)


@pytest.fixture
def no_page(monkeypatch):
    """Drawing takes most of a run's time."""
    monkeypatch.setattr(log_report, "render_page", lambda *_, **__: "")


@pytest.mark.usefixtures("small_gp", "no_page")
def test_our_own_log_needs_no_flags_and_yields_a_vehicle_with_its_dead_valve(cli, flight_log):
    result = cli.json("identify", flight_log)
    assert [valve["status"] for valve in result["valves"]] == ["ok"] * 3 + ["dead"] + ["ok"] * 4
    assert result == json.loads(Path("runs/identify-1/identification.json").read_text("utf-8"))
    vehicle = "runs/identify-1/vehicle.toml"
    thrusts = [thruster.thrust for thruster in load_config(vehicle).vehicle.thrusters]
    assert thrusts == pytest.approx([0.0075] * 3 + [0] + [0.0075] * 4, abs=0.001)
    env = gymnasium.make("Bandit/Approach-v0", config=vehicle)
    env.reset(seed=0)
    assert np.isfinite(env.step(env.action_space.sample())[0]).all()


@pytest.mark.usefixtures("small_gp")
def test_the_narrow_table_fits_a_standard_terminal(flight_log):
    header, rows, _ = valve_table(identify(flight_log, delay=0, width=0.5), narrow=True)
    assert header == ["valve", "status", "thrust, mN", "direction", "angular effect, rad/s²"]
    assert sum(max(map(len, column)) + 3 for column in zip(header, *rows, strict=True)) <= 81


@pytest.mark.usefixtures("small_gp")
@pytest.mark.long
def test_a_planar_log_gets_tables_a_whole_report_and_a_vehicle(table_log, tmp_path, capsys):
    log = tmp_path / "a&b $x^$.csv"
    log.write_bytes(table_log.read_bytes())
    arguments = ["identify", log, *PLANAR, "--inertia", "1", "--out", tmp_path, "--overwrite"]
    assert main([str(argument) for argument in arguments]) == 0
    printed = capsys.readouterr()
    assert "weak" in printed.out and "±0.90 s" in printed.out
    assert load_config(tmp_path / "vehicle.toml").vehicle.impulses[:, 5] == pytest.approx(0.1 * TURNS, rel=0.02)
    valves = json.loads((tmp_path / "identification.json").read_text("utf-8"))["valves"]
    assert [valve["status"] for valve in valves] == ["ok", "ok", "ok", "weak"]
    assert [valve["thrust_n"] for valve in valves] == pytest.approx(np.linalg.norm(FORCES, axis=1), abs=0.02)
    page = (tmp_path / "report.html").read_text("utf-8")
    for section in ("Valves", "Held-out fit", "Residuals", "Estimates over time", "Delay and widths"):
        assert f"<h2>{section}</h2>" in page
    assert "a&amp;b $x^$.csv" in page and "a&b" not in page
    assert page.count("<img") == page.count('src="data:image/png') == 7


@pytest.mark.usefixtures("small_gp")
def test_a_log_of_rotation_alone_gets_a_report(cli, table_log):
    result = cli.json("identify", table_log, "--time", "t", "--valves", "a,b,c,d", "--attitude", "yaw")
    assert result["translation"] is None
    assert [valve["angular_acceleration"][0] for valve in result["valves"]] == pytest.approx(TURNS, abs=0.005)
    assert "<h3>Translation" not in Path("runs/identify-1/report.html").read_text("utf-8")


@pytest.mark.usefixtures("small_gp")
def test_the_answer_comes_even_if_the_default_folder_cannot_be_made(cli, table_log):
    Path("runs").touch()
    assert len(cli.json("identify", table_log, *PLANAR)["valves"]) == 4


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--seeds 5", "--seeds"),
        ("--seed 0", "--seed "),
        ("--inertia 1,2", "--inertia"),
        ("--inertia a,b,c", "--inertia"),
        ("--mass -1", "mass"),
        ("--tracked-point 32,5", "in metres"),
        ("--commands a.csv --commands b.csv", "one for each"),
        ("--time clock", "yaw"),
        ("--accel ax,ay", "ax"),
        ("--config none.toml", "none.toml"),
    ],
)
def test_a_mistake_gets_one_line_and_leaves_nothing(cli, table_log, flags, cause):
    assert cause in cli.error("identify", table_log, *PLANAR, *flags.split())
    assert list(Path().iterdir()) == []


@pytest.mark.parametrize(
    ("arguments", "cause"), [("--mass 3", "--mass"), ("--degrees", "--degrees"), ("none.csv", "none.csv")]
)
def test_a_missing_log_gets_one_line(cli, arguments, cause):
    assert cause in cli.error("identify", *arguments.split())


@pytest.mark.usefixtures("small_gp", "no_page")
def test_without_columns_it_proposes_a_command_that_works(cli, table_log):
    names = {letter: f"valve {index}" for index, letter in enumerate("abcd")}
    pd.read_csv(table_log).rename(columns=names).to_csv("it's mine.csv", index=False)
    proposal = shlex.split(cli.error("identify", "it's mine.csv").rpartition(": bandit-gym ")[2])
    assert [valve["status"] for valve in cli.json(*proposal)["valves"]] == ["ok", "ok", "ok", "weak"]


@pytest.mark.long
def test_our_own_log_is_validated_against_its_design_and_shows_the_fault(cli, flight_log):
    designed = cli.json("validate", flight_log, "--horizon", 2)
    thrusters = [each.model_dump() for each in load_config().vehicle.thrusters]
    thrusters[3]["thrust"] = 1e-9
    true = validate(flight_log, {"vehicle": {"thrusters": thrusters}}, horizon=2)
    assert true.position_error_m < 2e-5 < 2e-3 < designed["position_error_m"] and true.attitude_error_rad < 1e-3
    assert Path("runs/validate-1/validation.png").stat().st_size > 10_000
    assert "12 valves in 3-D" in cli.error("validate", flight_log, "--config", "spheres")
    assert "horizon" in cli.error("validate", flight_log, "--horizon", 1000)


@pytest.mark.skipif(not REAL_LOG.is_file(), reason="the air-bearing log is not here; see the manual")
def test_the_real_log_is_predicted_on_later_data(cli):
    flags = "--time Control_Time --valves Command_Vector --pose Current_X,Current_Y,Current_Yaw --mass 23.09"
    result = cli.json("identify", REAL_LOG, *flags.split())
    held_out = result["translation"]["held_out"]
    assert held_out["half_width_s"] == pytest.approx(0.9, abs=0.03) and held_out["blr"]["r2"] >= 0.6
    assert [valve["valve"] for valve in result["valves"] if valve["status"] != "ok"] == [1]
    assert result["valves"][1]["status"] == "dead"


@pytest.mark.usefixtures("small_gp")
def test_a_printed_result_shows_nothing_private(flight_log):
    identified, validated = str(identify(flight_log, delay=0, width=0.5)), str(validate(flight_log, horizon=1))
    assert "status='dead'" in identified and "horizon_s=1" in validated
    assert not re.search(r"[ (]_\w+=", identified + validated)
