"""What the wheel holds. scripts/check_packaging.py installs it and runs it."""

import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

import bandit_gym
from bandit_gym.training._cli.main import main

ROOT = Path(__file__).parent.parent
INSTALLED_AS = {
    "bandit_gym": "bandit_gym",
    "agents": "bandit_gym/agents",
    "models": "bandit_gym/models",
    "training": "bandit_gym/training",
}


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    """The files of the sources by their installed names, and those of a wheel built from them."""
    copy = tmp_path_factory.mktemp("project")
    for name in ("pyproject.toml", "MANIFEST.in", "README.md"):
        shutil.copy(ROOT / name, copy)
    for folder in INSTALLED_AS:
        shutil.copytree(ROOT / folder, copy / folder, ignore=shutil.ignore_patterns("__pycache__", ".*"))
    (copy / "training" / "_new").mkdir()
    (copy / "training" / "_new" / "__init__.py").touch()
    sources = {
        f"{home}/{path.relative_to(copy / folder).as_posix()}"
        for folder, home in INSTALLED_AS.items()
        for path in (copy / folder).rglob("*")
        if path.is_file()
    }
    program = "from setuptools import build_meta; build_meta.build_wheel('dist')"
    done = subprocess.run([sys.executable, "-c", program], cwd=copy, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    with zipfile.ZipFile(next(copy.glob("dist/*.whl"))) as wheel:
        return sources, set(wheel.namelist())


def test_the_wheel_holds_every_module_and_data_file_and_nothing_else(built):
    sources, wheel = built
    assert {name for name in wheel if ".dist-info/" not in name} == sources


def test_only_bandit_gym_lands_at_top_level_and_it_is_typed(built):
    _, wheel = built
    assert {name.partition("/")[0] for name in wheel} == {
        "bandit_gym",
        f"bandit_gym-{bandit_gym.__version__}.dist-info",
    }
    assert "bandit_gym/py.typed" in wheel


def test_the_command_tells_its_version(capsys):
    assert main(["--version"]) == 0
    assert capsys.readouterr().out == f"bandit-gym {bandit_gym.__version__}\n"
