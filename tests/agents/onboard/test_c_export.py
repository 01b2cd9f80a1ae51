"""The exported C, compiled here: it agrees with Python, flies a plant of its own, and gives up when it should."""

import ctypes
import shutil
import subprocess

import numpy as np
import pytest

from bandit_gym import InputError
from bandit_gym.agents import Controller
from bandit_gym.agents._c_export.sources import c_sources
from bandit_gym.agents._policy.network import Policy
from bandit_gym.config import Guidance

pytestmark = [
    pytest.mark.filterwarnings("ignore::UserWarning"),
    pytest.mark.skipif(not (shutil.which("cc") and shutil.which("c++")), reason="there is no C and C++ compiler"),
]

STRICT = ["-pedantic", "-Wall", "-Wextra", "-Wdouble-promotion", "-Werror"]
SOURCES = ["bandit_controller.c", "test_controller.c"]
PHASES = ("waiting", "flying", "braking", "stopped")
FENCE = [[-3.0, 3.0], [-1.0, 1.0]]


def write(folder, sources):
    for name, text in sources.items():
        (folder / name).write_text(text)


def run_test_program(folder, *flags):
    subprocess.run(["cc", "-std=c99", *STRICT, *flags, *SOURCES, "-lm", "-o", "test"], cwd=folder, check=True)
    return subprocess.run([folder / "test"], capture_output=True, text=True)


class SinglePrecisionC:
    """Through ctypes, it stands in for a planar `Controller`. It is built with the most reckless arithmetic."""

    def __init__(self, python, folder):
        write(folder, c_sources(python, single=True, test_steps=20))
        flags = ["-std=c99", *STRICT, "-O1", "-ffast-math", "-fPIC"]
        subprocess.run(["cc", *flags, "-c", SOURCES[0], "-o", "c.o"], cwd=folder, check=True)
        # Linking with -ffast-math would change the arithmetic of this whole process.
        subprocess.run(["cc", "-shared", "c.o", "-lm", "-o", "c.so"], cwd=folder, check=True)
        self.config, self.period = python.config, python.period
        self._library = ctypes.CDLL(str(folder / "c.so"))
        self._library.bandit_status_text.restype = ctypes.c_char_p
        self._memory = ctypes.create_string_buffer(2**16)

    def reset(self):
        self._library.bandit_reset(self._memory)
        self.phases = []

    @property
    def reason(self):
        return self._library.bandit_status_text(self._memory).decode()

    def measure(self, time, position, yaw):
        pose = (ctypes.c_float * 3)(*position), (ctypes.c_float * 4)(0, 0, np.sin(yaw / 2), np.cos(yaw / 2))
        self._library.bandit_measure(self._memory, ctypes.c_double(time), *pose)

    def command(self, time, goal=None, goal_attitude=0.0):
        duties, wanted = (ctypes.c_float * self.config.vehicle.valve_count)(), None
        if goal is not None:
            wanted = (ctypes.c_float * 14)(*goal, 0, 0, 0, 0, np.sin(goal_attitude / 2), np.cos(goal_attitude / 2))
            ctypes.cast(wanted, ctypes.POINTER(ctypes.c_int))[3] = 1  # a waypoint
        self.phases.append(PHASES[self._library.bandit_command(self._memory, ctypes.c_double(time), wanted, duties)])
        return np.array(duties)


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    config = {"base": "atmos-z-up", "limits": {"fence": FENCE}, "vehicle": {"tracked_point": [0.1, -0.05, 0.2]}}
    return SinglePrecisionC(Controller("pd", config, "pose", thruster_model="blr"), tmp_path_factory.mktemp("c"))


@pytest.fixture
def compiled(built):
    built.reset()
    return built


def test_it_reaches_a_pose_with_two_valves_swapped(compiled, table):
    plant = table(compiled, wiring=[3, 1, 2, 0, 4, 5, 6, 7])
    plant.fly(40, goal=[0.5, -0.3], goal_attitude=1.0)
    assert compiled.phases[-1] == "flying"
    assert abs(plant.position - (0.5 - 0.3j)) < 0.02
    assert abs(np.angle(np.exp(1j * (plant.yaw - 1.0)))) < 0.05


@pytest.mark.long
def test_rounding_does_not_build_up_in_half_an_hour(compiled, table):
    plant, rng = table(compiled, wiring=[3, 1, 2, 0, 4, 5, 6, 7]), np.random.default_rng(0)
    for goal in rng.uniform(-0.7, 0.7, (45, 2)):
        plant.fly(40, goal=goal, goal_attitude=rng.uniform(-3, 3))
        assert compiled.phases[-1] == "flying"
        assert abs(plant.position - complex(*goal)) < 0.01


def frozen():
    poses = []
    return lambda frame: (frame[0], *(poses.append(frame[1:]) or poses[0]))


@pytest.mark.parametrize(
    ("spoiler", "goal", "reason"),
    [
        (frozen, [-2, 0.4], "frozen"),
        (lambda: lambda frame: None, [-2, 0.4], "silent"),
        (lambda: lambda frame: (frame[0], frame[1] + 0.5, frame[2]), [-2, 0.4], "jumped"),
        (lambda: lambda frame: (frame[0], frame[1] * 1e30, frame[2]), [-2, 0.4], "jumped"),
        (lambda: lambda frame: (frame[0], frame[1] * np.nan, frame[2]), [-2, 0.4], "pose is not finite"),
        (lambda: lambda frame: (np.inf, *frame[1:]), [-2, 0.4], "pose is not finite"),
        (lambda: lambda frame: frame, [np.nan, 0.4], "goal is not finite"),
        (lambda: lambda frame: frame, [-2, 3], "fence"),
    ],
)
def test_it_brakes_and_then_keeps_the_valves_shut_until_it_is_reset(compiled, table, spoiler, goal, reason):
    plant = table(compiled)
    plant.fly(5, goal=[-2, 0.4], goal_attitude=2.0)
    speed = abs(plant.velocity)
    plant.fly(15, spoiler(), goal=goal, goal_attitude=2.0)
    assert list(dict.fromkeys(compiled.phases)) == list(PHASES)
    assert reason in compiled.reason
    assert abs(plant.velocity) < 0.3 * speed
    coasting = plant.velocity
    plant.fly(1, goal=[0, 0])
    assert plant.velocity == coasting
    compiled.reset()
    table(compiled).fly(1)
    assert compiled.phases[-1] == "flying"


@pytest.mark.parametrize("time", [0.0, 2e9])
def test_a_clock_that_falls_or_leaps_shuts_the_valves(compiled, table, time):
    table(compiled).fly(0.5)
    assert not compiled.command(time).any()
    assert compiled.phases[-1] == "stopped" and "does not rise, or has leapt" in compiled.reason


def test_after_a_stall_of_the_loop_it_brakes_on_a_true_estimate(compiled, table):
    plant = table(compiled)
    plant.fly(5, goal=[-2, 0.4], goal_attitude=2.0)
    plant.fly(0.3, goal=[2, 0.4], goal_attitude=2.0)  # so that it stalls at full thrust
    plant.fly(3, stalled=True)
    speeds = [abs(plant.velocity)]
    for _ in range(50):
        plant.fly(0.1, goal=[2, 0.4])
        speeds.append(abs(plant.velocity))
    assert compiled.phases[-1] == "stopped" and "paused" in compiled.reason
    assert max(speeds) < 1.1 * speeds[0] and speeds[-1] < 0.1 * speeds[0]
    assert compiled._library.bandit_is_at_rest(compiled._memory)


LATE = {"base": "free-flyer", "vehicle": {"valve_delay": 0.13, "minimum_off_time": 0.02}}
SWAPPED = {"thruster_model": "blr", "faults": [{"kind": "swapped", "valve": "random"}]}


@pytest.mark.parametrize(
    ("agent", "task", "config", "single"),
    [
        ("pd", "pose", LATE | SWAPPED, True),
        ("pd", "track", {}, False),
        ("pretrained", "precise-dock", {"base": "atmos-z-up"} | SWAPPED, True),
        ("pretrained", "precise-dock", {}, False),
        ("pretrained", "track", {"base": "free-flyer"}, True),
        ("velocity on the estimate", "dock", {}, False),
    ],
)
def test_each_kind_of_export_compiles_cleanly_and_agrees_with_python(tmp_path, agent, task, config, single):
    if agent.startswith("velocity"):
        layer = np.random.default_rng(0).normal(size=(3, 33)), np.zeros(3)
        Policy([layer], output="velocity_change", guidance=Guidance()).save(agent := tmp_path / "policy")
    write(tmp_path, c_sources(Controller(agent, config, task), single, test_steps=150))
    result = run_test_program(tmp_path)
    assert result.returncode == 0, result.stdout
    subprocess.run(["c++", "-x", "c++", *STRICT, "-fsyntax-only", *SOURCES], cwd=tmp_path, check=True)


def test_the_test_program_passes_with_fast_math_and_fails_for_a_wrong_controller(tmp_path):
    write(tmp_path, sources := c_sources(Controller("pd", "free-flyer", "pose"), test_steps=40))
    assert run_test_program(tmp_path, "-O1", "-ffast-math").returncode == 0
    source = sources[SOURCES[0]]
    write(
        tmp_path,
        {SOURCES[0]: source.replace("(seen.bits & exponent) != exponent", "exponent && isfinite(seen.number)")},
    )
    assert "NO" in run_test_program(tmp_path, "-O1", "-ffast-math").stdout
    write(tmp_path, {SOURCES[0]: source.replace("#define SWEEPS", "#define SWEEPS 1 //")})
    assert run_test_program(tmp_path).returncode == 1


@pytest.mark.parametrize(
    ("agent", "config", "cause"),
    [
        ("mpc", {}, "only pd or a learned policy"),
        ("pd", {"thruster_model": "gp"}, 'not "gp"'),
        ("pd", {"thruster_model": {"kind": "blr", "prior": "none"}}, 'not "none"'),
        ("pd", {"plume": {"weight": 1.0}}, "plume.weight"),
    ],
)
def test_what_the_c_does_not_cover_is_refused(agent, config, cause):
    with pytest.raises(InputError, match=cause):
        c_sources(Controller(agent, config, "pose"))
