"""Let examples/ros2_node.py fly the MuJoCo vehicle through real ROS 2 topics.

ROS 2 looks for peers by itself, and these topics open valves. So the flight runs in a network namespace of its own,
which has nothing but loopback.
"""

import importlib.util
import os
import shutil
import subprocess
import sys
from pathlib import Path

from reporting import skip

TITLE = "The ROS 2 node"
PACKAGES = ("rclpy", "geometry_msgs", "nav_msgs", "std_msgs")
WITH_LOOPBACK = ("sh", "-c", 'ip link set lo up && exec "$@"', "sh")


def namespace_command() -> list[str] | None:
    """Return what runs a program in a new network namespace, if this user can make one."""
    if shutil.which("unshare"):
        for flags in (["--net"], ["--net", "--map-root-user"]):
            command = ["unshare", *flags, *WITH_LOOPBACK]
            if subprocess.run([*command, "true"], capture_output=True).returncode == 0:
                return command
    return None


def main() -> int:
    if missing := [name for name in PACKAGES if importlib.util.find_spec(name) is None]:
        skip(TITLE, f"this Python has no {', '.join(missing)}. docs/how-to/ros.md says how to install ROS 2 for it.")
        return 0
    if (command := namespace_command()) is None:
        skip(TITLE, "it needs Linux's `unshare --net` and `ip` (util-linux and iproute2), and the right to use them.")
        return 0
    # Shared memory would reach beyond the namespace.
    variables = os.environ | {"FASTDDS_BUILTIN_TRANSPORTS": "UDPv4"}
    flight = Path(__file__).with_name("ros_vehicle.py")
    return subprocess.run([*command, sys.executable, flight], env=variables).returncode


if __name__ == "__main__":
    sys.exit(main())
