"""The disk cache of compiled code, tried on a tiny package of its own."""

import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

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


def run(toy, before="", **variables):
    """The kernel's answer in a new process, and whether it came from the cache."""
    script = before + "from toy.caller import answer; print(answer(10), len(answer.stats.cache_hits))"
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


def test_comments_and_docstrings_are_no_part_of_the_code(toy):
    run(toy)
    (toy / "callee.py").write_text(
        '"""Prose."""\n# More.\n' + SOURCES["callee.py"].replace(":\n", ':\n    """Twice."""\n')
    )
    assert run(toy) == (20, True)


@pytest.mark.skipif(sys.platform == "win32", reason="no lock here")
def test_of_two_processes_that_need_one_kernel_only_one_compiles_it(toy):
    with ThreadPoolExecutor(2) as pool:
        assert sorted(pool.map(run, [toy, toy])) == [(20, False), (20, True)]


def test_kernels_run_with_no_writable_cache_folder(toy):
    # A file where each folder should be stops even a user whom permissions do not.
    blocker = toy / "__pycache__"
    blocker.touch()
    assert run(toy, HOME=str(blocker), XDG_CACHE_HOME=str(blocker)) == (20, False)
    assert not list(toy.parent.rglob("*.kernel"))


@pytest.mark.parametrize("damage", [lambda data: b"", lambda data: data[:-9] + bytes([data[-9] ^ 1]) + data[-8:]])
def test_damaged_cache_is_compiled_afresh(toy, damage):
    run(toy)
    (stored,) = toy.rglob("*.kernel")
    stored.write_bytes(damage(stored.read_bytes()))
    assert run(toy) == (20, False)


@pytest.mark.skipif(sys.platform == "win32", reason="no file limit here")
def test_a_failed_write_never_brings_old_code_back(toy):
    run(toy)
    (toy / "factor.py").write_text("FACTOR = 3\n")
    assert run(toy, "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (1024, 1024)); ") == (30, False)
    assert run(toy) == (30, False)
    assert len(list(toy.rglob("*.kernel"))) == 1


def test_each_type_of_processor_has_its_own_code(toy):
    generic = {"NUMBA_CPU_NAME": "generic"}
    assert [run(toy), run(toy, **generic), run(toy), run(toy, **generic)] == [(20, hit) for hit in (0, 0, 1, 1)]


def test_two_first_compilations_at_once_keep_their_code_apart(toy):
    calls = [f"from toy.caller import answer; print(repr(answer({x})))" for x in ("10", "0.25")]
    for _ in range(2):
        started = [
            subprocess.Popen([sys.executable, "-c", each], cwd=toy.parent, stdout=subprocess.PIPE) for each in calls
        ]
        assert [each.communicate()[0].strip() for each in started] == [b"20", b"0.5"]


def test_renaming_a_class_that_a_kernel_takes_only_costs_the_cache(toy):
    (toy / "caller.py").write_text(
        "from bandit_gym._compute.jit import kernel\n@kernel\ndef answer(x):\n    return x.a\n"
    )
    for name in ("Old", "New"):
        (toy / "kinds.py").write_text(f"from collections import namedtuple\n{name} = namedtuple({name!r}, 'a')\n")
        script = f"from toy import caller, kinds; print(caller.answer(kinds.{name}(7)))"
        assert subprocess.check_output([sys.executable, "-B", "-c", script], cwd=toy.parent).strip() == b"7"


def test_with_numbas_compiler_switched_off_a_command_says_so_in_one_line(tmp_path):
    command = [sys.executable, "-m", "bandit_gym", "fly", "dock"]
    done = subprocess.run(
        command, cwd=tmp_path, env=os.environ | {"NUMBA_DISABLE_JIT": "1"}, capture_output=True, text=True
    )
    assert (done.returncode, done.stderr.count("\n")) == (2, 1) and "unset NUMBA_DISABLE_JIT" in done.stderr
