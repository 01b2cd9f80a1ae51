"""Logs as people save them are read to the numbers that were written, or refused with the cause."""

import gzip
import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.transform import Rotation

from bandit_gym._io.errors import InputError
from bandit_gym.config import Config
from bandit_gym.models import identify
from bandit_gym.models._logs.readers import csv_files as file_table
from bandit_gym.models._logs.readers import table
from bandit_gym.models._logs.reading import LogFormat, read_logs

TEXT = """t,x,y,Gier°,a,b,c
0.0,1.5,-2.25,0.125,1,0,0
0.25,1.625,-2.5,0.25,0,1,1
0.5,1.75,-2.75,0.375,0,0,0
0.75,1.875,-3.0,0.5,1,1,0
"""
TIME = [0, 0.25, 0.5, 0.75]
POSITION = [[1.5, -2.25], [1.625, -2.5], [1.75, -2.75], [1.875, -3.0]]
YAW = [0.125, 0.25, 0.375, 0.5]
VALVES = [[1, 0, 0], [0, 1, 1], [0, 0, 0], [1, 1, 0]]


def frame(**changes):
    columns = {"t": TIME, "x": [x for x, _ in POSITION], "y": [y for _, y in POSITION], "Gier°": YAW}
    return pd.DataFrame(columns | dict(zip("abc", np.transpose(VALVES), strict=True)) | changes)


@pytest.fixture
def read(tmp_path):
    def read(log, **names):
        if not isinstance(log, pd.DataFrame):
            (tmp_path / "log.csv").write_bytes(log.encode() if isinstance(log, str) else log)
            log = tmp_path / "log.csv"
        return read_logs(log, None, LogFormat(**{"time": "t", "valves": "a,b,c", "pose": "x,y,Gier°"} | names))

    return read


def assert_as_written(reading):
    assert_array_equal(reading.log.time, TIME)
    assert_array_equal(reading.log.position, POSITION)
    assert_array_equal(reading.log.attitude[:, 0], YAW)
    assert_array_equal(reading.log.valves, VALVES)
    assert reading.dropped_rows == 0


SAVED = {
    "plain": TEXT,
    **{encoding: TEXT.encode(encoding) for encoding in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")},
    "stray byte": b"Caf\xe9\n" + TEXT.encode(),
    "tabs": TEXT.replace(",", "\t"),
    "decimal commas": TEXT.replace(",", ";").replace(".", ","),
    "quoted decimal commas": frame().astype(str).map(lambda cell: cell.replace(".", ",")).to_csv(index=False),
    **{repr(end): TEXT.replace("\n", end) for end in ("\r\n", "\r", "\r\r\n")},
    "capitals and padding": TEXT.upper().replace(",", " , "),
    "titles": 'Run 4; 5" nozzle\nt,12:00\n\n' + TEXT,
    "commented header": "# " + TEXT,
    "empty rows": TEXT.replace("\n", "\n\n,,,,,,\n  \n"),
    "trailing separators": TEXT.replace("\n", ",\n"),
    "trailing separators in rows only": TEXT.replace("0\n", "0,,\n"),
    "minus signs": TEXT.replace("-", "−"),
    "words": frame(a=["TRUE", "false", "False", "true"], b=["off", "ON", "Off", "on"]).to_csv(index=False),
    "unused junk": frame(note=["two\nlines", "inf", "", '"']).to_csv(index=False),
    "timestamps": frame(t=[f"2025-03-04T10:00:00.{part}Z" for part in ("0", "25", "5", "750")]).to_csv(index=False),
    "slashes": frame(t=[f"2025/03/04 10:00:0{time}" for time in TIME]).to_csv(index=False),
    "clock": frame(t=["10:00:00", "10:00:00.25", "10:00:00,5", "10:00:00.75"]).to_csv(index=False),
    "epoch": frame(t=np.add(TIME, 1.7e9)).to_csv(index=False),
    "units": TEXT.replace("c\n", "c\n[s],[m],[m],[rad],-,-,-\n"),
    "gzip": gzip.compress(TEXT.encode("utf-16")),
    "frame": frame(),
    "frame of text": frame().astype(str),
    "frame of nullable types": frame().convert_dtypes(),
    "frame of durations": frame(t=pd.to_timedelta(TIME, unit="s")),
    "frame indexed by time": frame().set_index("t"),
}


@pytest.mark.parametrize("cells", [table.CHUNK_CELLS, 16])
@pytest.mark.parametrize("way", SAVED)
def test_every_way_of_saving_gives_the_same_numbers(read, monkeypatch, way, cells):
    for module in (file_table, table):
        monkeypatch.setattr(module, "CHUNK_CELLS", cells)
    assert_as_written(read(SAVED[way]))


@pytest.mark.parametrize(
    ("first", "factor"), [(0, 1e3), (0, 1e6), (7e12, 1e9), (1.7e12, 1e3), (1.7e15, 1e6), (1.7e18, 1e9)]
)
def test_the_unit_of_time_shows_in_its_size(read, first, factor):
    assert_allclose(read(frame(t=first + factor * np.array(TIME))).log.time, TIME, atol=1e-6)


def test_units_come_from_a_flag_or_from_the_names(read):
    assert_allclose(read(TEXT, time_unit="µs", length_unit="mm").log.position, np.divide(POSITION, 1000))
    log = read(TEXT.replace("t,x,y,Gier°", "t_ms,x [cm],y (cm),yaw_deg"), time="t_ms", pose="x [cm],y (cm),yaw_deg").log
    assert_allclose(np.hstack([1000 * log.time[:, None], 100 * log.position]), np.column_stack([TIME, POSITION]))
    assert_allclose(log.attitude[:, 0], np.radians(YAW))


@pytest.mark.parametrize("names", ["qx,qy,qz,qw", "Q_W,Q_X,Q_Y,Q_Z", "roll,pitch,yaw", "yaw,pitch,roll"])
def test_an_attitude_takes_its_order_from_its_names(read, names):
    turns = Rotation.random(4, rng=0)
    angles = dict(zip(("yaw", "pitch", "roll"), turns.as_euler("ZYX").T, strict=True))
    parts = {stem + axis: each for stem in ("q", "q_") for axis, each in zip("xyzw", turns.as_quat().T, strict=True)}
    reading = read(frame(**angles, **parts), pose=None, attitude=names)
    assert (Rotation.from_quat(reading.log.attitude) * turns.inv()).magnitude().max() < 1e-12 and not reading.notes


def test_duty_cycles_may_be_shares_or_percent(read):
    for log in (frame(a=[0.25, 0, 1, 0.5]), frame(a=["25%", "0", "100 %", "0,5"])):
        assert_array_equal(read(log.to_csv(index=False)).log.valves[:, 0], [0.25, 0, 1, 0.5])


def test_timestamps_keep_their_nanoseconds(read):
    stamps = pd.date_range("2025-03-04", periods=4, freq="1000001ns", tz="Europe/Oslo")
    text = frame(t=[stamp.isoformat() for stamp in stamps]).to_csv(index=False)
    for reading in (read(text), read(frame().set_axis(stamps), time=None)):
        assert_allclose(reading.log.time, np.arange(4) * 1.000001e-3, rtol=1e-12)


@pytest.mark.parametrize(
    "cells",
    [
        VALVES,
        list(np.array(VALVES, float)),
        [tuple(row) for row in np.array(VALVES, bool)],
        ["(1;0;0)", "0 1 1", "{off|off|off}", "True,True,False"],
        ["[1, 0, 0]", "(0, 1, 1)", "[0,0,0]", "[1, 1, 0]"],
        [1, 6, 0, 3],
        [1.0, 6.0, 0.0, 3.0],
        ["0x01", "0X6", "0x0", "0x03"],
        ["0b1", "0b110", "0b0", "0b011"],
        ["100", "011", "000", "110"],
        ["0x100", "0x011", "0x000", "0x110"],
    ],
)
def test_valves_in_one_cell(read, cells):
    log = frame(v=cells)
    assert_as_written(read(log, valves="v"))
    assert_as_written(read(log.to_csv(index=False), valves="v"))


def test_the_valve_count_settles_masks_and_digits(read):
    assert_as_written(read(frame(v=[100, 11, 0, 110]), valves="v", valve_count=3))
    assert_array_equal(read(frame(v=[1, 6, 0, 3]), valves="v", valve_count=5).log.valves[1], [0, 1, 1, 0, 0])
    assert_array_equal(read(frame(v=[1, 10, 0, 11]), valves="v", valve_count=4).log.valves[1], [0, 1, 0, 1])
    assert_array_equal(read(frame(v=[2**31, 0, 0, 0]), valves="v").log.valves[0], [0] * 31 + [1])
    assert_array_equal(read(TEXT, valves="a").log.valves, [[1], [0], [0], [1]])


def test_dropped_rows_are_counted_aloud(read):
    reading = read(TEXT + "1.0,,1,1,0,0,0\n1.25,1,1,1,0,NaN,0\n1.5,7,1,1,0,0,0\n1.5,8,1,1,0,0,0\n1.75,1")
    assert reading.dropped_rows == 4
    assert_array_equal(reading.log.time, [*TIME, 1.5])
    assert reading.log.position[-1, 0] == 8
    assert reading.notes == (
        "Dropped 3 rows with empty cells, most in 'b'; the first is row 6.",
        "Dropped 1 row with the same time as the next; the first is row 8.",
    )


def test_degrees_apply_to_yaw_and_gyro(read):
    log = read(frame(**{"Gier°": [90, 180, -90, 0], "r": [180] * 4}), gyro=["r"], degrees=True).log
    assert_allclose(log.attitude[:, 0] / np.pi, [0.5, 1, -0.5, 0])
    assert_allclose(log.gyro, np.pi)


def test_an_unwrapped_yaw_is_not_taken_for_degrees(read):
    assert read(frame(**{"Gier°": np.add(YAW, 100)})).log.attitude[0, 0] == 100.125


@pytest.mark.parametrize(
    ("log", "names", "message"),
    [
        (TEXT, {"time": "clock"}, "no column 'clock'; its columns are t, x, y, Gier°, a, b, c$"),
        ("Run 4\n" + TEXT, {"time": None, "valves": None, "pose": None}, "its time and its valves.*are t, x, y"),
        (TEXT.replace("b,c", "b,x"), {"valves": "a,b"}, "2 columns named 'x'"),
        (TEXT, {"valves": "a,A"}, "'a' is named twice"),
        ("Run 4\n\n" + TEXT.replace("\n0.5,", "\n\n0.2,"), {}, "row 7, column 't': time runs backwards"),
        (TEXT.replace("1.75", "1.7x"), {}, "row 4, column 'x': '1.7x' is not a number"),
        (TEXT.replace("1.75", "1.\x0075"), {}, "row 4, column 'x'.*not a number"),
        (frame(n=["a\nb", "", "", ""], x=[1, 2, "?", 4]).to_csv(index=False), {}, "row 5, column 'x'"),
        (frame(x=[1, 2, "?", 4]).set_axis(list("pqrs")), {}, r"row 2 \(index r\), column 'x'"),
        (TEXT.replace("1.75", "-inf"), {}, "row 4, column 'x': -inf cannot be a measurement"),
        (TEXT.replace("1.75", "3.4e38"), {}, "row 4, column 'x'.*cannot be a measurement"),
        (TEXT.replace("1.75", '"1,750"'), {}, "row 4, column 'x': '1,750' is ambiguous"),
        (TEXT.replace("1.75", "1,75"), {}, "row 4: there are more cells than the header's 7"),
        (TEXT.replace("1.75", '"1.75'), {}, "row 4: a quotation mark is never closed"),
        (frame(t=["2025-03-04T10:00:00", "soon", "", ""]), {}, "row 1, column 't': 'soon' is not a time"),
        (frame(a=[0, 1.5, 1, 0]), {}, "row 1, column 'a': 1.5 is not a valve's state"),
        (TEXT.replace("c\n", "c\ns,mm,mm,rad\n"), {"length_unit": "cm"}, "'x' is in mm, and it is given as in cm"),
        (TEXT.replace("c\n", "c\ns,mm,kg,rad\n"), {}, "'y' is in 'kg'"),
        (TEXT, {"time_unit": "days"}, "one of s, ms, us, ns"),
        (frame(v=["[1,0]", "[1,0]", "[1]", "[0,0]"]), {"valves": "v"}, "row 2.*2 valves, and this cell lists 1"),
        (frame(v=["[1,0]", "[1,0]", "[1,2]", "[0,0]"]), {"valves": "v"}, "row 2.*neither a list"),
        (frame(v=[[0] * 33] * 4), {"valves": "v"}, "33 valves, and the limit is 32"),
        (frame(v=[1, 9, 0, 3]), {"valves": "v", "valve_count": 3}, "row 1.*more bits than 3 valves"),
        (frame(v=[1, -1, 0, 3]), {"valves": "v"}, "row 1.*nor a bit mask"),
        (frame(v=[100, 11, 0, 110]), {"valves": "v"}, "a bit mask or a digit for each valve"),
        (frame(**{"Gier°": [178, 179, -179, -178]}), {}, "looks like degrees"),
        (frame(q=0, r=0, s=0, w=[1, 1, 2, 1]), {"pose": None, "attitude": "q,r,s,w"}, "row 2.*has length 2"),
        (frame(x=np.nan), {}, "'x' lacks the most"),
        (frame(p=0, q=0, r=0), {"gyro": "p,q,r"}, "the pose is planar and the gyro is 3-D"),
        (TEXT, {"pose": "x,y"}, "pose takes the columns x,y,yaw or"),
        ("\n", {}, "is empty"),
        (TEXT.splitlines()[0], {}, "no rows"),
        (b"PK\x03\x04", {}, "workbook"),
        ("time_s,log_version\n0,2\n", {}, "log_version 2"),
        ("time_s,drone,log_version\n0,0,1\n", {}, "a swarm's log"),
    ],
    ids=lambda value: value[:30] if isinstance(value, str) else "",
)
def test_a_refusal_names_its_cause(read, log, names, message):
    with pytest.raises(InputError, match=message):
        read(log, **names)


@pytest.mark.parametrize("limit", ["MAX_ROWS", "MAX_BYTES", "MAX_COLUMNS", "MAX_LINE"])
def test_a_file_beyond_a_limit_is_refused(read, monkeypatch, limit):
    monkeypatch.setattr(file_table, limit, 5)
    with pytest.raises(InputError, match=r"limit (of|is) 5\b"):
        read(TEXT + "\n" * 200)


def test_a_long_line_is_found_late_in_a_file(read):
    with pytest.raises(InputError, match="row 506: the line is longer"):
        read(TEXT + "\n" * 500 + "1" * 600_000)


@pytest.fixture
def flight(tmp_path):
    """A folder with our own log, in which each valve gives 0.01 m/s² and the true state is unreadable."""
    random = np.random.default_rng(0)
    valves = random.integers(0, 2, (301, 8))
    directions = np.array([thruster.direction for thruster in Config().vehicle.thrusters])
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    log = pd.DataFrame(valves, columns=[f"valve_{valve}" for valve in range(8)], dtype=float)
    log[["accel_x", "accel_y", "accel_z"]] = 0.01 * valves @ directions + random.normal(0, 1e-5, (301, 3))
    log.iloc[-1] = np.nan
    log[["gyro_x", "gyro_y", "gyro_z"]] = random.normal(0, 1e-5, (301, 3))
    log.assign(time_s=np.arange(301) / 10, x="?", log_version=1).to_csv(tmp_path / "flight.csv", index=False)
    config = {"navigation": "long.gone:Navigator", "vehicle": {"mass": 12.0}}
    (tmp_path / "flight.json").write_text(json.dumps({"log_version": 1, "config": config}))
    return tmp_path


def test_our_own_log_needs_no_arguments(flight):
    result = identify(flight)
    assert (result.rows, result.dropped_rows, result.mass) == (301, 0, 12.0)
    assert_allclose([valve.thrust_n for valve in result.valves], 0.12, rtol=0.01)


def test_a_broken_description_matters_only_when_it_is_needed(flight):
    (flight / "flight.json").write_text("{")
    with pytest.raises(InputError, match=r"cannot take the design from .*flight\.json"):
        identify(flight)
    assert identify(flight / "flight.csv", mass=5).mass == 5


def test_what_is_no_log_is_refused(tmp_path):
    with pytest.raises(InputError, match=r"cannot read .*flight\.csv"):
        identify(tmp_path)
    with pytest.raises(InputError, match="a path or a pandas DataFrame"):
        identify([1, 2])
