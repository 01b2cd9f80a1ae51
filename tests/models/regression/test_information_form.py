import subprocess
import sys

import numba
import numpy as np

from bandit_gym.models._regression.information_form import (
    add_sample,
    new_regression,
    predictive_mean,
    predictive_variance,
    regression_at,
    solve,
)

PRIOR, NOISE, WINDOW = 2.0, 0.1, 10


@numba.njit(_nrt=False)
def filter_step(batch, valves, readings, means, variances, scratch):
    """What a navigation filter does: it cannot allocate, and holds its readings in tuples."""
    for i in range(len(valves)):
        regression = regression_at(batch, i)
        solve(regression, (PRIOR, PRIOR, PRIOR), (NOISE, NOISE, NOISE))
        for axis in range(3):
            means[i, axis] = predictive_mean(regression, axis, valves[i])
            variances[i, axis] = predictive_variance(regression, axis, valves[i], scratch)
        add_sample(regression, valves[i], (readings[i, 0], readings[i, 1], readings[i, 2]))


def test_compiled_code_predicts_and_trains_each_regression_at_a_batch_on_its_own():
    rng = np.random.default_rng(0)
    X, Y = rng.integers(0, 2, (40, 2, 8)).astype(float), rng.normal(size=(40, 2, 3))
    batch, begun = new_regression(8, 3, WINDOW, (2,)), np.zeros(2, int)
    means, variances = np.empty((2, 2, 3))
    for step in range(len(X)):
        if step == 23:
            begun[1] = step
            for array in batch:
                array[1] = 0
        filter_step(batch, X[step], Y[step], means, variances, np.empty(8))
        for i in range(2):
            past, x = slice(max(step - WINDOW, begun[i]), step), X[step, i]
            covariance = np.linalg.inv(np.eye(8) / PRIOR + X[past, i].T @ X[past, i] / NOISE)
            expected = x @ covariance @ X[past, i].T @ Y[past, i] / NOISE
            np.testing.assert_allclose(means[i], expected, atol=1e-10)
            np.testing.assert_allclose(variances[i], x @ covariance @ x + NOISE, rtol=1e-10)


def test_the_compiled_pieces_load_without_scikit_learn():
    code = "import sys, bandit_gym.models._regression.information_form; sys.exit('sklearn' in sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)
