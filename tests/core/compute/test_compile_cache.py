"""The disk cache of compiled code, tried on a tiny package of its own."""

import os
import subprocess
import sys

import pytest

SOURCES = {
    "__init__.py": "",
    "factor.py": "FACTOR = 2\n",
    "callee.py": (
        "from bandit_gym._compute.jit import inline\nfrom .factor import FACTOR\n"
        "@inline\ndef scaled(x):\n    return FACTOR * x\n"
    ),
    "caller.py": (
        "from bandit_gym._compute.jit import kernel\nfrom toy.callee import scaled\n"
        "@kernel\ndef answer(x):\n    return scaled(x)\n"
    ),
}


@pytest.fixture
def toy(tmp_path):
    (tmp_path / "toy").mkdir()
    for name, source in SOURCES.items():
        (tmp_path / "toy" / name).write_text(source)
    return tmp_path / "toy"


def run(toy, **variables):
    """The kernel's answer in a new process, and whether it came from the cache."""
    script = "from toy.caller import answer; print(answer(10), len(answer.stats.cache_hits))"
    inherited = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    output = subprocess.check_output([sys.executable, "-B", "-c", script], cwd=toy.parent, env=inherited | variables)
    value, hits = map(int, output.split())
    return value, hits > 0


def test_cache_is_reused_until_any_imported_file_changes(toy):
    assert run(toy) == (20, False)
    assert run(toy) == (20, True)
    (toy / "callee.py").write_text(SOURCES["callee.py"].replace("*", "+"))
    assert run(toy) == (12, False)
    (toy / "factor.py").write_text("FACTOR = 3\n")
    assert run(toy) == (13, False)


def test_kernels_run_with_no_writable_cache_folder(toy):
    # A file where each folder should be stops even a user whom permissions do not.
    blocker = toy / "__pycache__"
    blocker.touch()
    assert run(toy, HOME=str(blocker), XDG_CACHE_HOME=str(blocker)) == (20, False)
    assert not list(toy.parent.rglob("*.nbi"))


def test_damaged_cache_is_compiled_afresh(toy):
    run(toy)
    (index,) = toy.rglob("*.nbi")
    index.write_bytes(b"")
    assert run(toy) == (20, False)
