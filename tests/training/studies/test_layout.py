"""`bandit-gym layout`, and the plot of a velocity field."""

import json
from pathlib import Path

import numpy as np
import pytest
import tomli_w
from numpy.testing import assert_allclose
from PIL import Image

from bandit_gym import BanditEnv, InputError
from bandit_gym.agents import make_agent
from bandit_gym.agents.primitives import DistanceKeeping, Separation, Waypoint
from bandit_gym.config import Vehicle
from bandit_gym.training import plot_field
from bandit_gym.training._studies.design.layout import assess_layout


def test_layout_reports_alpha_and_saves_a_drawing(cli):
    result = cli.json("layout")
    assert result["alpha"] == pytest.approx({"single": 0.2357, "pure": 0.4082, "all": 0.7467}, abs=5e-5)
    assert (result["controllable"], result["spare_valves"]) == (True, [])
    assert [valve["alpha_if_lost"]["all"] for valve in result["valves"]] == [0] * 8
    assert_allclose(result["valves"][0]["delta_v"], [-0.00025 / 3**0.5] * 3)
    assert json.loads(Path("runs/layout-1/layout.json").read_text("utf-8")) == result
    with Image.open("runs/layout-1/layout.png") as image:
        assert np.asarray(image).std() > 10


def test_a_vehicle_that_cannot_be_controlled_is_an_answer_and_no_error(cli):
    thrusters = [{"position": [0, 0, 0], "direction": [0, 0, 1]}] * 8
    Path("rocket.toml").write_text(tomli_w.dumps({"vehicle": {"thrusters": thrusters}}))
    text = cli.text("layout", "rocket.toml", "--out", "rocket")
    assert "Not controllable" in text and "-1.0000" in text
    assert "--overwrite" in cli.error("layout", "--out", "rocket")
    assert cli.json("layout", "rocket.toml", "--out", "rocket", "--overwrite")["controllable"] is False


def test_a_bad_config_gets_one_line_and_leaves_nothing(cli):
    Path("short.toml").write_text("[vehicle]\nthrusters = []")
    assert "4 to 24" in cli.error("layout", "short.toml")
    assert "none.toml" in cli.error("layout", "none.toml")
    assert not Path("runs").exists()


def test_only_a_doubled_valve_can_be_spared():
    # Seven impulses span six axes positively if they are independent but for a sum of zero.
    rng = np.random.default_rng(0)
    positions, forces = rng.normal(0, 0.05, (6, 3)), rng.normal(0, 0.005, (6, 3))
    force, torque = -forces.sum(axis=0), -np.cross(positions, forces).sum(axis=0)
    # A seventh valve can cancel only a torque across its force, so the first is moved to take up the rest.
    lever = np.cross(forces[0], force)
    positions[0] += (torque @ force) * lever / (lever @ lever)
    last = np.cross(force, -np.cross(positions, forces).sum(axis=0)) / (force @ force)
    thrusters = [
        {"position": p.tolist(), "direction": f.tolist(), "thrust": np.linalg.norm(f)}
        for p, f in zip([*positions, last, last], [*forces, force, force], strict=True)
    ]
    assessment = assess_layout(Vehicle(thrusters=thrusters))
    assert assessment.spare_valves == [6, 7] and "valve 6 or 7 lost" in assessment.verdict


def drawn(figure):
    """The grid's points and speeds [cm/s], and the streamlines."""
    mesh, streamlines = figure.axes[0].collections[:2]
    corners = mesh.get_coordinates()
    return (corners[1:, 1:] + corners[:-1, :-1]) / 2, mesh.get_array(), streamlines.get_segments()


def test_streamlines_run_to_the_waypoint_in_the_chosen_plane():
    points, speeds, lines = drawn(plot_field(Waypoint(0.02, 0.5), waypoint=(1, 0, 0), plane="yx"))
    goal = (0, 1)
    assert_allclose(speeds, 2 * np.minimum(np.linalg.norm(points - goal, axis=2) / 0.5, 1), atol=1e-9)
    assert (speeds.mask == (np.linalg.norm(points, axis=2) <= 0.35)).all()
    ends = np.linalg.norm(np.array([line[[0, -1]] for line in lines]) - goal, axis=2)
    assert (ends[:, 1] < ends[:, 0]).mean() > 0.95


def test_a_sum_is_plotted_for_a_standoff():
    figure = plot_field(DistanceKeeping(0.03) + (lambda seen: 0.01 * seen.hill_z), standoff=2, plane="xy", extent=4)
    points, speeds, _ = drawn(figure)
    error = np.abs(np.linalg.norm(points, axis=2) - 2)
    assert_allclose(speeds, np.hypot(3 * error / (1 + error), 1))
    assert figure.axes[0].get_xlim() == (-4, 4)


def test_an_agents_field_leads_down_to_the_dock():
    lines = drawn(plot_field(make_agent("potential", BanditEnv()).velocity, title="$_"))[2]
    above = [line for line in lines if np.abs(line[0] - (0, 1.2)).max() < 0.3]
    assert above and all(line[-1, 1] < line[0, 1] for line in above)


@pytest.mark.parametrize(
    ("field", "arguments", "cause"),
    [
        ("potential", {}, "function"),
        (lambda seen: seen.gains, {}, "velocity for each row"),
        (Separation(1, 0.02), {"plane": "xx"}, "plane"),
        (Separation(1, 0.02), {"extent": 0}, "extent"),
        (Separation(1, 0.02), {"waypoint": (1, 2)}, "waypoint"),
        (Separation(1, 0.02), {"waypoint": (1, 0, 0), "standoff": 2}, "not both"),
    ],
)
def test_a_mistake_in_a_plot_is_named(field, arguments, cause):
    with pytest.raises(InputError, match=cause):
        plot_field(field, **arguments)
