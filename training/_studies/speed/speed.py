"""Steps a second through the public `step`, as ratios to Gymnasium's CartPole in the same run."""

import itertools
import math
import statistics
import subprocess
import sys
import timeit
from collections.abc import Callable
from functools import partial
from typing import Any

import gymnasium
import numpy as np
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation
from threadpoolctl import threadpool_limits

from bandit_gym._config.navigators import NAVIGATORS, TRUTH
from bandit_gym._envs.vector import BanditVectorEnv
from bandit_gym._io.errors import InputError
from bandit_gym._io.extras import require_training
from bandit_gym.config import Vehicle
from bandit_gym.swarm import parallel_env
from bandit_gym.tasks import register_task
from bandit_gym.tasks._swarm_missions import station_radius

from ....agents import make_agent
from ..._reports.output import ProgressBar
from .cases import BURST, Case, Flying, burst_of, ratio
from .numpy_task import Visit
from .scaling import measure_memory, scaling_cases

_ENV_ID, _BASELINE = "Bandit/Dock-v0", "CartPole-v1"
_NAVIGATED_ID = "Bandit/Approach-v0"  # its camera reports at every step, which is the most work for a filter
_NUMPY_ID = "Speed/Visit-v0"
_SWARM_SIZES = (6, 64, 640)
_FOR_EVER = 1e6  # s on station that would end a swarm's mission
_STATES = 9  # position, velocity and attitude, as in `ukf`
_MEASURED = np.array([0, 1, 2, 6, 7, 8])
_ROUNDS = 15
_TWO_PERIODS = 60  # steps, of the slow camera
_RANDOMIZED = {
    **dict.fromkeys(("mass", "inertia", "thrust", "sensor_noise"), (0.5, 2.0)),
    "valve_delay": (0.0, 0.15),
    "valve_position": 0.005,
    "valve_direction": 0.05,
}
_FIRST_STEP = f"""
import gymnasium, bandit_gym
env = gymnasium.make("{_ENV_ID}")
env.reset()
env.step(env.action_space.sample())
"""


def measure_speed(num_envs: int, seconds: float, threads: int = 2, memory: bool = False) -> dict[str, Any]:
    """The cases take short turns, and a ratio is the median over the rounds, so that a busy machine cancels."""
    long_run = measure_memory(_ENV_ID) if memory else None  # first, while no freed memory could hide a leak
    vector = Case(f"{_BASELINE}, vector", num_envs, Flying(gymnasium.make_vec(_BASELINE, num_envs)).whole)
    single = Case(f"{_BASELINE}, single", 1, Flying(gymnasium.make(_BASELINE)).whole)
    # Under random actions the drone would tumble, and spare its filter the camera's fixes.
    navigated = {
        name: Case(
            f"{_NAVIGATED_ID}, vector, on {name}",
            num_envs,
            _piloted(_NAVIGATED_ID, num_envs, name).steps_alone,
            vector,
            name,
        )
        for name in (TRUTH, *NAVIGATORS)
    }
    dock = Case(f"{_ENV_ID}, vector", num_envs, Flying(gymnasium.make_vec(_ENV_ID, num_envs)).whole, vector, TRUTH)
    cases = [
        vector,
        dock,
        Case(f"{_ENV_ID}, vector, potential agent", num_envs, _piloted(_ENV_ID, num_envs, TRUTH).whole, vector, TRUTH),
        *navigated.values(),
        single,
        Case(f"{_ENV_ID}, single", 1, Flying(gymnasium.make(_ENV_ID)).whole, single, TRUTH),
    ]
    cases += _extension_cases(dock) + _vehicle_cases(dock, cases[2]) + _vision_cases(dock)
    filterpy = None
    if (step := _filterpy_step()) is not None:
        filterpy = Case("FilterPy's UKF, predict and update", 1, burst_of(step), single)
        cases.append(filterpy)
    swarms = [_swarm_case(size) for size in _SWARM_SIZES]
    scaling = scaling_cases(_ENV_ID, threads)
    with threadpool_limits(1), ProgressBar("Timing", _ROUNDS) as bar:
        for case in (*cases, *swarms, *scaling):
            case.run(0.0)  # compiles
        for done in range(1, _ROUNDS + 1):
            for case in (*cases, *swarms, *scaling):
                case.rates.append(case.run(seconds / _ROUNDS))
            bar.update(done)
    return {
        "rows": [case.row() for case in cases],
        "swarm": [_swarm_row(case, swarms[0]) for case in swarms],
        "scaling": [case.row() for case in scaling],
        "ppo": _ppo_share(2 * seconds),
        "memory": long_run,
        "ukf_over_filterpy": None if filterpy is None else ratio(navigated["ukf"], filterpy),
        "first_step_s": timeit.timeit(
            partial(subprocess.run, [sys.executable, "-c", _FIRST_STEP], check=True), number=1
        ),
    }


def _extension_cases(dock: Case) -> list[Case]:
    register_task(_NUMPY_ID, Visit)
    size, (source, target) = dock.size, (BanditVectorEnv(n, _ENV_ID) for n in (1, dock.size))
    source.reset(seed=0)
    restore = partial(target.restore, source.snapshot())
    bursts = {
        f"{_ENV_ID}, vector, numeric info": Flying(gymnasium.make_vec(_ENV_ID, size, info_type="numeric")).whole,
        "a task in NumPy, vector": Flying(gymnasium.make_vec(_NUMPY_ID, size)).whole,
        "restoring one snapshot into all": burst_of(restore),
    }
    return [Case(name, size, burst, dock, TRUTH) for name, burst in bursts.items()]


def _vehicle_cases(dock: Case, piloted: Case) -> list[Case]:
    size, thrusters = dock.size, [each.model_dump() | {"thrust": each.thrust / 3} for each in Vehicle().thrusters]
    randomized = Flying(gymnasium.make_vec(_ENV_ID, size, config={"randomize": _RANDOMIZED}))
    tripled = _piloted(_ENV_ID, size, TRUTH, {"vehicle": {"thrusters": 3 * thrusters}})
    return [
        Case(f"{_ENV_ID}, vector, all randomised", size, randomized.whole, dock, TRUTH),
        Case(f"{_ENV_ID}, vector, potential agent, 24 valves", size, tripled.whole, piloted, TRUTH),
    ]


def _vision_cases(dock: Case) -> list[Case]:
    """A late fix does its work in one step of each period, so a turn is the mean over whole periods."""

    def over_periods(config: Any) -> Callable[[], float]:
        flying = _piloted(_ENV_ID, dock.size, "joint", config)
        return lambda: statistics.fmean(flying.steps_alone() for _ in range(_TWO_PERIODS // BURST))

    plain = Case(f"{_ENV_ID}, vector, on joint", dock.size, over_periods(None), dock, "joint")
    late = over_periods({"sensors": {"camera": {"preset": "leds", "delay": 3.0}}})
    return [plain, Case(f"{plain.name}, LEDs 3 s late", dock.size, late, plain, "joint")]


def _piloted(env_id: str, num_envs: int, navigation: str, config: Any = None) -> Flying:
    env = gymnasium.make_vec(env_id, num_envs, config=config, navigation=navigation)
    return Flying(env, make_agent("potential" if navigation == TRUTH else "potential-shared", env))


def _swarm_case(drones: int) -> Case:
    """Keep all drones in free flight on their sphere around the host, since stowed ones cost less."""
    env = parallel_env("deploy", drones, {"task": {"dwell": _FOR_EVER}})
    options = {"state": _spread_on_sphere(drones, station_radius(env.config))}
    return Case(f"{drones} drones", drones, Flying(env, make_agent("potential", env), options).steps_alone)


def _spread_on_sphere(drones: int, radius: float) -> NDArray[np.float64]:
    """Return states at rest on a Fibonacci lattice, with each camera on the centre."""
    index = np.arange(drones)
    azimuths, polar_angles = math.pi * (3 - math.sqrt(5)) * index, np.arccos(1 - (2 * index + 1) / drones)
    attitudes = Rotation.from_euler("ZY", np.column_stack([azimuths, polar_angles]))
    at_rest = np.zeros((drones, 3))
    return np.hstack([attitudes.apply((0.0, 0.0, radius)), at_rest, attitudes.as_quat(), at_rest])


def _filterpy_step() -> Callable[[], None] | None:
    """Return a step of FilterPy's UKF, if it is installed. Its models are linear, so the time is FilterPy's own."""
    try:
        from filterpy.kalman import MerweScaledSigmaPoints, UnscentedKalmanFilter
    except ImportError:
        return None
    transition = np.eye(_STATES)
    transition[:3, 3:6] = Vehicle().step * np.eye(3)
    ukf = UnscentedKalmanFilter(
        dim_x=_STATES,
        dim_z=len(_MEASURED),
        dt=Vehicle().step,
        hx=lambda x: x[_MEASURED],
        fx=lambda x, dt: transition @ x,
        points=MerweScaledSigmaPoints(_STATES, alpha=1.0, beta=2.0, kappa=0.0),
    )
    measurements = itertools.cycle(np.random.default_rng(0).normal(size=(64, len(_MEASURED))))

    def step() -> None:
        ukf.predict()
        ukf.update(next(measurements))

    return step


def _swarm_row(case: Case, smallest: Case) -> dict[str, Any]:
    """Its ratio is that of the time for each drone to the smallest swarm's, which linear growth keeps at 1 or less."""
    seconds = 1.0 / case.rate
    return {"drones": case.size, "step_s": case.size * seconds, "drone_step_s": seconds, **ratio(smallest, case)}


def _ppo_share(seconds: float) -> dict[str, Any] | None:
    try:
        require_training("timing PPO")
    except InputError:
        return None
    from .ppo_share import measure_ppo

    return measure_ppo(_ENV_ID, seconds)
