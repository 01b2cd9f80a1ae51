"""A ROS 2 node that flies a vehicle from a tracker's poses. It has never flown on hardware.

    python ros2_node.py --ros-args -p config:=twin/vehicle.toml -p pose_topic:=/vrpn_mocap/robot/pose

The flight begins with the first pose. docs/how-to/ros.md explains the parameters.
"""

import contextlib
import importlib
import re
import signal

import rclpy
from geometry_msgs.msg import PoseStamped
from rclpy.duration import Duration
from rclpy.node import Node
from rclpy.qos import qos_profile_sensor_data
from rclpy.signals import SignalHandlerOptions
from std_msgs.msg import String

from bandit_gym.agents import Controller

PARAMETERS = {
    "agent": "pd",
    "config": "free-flyer",
    "task": "pose",
    "thruster_model": "",
    "log": "",
    "pose_topic": "pose",
    "pose_type": "geometry_msgs/msg/PoseStamped",
    "goal_topic": "goal",
    "status_topic": "status",
    "valve_topic": "valves",
    "valve_type": "std_msgs/msg/Float32MultiArray",
    "valve_field": "data",
    "on_off": False,  # whether the node times the pulses; it always does for a field of booleans or integers
}


def message_class(name):
    package, *_, message = name.split("/")
    return getattr(importlib.import_module(f"{package}.msg"), message)


def pose_in(message):
    """Return the position and the quaternion of a PoseStamped, an Odometry or a TransformStamped."""
    if hasattr(message, "transform"):
        p, q = message.transform.translation, message.transform.rotation
    else:
        pose = getattr(message.pose, "pose", message.pose)
        p, q = pose.position, pose.orientation
    return [p.x, p.y, p.z], [q.x, q.y, q.z, q.w]


class ValveNode(Node):
    def __init__(self):
        super().__init__("bandit_controller")
        given = {name: self.declare_parameter(name, default).value for name, default in PARAMETERS.items()}
        options = {name: given[name] or None for name in ("thruster_model", "log")}
        self.controller = Controller(given["agent"], given["config"], given["task"], **options)
        self.goal = {}
        self.closings = []  # when each valve is to shut, in s

        self.valve_type = message_class(given["valve_type"])
        self.field = given["valve_field"]
        layout = self.valve_type.get_fields_and_field_types()[self.field]  # such as boolean[8] or sequence<int16>
        self.element = bool if "bool" in layout else int if "int" in layout else float
        fixed = re.search(r"\[(\d+)]", layout)
        self.length = int(fixed[1]) if fixed else self.controller.config.vehicle.valve_count
        if self.length < self.controller.config.vehicle.valve_count:
            raise ValueError(f"{self.field} is a {layout}, which is too short for this vehicle's valves")
        self.on_off = given["on_off"] or self.element is not float

        self.valves = self.create_publisher(self.valve_type, given["valve_topic"], 10)
        self.status = self.create_publisher(String, given["status_topic"], 10)
        pose_type = message_class(given["pose_type"])
        self.create_subscription(pose_type, given["pose_topic"], self.on_pose, qos_profile_sensor_data)
        self.create_subscription(PoseStamped, given["goal_topic"], self.on_goal, 10)
        self.create_timer(self.controller.period, self.on_period)
        self.pulse_timer = self.create_timer(self.controller.period, self.switch)
        self.pulse_timer.cancel()

    def now(self):
        return self.get_clock().now().nanoseconds * 1e-9

    def on_pose(self, message):
        stamp = message.header.stamp
        self.controller.measure(stamp.sec + stamp.nanosec * 1e-9, *pose_in(message))

    def on_goal(self, message):
        position, attitude = pose_in(message)
        self.goal = {"goal": position}
        if self.controller.task in ("Bandit/Pose-v0", "Bandit/Track-v0"):
            self.goal["goal_attitude"] = attitude

    def on_period(self):
        duties = self.controller.command(self.now(), **self.goal)
        if self.on_off:
            # A full duty lasts into the next period, and ends by itself if that period never comes.
            start = self.now()
            self.closings = [start + self.controller.period * (2 if duty == 1 else duty) for duty in duties]
            self.switch()
        else:
            self.send(duties)
        self.status.publish(String(data=self.controller.status))

    def switch(self):
        """Send which valves are open now, and wake again when the next one is to shut."""
        now = self.now()
        self.send([closing > now for closing in self.closings])
        self.pulse_timer.cancel()
        if waits := [closing - now for closing in self.closings if closing > now]:
            self.pulse_timer.timer_period_ns = int(min(waits) * 1e9) + 1
            self.pulse_timer.reset()

    def send(self, values):
        """Valves beyond the given values are shut."""
        message, now = self.valve_type(), self.get_clock().now()
        padded = [*values, *[0] * (self.length - len(values))]
        setattr(message, self.field, [self.element(value) for value in padded])
        if hasattr(message, "header"):
            message.header.stamp = now.to_msg()
        if hasattr(message, "timestamp"):  # PX4's, in µs
            message.timestamp = now.nanoseconds // 1000
        self.valves.publish(message)


def main():
    # ROS's own handlers would close the publisher before the valves could be shut.
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    for stop in (signal.SIGINT, signal.SIGTERM):
        signal.signal(stop, signal.default_int_handler)
    node = ValveNode()
    try:
        with contextlib.suppress(KeyboardInterrupt):
            rclpy.spin(node)
    finally:
        node.send([])
        node.valves.wait_for_all_acked(Duration(seconds=1))
        rclpy.shutdown()


if __name__ == "__main__":
    main()
