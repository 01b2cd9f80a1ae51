"""The logic of examples/ros2_node.py, on a stand-in for rclpy whose clock the test moves."""

import contextlib
import runpy
import sys
from pathlib import Path
from types import SimpleNamespace as Fields

import numpy as np
import pytest

EXAMPLE = Path(__file__).parent.parent / "examples/ros2_node.py"
START = 1_700_000_000 * 10**9  # ns
DUTIES = [0.0, 0.25, 1.0, 0.6, 0.0, 0.0, 0.0, 0.0]


def message_type(field, layout, **others):
    return type("Message", (), {"get_fields_and_field_types": staticmethod(lambda: {field: layout}), **others})


class FakeTimer:
    def __init__(self, node, period, callback):
        self.node, self.timer_period_ns, self.callback = node, round(period * 1e9), callback
        self.reset()

    def reset(self):
        self.due = self.node.clock + self.timer_period_ns

    def cancel(self):
        self.due = np.inf


class FakeNode:
    parameters = {}

    def __init__(self, name):
        self.clock, self.fake_timers, self.listeners, self.sent = START, [], {}, {}

    def declare_parameter(self, name, default):
        return Fields(value=self.parameters.get(name, default))

    def get_clock(self):
        return Fields(now=lambda: Fields(nanoseconds=self.clock, to_msg=lambda: self.clock))

    def create_publisher(self, kind, topic, qos):
        sent = self.sent[topic] = []
        return Fields(publish=lambda message: sent.append((self.clock, message)), wait_for_all_acked=lambda _: True)

    def create_subscription(self, kind, topic, callback, qos):
        self.listeners[topic] = Fields(kind=kind, hear=callback, qos=qos)

    def create_timer(self, period, callback):
        self.fake_timers.append(FakeTimer(self, period, callback))
        return self.fake_timers[-1]

    def run_for(self, seconds):
        end = self.clock + round(seconds * 1e9)
        while (timer := min(self.fake_timers, key=lambda each: each.due)).due <= end:
            self.clock = timer.due
            timer.reset()
            timer.callback()
        self.clock = end


@pytest.fixture
def example(monkeypatch):
    modules = {
        "rclpy": Fields(init=lambda **_: None, shutdown=lambda: None),
        "rclpy.duration": Fields(Duration=Fields),
        "rclpy.node": Fields(Node=FakeNode),
        "rclpy.qos": Fields(qos_profile_sensor_data="best effort"),
        "rclpy.signals": Fields(SignalHandlerOptions=Fields(NO=0)),
        "geometry_msgs.msg": Fields(PoseStamped="PoseStamped"),
        "nav_msgs.msg": Fields(Odometry="Odometry"),
        "std_msgs.msg": Fields(
            String=Fields,
            Float32MultiArray=message_type("data", "sequence<float>"),
            Int16MultiArray=message_type("data", "sequence<int16>"),
        ),
        "ff_msgs.msg": Fields(ThrusterCommand=message_type("switches", "boolean[8]", header=Fields())),
        "px4_msgs.msg": Fields(ActuatorMotors=message_type("control", "float[12]", timestamp=0)),
        "my_msgs.msg": Fields(Four=message_type("data", "boolean[4]")),
    }
    for name, module in modules.items():
        monkeypatch.setitem(sys.modules, name, module)
    monkeypatch.setattr(FakeNode, "parameters", {})
    return runpy.run_path(str(EXAMPLE))


def node_with_fixed_duties(example, **parameters):
    FakeNode.parameters.update(parameters)
    node = example["ValveNode"]()
    node.controller.command = lambda time: np.array(DUTIES)
    return node


def pose_message(clock, x, kind="PoseStamped"):
    position, attitude = Fields(x=x, y=0.0, z=0.5), Fields(x=0.0, y=0.0, z=0.0, w=1.0)
    pose = Fields(position=position, orientation=attitude)
    body = {
        "PoseStamped": {"pose": pose},
        "Odometry": {"pose": Fields(pose=pose)},
        "TransformStamped": {"transform": Fields(translation=position, rotation=attitude)},
    }
    return Fields(header=Fields(stamp=Fields(sec=clock // 10**9, nanosec=clock % 10**9)), **body[kind])


@pytest.mark.parametrize("kind", ["PoseStamped", "Odometry", "TransformStamped"])
def test_it_waits_for_a_pose_and_then_fires_toward_the_goal(example, kind):
    node = example["ValveNode"]()
    node.run_for(0.15)
    assert node.sent["status"][-1][1].data.startswith("waiting") and not any(node.sent["valves"][-1][1].data)
    node.listeners["pose"].hear(pose_message(node.clock, 1.5, kind))
    node.listeners["goal"].hear(pose_message(node.clock, 2.0))
    node.run_for(0.1)
    forces = np.array([thruster.force for thruster in node.controller.config.vehicle.thrusters])
    assert (node.sent["valves"][-1][1].data @ forces)[0] > 0.1
    assert node.sent["status"][-1][1].data == "flying" and node.listeners["pose"].qos == "best effort"


@pytest.mark.parametrize(
    ("valve_type", "field", "on_off", "element"),
    [
        ("ff_msgs/msg/ThrusterCommand", "switches", False, bool),
        ("std_msgs/Int16MultiArray", "data", False, int),
        ("std_msgs/msg/Float32MultiArray", "data", True, float),
    ],
)
def test_switches_are_on_for_each_valves_duty(example, valve_type, field, on_off, element):
    node = node_with_fixed_duties(example, valve_type=valve_type, valve_field=field, on_off=on_off)
    node.run_for(0.4)
    times = np.array([clock - START for clock, _ in node.sent["valves"]]) * 1e-9
    switches = [getattr(message, field) for _, message in node.sent["valves"]]
    assert {type(each) for row in switches for each in row} == {element}
    assert np.diff(times) @ np.array(switches[:-1], float) == pytest.approx(0.3 * np.array(DUTIES), abs=1e-5)
    assert all(row[2] for row in switches), "a full duty has no gap between periods"


def test_px4_gets_its_twelve_controls_and_a_timestamp(example):
    node = node_with_fixed_duties(example, valve_type="px4_msgs/msg/ActuatorMotors", valve_field="control")
    node.run_for(0.1)
    ((clock, message),) = node.sent["valves"]
    assert message.control == [*DUTIES, 0, 0, 0, 0] and message.timestamp == clock // 1000


def test_a_field_with_too_few_valves_is_refused(example):
    with pytest.raises(ValueError, match="too short"):
        node_with_fixed_duties(example, valve_type="my_msgs/msg/Four")


@pytest.mark.parametrize("cause", [KeyboardInterrupt, RuntimeError])
def test_the_valves_shut_however_the_node_ends(example, monkeypatch, cause):
    messages = []

    def spin(node):
        node.controller.command = lambda time: np.array(DUTIES)
        node.run_for(0.1)
        messages.append(node.sent["valves"])
        raise cause

    monkeypatch.setattr("signal.signal", lambda *_: None)
    sys.modules["rclpy"].spin = spin
    with contextlib.nullcontext() if cause is KeyboardInterrupt else pytest.raises(cause):
        example["main"]()
    assert [message.data for _, message in messages[0]] == [DUTIES, [0.0] * 8]
