"""Each program in examples/ runs, in a process of its own."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

FOLDER = Path(__file__).parent.parent / "examples"
# The arguments of each, and what it must print.
CASES = {
    "own_task.py": ([], r"baseline +(100|9\d)\.\d%.*\n.*\n +mine +(100|9\d)\.\d%"),
    "recurrent_policy.py": (
        ["2048"],
        r"baseline +(100|9\d)\.\d%(.|\n)*lstm flies with action_type box, observation_type readings",
    ),
    "optuna_search.py": (["4", "16384"], r"PRUNED(.|\n)*best: \{'learning_rate'"),
    "torch_loop.py": ([], r"^(9\d|100)% of the last 500"),
    "sampling_mpc.py": ([], r"^docked"),
    "minari_dataset.py": ([], r"^10 episodes of Bandit/Dock-v0, of which 10 dock"),
}

NEEDS_ROS = FOLDER / "ros2_node.py"  # test_ros2_node.py tests its logic, and `make hardware` flies it


@pytest.mark.long
@pytest.mark.parametrize("path", sorted({*FOLDER.glob("*.py")} - {NEEDS_ROS}), ids=lambda path: path.name)
def test_the_example_runs(path, tmp_path):
    arguments, printed = CASES[path.name]
    variables = os.environ | {"MINARI_DATASETS_PATH": str(tmp_path / "minari"), "PYTHONUTF8": "1"}
    done = subprocess.run(
        [sys.executable, path, *arguments], cwd=tmp_path, env=variables, capture_output=True, encoding="utf-8"
    )
    assert done.returncode == 0, done.stderr
    assert re.search(printed, done.stdout, re.MULTILINE), done.stdout


def test_a_task_of_ones_own_takes_under_forty_lines():
    assert len((FOLDER / "own_task.py").read_text("utf-8").splitlines()) < 40
