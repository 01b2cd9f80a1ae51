"""The MuJoCo vehicle as a ROS 2 node, in real time. check_ros.py starts this in a network namespace."""

# pyright: reportMissingImports=false

import json
import math
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import rclpy
from check_ros import TITLE
from geometry_msgs.msg import PoseStamped, TransformStamped
from mujoco_plant import MotionCapture
from nav_msgs.msg import Odometry
from rclpy.qos import qos_profile_sensor_data
from referees import SUCCESS, PoseReferee
from reporting import met, print_row, start_table
from std_msgs.msg import Float32MultiArray, Int16MultiArray, String
from testbed import Testbed

NODE = Path(__file__).parent.parent / "examples" / "ros2_node.py"
PRESET, SEED = "atmos-z-up", 1000
PERIOD = 0.1  # s, the preset's
FLIGHT = 30.0  # s
STARTING = 180.0  # s, in which the node may have to compile
WIRINGS = ((PoseStamped, Float32MultiArray), (Odometry, Int16MultiArray), (TransformStamped, Int16MultiArray))


class RosVehicle:
    """It is held still until the controller flies. A switch stays as it is until the next message."""

    def __init__(self, pose_type: Any, valve_type: Any) -> None:
        self.testbed = Testbed(PRESET, "pose", SEED)
        self.testbed.vehicle.velocity[:] = 0.0
        self.node = rclpy.create_node("mujoco_vehicle")
        self.status = ""
        self.valves: list[float] = []
        self._pose_type = pose_type
        self._pulse = PERIOD if valve_type is Float32MultiArray else 1e9  # s, of a command of 1
        self._origin = time.time()
        self._poses = self.node.create_publisher(pose_type, "pose", qos_profile_sensor_data)
        self._goals = self.node.create_publisher(PoseStamped, "goal", 10)
        self.node.create_subscription(valve_type, "valves", self._on_valves, 10)
        self.node.create_subscription(String, "status", self._on_status, 10)
        self.node.create_timer(0.01, self._publish_poses)
        self.verdict: str | None = None

    def spin_until(self, is_done: Callable[[], Any], seconds: float) -> bool:
        deadline = time.monotonic() + seconds
        while not is_done() and time.monotonic() < deadline:
            rclpy.spin_once(self.node, timeout_sec=0.05)
        return bool(is_done())

    def send_goal(self, x: float, y: float, yaw: float) -> None:
        self._goals.publish(_pose_message(PoseStamped, time.time(), x, y, yaw))

    def _catch_up(self) -> None:
        now = time.time() - self._origin
        while self.testbed.vehicle.time < now - 1e-6:
            verdict = self.testbed.run_until(now)
            self.verdict = self.verdict or verdict

    def _publish_poses(self) -> None:
        self._catch_up()
        for frame in self.testbed.tracker.arrived(self.testbed.vehicle.time):
            self._poses.publish(_pose_message(self._pose_type, self._origin + frame.time, *frame.position, frame.yaw))

    def _on_valves(self, message: Any) -> None:
        self._catch_up()
        self.valves = list(message.data)
        self.testbed.vehicle.fire([self._pulse * value for value in self.valves])

    def _on_status(self, message: Any) -> None:
        self.status = message.data


def _pose_message(kind: Any, stamp: float, x: float, y: float, yaw: float) -> Any:
    message = kind()
    message.header.stamp.sec, message.header.stamp.nanosec = divmod(int(stamp * 1e9), 10**9)
    if kind is TransformStamped:
        position, attitude = message.transform.translation, message.transform.rotation
    else:
        pose = message.pose.pose if kind is Odometry else message.pose
        position, attitude = pose.position, pose.orientation
    position.x, position.y = x, y
    attitude.z, attitude.w = math.sin(yaw / 2), math.cos(yaw / 2)
    return message


def _type_name(kind: Any) -> str:
    return f"{kind.__module__.partition('.')[0]}/msg/{kind.__name__}"


def check_wiring(pose_type: Any, valve_type: Any, config: Path) -> bool:
    """Fly to a pose, and then stop the node while valves are open."""
    parameters = {"config": config, "pose_type": _type_name(pose_type), "valve_type": _type_name(valve_type)}
    arguments = [word for name, value in parameters.items() for word in ("-p", f"{name}:={value}")]
    lab = RosVehicle(pose_type, valve_type)
    testbed, goal = lab.testbed, lab.testbed.goal
    assert goal is not None
    node = subprocess.Popen([sys.executable, NODE, "--ros-args", *arguments])
    try:
        lab.spin_until(lambda: lab.status == "flying" or node.poll() is not None, STARTING)
        referee = PoseReferee(testbed.obstacles, goal, testbed.vehicle.time + FLIGHT)
        testbed.referee, lab.verdict = referee, None
        lab.send_goal(*goal)
        lab.spin_until(lambda: lab.verdict, 2 * FLIGHT)
        distance, angle = referee.errors(testbed.vehicle)
        status = lab.status

        lab.send_goal(goal[0] + 2.0, goal[1], goal[2])
        was_open = lab.spin_until(lambda: max(lab.valves, default=0) == 1, 2.0) and not lab.spin_until(bool, 0.3)
        node.terminate()
        lab.spin_until(lambda: node.poll() is not None, 10.0)
        lab.spin_until(bool, 0.3)  # for the last message
    finally:
        node.kill()
        node.wait()
        lab.node.destroy_node()
    shuts = was_open and not any(lab.valves) and node.returncode == 0
    is_met = lab.verdict == SUCCESS and status == "flying" and shuts
    errors = f"{100 * distance:.1f} cm, {math.degrees(angle):.1f}°"
    types = (f"`{kind.__name__}`" for kind in (pose_type, valve_type))
    print_row([*types, status, lab.verdict, errors, "yes" if shuts else "no", met(is_met)])
    return is_met


def main() -> int:
    if [name for _, name in socket.if_nameindex()] != ["lo"]:
        sys.exit("This must have no network but loopback. Run check_ros.py, which makes such a namespace.")
    rclpy.init()
    start_table(
        TITLE, "pose in", "valves out", "status", "verdict", f"error after {FLIGHT:g} s", "shut on exit", "target"
    )
    with tempfile.TemporaryDirectory() as folder:
        config = Path(folder, "vehicle.toml")
        config.write_text(f'base = "{PRESET}"\nvehicle.tracked_point = {json.dumps([*MotionCapture.MARKER, 0.0])}\n')
        results = [check_wiring(*wiring, config) for wiring in WIRINGS]
    rclpy.shutdown()
    return int(not all(results))


if __name__ == "__main__":
    sys.exit(main())
