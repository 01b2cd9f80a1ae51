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
from .cases import BURST, Burst, Case, burst_of, ratio, steps_alone, whole_steps
from .numpy_task import Visit
from .scaling import measure_memory, scaling_cases

_ENV_ID, _BASELINE = "Bandit/Dock-v0", "CartPole-v1"
_NAVIGATED_ID = "Bandit/Approach-v0"  # its camera reports at every step, which is the most work for a filter
_NAVIGATED = _NAVIGATED_ID + ", vector, on {}"
_FILTERPY = "FilterPy's UKF, predict and update"
_LATE_LEDS = {"sensors": {"camera": {"preset": "leds", "delay": 3.0}}}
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
    cases = _cases(num_envs)
    swarms = [_swarm_case(size) for size in _SWARM_SIZES]
    scaling = scaling_cases(_ENV_ID, threads)
    with threadpool_limits(1), ProgressBar("Timing", _ROUNDS) as bar:
        for case in (*cases.values(), *swarms, *scaling):
            case.run(0.0)  # compiles
        for done in range(1, _ROUNDS + 1):
            for case in (*cases.values(), *swarms, *scaling):
                case.rates.append(case.run(seconds / _ROUNDS))
            bar.update(done)
    return {
        "rows": [case.row() for case in cases.values()],
        "swarm": [_swarm_row(case, swarms[0]) for case in swarms],
        "scaling": [case.row() for case in scaling],
        "ppo": _time_ppo(2 * seconds),
        "memory": long_run,
        "ukf_over_filterpy": ratio(cases[_NAVIGATED.format("ukf")], cases[_FILTERPY]) if _FILTERPY in cases else None,
        "first_step_s": timeit.timeit(
            lambda: subprocess.run([sys.executable, "-c", _FIRST_STEP], check=True), number=1
        ),
    }


def _cases(size: int) -> dict[str, Case]:
    """Build the rows of the main table by name. Each is compared with an earlier one."""
    cases = {}

    def add(name: str, burst: Burst, baseline: Case | None, navigation: str | None = TRUTH, size: int = size) -> Case:
        cases[name] = Case(name, size, burst, baseline, navigation)
        return cases[name]

    def batch(env_id: str = _ENV_ID, **arguments: Any) -> Any:
        return gymnasium.make_vec(env_id, size, **arguments)

    vector = add(f"{_BASELINE}, vector", whole_steps(batch(_BASELINE)), None, None)
    dock = add(f"{_ENV_ID}, vector", whole_steps(batch()), vector)
    piloted = add(f"{dock.name}, potential agent", whole_steps(*_piloted(batch())), vector)
    # Under random actions the drone would tumble, and spare its filter the camera's fixes.
    for name in (TRUTH, *NAVIGATORS):
        add(_NAVIGATED.format(name), steps_alone(*_piloted(batch(_NAVIGATED_ID, navigation=name))), vector, name)
    single = add(f"{_BASELINE}, single", whole_steps(gymnasium.make(_BASELINE)), None, None, size=1)
    add(f"{_ENV_ID}, single", whole_steps(gymnasium.make(_ENV_ID)), single, size=1)
    add(f"{dock.name}, numeric info", whole_steps(batch(info_type="numeric")), dock)
    register_task(_NUMPY_ID, Visit)
    add("a task in NumPy, vector", whole_steps(batch(_NUMPY_ID)), dock)
    add("restoring one snapshot into all", _restoring(size), dock)
    add(f"{dock.name}, all randomised", whole_steps(batch(config={"randomize": _RANDOMIZED})), dock)
    tripled = {"thrusters": 3 * [each.model_dump() | {"thrust": each.thrust / 3} for each in Vehicle().thrusters]}
    add(f"{piloted.name}, 24 valves", whole_steps(*_piloted(batch(config={"vehicle": tripled}))), piloted)
    joint = add(f"{dock.name}, on joint", _over_periods(batch(navigation="joint")), dock, "joint")
    add(f"{joint.name}, LEDs 3 s late", _over_periods(batch(navigation="joint", config=_LATE_LEDS)), joint, "joint")
    for model, label in (("blr", "BLR"), ("gp", "the GP")):
        add(
            f"{joint.name}, with {label}",
            _over_periods(batch(navigation="joint", thruster_model=model)),
            joint,
            "joint",
        )
    if (step := _filterpy_step()) is not None:
        add(_FILTERPY, burst_of(step), single, None, size=1)
    return cases


def _piloted(env: Any) -> tuple[Any, Any]:
    return env, make_agent("potential" if env.config.navigation == TRUTH else "potential-shared", env)


def _restoring(size: int) -> Burst:
    source = BanditVectorEnv(1, _ENV_ID)
    source.reset(seed=0)
    return burst_of(partial(BanditVectorEnv(size, _ENV_ID).restore, source.snapshot()))


def _over_periods(env: Any) -> Burst:
    """A late fix does its work in one step of each period, so a turn is the mean over whole periods."""
    burst = steps_alone(*_piloted(env))
    return lambda: statistics.fmean(burst() for _ in range(_TWO_PERIODS // BURST))


def _swarm_case(drones: int) -> Case:
    """Keep all drones in free flight on their sphere around the host, since stowed ones cost less."""
    env = parallel_env("deploy", drones, {"task": {"dwell": _FOR_EVER}})
    options = {"state": _spread_on_sphere(drones, station_radius(env.config))}
    return Case(f"{drones} drones", drones, steps_alone(*_piloted(env), options))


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


def _time_ppo(seconds: float) -> dict[str, Any] | None:
    try:
        require_training("timing PPO")
    except InputError:
        return None
    from .ppo import measure_ppo, time_to_pass

    return measure_ppo(_ENV_ID, seconds) | {"passes": time_to_pass(_ENV_ID)}
