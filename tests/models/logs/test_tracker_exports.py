"""The CSV files of Motive and Vicon Tracker are read as they are exported."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from bandit_gym import InputError
from bandit_gym.models._logs.reading import LogFormat, UnnamedColumnsError, read_logs

FRAMES = np.arange(50, 90)
TIME = FRAMES / 100
POSITION = np.column_stack([TIME, 1 + TIME**2, -TIME])
TURNS = np.column_stack([TIME, 0.5 - TIME, 1 + TIME])
COMMANDS = pd.DataFrame({"t": [0.0, 0.6, 0.8], "a": [0, 1, 0], "b": [1, 0, 0]})

MOTIVE = """Format Version,1.23,Take Name,run,Rotation Type,Quaternion,Length Units,Millimeters

,Type,Rigid Body,Rigid Body,Rigid Body,Rigid Body,Rigid Body,Rigid Body,Rigid Body,Rigid Body,Marker,Marker,Marker
,Name,flyer,flyer,flyer,flyer,flyer,flyer,flyer,flyer,flyer:1,flyer:1,flyer:1
,ID,1,1,1,1,1,1,1,1,2,2,2
,,Rotation,Rotation,Rotation,Rotation,Position,Position,Position,Mean Marker Error,Position,Position,Position
Frame,Time (Seconds),X,Y,Z,W,X,Y,Z,,X,Y,Z
"""
VICON = """Objects
100
,,Global Angle flyer:flyer,,,,,,Global Angle dock:dock,,,,,
Frame,Sub Frame,RX,RY,RZ,TX,TY,TZ,RX,RY,RZ,TX,TY,TZ
,,rad,rad,rad,mm,mm,mm,rad,rad,rad,mm,mm,mm
"""
ROWS = {
    MOTIVE: np.c_[FRAMES, TIME, Rotation.from_rotvec(TURNS).as_quat(), 1000 * POSITION, np.ones((40, 4))],
    VICON: np.c_[FRAMES + 1, 0 * FRAMES, TURNS, 1000 * POSITION, np.ones((40, 6))],
}


def export(header):
    return header + pd.DataFrame(ROWS[header]).to_csv(header=False, index=False)


@pytest.mark.parametrize("european", [False, True])
@pytest.mark.parametrize("header", ROWS, ids=["Motive", "Vicon"])
def test_an_export_is_read_by_the_name_of_its_body(tmp_path, header, european):
    text = export(header)
    (path := tmp_path / "take.csv").write_text(text.replace(",", ";").replace(".", ",") if european else text)
    with pytest.raises(UnnamedColumnsError) as caught:
        read_logs(path, COMMANDS, LogFormat(valves="a,b"))
    assert caught.value.flags.endswith("--pose flyer")
    reading = read_logs(path, COMMANDS, LogFormat(time="t", valves="a,b", pose="flyer"))
    assert_allclose(reading.log.time, TIME - 0.5, atol=1e-9)
    assert_allclose(reading.log.command_time, COMMANDS.t - 0.5)
    assert_allclose(reading.log.position, POSITION)
    assert_allclose(Rotation.from_quat(reading.log.attitude).as_rotvec(), TURNS, atol=1e-9)
    assert "assumed" in reading.notes[0]


def test_an_edited_first_line_keeps_the_unit_of_length(tmp_path):
    (path := tmp_path / "take.csv").write_text(export(MOTIVE).replace("Format Version", "Run 4"))
    assert_allclose(read_logs(path, COMMANDS, LogFormat(time="t", valves="a,b", pose="flyer")).log.position, POSITION)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (MOTIVE.replace(",,Rotation,", ",,Other,"), "Euler angles"),
        (VICON.replace("100\n", ""), "lacks the frame rate"),
    ],
    ids=["Motive", "Vicon"],
)
def test_an_export_that_leaves_the_pose_in_doubt_is_refused(tmp_path, text, cause):
    (path := tmp_path / "take.csv").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_logs(path, COMMANDS, LogFormat(time="t", valves="a,b", pose="flyer"))
