"""Run every check in this folder, each in its own process, and fail if any of them misses a target."""

import importlib.util
import subprocess
import sys
from pathlib import Path

CHECKS = ("check_flights.py", "check_failures.py", "check_real_poses.py", "check_ros.py", "microcontroller.py")


def main() -> None:
    if importlib.util.find_spec("mujoco") is None:
        sys.exit(f"These checks need MuJoCo: {sys.executable} -m pip install -c constraints.txt -e '.[hardware]'")
    folder = Path(__file__).parent
    failed = [name for name in CHECKS if subprocess.run([sys.executable, folder / name]).returncode]
    if failed:
        sys.exit(f"\nThese missed a target or could not run: {', '.join(failed)}")


if __name__ == "__main__":
    main()
