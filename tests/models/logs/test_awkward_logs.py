"""Logs with a lab's flaws give the right answer, or say that they cannot.

The files in awkward/ are of one simulated vehicle: 16 kg, eight sound valves of 0.1 N, and no delay.
"""

import os
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from bandit_gym import InputError
from bandit_gym.models import identify, validate

pytestmark = pytest.mark.usefixtures("unscored")

FOLDER = Path(__file__).with_name("awkward")
LAB = runpy.run_path(str(Path(__file__).parents[3] / "scripts/measure_lab_logs.py"))
COLUMNS = {"time": "t", "valves": "s0,...,s7", "pose": "x,y,yaw", "mass": 16}
REAL_BAGS = Path(os.environ.get("BANDIT_GYM_FREE_FLYER_BAGS") or Path(__file__).parents[4] / "shared/data/free-flyer")


def thrusts(result):
    return [valve.thrust_n for valve in result.valves]


def statuses(result):
    return [valve.status for valve in result.valves]


@pytest.mark.parametrize(
    ("name", "arguments", "note"),
    [
        ("clean", {}, ""),
        ("marker_off_centre", {}, ""),
        ("lost_frames", {}, "row 502, row 813, row 814"),
        ("stacked_runs", {}, "jumps at row 602, row 1202"),
        ("scalar_first", {"pose": "x,y,z,qw,qx,qy,qz"}, "planar"),
        ("millimetres", {"length_unit": "mm"}, ""),
        ("units_row", {}, ""),
        ("nanoseconds", {}, ""),
        ("sparse_topics", {}, ""),
        ("duty_cycles", {}, ""),
    ],
)
def test_each_form_gives_the_true_thrusts(name, arguments, note):
    result = identify(FOLDER / f"{name}.csv.gz", **COLUMNS | arguments)
    assert_allclose(thrusts(result), 0.1, rtol=0.03)
    assert_allclose(result.tracked_point_m, [0.03 * (name == "marker_off_centre"), 0], atol=0.002)
    assert statuses(result) == ["ok"] * 8 and abs(result.delay_s) < 0.01 and note in " ".join(result.notes)


@pytest.fixture(scope="module")
def weak():
    """A lab whose valve 2 has half its thrust, and one run of it."""
    lab = LAB["Lab"](np.where(np.arange(8) == 2, 0.05, 0.1), 0.04, 1e-4 - 5e-5j, 0.03 - 0.01j)
    return lab, *lab.run(np.random.default_rng(0), 60)


def forms(pose, commands):
    """The log, and the arguments that differ."""
    merged = pd.concat([pose, commands.astype(float)]).sort_values("t")
    sound = pose[pose.x != 0].reset_index(drop=True)
    turned = Rotation.from_euler("y", sound[["yaw"]].to_numpy()).as_quat(scalar_first=True)
    y_up = pd.DataFrame(turned, columns=["qw", "qx", "qy", "qz"]).assign(t=sound.t, z=sound.x, x=sound.y, y=0.4)
    frozen, flipped, pushed = sound.copy(), sound.copy(), sound.copy()
    frozen.loc[500:560, ["x", "y", "yaw"]] = frozen.loc[500, ["x", "y", "yaw"]].to_numpy()
    flipped.loc[[700, 701, 1900], "yaw"] += np.pi
    pushed["x"] += 0.1 * (pushed.t - 30).clip(0)
    duties = commands.groupby(commands.index // 2).mean().assign(t=commands.t[::2].to_numpy())
    return {
        "apart": (pose, {"commands": commands}),
        "sparse rows": (merged, {}),
        "filled forward": (merged.ffill(), {}),
        "clock restarts": (pd.concat([merged.ffill()] * 2), {}),
        "two runs": ([pose[:1500], pose[1500:]], {"commands": [commands, commands]}),
        "milliseconds": (pose.assign(t=1000 * pose.t), {"commands": commands.assign(t=1000 * commands.t)}),
        "duties": (pose, {"commands": duties}),
        "y is up": (y_up, {"commands": commands, "pose": "x,y,z,qw,qx,qy,qz"}),
        "frozen tracker": (frozen, {"commands": commands}),
        "flipped markers": (flipped, {"commands": commands}),
        "pushed by hand": (pushed, {"commands": commands}),
    }


@pytest.mark.long
def test_a_weak_valve_is_found_in_every_form(weak):
    lab, pose, commands = weak
    for name, (log, arguments) in forms(pose, commands).items():
        result = identify(log, **COLUMNS | arguments)
        assert statuses(result) == ["ok", "ok", "weak", *["ok"] * 5], name
        assert_allclose(thrusts(result), lab.thrust, atol=0.006, err_msg=name)
        assert result.delay_s == pytest.approx(lab.delay, abs=0.02), name


def test_an_answer_that_cannot_be_trusted_is_withheld(weak):
    _, pose, commands = weak
    for log, late, note in (
        (pose.assign(x=1000 * pose.x, y=1000 * pose.y), 0, "millimetres"),
        (pose.assign(yaw=-pose.yaw), 0, "do not explain"),
        (pose.assign(t=1.3 * pose.t), 0, "do not explain"),
    ):
        result = identify(log, commands=commands.assign(t=commands.t + late), **COLUMNS)
        assert statuses(result) == ["unobserved"] * 8 and note in " ".join(result.notes)
    result = identify(pose, commands=commands, **COLUMNS | {"mass": None, "config": "atmos"})
    assert statuses(result) == ["unobserved"] * 8 and "force directions differ" in " ".join(result.notes)
    with pytest.raises(InputError, match="one clock"):
        identify(pose, commands=commands.assign(t=commands.t + 1000), **COLUMNS)


def test_the_twin_has_the_labs_delay_tilt_and_tracked_point(weak):
    lab, pose, commands = weak
    twin = identify(pose, commands=commands, inertia=0.18, **COLUMNS).vehicle_config()
    assert twin.vehicle.planar and twin.vehicle.valve_delay == pytest.approx(lab.delay, abs=0.01)
    assert_allclose(twin.table.tilt, [lab.tilt.real, lab.tilt.imag], atol=2e-5)
    assert_allclose(twin.vehicle.tracked_point, [lab.point.real, lab.point.imag, 0], atol=0.005)
    other, its_commands = lab.run(np.random.default_rng(1), 40)
    good, bad = (validate(other, each, commands=its_commands, **LAB["COLUMNS"]) for each in (twin, "free-flyer"))
    assert good.position_error_m < 0.003 < 0.015 < bad.position_error_m and good.attitude_error_rad < 0.02
    assert "little better" in bad.notes[-1] and "little better" not in " ".join(good.notes)


def test_an_imu_off_the_centre_is_found_or_taken_as_given():
    rng, point, angles = np.random.default_rng(0), 0.05 - 0.02j, np.arange(4) * np.pi / 2
    valves = np.repeat(rng.random((200, 4)) < 0.4, 10, axis=0)
    turns = valves @ [0.1, -0.1, 0.1, -0.1]
    rates = np.concatenate([[0], 0.05 * np.cumsum(turns)])
    felt = valves @ (0.01 * np.exp(1j * angles)) + (1j * turns - (rates[:-1] + 0.025 * turns) ** 2) * point
    motion = rng.normal(np.column_stack([felt.real, felt.imag, rates[:-1]]), 0.001)
    log = pd.DataFrame(np.column_stack([0.05 * np.arange(2000), motion, valves]), columns=[*"txyrabcd"])
    for given in (None, (0.05, -0.02)):
        result = identify(log, time="t", valves=[*"abcd"], accelerometer="x,y", gyro="r", mass=10, tracked_point=given)
        assert_allclose(result.tracked_point_m, [0.05, -0.02], atol=0.002)
        assert_allclose(thrusts(result), 0.1, rtol=0.03)


@pytest.mark.long
def test_the_intervals_cover_the_truth():
    misses = []
    for seed in range(12):
        lab = LAB["Lab"].drawn(rng := np.random.default_rng(seed))
        pose, commands = lab.run(rng, 60)
        misses += [
            (v.thrust_n - lab.thrust[v.valve]) / v.thrust_sd_n
            for v in identify(pose, commands=commands, **COLUMNS).valves
        ]
    assert 0.7 < np.std(misses) < 1.25


@pytest.mark.parametrize("late", [5, -0.9])
def test_commands_on_another_clock_are_moved_with_a_note(weak, late):
    _, pose, commands = weak
    result = identify(pose, commands=commands.assign(t=commands.t + late), **COLUMNS)
    assert statuses(result) == ["ok", "ok", "weak", *["ok"] * 5] and "commands' clock" in " ".join(result.notes)


def test_what_is_given_is_taken_in_the_axes_of_a_log_whose_up_is_y(weak):
    lab, pose, commands = weak
    log, arguments = forms(pose, commands)["y is up"]
    given = {"inertia": [0.3, 0.18, 0.3], "tracked_point": [lab.point.imag, 0.2, lab.point.real]}
    twin = identify(log, **COLUMNS | arguments | given).vehicle_config().vehicle
    arms = [np.cross(valve.position, valve.force)[2] / valve.thrust for valve in twin.thrusters]
    assert_allclose(arms, LAB["ARM"] * LAB["SENSES"], rtol=0.08)
    assert_allclose(twin.tracked_point, [lab.point.real, lab.point.imag, 0], atol=1e-4)


@pytest.mark.skipif(not REAL_BAGS.is_dir(), reason="the free-flyer's bags are not here; see the manual")
def test_real_runs_give_the_dead_valve_alone_and_a_twin_that_predicts_short_pulses(tmp_path):
    (tmp_path / "ThrusterCommand.msg").write_text("std_msgs/Header header\nbool[8] switches\n")
    topics = {"pose": "/vrpn_mocap/robot/pose", "valves": "/robot/commands/binary_thrust", "msg": tmp_path}
    result = identify([REAL_BAGS / "short", REAL_BAGS / "long"], mass=16, inertia=0.18, **topics)
    assert statuses(result) == ["ok"] * 8 and 0 < result.delay_s < result.closing_delay_s < 0.05
    assert_allclose(result.tracked_point_m, [0.032, -0.005], atol=0.003)
    check = validate(REAL_BAGS / "pd_long", result.vehicle_config(), **topics)
    assert check.position_error_m < 0.005 and check.attitude_error_rad < np.radians(2)
    for run in ("pd", "pd_long", "pd_turnaround"):
        found = statuses(identify(REAL_BAGS / run, mass=16, **topics))
        assert set(found) <= {"ok", "unobserved"} and found.count("ok") >= 4, run
    assert statuses(identify(REAL_BAGS / "dead_valve", mass=16, **topics)) == [*["ok"] * 3, "dead", *["ok"] * 4]
