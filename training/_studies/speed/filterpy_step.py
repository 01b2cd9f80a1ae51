"""FilterPy's UKF on a problem of our size, as a yardstick for speed."""

import itertools
from collections.abc import Callable

import numpy as np

from bandit_gym.config import Vehicle

_STATES = 9  # position, velocity and attitude, as in `ukf`
_MEASURED = np.array([0, 1, 2, 6, 7, 8])


def filterpy_step() -> Callable[[], None] | None:
    """One predict and update, or None without FilterPy. Its models are linear, so the time is FilterPy's own."""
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
