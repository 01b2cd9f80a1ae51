import itertools

import numpy as np
import pytest
import sklearn.gaussian_process  # noqa: F401  (loads the libraries whose threads are limited below)
from threadpoolctl import threadpool_limits

from bandit_gym import Readings, load_config
from bandit_gym.agents import PotentialAgent, PotentialGains
from bandit_gym.tasks._registry import believed_config


@pytest.fixture(autouse=True, scope="module")
def one_thread():
    """Threads only slow matrices this small."""
    with threadpool_limits(1):
        yield


@pytest.fixture
def readings():
    """Readings for a batch of one. What is not given is zero, and a position makes a camera fix."""

    def make(valves=(0,) * 8, accelerometer=(0, 0, 0), gyro=(0, 0, 0), position=None, attitude=(0, 0, 0, 1)):
        fix = position is not None
        camera = (position, attitude) if fix else (np.zeros(3), np.zeros(4))
        inertial, camera = (
            [np.array([field], float) for field in group] for group in ((valves, accelerometer, gyro), camera)
        )
        return Readings(*inertial, np.array([fix]), *camera, np.array([True]))

    return make


@pytest.fixture
def start():
    """A navigator of one drone, at rest at (0.6, -0.8, 1) unless told otherwise, with the slow camera."""

    def make(factory, config=None, position=(0.6, -0.8, 1), velocity=(0, 0, 0), attitude=(0, 0, 0, 1), rate=(0, 0, 0)):
        navigator = factory(believed_config(load_config(config), "Bandit/Dock-v0"), 1)
        navigator.reset(np.array([0]), np.concatenate([position, velocity, attitude, rate], dtype=float)[None])
        return navigator

    return make


@pytest.fixture
def pushes():
    """The acceleration of each valve of the default vehicle, from its design."""
    return -0.0025 / np.sqrt(3) * np.array(list(itertools.product([1, -1], repeat=3)))


@pytest.fixture
def hill_system():
    """The Clohessy-Wiltshire equations of the default orbit as dx/dt = A x + B a."""
    n = np.sqrt(3.986004418e14 / 6_778_000**3)
    A = np.eye(6, k=3)
    A[3, 0], A[3, 4], A[4, 3], A[5, 2] = 3 * n**2, 2 * n, -2 * n, -(n**2)
    return n, A, np.eye(6, 3, -3)


@pytest.fixture
def pilot():
    """The potential controller with cautious gains of its own, so that retuning moves no filter's test."""
    gains = PotentialGains(
        keep_out_radius=0.62,
        keep_out_speed=0.02,
        keep_out_decay=3,
        approach_speed=0.012,
        approach_decay=1.6,
        circulation_speed=0.035,
        camera_rate=0.13,
        rate_weight=0.08,
        valve_cost=14,
    )
    return lambda env: PotentialAgent(env, gains)
