"""Each error and fault, measured from the motion that it causes."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

SIZE = 4000
FIRING = 0.25e-3  # m/s
CHANCE = 4.5 / np.sqrt(SIZE)  # the largest correlation that independent samples plausibly show


@pytest.fixture
def drones(launch, free_space, centred_thrusters):
    def make(size=SIZE, faults=(), **errors):
        return launch(free_space(vehicle={"thrusters": centred_thrusters}, errors=errors, faults=faults), size=size)

    return make


@pytest.fixture
def gains(fire):
    """Thrust over nominal thrust, with a column for each valve, fired in turn."""
    return lambda env, valves=range(8): np.stack([fire(env, k)[..., 3] / FIRING for k in valves], axis=-1)


def assert_independent_normals(samples, mean, deviation):
    assert stats.kstest(samples.ravel(), "norm", (mean, deviation)).pvalue > 1e-3
    assert_allclose(samples.std(axis=0), deviation, rtol=0.05)
    assert_allclose(np.corrcoef(samples.T), np.eye(samples.shape[1]), atol=CHANCE)


def test_calibration_is_drawn_for_each_valve_and_lasts_the_episode(drones, gains, make_state):
    env = drones(calibration=0.1)
    first = gains(env)
    assert_allclose(gains(env), first, rtol=1e-9)
    env.reset(options={"state": make_state()})
    assert_independent_normals(np.hstack([first, gains(env)]), 1, 0.1)


def test_jitter_is_drawn_for_each_firing_of_each_valve(drones, gains):
    assert_independent_normals(gains(drones(jitter=0.05), [0, 0, 0, *range(8)]), 1, 0.05)


def test_valves_that_fire_together_jitter_independently(drones, fire):
    assert fire(drones(jitter=0.05), *range(8))[:, 3].std() == pytest.approx(FIRING * 0.05 * 8**0.5, rel=0.05)


@pytest.mark.parametrize("error", ["calibration", "jitter"])
def test_thrust_never_reverses(drones, gains, error):
    measured = gains(drones(**{error: 1.0}))
    assert measured.min() == 0
    assert np.mean(measured == 0) == pytest.approx(stats.norm.cdf(-1), abs=0.01)


def test_misalignment_tilts_each_valve_and_keeps_its_thrust(drones, fire):
    env = drones(misalignment=0.02)
    pushes = np.array([fire(env, valve)[:, 3:6] / FIRING for valve in (0, 5, 0)])
    assert_allclose(np.linalg.norm(pushes, axis=-1), 1, rtol=1e-9)
    assert_allclose(pushes[2], pushes[0], atol=1e-12)
    assert_independent_normals(np.hstack(pushes[:2, :, 1:]), 0, 0.02)


@pytest.fixture
def measure_moments(launch, free_space, fire):
    def measure(nominal, error):
        thrusters = [{"position": [0.1, -0.1, 0], "direction": [1, 1, -2], "thrust": 1e-6 * 6**0.5}] * 8
        config = free_space(vehicle={"inertia": np.diag(nominal), "thrusters": thrusters}, errors={"inertia": error})
        return 0.1 * 2e-7 / fire(launch(config, size=SIZE), 0)[:, 10:]

    return measure


def test_inertia_error_scales_each_principal_moment(measure_moments):
    nominal = [0.011, 0.012, 0.010]
    assert_independent_normals(measure_moments(nominal, 0.05) / nominal, 1, 0.05)


def test_large_inertia_error_still_gives_a_real_body(measure_moments):
    small, middle, large = np.sort(measure_moments([0.0117, 0.0117, 0.0072], 0.5)).T
    assert small.min() > 0
    assert (large <= (small + middle) * 1.0001).all()


def test_neighbouring_seeds_draw_unrelated_errors(drones, gains):
    measured = gains(drones(calibration=0.1))
    assert_allclose(np.corrcoef(measured[1:].T, measured[:-1].T), np.eye(16), atol=CHANCE)


def test_one_error_is_not_redrawn_when_another_is_turned_on(drones, gains):
    calibration, jitter = gains(drones(calibration=0.1)), gains(drones(jitter=0.05))
    assert_allclose(gains(drones(calibration=0.1, jitter=0.05)), calibration * jitter, rtol=1e-9)
    assert_allclose(np.corrcoef(calibration.T, jitter.T), np.eye(16), atol=CHANCE)


def test_normal_draws_have_the_right_tails_and_no_memory(drones, gains):
    z = (gains(drones(jitter=0.01), [0, 1] * 100) - 1) / 0.01
    assert stats.kstest(z.ravel(), "norm").pvalue > 1e-3
    assert z.std() == pytest.approx(1, abs=0.004)
    for limit in (2, 3, 4):
        assert stats.binomtest(int(np.sum(np.abs(z) > limit)), z.size, 2 * stats.norm.sf(limit)).pvalue > 1e-3
    for lag, power in [(1, 1), (2, 1), (1, 2), (2, 2)]:
        assert abs(np.corrcoef(z[:, lag:].ravel() ** power, z[:, :-lag].ravel() ** power)[0, 1]) < 0.005


@pytest.mark.parametrize(
    ("fault", "gain"),
    [({"kind": "closed"}, 0), ({"kind": "weak", "factor": 0.3}, 0.3), ({"kind": "weak", "factor": 0}, 0)],
)
def test_fault_changes_only_its_own_valve(drones, gains, fault, gain):
    assert_allclose(gains(drones(None, [{"valve": 3, **fault}])), [1, 1, 1, gain, 1, 1, 1, 1], atol=1e-12)


@pytest.mark.parametrize(("time", "healthy_steps"), [(0, 0), (0.3, 3), (0.25, 3), (0.7, 7), (1.1, 11)])
def test_fault_begins_with_the_first_step_at_or_after_its_time(drones, gains, time, healthy_steps):
    env = drones(None, [{"valve": 0, "kind": "closed", "time": time}])
    assert_allclose(gains(env, [0] * 15), np.arange(15) < healthy_steps, atol=1e-12)


def test_open_valve_pushes_and_burns_without_counting_as_a_firing(drones, fire):
    env = drones(None, [{"valve": 7, "kind": "open"}])
    observation, _, _, _, info = env.step(np.zeros(8))
    assert (info["firings"], info["delta_v"]) == (0, pytest.approx(FIRING))
    assert observation[32] < 1
    assert fire(env, 7)[3] == pytest.approx(FIRING)


def test_faults_on_one_valve_add_up_in_order_of_time(drones, fire):
    faults = [
        {"valve": 2, "kind": "closed", "time": 0.3},
        {"valve": 2, "kind": "open", "time": 0.1},
        {"valve": 2, "kind": "weak", "factor": 0.5, "time": 0.2},
    ]
    env = drones(None, faults)
    assert_allclose([fire(env)[3] / FIRING for _ in range(5)], [0, 1, 0.5, 0, 0], atol=1e-12)


@pytest.mark.parametrize("kind", ["open", "closed"])
def test_reset_mends_a_fault(drones, fire, gains, make_state, kind):
    env = drones(None, [{"valve": 1, "kind": kind, "time": 0.2}])
    gains(env)
    env.reset(options={"state": make_state()})
    assert_allclose([fire(env)[3], fire(env, 1)[3]], [0, FIRING])


def test_random_fault_picks_evenly_among_the_healthy_valves(drones, gains):
    measured = gains(drones(faults=[{"valve": "random", "kind": "closed"}, {"valve": 7, "kind": "closed"}]))
    dead = measured == 0
    assert_array_equal(dead.sum(axis=1), 2)
    assert dead[:, 7].all()
    assert stats.chisquare(dead[:, :7].sum(axis=0)).pvalue > 1e-3


def test_eight_random_faults_strike_every_valve_once(drones, gains):
    assert_allclose(gains(drones(50, [{"valve": "random", "kind": "weak", "factor": 0.5}] * 8)), 0.5)
