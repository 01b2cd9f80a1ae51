"""Each kind of file, written by its own library, is read to the numbers that went in."""

import shlex
import sqlite3
import struct

import h5py
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore
from scipy.io import savemat

from bandit_gym import InputError
from bandit_gym.models._logs.reading import LogFormat, UnnamedColumnsError, read_logs
from bandit_gym.models._logs.valve_model import ValveModel

TIME, COMMAND_TIME = np.arange(100) / 50, np.arange(20) / 10
POSE = np.column_stack([1 + TIME**2, 2 - TIME, 0.3 * TIME])
VALVES = np.random.default_rng(0).random((20, 4)) < 0.5
MOTION = pd.DataFrame(POSE, columns=["x", "y", "yaw"]).assign(t=TIME)
COMMANDS = pd.DataFrame(VALVES, columns=["s0", "s1", "s2", "s3"]).assign(t=COMMAND_TIME)
JOINED = pd.merge_asof(MOTION, COMMANDS.assign(t=COMMAND_TIME - 1e-9), on="t")
ARRAYS = {"t": TIME, "pose": POSE, "cmd_time": COMMAND_TIME, "valves": VALVES.astype(float)}
BY_COLUMN = {"time": "t", "valves": "s0,...,s3", "pose": "x,y,yaw"}
BY_ARRAY = {"time": "t,cmd_time", "valves": "valves", "pose": "pose"}
BY_TOPIC = {"valves": "/thrust", "pose": "/mocap"}
DEFINITION = "std_msgs/Header header  # when\nbool[4] switches\n"


def write_bag(path, defined=True):
    old = path.suffix == ".bag"
    store = get_typestore(Stores.ROS1_NOETIC if old else Stores.LATEST)
    store.register(get_types_from_msg(DEFINITION, "lab/msg/Thrust"))

    def new(name, *fields):
        return store.types[name.replace("/", "/msg/")](*fields)

    def header(time):
        return new(
            "std_msgs/Header", *[0] * old, new("builtin_interfaces/Time", 1000 + int(time), round(time % 1 * 1e9)), ""
        )

    messages = [("/thrust", t, new("lab/Thrust", header(t), row)) for t, row in zip(COMMAND_TIME, VALVES, strict=True)]
    for t, (x, y, yaw) in zip(TIME, POSE, strict=True):
        parts = (
            new("geometry_msgs/Point", x, y, 0.5),
            new("geometry_msgs/Quaternion", 0, 0, np.sin(yaw / 2), np.cos(yaw / 2)),
        )
        messages.append(("/mocap", t, new("geometry_msgs/PoseStamped", header(t), new("geometry_msgs/Pose", *parts))))
    storage = rosbag2.StoragePlugin.MCAP if path.name == "mcap" else rosbag2.StoragePlugin.SQLITE3
    with rosbag1.Writer(path) if old else rosbag2.Writer(path, version=8, storage_plugin=storage) as writer:
        kinds = {topic: message.__msgtype__ for topic, _, message in messages}
        links = {topic: writer.add_connection(topic, kind, typestore=store) for topic, kind in kinds.items()}
        for topic, t, message in sorted(messages, key=lambda each: each[1]):
            raw = (store.serialize_ros1 if old else store.serialize_cdr)(message, kinds[topic])
            writer.write(links[topic], 10**18 + round(t * 1e9), raw)
    if not defined:
        with sqlite3.connect(next(path.glob("*.db3"))) as database:
            database.execute("DELETE FROM message_definitions")
        database.close()


def write_mcap(path):
    write_bag(path.with_name("mcap"))
    next(path.with_name("mcap").glob("*.mcap")).rename(path)


def write_ulog(path, motors=VALVES, others=0):
    """From PX4's description of the format."""
    zeros, half = np.zeros_like(TIME), POSE[:, 2] / 2
    topics = {
        "vehicle_local_position:uint64_t timestamp;float x;float y;float z;": (TIME, np.c_[POSE[:, :2], zeros]),
        "vehicle_attitude:uint64_t timestamp;float[4] q;": (TIME, np.c_[np.cos(half), zeros, zeros, np.sin(half)]),
        "actuator_motors:uint64_t timestamp;float[6] control;": (COMMAND_TIME, np.c_[motors, np.full((20, 2), np.nan)]),
    }
    topics |= {f"debug_{k}:uint64_t timestamp;float x;": (TIME[:1], [[0.0]]) for k in range(others)}
    records = [(b"F", text.encode()) for text in topics]
    for index, (text, (times, rows)) in enumerate(topics.items()):
        records.append((b"A", struct.pack("<BH", 0, index) + text.partition(":")[0].encode()))
        records += [
            (b"D", struct.pack(f"<HQ{len(r)}f", index, round(1e6 * (t + 9)), *r))
            for t, r in zip(times, rows, strict=True)
        ]
    path.write_bytes(
        b"ULog\x01\x12\x35\x01" + bytes(8) + b"".join(struct.pack("<H", len(b)) + k + b for k, b in records)
    )


def write_workbook(path):
    with pd.ExcelWriter(path) as book:
        MOTION.to_excel(book, sheet_name="mocap", index=False, startrow=2)
        COMMANDS.to_excel(book, sheet_name="commands", index=False)
        book.sheets["mocap"]["A1"] = "Run 4"


def write_new_matlab(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        file.update({name: np.atleast_2d(array.T) for name, array in ARRAYS.items()})
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


def write_simulink(path):
    signals = np.zeros((1, 2), [("values", object), ("label", object)])
    signals[0, 0] = POSE.T[:, None, :], "pose"
    signals[0, 1] = JOINED.iloc[:, 4:].to_numpy(float), "valves"
    savemat(path, {"out": {"time": TIME[:, None], "signals": signals}})


KINDS = {
    "log.parquet": (JOINED.to_parquet, BY_COLUMN),
    "lists.parquet": (
        pd.DataFrame({"t": TIME, "pose": list(POSE), "valves": list(JOINED.iloc[:, 4:].values)}).to_parquet,
        BY_ARRAY,
    ),
    "log.csv.gz": (JOINED.to_csv, BY_COLUMN),
    "log.xlsx": (write_workbook, BY_COLUMN),
    "log.mat": (lambda path: savemat(path, ARRAYS), BY_ARRAY),
    "struct.mat": (
        lambda path: savemat(path, {"a": ARRAYS}),
        {k: "a." + v.replace(",", ",a.") for k, v in BY_ARRAY.items()},
    ),
    "old.mat": (lambda path: savemat(path, ARRAYS, format="4"), BY_ARRAY),
    "cell.mat": (lambda path: savemat(path, ARRAYS | {"notes": np.array([{"a": 1}, np.ones(3)], object)}), BY_ARRAY),
    "wide.mat": (
        lambda path: savemat(path, ARRAYS | {"pose": np.c_[np.zeros((100, 70)), POSE]}),
        BY_ARRAY | {"pose": "pose[70],...,pose[72]"},
    ),
    "simulink.mat": (write_simulink, {"time": "out.time", "valves": "out.valves", "pose": "out.pose"}),
    "new.mat": (write_new_matlab, BY_ARRAY),
    "log.npz": (lambda path: np.savez(path, **ARRAYS), BY_ARRAY),
    "records.npy": (lambda path: np.save(path, JOINED.to_records(index=False)), BY_COLUMN),
    "matrix.npy": (
        lambda path: np.save(path, JOINED.to_numpy(float)),
        {"time": "3", "valves": "4,...,7", "pose": "0,1,2"},
    ),
    "log.bag": (write_bag, BY_TOPIC),
    "ros2": (write_bag, BY_TOPIC | {"time": "header.stamp", "valves": "/thrust:switches"}),
    "log.mcap": (write_mcap, BY_TOPIC),
    "log.ulg": (write_ulog, {"valves": "actuator_motors", "pose": "vehicle_local_position,vehicle_attitude"}),
}


def assert_as_written(path, **arguments):
    log = read_logs(path, None, LogFormat(**arguments)).log
    assert_allclose(np.column_stack([log.time, log.position, log.attitude]), np.c_[TIME, POSE], atol=1e-6)
    assert_array_equal(ValveModel().shares(log, np.arange(21) / 10).round(4), VALVES)


@pytest.mark.parametrize("name", KINDS)
def test_each_kind_is_read_and_a_cut_one_gets_one_line(tmp_path, name):
    write, arguments = KINDS[name]
    write(path := tmp_path / name)
    assert_as_written(path, **arguments)
    store = next(path.glob("*.db3")) if path.is_dir() else path
    store.write_bytes(store.read_bytes()[:200])
    with pytest.raises(InputError, match=name):
        read_logs(path, None, LogFormat(**arguments))


@pytest.mark.parametrize("name", ["log.parquet", "log.xlsx", "log.bag", "log.ulg"])
def test_the_flags_that_are_proposed_read_the_log(tmp_path, name):
    KINDS[name][0](tmp_path / name)
    with pytest.raises(UnnamedColumnsError) as caught:
        read_logs(tmp_path / name, None, LogFormat())
    words = shlex.split(caught.value.flags)
    assert_as_written(tmp_path / name, **{flag[2:]: value for flag, value in zip(words[::2], words[1::2], strict=True)})


def test_a_message_that_the_bag_does_not_define_comes_from_its_file(tmp_path):
    write_bag(bag := tmp_path / "bag", defined=False)
    definition = tmp_path / "Thrust.msg"
    for text, names, cause in (
        (None, {}, r"does not define the message lab/msg/Thrust; pass Thrust\.msg"),
        (DEFINITION, {"pose": "/mocp"}, "no topic '/mocp'; did you mean '/mocap'"),
        (DEFINITION, {"valves": "/thrust:jets"}, r"no column 'jets'.*switches\[0\]"),
        (DEFINITION.replace("bool", "float64"), {}, "is that its definition"),
        ("{no: definition}", {}, "cannot be read as the definition"),
    ):
        definition.write_text(text or "")
        with pytest.raises(InputError, match=cause):
            read_logs(bag, None, LogFormat(msg=text and definition, **BY_TOPIC | names))
    definition.write_bytes(DEFINITION.replace("\n", "\r\n").encode("utf-16"))
    assert_as_written(bag, msg=definition, **BY_TOPIC)


def test_a_pickle_is_never_loaded(tmp_path):
    np.save(tmp_path / "objects.npy", np.array([{"t": 1}]))
    JOINED.to_pickle(tmp_path / "frame.pkl")
    for path in tmp_path.iterdir():
        with pytest.raises(InputError, match="pickle"):
            read_logs(path, None, LogFormat(**BY_COLUMN))


def test_nan_is_a_stopped_motor_that_keeps_its_number(tmp_path):
    running = VALVES & [True, False, True, True]
    write_ulog(path := tmp_path / "log.ulg", np.where(running, 1, np.nan))
    assert_array_equal(read_logs(path, None, LogFormat(**KINDS["log.ulg"][1])).log.valves, running)


def test_a_long_listing_shows_the_likely_topics(tmp_path):
    write_ulog(path := tmp_path / "log.ulg", others=70)
    with pytest.raises(InputError, match=r"vehicle_local_position \(100 messages\).* and 13 more"):
        read_logs(path, None, LogFormat())


def test_a_null_in_a_parquet_list_costs_one_row(tmp_path):
    poses = [None, [1.0, None, 0.0], *POSE[2:].tolist()]
    JOINED.assign(pose=poses).to_parquet(path := tmp_path / "log.parquet")
    log = read_logs(path, None, LogFormat(**BY_COLUMN | {"pose": "pose"})).log
    assert_array_equal(log.position, POSE[2:, :2])
