import numpy as np
import pytest
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, WhiteKernel
from sklearn.preprocessing import StandardScaler

from bandit_gym import InputError
from bandit_gym.models import GaussianProcessRegression


def wave(count, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.uniform(-3, 3, (count, 1))
    return X, np.sin(2 * X[:, 0]) + 0.1 * rng.normal(size=count)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
def test_equals_scikit_learns_process_on_the_window():
    (X, y), asked = wave(70), wave(1200, seed=1)[0]
    kernel = 1.0 * RBF() + WhiteKernel(0.1)
    model = GaussianProcessRegression(40, kernel).fit(X[:65], y[:65]).partial_fit(X[65:], y[65:])
    scaler = StandardScaler().fit(X[-40:])
    reference = GaussianProcessRegressor(kernel, normalize_y=True).fit(scaler.transform(X[-40:]), y[-40:])
    expected = reference.predict(scaler.transform(asked), return_std=True)
    np.testing.assert_allclose(model.predict(asked, return_std=True), expected, atol=1e-4)


def test_learns_a_curve_and_its_noise():
    asked = np.linspace(-2.5, 2.5, 30)[:, None]
    mean, std = GaussianProcessRegression(100).fit(*wave(100)).predict(asked, return_std=True)
    np.testing.assert_allclose(mean, np.sin(2 * asked[:, 0]), atol=0.15)
    np.testing.assert_allclose(std, 0.1, rtol=0.3)


def test_new_samples_count_between_searches_for_hyperparameters():
    X, y = wave(40)
    model = GaussianProcessRegression(20, tune_every=15).fit(X[:20], y[:20])
    tuned, before = model.kernels_, model.predict(X)
    model.partial_fit(X[20:34], y[20:34] + 1)
    assert model.kernels_ == tuned
    assert model.predict(X).mean() > before.mean() + 0.3
    assert model.partial_fit(X[34:35], y[34:35]).kernels_ != tuned


@pytest.mark.parametrize("fit_intercept", [True, False])
@pytest.mark.parametrize(
    ("X", "y", "expected"),
    [
        ([[1.0, 2.0]], [3.0], 3.0),
        (wave(20)[0], np.full(20, 0.1), 0.1),
        (wave(20)[0], np.zeros(20), 0.0),
        (np.ones((20, 2)), np.tile([4.0, 6.0], 10), 5.0),
    ],
    ids=["one sample", "constant target", "zero target", "repeated input"],
)
def test_degenerate_samples_give_a_sensible_answer(X, y, expected, fit_intercept):
    model = GaussianProcessRegression(fit_intercept=fit_intercept).fit(X, y)
    mean, std = model.predict(X, return_std=True)
    np.testing.assert_allclose(mean, expected, rtol=0.1)
    assert np.isfinite(std).all() and (std > 0).all()


@pytest.mark.parametrize("share_kernel", [True, False])
def test_outputs_of_very_different_size_are_fitted_alike(share_kernel):
    X, y = wave(40)
    sizes = np.array([1e-12, 1e9])
    model = GaussianProcessRegression(share_kernel=share_kernel).fit(X, y[:, None] * sizes)
    for values in model.predict(X, return_std=True):
        np.testing.assert_allclose(values[:, 0] / sizes[0], values[:, 1] / sizes[1], atol=1e-4)


def test_refuses_more_samples_than_its_limit():
    X, y = wave(1001)
    with pytest.raises(InputError, match="at most 1,000 samples"):
        GaussianProcessRegression(window=None).fit(X, y)


@pytest.mark.parametrize("bad", [{"window": 1001}, {"tune_every": 0}, {"kernel": "rbf"}, {"share_kernel": 2}])
def test_a_bad_hyperparameter_is_named(bad):
    with pytest.raises(InputError, match=next(iter(bad))):
        GaussianProcessRegression(**bad).fit(*wave(5))
