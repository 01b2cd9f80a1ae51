"""Each kind of ROS message is read in its own frames and on a clock that can be trusted."""

import shlex

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_types_from_msg, get_typestore

from bandit_gym import InputError
from bandit_gym.models._logs.readers import progress
from bandit_gym.models._logs.reading import LogFormat, UnnamedColumnsError, read_logs

TIME = np.arange(100) / 50
PLACE = 1 + TIME**2 + 1j * (2 - TIME)
VELOCITY = 2 * TIME - 1j
YAW = 1 + 0.3 * TIME
COMMAND_TIME = np.arange(20) / 10
VALVES = np.random.default_rng(0).random((20, 4)) < 0.5
EPOCH = 1_700_000_000  # s
DEFINITIONS = {
    "lab/msg/Thrust": "std_msgs/Header header\nbool[4] switches",
    "lab/msg/Valves": "bool[4] switches",
    "px4_msgs/msg/ActuatorMotors": "uint64 timestamp\nfloat32[6] control",
    "px4_msgs/msg/VehicleOdometry": (
        "uint64 timestamp\nuint8 pose_frame\nfloat32[3] position\nfloat32[4] q\n"
        "uint8 velocity_frame\nfloat32[3] velocity"
    ),
    "tf2_msgs/msg/TFMessage": "geometry_msgs/TransformStamped[] transforms",
}


class Recorder:
    """Makes messages of one version of ROS, and writes (topic, receive time, message) to bags."""

    def __init__(self, old=False):
        self.old = old
        self.store = get_typestore(Stores.ROS1_NOETIC if old else Stores.LATEST)
        for kind, text in DEFINITIONS.items():
            self.store.register(get_types_from_msg(text, kind))

    def new(self, kind, *fields):
        return self.store.types[(kind if "/" in kind else f"geometry_msgs/{kind}").replace("/", "/msg/")](*fields)

    def header(self, stamp, frame="map"):
        time = self.new("builtin_interfaces/Time", *divmod(round(stamp * 1e6) * 1000, 10**9))
        return self.new("std_msgs/Header", *[0] * self.old, time, frame)

    def turn(self, yaw):
        return self.new("Quaternion", 0.0, 0.0, np.sin(yaw / 2), np.cos(yaw / 2))

    def vector(self, value, kind="Vector3"):
        return self.new(kind, value.real, value.imag, 0.0)

    def odometry(self, stamps=EPOCH + TIME, late=0.0):
        for time, stamp, place, velocity, yaw in zip(TIME, stamps, PLACE, VELOCITY, YAW, strict=True):
            pose = self.new("Pose", self.vector(place, "Point"), self.turn(yaw))
            twist = self.new("Twist", self.vector(velocity * np.exp(-1j * yaw)), self.vector(0j))
            pose = self.new("PoseWithCovariance", pose, np.zeros(36))
            twist = self.new("TwistWithCovariance", twist, np.zeros(36))
            yield "/odom", time + late, self.new("nav_msgs/Odometry", self.header(stamp), "base", pose, twist)

    def commands(self, stamps=None):
        for index, (time, row) in enumerate(zip(COMMAND_TIME, VALVES, strict=True)):
            fields = ["lab/Valves"] if stamps is None else ["lab/Thrust", self.header(stamps[index])]
            yield "/thrust", time, self.new(*fields, row)

    def transforms(self, parent, child, places, yaws, topic="/tf"):
        for time, place, yaw in zip(TIME, places, yaws, strict=False):
            transform = self.new("Transform", self.vector(place), self.turn(yaw))
            stamped = self.new("TransformStamped", self.header(EPOCH + time, parent), child, transform)
            yield topic, time, self.new("tf2_msgs/TFMessage", [stamped])

    def write(self, path, *topics, compression=None):
        writer = rosbag1.Writer(path) if self.old else rosbag2.Writer(path, version=8)
        if compression:
            writer.set_compression(rosbag2.CompressionMode[compression], rosbag2.CompressionFormat.ZSTD)
        serialize = self.store.serialize_ros1 if self.old else self.store.serialize_cdr
        links = {}
        with writer:
            for topic, time, message in sorted((m for each in topics for m in each), key=lambda m: m[1]):
                if topic not in links:
                    links[topic] = writer.add_connection(topic, message.__msgtype__, typestore=self.store)
                writer.write(links[topic], EPOCH * 10**9 + round(time * 1e9), serialize(message, message.__msgtype__))
        return path


@pytest.fixture(scope="module")
def ros():
    return Recorder()


def read(path, **names):
    return read_logs(path, None, LogFormat(**{"valves": "/thrust", "pose": "/odom"} | names))


def proposed(path):
    with pytest.raises(UnnamedColumnsError) as caught:
        read_logs(path, None, LogFormat())
    words = shlex.split(caught.value.flags)
    return {flag[2:]: value for flag, value in zip(words[::2], words[1::2], strict=True)}


def assert_as_flown(reading, note=""):
    log = reading.log
    assert_allclose(log.time, TIME, atol=1e-5)
    assert_allclose(log.position @ [1, 1j], PLACE, atol=1e-5)
    assert_allclose(log.attitude[:, 0], YAW, atol=1e-5)
    assert_allclose(log.command_time, COMMAND_TIME, atol=1e-5)
    assert_array_equal(log.valves, VALVES)
    assert note in " ".join(reading.notes)


def test_the_twist_of_odometry_is_in_the_body_frame(ros, tmp_path):
    bag = ros.write(tmp_path / "bag", ros.odometry(), ros.commands())
    assert_allclose(read(bag, velocity="/odom").log.velocity @ [1, 1j], VELOCITY, atol=1e-9)
    planar = {
        "attitude": "/odom:pose.pose.orientation.z",
        "velocity": "/odom:twist.twist.linear.x,twist.twist.linear.y",
    }
    turned = VELOCITY * np.exp(1j * (np.sin(YAW / 2) - YAW))  # that column stands in for a yaw
    assert_allclose(read(bag, pose=None, **planar).log.velocity @ [1, 1j], turned, atol=1e-9)
    alone = read(bag, pose=None, velocity="/odom").log
    assert_allclose(alone.velocity @ [1, 1j, 0], VELOCITY * np.exp(-1j * YAW), atol=1e-9)


@pytest.mark.parametrize("frame", [1, 2, 3])
def test_px4_messages_read_as_from_a_ulog(ros, tmp_path, frame):
    velocities = VELOCITY * np.exp(-1j * YAW) if frame == 3 else VELOCITY
    messages = []
    for time, place, velocity, yaw in zip(TIME, PLACE, velocities, YAW, strict=True):
        pose = np.float32([place.real, place.imag, 0]), np.float32([np.cos(yaw / 2), 0, 0, np.sin(yaw / 2)])
        fields = round(1e6 * (9 + time)), 1, *pose, frame, np.float32([velocity.real, velocity.imag, 0])
        messages.append(("/fmu/out/vehicle_odometry", time + 0.05, ros.new("px4_msgs/VehicleOdometry", *fields)))
    for time, row in zip(COMMAND_TIME, VALVES, strict=True):
        control = np.float32(np.where([*row, False, False], 1, np.nan))
        motors = ros.new("px4_msgs/ActuatorMotors", round(1e6 * (9 + time)), control)
        messages.append(("/fmu/out/actuator_motors", time, motors))
    bag = ros.write(tmp_path / "bag", messages)
    names = proposed(bag)
    odometry = names["pose"]
    if frame == 2:  # fixed in the world, but with another heading than the pose's frame
        with pytest.raises(InputError, match="velocity_frame"):
            read(bag, **names, velocity=odometry)
        assert_as_flown(read(bag, **names | {"pose": f"{odometry}:position,q[1],q[2],q[3],q[0]"}, time="timestamp"))
    else:
        assert_as_flown(reading := read(bag, **names, velocity=odometry))
        assert_allclose(reading.log.velocity @ [1, 1j], VELOCITY, atol=1e-5)


@pytest.mark.parametrize("compression", [None, "FILE", "MESSAGE"])
def test_a_split_bag_needs_no_metadata(ros, tmp_path, compression):
    messages = [*ros.odometry(), *ros.commands()]
    (run := tmp_path / "run").mkdir()
    for second, number in enumerate([9, 10]):
        part = ros.write(
            tmp_path / f"run_{number}", [m for m in messages if int(m[1]) == second], compression=compression
        )
        file = next(part.glob("*.db3*"))
        file.rename(run / file.name)
    assert_as_flown(read(run))
    (run / "another.db3").touch()
    with pytest.raises(InputError, match="more than one recording"):
        read(run)


@pytest.mark.parametrize(
    ("stamps", "late", "note"),
    [
        (EPOCH + COMMAND_TIME, 0.05, ""),
        (None, 0.05, "/thrust has no header.stamp"),
        (0 * COMMAND_TIME, 0.05, "header.stamp is zero"),
        (0 * COMMAND_TIME + EPOCH, 0.05, "header.stamp is frozen"),
        (EPOCH + COMMAND_TIME - 37, 0.0, "37.0 s apart, so the bag's receive time"),
        (EPOCH + COMMAND_TIME, 0.3, "0.30 s apart"),
    ],
)
def test_stamps_are_used_where_they_are_a_clock(ros, tmp_path, stamps, late, note):
    bag = ros.write(tmp_path / "bag", ros.odometry(late=late), ros.commands(stamps))
    assert_as_flown(read(bag, time="header.stamp"), note)


def test_a_clock_that_runs_at_another_pace_is_named(ros, tmp_path):
    bag = ros.write(tmp_path / "bag", ros.odometry(TIME / 2), ros.commands(COMMAND_TIME / 2))
    assert_as_flown(read(bag), "pass --time header.stamp")
    assert_allclose(read(bag, time="header.stamp").log.time, TIME / 2, atol=1e-6)


@pytest.mark.parametrize("old", [False, True])
def test_tf_gives_the_one_frame_that_moves(ros, tmp_path, old):
    ros = Recorder(old) if old else ros
    camera = ros.transforms("base", "camera", [0.1j] * 100, [0.0] * 100)
    bag = ros.write(
        tmp_path / ("a.bag" if old else "a"), ros.transforms("map", "/base", PLACE, YAW), camera, ros.commands()
    )
    assert_as_flown(read(bag, **proposed(bag)), "base in map")


def test_tf_composes_the_frames_above_the_one_that_is_named(ros, tmp_path):
    table = ros.transforms("map", "table", [3 + 0j], [np.pi / 2], "/tf_static")
    cart = ros.transforms("table", "cart", TIME + 0j, -TIME)
    in_cart = ((PLACE - 3) / 1j - TIME) * np.exp(1j * TIME)
    base = ros.transforms("cart", "base", in_cart, YAW - np.pi / 2 + TIME)
    bag = ros.write(tmp_path / "bag", table, cart, base, ros.commands())
    assert_as_flown(read(bag, pose="/tf:base"), "base in map, through cart, table")
    for pose, cause in {"/tf": "2 frames that move.*cart, base", "/tf:bass": "no frame 'bass'"}.items():
        with pytest.raises(InputError, match=cause):
            read(bag, pose=pose)


def test_only_the_command_line_shows_the_progress_of_a_long_bag(ros, tmp_path, monkeypatch, capsys):
    from typer.testing import CliRunner

    from bandit_gym.training._cli.main import app

    monkeypatch.setattr(progress, "LONG_READ", 50)
    bag = ros.write(tmp_path / "bag", ros.odometry(), ros.commands())
    read(bag)
    assert not capsys.readouterr().err
    words = ["identify", str(bag), "--pose", "/odom:none", "--valves", "/thrust"]  # refused before any fit
    assert "Reading /odom: 100%" in CliRunner().invoke(app, words).stderr
