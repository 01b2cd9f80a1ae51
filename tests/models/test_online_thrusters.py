"""BLR and the GP that fly, against scikit-learn on the same samples."""

import numpy as np
import pytest
from sklearn.gaussian_process import GaussianProcessRegressor
from sklearn.gaussian_process.kernels import DotProduct

from bandit_gym import load_config
from bandit_gym._flight.thruster_effects import FiringSamples, units_of
from bandit_gym.models._thrusters.explanations import WIDE
from bandit_gym.models._thrusters.gaussian import INTERFERENCE_SD, GaussianProcessThrusters, LinearThrusters

CONFIG = load_config({"thruster_model": {"kind": "gp", "prior": "none"}, "errors": {"jitter": 0.1}})
DESIGN = CONFIG.vehicle.impulses / units_of(CONFIG.vehicle)
NOISE = 0.2


def feed(model, sets, effects, rng, droop=0.0):
    """Returns the changes that were measured, and the variance that the model gave each."""
    model.reset(np.array([0]))
    changes, variances = [], []
    for valves in sets:
        changes.append(valves @ effects / (1 + droop * (valves.sum() - 1)) + rng.normal(0, NOISE, 6))
        variances.append(NOISE**2 + 0.1**2 * valves.sum() + (valves.sum() - 1) ** 2 * model._posteriors.misfit[0])
        model.update(FiringSamples(np.array([0]), valves[None], changes[-1][None], np.full((1, 2), NOISE**2)))
    return np.array(changes), np.array(variances)


def random_sets(rng, count):
    sets = (rng.random((count, 8)) < 0.3).astype(float)
    return sets[sets.any(axis=1)]


def features(sets, terms):
    crowding = 1 - 1 / sets.sum(axis=1, keepdims=True)
    return np.hstack([sets * crowding**power for power in range(terms)])


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("kind", "terms"), [(LinearThrusters, 1), (GaussianProcessThrusters, 3)])
def test_the_posterior_is_that_of_scikit_learn(kind, terms, seed):
    rng, model = np.random.default_rng(seed), kind(CONFIG, 1)
    sets = random_sets(rng, 150)
    changes, variances = feed(model, sets, DESIGN[rng.permutation(8)], rng, droop=0.3 * (terms > 1))

    prior_sd = np.repeat([WIDE, INTERFERENCE_SD, INTERFERENCE_SD][:terms], 8)
    theirs = GaussianProcessRegressor(DotProduct(0.0, "fixed"), alpha=variances, optimizer=None)
    theirs.fit(features(sets, terms) * prior_sd, changes)
    asked = features((np.arange(1, 256)[:, None] >> np.arange(8) & 1).astype(float), terms)
    mean, sd = theirs.predict(asked * prior_sd, return_std=True)
    for part, (weights, covariance) in enumerate(zip(*(each[0] for each in model._posteriors[:2]), strict=True)):
        assert asked @ weights == pytest.approx(mean[:, 3 * part : 3 * part + 3], abs=1e-8)
        assert np.einsum("ij,jk,ik->i", asked, covariance, asked) ** 0.5 == pytest.approx(sd[:, 0], abs=1e-8)


@pytest.mark.parametrize("droop", [0.0, 0.5])
def test_the_gp_finds_the_supply(droop):
    rng, model = np.random.default_rng(0), GaussianProcessThrusters(CONFIG, 1)
    feed(model, random_sets(rng, 2000), DESIGN, rng, droop)
    assert model.supply[0] == pytest.approx([1 / (1 + droop), 1 / (1 + 3 * droop)], abs=0.04)
    assert model.mean[0] == pytest.approx(DESIGN, abs=0.1)


def test_a_right_design_is_kept_where_plain_regression_would_add_noise():
    def error(prior):
        rng, config = np.random.default_rng(0), load_config({"thruster_model": {"kind": "blr", "prior": prior}})
        feed(model := LinearThrusters(config, 1), random_sets(rng, 30), DESIGN, rng)
        return np.abs(model.mean[0] - DESIGN).mean()

    assert error("design") < 0.5 * error("none")
