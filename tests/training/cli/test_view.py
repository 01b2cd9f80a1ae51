"""`bandit-gym view` draws the logs of `fly` and of a `Controller`, and names what is wrong with a bad one."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image

from bandit_gym._io.formats import to_json
from bandit_gym.agents import Controller
from bandit_gym.training import fly
from bandit_gym.training._evaluation.flights.flight_figures import flight_figure
from bandit_gym.training._evaluation.flights.flight_log import log_csv, log_description
from bandit_gym.training._evaluation.flights.replay import scene_at
from bandit_gym.training._evaluation.flights.stored_flight import read_flight

RELEASED = Path(__file__).parents[2] / "formats/v1"


def log_a_flight(folder, task="pose", agent="pd", **goal):
    """Its tracker falls silent after 0.2 s, so the default limit is passed 0.7 s after the first command."""
    controller = Controller(agent, "free-flyer", task, log=folder)
    for step in range(12):
        if step < 3:
            controller.measure(50 + 0.1 * step, [1.5 + 1e-4 * step, 0.4], 0.0)
        controller.command(50.05 + 0.1 * step, **goal)
    return controller.log_folder


@pytest.fixture(scope="module")
def logged(tmp_path_factory):
    return log_a_flight(tmp_path_factory.mktemp("logs"), goal=[2.0, 0.4], goal_attitude=0.5)


@pytest.fixture
def log(logged, tmp_path):
    return shutil.copytree(logged, tmp_path / "logs/flight-1")


def test_a_controllers_log_is_drawn_without_flags_although_its_last_line_is_cut(cli, log):
    table = log / "flight.csv"
    table.write_bytes(table.read_bytes()[:-40])
    assert "the tracker is silent" in cli.text("view", log)
    with Image.open("runs/view-1/flight.gif") as replay, Image.open("runs/view-1/flight.png") as plots:
        assert replay.n_frames == 11 and plots.width > 500


def test_a_controllers_flight_shows_its_goal_and_when_it_gave_up(log):
    flight = read_flight(log)
    assert flight.given_up_at == pytest.approx(0.7)
    assert_allclose(flight.goal_states[0, [0, 1, 8]], [2.0, 0.4, np.sin(0.25)])
    assert [scene_at(flight, sample).outcome for sample in (6, 7)] == ["running", "aborted"]


def test_a_controllers_waypoint_becomes_a_landmark(tmp_path):
    flight = read_flight(log_a_flight(tmp_path, "hold", "potential", goal=[2.0, 0.4]))
    assert_allclose(flight.landmarks.centres_H, [[2.0, 0.4, 0.0]])
    assert "off the goal [m]" in [ax.get_ylabel() for ax in flight_figure(flight).axes]


@pytest.mark.parametrize(
    ("task", "settings"),
    [("track", {"time_limit": 3}), ("sortie", {"time_limit": 40, "waypoints": [[0, 0, 0.8]]})],
)
def test_the_log_of_fly_reads_back_as_the_flight_that_was_flown(tmp_path, task, settings):
    flown = fly(task, config={"task": settings})._flight
    (tmp_path / "flight.csv").write_text(log_csv(flown))
    (tmp_path / "flight.json").write_text(to_json(log_description(flown, "potential")))
    stored = read_flight(tmp_path)
    assert (stored.title("a"), stored.describe_outcome()) == (flown.title("a"), flown.describe_outcome())
    for field in ("states", "goals_H", "stages", "commands", "firings"):
        assert_allclose(getattr(stored.drone, field), getattr(flown.drone, field), atol=1e-12, err_msg=field)
    assert_allclose(stored.goal_states[:, 6:10], flown.goal_states[:, 6:10], atol=1e-12)
    assert_array_equal(stored.landmarks.centres_H, flown.landmarks.centres_H)
    assert stored.drone.delta_v[-1] == pytest.approx(flown.summary["delta_v"], rel=0.2)


def test_a_released_log_still_reads():
    states = np.genfromtxt(RELEASED / "flight/flight.csv", delimiter=",", skip_header=1)[:, 1:14]
    assert_allclose(read_flight(RELEASED / "flight").drone.states, states, atol=1e-12)


@pytest.mark.parametrize(
    ("name", "spoil", "cause"),
    [
        ("flight.json", lambda text: text.replace('"log_version": 1', '"log_version": 2'), "upgrade bandit-gym"),
        ("flight.json", lambda text: text[:100], "not valid JSON"),
        ("flight.json", lambda text: text.replace('"agent"', '"pilot"'), "agent"),
        ("flight.json", lambda text: text.replace('"source"', '"origin"'), "how the flight ended"),
        ("flight.csv", lambda text: text.replace(",1\n", ",2\n"), "upgrade bandit-gym"),
        ("flight.csv", lambda text: "", "not a flight's table"),
        ("flight.csv", lambda text: text[: text.index("\n") + 30], "fewer than two whole rows"),
        ("flight.csv", lambda text: text.replace("valve_7", "valve"), "no column valve_7"),
        ("flight.csv", lambda text: text.replace("\n0.25,", "\nsoon,"), "time_s in line 4"),
        ("flight.csv", lambda text: text.replace("\n0.25,", "\n0.01,"), "does not rise in line 4"),
        ("flight.csv", lambda text: text.replace("qw,wx", "wx,qw"), "length is not 1"),
    ],
)
def test_a_bad_log_gets_one_line_and_leaves_nothing(cli, log, name, spoil, cause):
    (log / name).write_text(spoil((log / name).read_text()))
    assert cause in cli.error("view", log)
    assert not Path("runs").exists()


def test_other_folders_are_refused_with_a_hint(cli, log):
    assert f"such as {log}" in cli.error("view", log.parent)
    assert "swarm" in cli.error("view", RELEASED / "swarm-flight")
