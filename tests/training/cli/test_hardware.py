"""The way to a vehicle: a log, its twin, a policy, and C that is compiled here."""

import ctypes
import runpy
import shutil
import subprocess
from pathlib import Path

import gymnasium
import numpy as np
import pytest

from bandit_gym import decode_observation, load_config
from bandit_gym._config.files import config_to_toml
from bandit_gym.agents import Controller
from bandit_gym.agents._policy.network import Policy
from bandit_gym.agents._policy.pretrained import FOLDER
from bandit_gym.training._cli.main import main

COMPILER = shutil.which("cc")
FLAGS = ["-std=c99", "-pedantic", "-Wall", "-Wextra", "-Werror"]


class CompiledController:
    """Through ctypes, it uses only the first release's interface. Making one runs the exported test program."""

    def __init__(self, folder, valves):
        if COMPILER is None:
            pytest.skip("there is no C compiler")
        subprocess.run([COMPILER, *FLAGS, "-fPIC", "-c", "bandit_controller.c"], cwd=folder, check=True)
        for more in (["-shared", "-o", "controller.so"], ["test_controller.c", "-o", "test"]):
            subprocess.run([COMPILER, *FLAGS, "bandit_controller.o", *more, "-lm"], cwd=folder, check=True)
        subprocess.run([folder.resolve() / "test"], check=True)
        self._library, self._bits = ctypes.CDLL(str(folder.resolve() / "controller.so")), 1 << np.arange(valves)
        fields = [("state", "f8", 13), ("goal", "f8", 3), ("kind", "i4"), ("gains", "f8", valves), ("status", "f8", 4)]
        self._input, self._memory = np.zeros(1, np.dtype(fields, align=True)), ctypes.create_string_buffer(2**16)
        self._address = ctypes.c_void_p(self._input.ctypes.data)
        self._library.bandit_default_input(self._address)

    def reset(self):
        self._library.bandit_reset(self._memory)

    def step(self, position, velocity, attitude, rate, gains=1.0, position_sd=0.0, velocity_sd=0.0, fix_age=0.0):
        self._input["state"], self._input["gains"] = np.concatenate([position, velocity, attitude, rate]), gains
        self._input["status"][0, :3] = position_sd, velocity_sd, fix_age
        return self._library.bandit_step(self._memory, self._address) & self._bits > 0


def fly(compiled, python, config, episodes, compared):
    """The C flies, and Python watches the first so many episodes. Returns the shares of dockings and of agreement."""
    env, docked, same = gymnasium.make("Bandit/Dock-v0", config=config).unwrapped, [], []
    for seed in range(episodes):
        observation, ended = env.reset(seed=seed)[0], False
        compiled.reset()
        python.reset()
        while not ended:
            state, known = np.split(env.estimate, [3, 6, 10]), {}
            if seed < compared:
                seen = decode_observation(observation, env)
                known = {
                    "gains": seen.gains,
                    "position_sd": seen.position_sd.item(),
                    "velocity_sd": seen.velocity_sd.item(),
                }
            valves = compiled.step(*state, **known)
            same += [np.array_equal(valves, python.step(*state, **known))] if known else []
            observation, _, terminated, truncated, info = env.step(valves)
            ended = terminated or truncated
        docked.append(info["is_success"])
    return np.mean(docked), np.mean(same)


@pytest.mark.long
def test_from_a_simulated_labs_log_to_c_that_docks_its_hidden_vehicle(cli, monkeypatch):
    monkeypatch.setattr("bandit_gym.models._logs.estimation.held_out.GP_ROWS", 60)
    monkeypatch.setattr("bandit_gym.training._studies.identification.log_report.render_page", lambda *_, **__: "")
    lab = runpy.run_path(str(Path(__file__).parents[3] / "scripts/measure_lab_logs.py"))["Lab"].drawn(
        rng := np.random.default_rng(0)
    )
    for run in "ab":
        for name, table in zip(("pose", "thrust"), lab.run(rng), strict=True):
            table.to_csv(f"{run}_{name}.csv", index=False)
    columns = "--time t --valves s0,...,s7 --pose x,y,yaw"
    cli.text(*f"identify a_pose.csv --commands a_thrust.csv {columns} --mass 16 --inertia 0.18 --out twin".split())
    check = cli.json(*f"validate b_pose.csv --commands b_thrust.csv {columns} --config twin/vehicle.toml".split())
    assert check["position_error_m"] < 0.003 < 0.01 < check["coasting_position_error_m"]
    cli.text("train", "dock", "--config", "twin/vehicle.toml", "--steps", "400k", "--out", "policy")
    cli.text("export", "policy", "--format", "c", "--out", "controller")
    docked, same = fly(CompiledController(Path("controller"), 8), Controller("policy"), lab.config(), 60, 10)
    print(f"{docked:.1%} dock, and {same:.3%} of the decisions are Python's")
    assert docked >= 0.95 and same >= 0.999


@pytest.mark.parametrize(
    ("agent", "config"),
    [
        ("dock-joint-ppo", {"navigation": "joint", "faults": [{"valve": "random", "kind": "closed"}]}),
        ("dock-any-vehicle", {"base": "reacsa"}),
        ("dock-any-vehicle", {"base": "spheres"}),
        ("dock-truth", {}),
    ],
)
def test_the_c_points_its_camera_loses_a_valve_and_waits_for_late_ones_as_python_does(cli, agent, config):
    Path("config.toml").write_text(config_to_toml(world := load_config(config)))
    cli.text("export", FOLDER / agent, "--config", "config.toml", "--format", "c", "--out", "c")
    compiled = CompiledController(Path("c"), world.vehicle.valve_count)
    docked, same = fly(compiled, Controller(FOLDER / agent, config), config, 2, 2)
    assert docked > 0.5 and same >= 0.999
    assert not compiled.step([np.nan, 0, 0], [0, 0, 0], [0, 0, 0, 1], [0, 0, 0]).any()


@pytest.mark.parametrize(("output", "width"), [("set_values", 256), ("duties", 8), ("clipped_duties", 8)])
def test_every_kind_of_output_is_written_as_c(cli, output, width):
    rng = np.random.default_rng(0)
    Policy([(rng.normal(size=shape), np.zeros(shape[0])) for shape in ((6, 33), (width, 6))], output=output).save(
        Path("p")
    )
    cli.text("export", "p", "--format", "c", "--out", "c")
    assert fly(CompiledController(Path("c"), 8), Controller("p"), {"task": {"time_limit": 10}}, 1, 1)[1] == 1


def test_step_keeps_the_limits_that_python_keeps(cli):
    Path("lab.toml").write_text('base = "free-flyer"\n[limits]\nfence = 5\n')
    cli.text("export", "pretrained", "--config", "lab.toml", "--format", "c", "--out", "c")
    compiled, python = CompiledController(Path("c"), 8), Controller("pretrained", "lab.toml")
    cases = {
        "fence": ([50, 0, 0], [0.1, 0, 0], 0, 0),
        "speed": ([2, 1, 0], [3, 0, 0], 0, 0),
        "spin": ([2, 1, 0], [0, 0, 0], 9, 0),
        "fix": ([2, 1, 0], [0.1, 0, 0], 0, 60),
        "frozen": ([2, 1, 0], [0.1, 0, 0], 0, 0),
    }
    for cause, (position, velocity, spin, fix_age) in cases.items():
        compiled.reset()
        python.reset()
        fired = []
        for left in np.linspace(1, 0, 12):
            moved = np.add(position, 0.01 * left * (cause != "frozen"))
            state = moved, np.multiply(velocity, left), [0, 0, 0, 1], [0, 0, spin * left]
            fired.append(compiled.step(*state, fix_age=fix_age))
            assert np.array_equal(fired[-1], python.step(*state, fix_age=fix_age))
        assert python.status.startswith("stopped") and cause in python.status
        assert np.any(fired) and not compiled.step([2, 2, 0], [0.1, 0, 0], [0, 0, 0, 1], [0, 0, 0]).any()


def test_guidance_settings_that_have_no_effect_get_a_note_and_single_precision_is_a_flag(cli, capsys):
    Path("config.toml").write_text("[guidance]\neagerness = 3.0\n")
    assert main(["export", "pretrained", "--config", "config.toml", "--format", "c", "--single", "--out", "c"]) == 0
    assert "[guidance] settings have no effect" in capsys.readouterr().err
    assert "typedef float bandit_real" in Path("c/bandit_controller.h").read_text()


def test_what_cannot_be_written_as_c_gets_one_line_and_leaves_nothing(cli):
    assert "learned policy" in cli.error("export", "potential", "--format", "c", "--out", "c")
    assert "onnx or c" in cli.error("export", "pretrained", "--format", "rust", "--out", "c")
    assert "--format c" in cli.error("export", "pretrained", "--single", "--out", "c")
    assert list(Path().iterdir()) == []
