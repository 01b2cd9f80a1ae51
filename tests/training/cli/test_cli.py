import subprocess
import sys
from pathlib import Path

import pytest

from bandit_gym.training._cli import demo
from bandit_gym.training._cli.main import app


@pytest.mark.parametrize("command", [command.name or command.callback.__name__ for command in app.registered_commands])
def test_every_command_has_an_example_and_the_common_flags(cli, command):
    text = cli.text(command, "--help")
    assert f"bandit-gym {command}" in text.partition("Example")[2] and "--json" in text
    assert "--out" in text or command == "list"


def test_the_command_line_starts_without_the_heavy_libraries():
    program = (
        "import sys, bandit_gym.training._cli.main; print({'numba', 'torch', 'scipy', 'matplotlib'} & {*sys.modules})"
    )
    assert subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stdout == "set()\n"


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("benchmark Bandit/Dok-v0 potential", "did you mean 'Bandit/Dock-v0'"),
        ("benchmark Bandit/Dock-v0", "AGENT"),
        ("benchmark Bandit/Dock-v0 potential --episodes 0", "--episodes"),
        ("benchmark Bandit/Dock-v0 potential --config none.toml", "none.toml"),
        ("benchmark Bandit/Dock-v0 potential --out file/below", "cannot write"),
        ("train Bandit/Dock-v0 --seed -1", "--seed"),
        ("demo --steps 0", "--steps"),
        ("land", "land"),
    ],
)
def test_a_mistake_gets_one_line_and_leaves_nothing(cli, arguments, cause):
    Path("file").touch()
    assert cause in cli.error(*arguments.split())
    assert list(Path().iterdir()) == [Path("file")]


@pytest.mark.long
def test_speed_sets_each_row_against_a_baseline(cli, monkeypatch):
    monkeypatch.setattr("bandit_gym.training._studies.speed.scaling._MEMORY_STEPS", 10_240)
    result = cli.json("speed", "--envs", 8, "--seconds", 0, "--memory")
    rows = result["rows"]
    ours = {"Bandit/Dock-v0, vector", "Bandit/Dock-v0, vector, potential agent", "Bandit/Dock-v0, vector, on joint"}
    assert {row["baseline"] for row in rows} == {"CartPole-v1, vector", "CartPole-v1, single", *ours}
    assert all((row["ratio"] == 1) == (row["name"] == row["baseline"]) for row in rows)
    assert {row["navigation"] for row in rows} == {None, "truth", "kalman", "ukf", "ukf-blr", "joint", "tracker"}
    learning = [row["baseline"] for row in rows if row["name"].endswith(("with BLR", "with the GP"))]
    assert learning == ["Bandit/Dock-v0, vector, on joint"] * 2
    assert "FilterPy" in rows[-1]["name"] and result["ukf_over_filterpy"]["ratio"] > 1
    assert [(row["drones"], row["ratio"] == 1) for row in result["swarm"]] == [(6, True), (64, False), (640, False)]
    assert [(row["num_envs"], row["threads"], row["baseline"]) for row in result["scaling"][1:]] == [
        (65_536, 1, "1,024 on 1 thread"),
        (16_384, 1, "1,024 on 1 thread"),
        (16_384, 2, "16,384 on 1 thread"),
        (32_768, 2, "16,384 on 1 thread"),
    ]
    assert 0 < result["ppo"]["ratio"] < 1
    passes = result["ppo"]["passes"]
    assert passes["success_rate"] >= 0.99 and passes["cost_ratio"] < 1 and 0 < passes["steps"] < 400_000
    assert result["memory"]["steps"] == 10_240 and min(result["memory"]["resident_bytes"]) > 10**7


@pytest.mark.long
def test_speed_says_when_filterpy_or_the_train_extra_is_missing(cli, monkeypatch):
    monkeypatch.setitem(sys.modules, "filterpy.kalman", None)
    monkeypatch.setitem(sys.modules, "tensorboard", None)
    text = cli.text("speed", "--envs", 2, "--seconds", 0)
    assert "FilterPy is not installed" in text and "PPO is not timed" in text


@pytest.mark.long
@pytest.mark.usefixtures("tiny_recipe")
def test_the_demo_leaves_a_run_a_benchmark_and_a_whole_report(cli, monkeypatch):
    monkeypatch.setattr(demo, "_IDENTIFICATION_SEEDS", 1)
    result = cli.json("demo", "--steps", 2048, "--episodes", 2)
    assert [agent["name"] for agent in result["benchmark"]["agents"]] == ["potential", "ppo", "planner"]
    page = Path(result["report"]).read_text("utf-8")
    for section in ("Results", "Learning curve", "Trajectories", "Time against fuel", "BLR against GP", "Replay"):
        assert f"{section}</h2>" in page
    assert [(agent["thruster_model"], agent["successes"]) for agent in result["miswired"]["agents"]] == [
        ("design", 0),
        ("blr", 2),
    ]
    assert "potential with design, seed 0: lost" in page and "potential with blr, seed 0: docked" in page
    assert Path("runs/demo-1/ppo/policy.safetensors").exists()
