"""A sensor that disagrees with the pose in the same log is corrected, or named and left out."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from bandit_gym.models._logs.reading import LogFormat, read_logs

TIME = np.arange(2000) / 50
FREQUENCIES = np.array([[0.9, 1.7, 1.3], [2.3, 0.6, 1.9]])  # rad/s


def waves(time, derivative, shift=0.0):
    phases = (FREQUENCIES + shift) * time[:, None, None] + derivative * np.pi / 2
    return 0.05 * ((FREQUENCIES + shift) ** derivative * np.sin(phases)).sum(axis=1)


def attitude(time):
    return Rotation.from_rotvec(8 * waves(time, 0, 0.2))


def truth(sensor, time=TIME):
    if sensor == "gyro":
        return (attitude(time - 1e-4).inv() * attitude(time + 1e-4)).as_rotvec() / 2e-4
    if sensor == "velocity":
        return waves(time, 1)
    return attitude(time + 0.01).inv().apply(waves(time + 0.01, 2))


def read(sensor, values):
    rng = np.random.default_rng(0)
    pose = np.hstack([rng.normal(waves(TIME, 0), 2e-4), attitude(TIME).as_quat()])
    columns = ["t", "x", "y", "z", "qx", "qy", "qz", "qw", "a", "b", "c"]
    log = pd.DataFrame(np.column_stack([TIME, pose, rng.normal(values, 0.02 * values.std())]), columns=columns)
    form = LogFormat(time="t", valves="v", valve_count=4, pose=columns[1:8], **{sensor: "a,b,c"})
    return read_logs(log.assign(v=5), None, form)


@pytest.mark.parametrize(
    ("sensor", "logged", "note"),
    [
        ("gyro", truth("gyro"), ""),
        ("accelerometer", truth("accelerometer"), ""),
        ("velocity", truth("velocity"), ""),
        ("gyro", np.degrees(truth("gyro")), "deg/s"),
        ("gyro", truth("gyro") * [1, -1, -1], "x, −y, −z"),
        ("gyro", truth("gyro", TIME - 0.3), "0.30 s late"),
        ("accelerometer", truth("accelerometer")[:, [1, 2, 0]] / 9.80665, "in g and has the pose's axes as z, x, y"),
        ("accelerometer", -truth("accelerometer"), "−x, −y, −z"),
        ("velocity", 1000 * truth("velocity"), "mm/s"),
        ("velocity", attitude(TIME).inv().apply(truth("velocity")), "body frame"),
    ],
)
def test_what_is_certain_is_corrected(sensor, logged, note):
    reading = read(sensor, logged)
    expected = truth(sensor, reading.log.time)
    assert_allclose(getattr(reading.log, sensor)[:-1], expected[:-1], atol=0.1 * expected.std())
    assert note in " ".join(reading.notes) and bool(reading.notes) == bool(note)


@pytest.mark.parametrize(
    ("logged", "note"),
    [
        (2.5 * truth("gyro"), "2.5 times"),
        (Rotation.from_euler("z", 40, degrees=True).apply(truth("gyro")), "turned against"),
        (np.random.default_rng(1).normal(0, 1, (len(TIME), 3)), "does not follow"),
    ],
)
def test_what_is_not_certain_is_named_and_left_out(logged, note):
    reading = read("gyro", logged)
    assert reading.log.gyro is None and note in " ".join(reading.notes)
