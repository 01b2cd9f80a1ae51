import numpy as np
import pytest
from scipy.optimize import minimize_scalar
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import DotProduct, WhiteKernel
from sklearn.linear_model import Ridge

from bandit_gym import InputError
from bandit_gym.models import BayesLinearRegression


def firings(count, seed=0):
    rng = np.random.default_rng(seed)
    X = rng.integers(0, 2, (count, 8)).astype(float)
    return X, X @ rng.normal(size=(8, 3)) + 0.1 * rng.normal(size=(count, 3))


def assert_is_batch_posterior(model, X, Y):
    """Against the textbook's posterior, with explicit inverses."""
    asked = np.vstack([np.eye(8), firings(5, seed=99)[0]])
    mean, std = model.predict(asked, return_std=True)
    for k in range(3):
        prior, noise = (
            np.broadcast_to(v, 3)[k] for v in (model.prior_variance, model.noise_variance or model.noise_variance_)
        )
        covariance = np.linalg.inv(np.eye(8) / prior + X.T @ X / noise)
        weights = covariance @ X.T @ Y[:, k] / noise
        variance = np.diag(asked @ covariance @ asked.T) + noise
        np.testing.assert_allclose(model.coef_[k], weights, rtol=0, atol=1e-10)
        np.testing.assert_allclose(mean[:, k], asked @ weights, rtol=0, atol=1e-10)
        np.testing.assert_allclose(std[:, k], np.sqrt(variance), rtol=1e-10)


@pytest.mark.parametrize("window", [1, 2, 7, 50, None])
def test_equals_the_batch_posterior_after_every_sample(window):
    X, Y = firings(120)
    model = BayesLinearRegression(window, prior_variance=[1, 2, 2], noise_variance=[0.01, 0.5, 0.5])
    for end in range(1, len(X) + 1):
        model.partial_fit(X[end - 1 : end], Y[end - 1 : end])
        start = max(end - (window or end), 0)
        assert_is_batch_posterior(model, X[start:end], Y[start:end])


@pytest.mark.parametrize("window", [50, None])
def test_equals_the_batch_posterior_after_a_million_samples(window):
    X, Y = firings(1_000_000)
    X *= 0.7  # so that the sums are rounded
    model = BayesLinearRegression(window, noise_variance=0.01)
    for start in range(0, len(X), 40):  # fewer than the window, so that none is skipped
        model.partial_fit(X[start : start + 40], Y[start : start + 40])
    assert model.n_samples_seen_ == len(X)
    assert_is_batch_posterior(model, X[-(window or len(X)) :], Y[-(window or len(X)) :])


def test_a_huge_outlier_leaves_no_trace_once_out_of_the_window():
    X, Y = firings(71)
    X[20], Y[20] = 1e30, -1e40
    model = BayesLinearRegression()
    for k in range(len(X)):
        model.partial_fit(X[k : k + 1], Y[k : k + 1])
        assert np.isfinite(model.predict(X[:1], return_std=True)).all()
    assert_is_batch_posterior(model, X[21:], Y[21:])


def test_an_input_that_is_no_longer_excited_returns_to_its_prior():
    X, Y = firings(150)
    X *= np.pi
    X[100:, 3] = 0
    model = BayesLinearRegression(prior_variance=1e6, noise_variance=1e-6)
    for k in range(len(X)):
        model.partial_fit(X[k : k + 1], Y[k : k + 1])
    assert not model.coef_[:, 3].any()
    assert_is_batch_posterior(model, X[100:], Y[100:])


def test_inputs_that_move_together_are_predicted_under_a_very_wide_prior():
    X = np.repeat(firings(50)[0][:, :4], 2, axis=1)
    y = X @ np.arange(8.0)
    model = BayesLinearRegression(prior_variance=1e20, noise_variance=1e-10).fit(X, y)
    np.testing.assert_allclose(model.predict(X), y, atol=1e-8)


@pytest.mark.parametrize("piece", [1, 3, 49, 50, 77])
def test_the_result_does_not_depend_on_how_the_samples_are_split(piece):
    X, Y = firings(200)
    model = BayesLinearRegression()
    for start in range(0, len(X), piece):
        model.partial_fit(X[start : start + piece], Y[start : start + piece])
    np.testing.assert_array_equal(model.coef_, BayesLinearRegression().fit(X, Y).coef_)


def test_one_output_matches_ridge_regression():
    X, Y = firings(80)
    model = BayesLinearRegression(prior_variance=2, noise_variance=3).fit(X, Y[:, 0])
    ridge = Ridge(alpha=1.5, fit_intercept=False).fit(X[-50:], Y[-50:, 0])
    np.testing.assert_allclose(model.coef_, ridge.coef_, atol=1e-12, strict=True)
    assert model.intercept_ == 0


@pytest.mark.parametrize(("count", "window", "prior"), [(12, 50, 1.0), (90, 50, 0.3), (90, None, 5.0)])
def test_the_estimated_noise_maximises_scikit_learns_marginal_likelihood(count, window, prior):
    X, Y = firings(count)
    Y += np.random.default_rng(1).normal(size=Y.shape) * [0, 0.3, 1]
    model = BayesLinearRegression(window, prior).fit(X, Y)
    X, Y = X[-(window or count) :], Y[-(window or count) :]
    for y, estimate in zip(Y.T, model.noise_variance_, strict=True):
        process = GaussianProcessRegressor(DotProduct(0, "fixed") + WhiteKernel(), optimizer=None).fit(
            prior**0.5 * X, y
        )
        best = minimize_scalar(lambda log, gp=process: -gp.log_marginal_likelihood([log]), bounds=(-12, 4))
        assert estimate == pytest.approx(np.exp(best.x), rel=2e-3)


def test_the_noise_of_a_large_batch_is_found():
    X, Y = firings(200_000)
    assert BayesLinearRegression(None).fit(X, Y[:, 0]).noise_variance_ == pytest.approx(0.1**2, rel=0.02)


@pytest.mark.parametrize("scale", [0.0, 1e-6, 1.0, 1e3])
def test_exact_data_are_fitted_exactly_even_with_inputs_that_move_together(scale):
    X = np.repeat(firings(50)[0][:, :4], 2, axis=1)
    y = X @ np.arange(8.0) * scale
    mean, std = BayesLinearRegression().fit(X, y).predict(X, return_std=True)
    np.testing.assert_allclose(mean, y, atol=1e-6 * scale)
    assert (std > 0).all()
    assert (std < 1e-4 * scale + 1e-40).all()


@pytest.mark.parametrize("count", [1, 3, 8])
def test_too_few_samples_to_show_the_noise_give_no_false_certainty(count):
    X, Y = firings(count)
    assert (BayesLinearRegression().fit(X, Y).noise_variance_ > 0.1**2).all()


def test_a_changed_variance_counts_from_the_next_sample_on():
    X, Y = firings(30)
    listed = [1.0, 1.0, 1.0]
    model = BayesLinearRegression().fit(X, Y).set_params(noise_variance=2.0).partial_fit(X, Y)
    assert model.noise_variance_.tolist() == [2, 2, 2]
    model.set_params(noise_variance=listed).partial_fit(X, Y)
    listed[1] = 3.0
    assert model.partial_fit(X, Y).noise_variance_.tolist() == [1, 3, 1]


@pytest.mark.parametrize("bad", [np.full((1, 8), np.nan), np.ones((1, 7)), np.ones((1, 9)), np.ones((0, 8))])
def test_bad_inputs_to_a_prediction_are_refused(bad):
    with pytest.raises(ValueError, match=r"NaN|features|0 sample"):
        BayesLinearRegression().fit(*firings(30)).predict(bad, return_std=True)


def test_learns_an_offset_when_asked():
    X = firings(50)[0]
    model = BayesLinearRegression(noise_variance=1e-10, fit_intercept=True).fit(X, X @ np.arange(8.0) + 5)
    assert model.intercept_ == pytest.approx(5)
    np.testing.assert_allclose(model.coef_, np.arange(8.0), atol=1e-7)


@pytest.mark.parametrize(
    "bad",
    [
        {"window": 0},
        {"window": 2.5},
        {"window": 60},
        {"prior_variance": 0.0},
        {"prior_variance": np.inf},
        {"prior_variance": "wide"},
        {"noise_variance": np.nan},
        {"noise_variance": [1, -1, 1]},
        {"noise_variance": [1, 1]},
        {"noise_variance": [1, [1, 1]]},
        {"fit_intercept": "no"},
    ],
)
def test_a_bad_hyperparameter_is_named_and_changes_nothing(bad):
    X, Y = firings(30)
    model = BayesLinearRegression().fit(X, Y)
    good = model.get_params()
    with pytest.raises(InputError, match=next(iter(bad))):
        model.set_params(**bad).partial_fit(X, Y)
    assert model.n_samples_seen_ == 30
    assert_is_batch_posterior(model.set_params(**good), X, Y)
