import pickle

import numpy as np
import pandas as pd
import pytest
from sklearn.gaussian_process.kernels import RBF
from sklearn.utils.estimator_checks import check_dataframe_column_names_consistency, check_estimator

from bandit_gym.models import BayesLinearRegression, GaussianProcessRegression

X = np.random.default_rng(0).normal(size=(12, 2))
Y = np.random.default_rng(1).normal(size=(12, 2))

each_model = pytest.mark.parametrize("kind", [BayesLinearRegression, GaussianProcessRegression])


@pytest.mark.parametrize("model", [BayesLinearRegression(), GaussianProcessRegression(20, share_kernel=True)], ids=repr)
def test_passes_scikit_learns_checks(model):
    check_estimator(model, on_skip=None)
    check_dataframe_column_names_consistency(type(model).__name__, model)


def test_a_fit_that_the_kernel_refuses_changes_nothing():
    model = GaussianProcessRegression(kernel=RBF([1.0, 1.0])).fit(X, Y)
    before = pickle.dumps(model)
    with pytest.raises(ValueError):
        model.fit(np.hstack([X, X]), Y)
    assert pickle.dumps(model) == before


@each_model
def test_bad_samples_are_refused_and_change_nothing(kind):
    model = kind().fit(X, Y)
    before = pickle.dumps(model)
    for inputs, targets, cause in [
        (X * [1, np.nan], Y, "NaN"),
        (X, Y + np.inf, "infinity"),
        (X, Y * 1e200, "limit"),
        (X[0], Y[0], "2D"),
        (X, Y[1:], "inconsistent"),
        (X[:0], Y[:0], "0 sample"),
        (X, Y[:, :, None], "dim 3"),
        (X, np.full(Y.shape, "a"), "numbers"),
    ]:
        for train in (model.fit, model.partial_fit):
            with pytest.raises(ValueError, match=cause):
                train(inputs, targets)
    with pytest.raises(ValueError, match="1 outputs"):
        model.partial_fit(X, Y[:, 0])
    with pytest.raises(ValueError, match="1 features"):
        model.partial_fit(X[:, :1].copy(), Y)
    with pytest.raises(ValueError, match="window"):
        model.set_params(window=-1).fit(X[:, :1], Y)
    assert pickle.dumps(model.set_params(window=50)) == before


@each_model
def test_lists_and_other_layouts_give_the_same_answer(kind):
    expected = kind().fit(X[:6], Y[:6]).partial_fit(X[6:], Y[6:]).predict(X)
    for convert in (np.ndarray.tolist, np.asfortranarray, lambda a: np.broadcast_to(a, a.shape)):
        model = kind().fit(X[:6], Y[:6]).partial_fit(convert(X[6:]), convert(Y[6:]))
        np.testing.assert_array_equal(model.predict(convert(X)), expected)


@each_model
def test_columns_in_another_order_are_refused(kind):
    table = pd.DataFrame(X, columns=["a", "b"])
    with pytest.raises(ValueError, match="feature names"):
        kind().fit(table, Y).partial_fit(table[["b", "a"]], Y)


@each_model
def test_a_pickled_model_learns_on_identically(kind):
    model = kind(window=8).fit(X[:9], Y[:9])
    copy = pickle.loads(pickle.dumps(model))
    np.testing.assert_array_equal(*(m.partial_fit(X[9:], Y[9:]).predict(X) for m in (model, copy)))


@pytest.mark.parametrize("estimator", [BayesLinearRegression, GaussianProcessRegression])
def test_with_a_prior_mean_it_learns_what_the_design_leaves(estimator):
    rng = np.random.default_rng(0)
    X, design = rng.normal(size=(30, 4)), rng.normal(size=(2, 4))
    y = X @ (design + 0.1).T + rng.normal(0, 0.05, (30, 2))
    mean, std = estimator(prior_mean=design).fit(X, y).predict(X[:5], return_std=True)
    left, left_std = estimator().fit(X, y - X @ design.T).predict(X[:5], return_std=True)
    assert mean == pytest.approx(left + X[:5] @ design.T) and std == pytest.approx(left_std)
    with pytest.raises(ValueError, match="prior_mean must have the shape"):
        estimator(prior_mean=design.T).fit(X, y)


def test_blr_with_a_prior_mean_has_the_textbook_posterior():
    rng = np.random.default_rng(1)
    X, y, design = rng.normal(size=(6, 4)), rng.normal(size=6), rng.normal(size=4)
    model = BayesLinearRegression(prior_variance=0.3, noise_variance=0.5, prior_mean=design).fit(X, y)
    assert model.coef_ == pytest.approx(np.linalg.solve(X.T @ X / 0.5 + np.eye(4) / 0.3, X.T @ y / 0.5 + design / 0.3))
