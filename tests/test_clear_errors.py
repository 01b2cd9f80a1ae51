"""Bad policy files, full disks and unwritable outputs each get one line, and exit status 2."""

import errno
import importlib.util
import io
import json
import os
import pickle
import shutil
import struct
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import safetensors.numpy

from bandit_gym._io.files import write_together
from bandit_gym._io.formats import Format
from bandit_gym._io.tensor_files import load_tensors, save_tensors
from bandit_gym.training._cli.main import main

V1 = Path(__file__).parent / "formats" / "v1"
POLICY = V1 / "policies" / "log_odds.safetensors"
APPROACH = "Bandit/Approach-v0"
FOLDER_WRITERS = [
    f"fly {APPROACH}",
    f"benchmark {APPROACH} potential",
    f"train {APPROACH}",
    f"train {APPROACH} --seeds 2",
    "demo",
    "identify",
    "identify flight.csv",
    "layout",
    "reproduce",
    "speed",
    "study",
]


@pytest.fixture
def error(capsys, monkeypatch, tmp_path):
    """The one line that a command fails with, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(command):
        status, captured = main(command.split()), capsys.readouterr()
        assert (status, captured.out) == (2, "")
        (line,) = (line for line in captured.err.splitlines() if "compiling" not in line)
        return line

    return run


def no_space(*_):
    raise OSError(errno.ENOSPC, "No space left on device")


def with_header(**changes):
    tensors, header = load_tensors(POLICY, Format("policy"))
    save_tensors(Path("changed"), Format("policy"), tensors, header | changes)
    return Path("changed").read_bytes()


def foreign_half_floats():
    index = json.dumps({"w": {"dtype": "BF16", "shape": [1], "data_offsets": [0, 2]}}).encode()
    return struct.pack("<Q", len(index)) + index + b"\0\0"


@pytest.mark.parametrize("command", [f"fly {APPROACH} bad", f"benchmark {APPROACH} random bad", "export bad --out a"])
@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (lambda: b"", "empty"),
        (lambda: POLICY.read_bytes()[:-1], "cut short"),
        (lambda: POLICY.read_bytes()[:100], "cut short"),
        (lambda: pickle.dumps({"weights.0": 1}), "not a Bandit Gym policy"),
        (lambda: safetensors.numpy.save({"w": np.zeros(3)}), "not a Bandit Gym policy"),
        (foreign_half_floats, "not a Bandit Gym policy"),
        ((V1 / "algorithms" / "a2c" / "checkpoint.safetensors").read_bytes, "not a Bandit Gym policy"),
        (lambda: with_header(observation_layout=99), "observation layout 99"),
        (lambda: with_header(version=99), "upgrade"),
    ],
)
def test_a_bad_policy_is_named_before_anything_flies(error, command, content, cause):
    Path("bad").write_bytes(content())
    line = error(command)
    assert line.startswith("error: bad ") and cause in line and not Path("runs").exists()


@pytest.mark.parametrize("command", [*FOLDER_WRITERS, "recipes dock", "export policy"])
def test_an_unwritable_out_is_refused_at_once(error, command):
    shutil.copy(POLICY, "policy")
    assert f"cannot write to {Path('policy/below')}: " in error(f"{command} --out policy/below")


@pytest.mark.parametrize("command", FOLDER_WRITERS)
def test_a_nearly_full_disk_is_refused_at_once(error, command, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(total=10**9, free=200_000))
    assert f"cannot write to {Path('new/out')}: its disk has 0.2 MB free" in error(f"{command} --out new/out")
    assert not Path("new").exists()


def test_a_disk_that_fills_up_leaves_the_earlier_file(error, monkeypatch):
    Path("mine.toml").write_text("earlier")
    monkeypatch.setattr(os, "fsync", no_space)
    assert error("recipes dock --out mine.toml --overwrite").endswith("write to mine.toml: No space left on device")
    assert {path.name: path.read_text() for path in Path().iterdir()} == {"mine.toml": "earlier"}


def test_files_written_together_are_all_new_or_all_old(tmp_path):
    (tmp_path / "first").write_text("old")
    with pytest.raises(OSError, match="second"):
        write_together({tmp_path / "first": "new", tmp_path / "missing" / "second": "new"})
    assert {path.name: path.read_text() for path in tmp_path.iterdir()} == {"first": "old"}


@pytest.mark.filterwarnings("error::pytest.PytestUnhandledThreadExceptionWarning")
def test_a_full_disk_in_tensorboards_thread_is_one_line(error, monkeypatch):
    shutil.copytree(V1 / "algorithms" / "a2c", "run")
    monkeypatch.setattr("tensorboard.summary.writer.record_writer.RecordWriter.write", no_space)
    monkeypatch.setattr("bandit_gym.training._reports.output.say", lambda message: None)  # the progress
    line = error(f"train {APPROACH} --out run --resume --steps 128")
    assert line == "error: cannot write to run: No space left on device"


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
@pytest.mark.parametrize(
    ("redirection", "cause"), [(">/dev/full", "No space left on device"), (">&-", "it is closed"), ("", "Broken pipe")]
)
def test_a_full_or_closed_stdout_is_one_line(redirection, cause):
    program = "import sys; from bandit_gym.training._cli.main import main; sys.exit(main(['--version']))"
    reader, writer = os.pipe()
    os.close(reader)
    command = ["sh", "-c", f'exec "$0" -c "$1" {redirection}', sys.executable, program]
    done = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE, text=True, env=os.environ | {"LC_ALL": "C"})
    os.close(writer)
    assert (done.returncode, done.stderr) == (2, f"error: cannot write to stdout: {cause}\n")


def test_a_full_stderr_does_not_stop_the_work(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "stderr", type("Full", (io.StringIO,), {"write": no_space})())
    assert main(["recipes", "dock", "--out", str(tmp_path / "mine.toml")]) == 0


@pytest.mark.parametrize("command", [f"train {APPROACH}", "demo"])
def test_without_the_extra_training_names_the_libraries_to_install(error, command, monkeypatch):
    find_spec = importlib.util.find_spec
    monkeypatch.setattr(importlib.util, "find_spec", lambda name, *rest: None if name == "torch" else find_spec(name))
    line = error(command)
    assert 'pip install "stable-baselines3' in line and '"torch' in line
