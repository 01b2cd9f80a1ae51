"""A filter's `state_arrays` are all that it needs to fly on."""

import gymnasium
import numpy as np
import pytest
from numpy.testing import assert_array_equal

from bandit_gym import Readings, load_config
from bandit_gym.models._filters.blr_fusion import FusedNavigator
from bandit_gym.models._filters.joint import JointNavigator
from bandit_gym.models._filters.kalman import KalmanNavigator
from bandit_gym.models._filters.unscented import UnscentedNavigator
from bandit_gym.tasks._registry import believed_config

TASK = "Bandit/Approach-v0"
SETTINGS = {"faults": [{"valve": "random", "kind": "closed", "time": 4}], "filters": {"blr_window": 30}}


def recorded_flights(size, steps):
    """The first estimates and the readings of some drones under random firing."""
    first, readings = [], []

    class Recorder(KalmanNavigator):
        def reset(self, indices, estimates):
            first.append(estimates.copy())
            super().reset(indices, estimates)

        def update(self, latest):
            readings.append(latest)

    env = gymnasium.make_vec(TASK, size, config=SETTINGS, navigation=Recorder)
    env.reset(seed=0)
    for action in np.random.default_rng(0).random((steps, size, 8)) < 0.2:
        env.step(action.astype(np.int8))
    return first[0], readings


@pytest.mark.parametrize("factory", [KalmanNavigator, UnscentedNavigator, FusedNavigator, JointNavigator])
def test_rows_copied_into_a_batch_of_another_size_fly_on_bit_for_bit(factory):
    config, (first, readings) = believed_config(load_config(SETTINGS), TASK), recorded_flights(3, 120)
    source, target, rows = factory(config, 3), factory(config, 40), np.arange(40) * 2 % 3
    source.reset(np.arange(3), first)
    target.reset(np.arange(40), first[rows - 1])
    views, copies = source.state_arrays(), target.state_arrays()  # taken early, so they must be live
    for each in readings[:50]:
        source.update(each)
        target.update(Readings(*(field[rows - 1] for field in each)))  # another flight, to be overwritten
    for name, array in views.items():
        assert array.dtype.names is None
        copies[name][:] = array[rows]
    for each in readings[50:]:
        source.update(each)
        target.update(Readings(*(field[rows] for field in each)))
        for name in ("estimate", "covariance", "gains", "failed_valves"):
            if hasattr(source, name):
                assert_array_equal(getattr(target, name), getattr(source, name)[rows], err_msg=name)
