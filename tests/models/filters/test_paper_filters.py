"""The three navigators from the papers, against FilterPy and against their equations in NumPy."""

import numpy as np
import pytest
from filterpy.kalman import KalmanFilter
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import expm
from scipy.spatial.transform import Rotation

from bandit_gym.models._filters.blr_fusion import FusedNavigator
from bandit_gym.models._filters.kalman import KalmanNavigator
from bandit_gym.models._filters.unscented import UnscentedNavigator

FREE_SPACE = {"orbit": {"radius": np.inf}}
QUIET = {"relative": 0, "floor": 0}
TILTED = Rotation.from_rotvec([0.3, -0.5, 0.8])


def slow_camera_variance(position):
    r = np.linalg.norm(position)
    return ((0.03 * r**2 + 0.012 * r + 0.003) / 3) ** 2


def reference_filter(navigator, A, P):
    reference = KalmanFilter(dim_x=6, dim_z=3, dim_u=3)
    reference.x, reference.P = navigator.estimate[0, :6].copy(), P
    reference.F, reference.H = expm(0.1 * A), np.eye(3, 6)
    return reference


def test_kalman_translation_agrees_with_filterpy(start, readings, pushes, hill_system):
    rng, (n, A, B) = np.random.default_rng(0), hill_system
    # Valves at the centre turn nothing, so a body that turns with the orbit keeps its attitude in the Hill frame.
    vehicle = {"thrusters": [{"position": [0, 0, 0], "direction": push} for push in pushes], "inertia": np.eye(3) / 100}
    rate = TILTED.inv().apply([0, 0, n])
    navigator = start(KalmanNavigator, {"vehicle": vehicle}, attitude=TILTED.as_quat(), rate=rate)
    reference = reference_filter(navigator, A, 5e-4 * np.eye(6))
    reference.Q, reference.B = 1.5e-5 * np.eye(6), expm(0.1 * np.block([[A, B], [np.zeros((3, 9))]]))[:6, 6:]
    for step in range(1, 200):
        valves, position = rng.integers(0, 2, 8), None if step % 7 else rng.normal([0.6, -0.8, 1], 0.03)
        navigator.update(readings(valves, rng.normal(size=3), rate, position, TILTED.as_quat()))
        reference.predict(TILTED.apply(valves @ pushes))
        if position is not None:
            reference.update(position, slow_camera_variance(reference.x[:3]) * np.eye(3))
        assert_allclose(navigator.estimate[0, :6], reference.x, atol=1e-9)
        assert_allclose(navigator.covariance[0], reference.P, atol=1e-11)


@pytest.mark.parametrize("hemisphere", [1, -1])
@pytest.mark.parametrize("distance", [0.5, 2.0])
def test_kalman_blends_attitudes_by_range_in_either_hemisphere(start, readings, distance, hemisphere):
    position, seen = (0, 0, distance), (Rotation.from_rotvec([0.1, 0, 0.2]) * TILTED).as_quat()
    navigator = start(KalmanNavigator, FREE_SPACE, position, attitude=TILTED.as_quat())
    navigator.update(readings(position=position, attitude=hemisphere * seen))
    blend = distance**2 * TILTED.as_quat() + 0.015 / distance**2 * seen
    assert_allclose(navigator.estimate[0, 6:10], blend / np.linalg.norm(blend), atol=1e-12)


def test_kalman_blends_the_modelled_rate_with_the_gyro(start, readings, pushes):
    navigator, gyro = start(KalmanNavigator), np.array([0.02, -0.01, 0.03])
    navigator.update(readings(np.eye(8)[0], gyro=gyro))
    modelled = 0.1 * np.cross([0.06, 0.03, 0.09], 3 * pushes[0]) / [0.0117, 0.0117, 0.0072]
    assert_allclose(navigator.estimate[0, 10:], (0.001 * modelled + gyro) / 1.001, atol=1e-9)


@pytest.mark.parametrize("in_orbit", [False, True])
def test_ukf_is_the_kalman_filter_when_the_attitude_is_known(start, readings, pushes, hill_system, in_orbit):
    rng, (n, A) = np.random.default_rng(1), hill_system[:2] if in_orbit else (0, np.eye(6, k=3))
    tolerance = 1e-5 if in_orbit else 1e-9  # the UKF leaves out the frame's turn during a push, 1e-4 rad
    rate, sensors = TILTED.inv().apply([0, 0, n]), {"gyro": QUIET, "initial_error": {"attitude": 0}}
    config = {"sensors": sensors, **({} if in_orbit else FREE_SPACE)}
    navigator = start(UnscentedNavigator, config, attitude=TILTED.as_quat(), rate=rate)
    reference = reference_filter(navigator, A, np.diag(np.repeat([0.02, 0.002], 3) ** 2))
    reference.B = np.kron([[0.005], [0.1]], TILTED.as_matrix())
    for step in range(1, 200):
        valves, position = (
            rng.integers(0, 2, 8) * (step % 3 > 0),
            None if step % 7 else rng.normal([0.6, -0.8, 1], 0.03),
        )
        accelerometer, firing = rng.normal(valves @ pushes, 0.005), valves.any()
        navigator.update(readings(valves, accelerometer, rate, position, TILTED.as_quat()))
        noise = np.diag((0.25 * valves @ pushes) ** 2 + 0.005**2)
        reference.predict(firing * accelerometer, Q=firing * reference.B @ noise @ reference.B.T)
        if position is not None:
            reference.update(position, slow_camera_variance(reference.x[:3]) * np.eye(3))
        assert_allclose(navigator.estimate[0, :6], reference.x, atol=tolerance)
        assert_allclose(navigator.covariance[0, :6, :6], reference.P, atol=1e-3 * tolerance)


def test_ukf_counts_a_failed_factorisation_and_goes_on(start, readings):
    navigator = start(UnscentedNavigator)
    navigator.covariance[0, 0, 1] = navigator.covariance[0, 1, 0] = 1.0
    for _ in range(3):
        navigator.update(readings())
    assert navigator.failures[0] == 1
    assert np.linalg.eigvalsh(navigator.covariance[0])[0] > 0


@pytest.mark.parametrize(("window", "warm_up"), [(50, 20), (9, 4)])
def test_blr_is_fused_after_its_warm_up_and_before_it_trains(start, readings, pushes, window, warm_up):
    """With the attitude known and no orbit, the velocity and its variance show the fused input."""
    rng = np.random.default_rng(2)
    config = {
        **FREE_SPACE,
        "sensors": {"gyro": QUIET, "initial_error": {"attitude": 0}},
        "filters": {"blr_window": window, "blr_warm_up": warm_up, "blr_prior": 1, "accelerometer_variance_factor": 1},
    }
    navigator, X, Y = start(FusedNavigator, config), [], []
    noise = (0.25 * 0.0025) ** 2 + 0.005**2

    def posterior():
        x, y = np.array(X[-window:]), np.array(Y[-window:])
        covariance = np.linalg.inv(x.T @ x / noise + np.eye(8) / 0.0025**2)
        return covariance @ x.T @ y / noise, covariance

    for step in range(120):
        valves = rng.integers(0, 2, 8) * (step % 4 > 0)
        reading = rng.normal(0.8 * valves @ pushes, 0.005)
        push, variance, warm = reading, (0.25 * valves @ pushes) ** 2 + 0.005**2, len(X) >= warm_up
        if not valves.any():
            push, variance = np.zeros(3), np.zeros(3)
        else:
            if warm:
                weights, covariance = posterior()
                blr_variance = valves @ covariance @ valves + noise  # equation 24
                push = (blr_variance * reading + variance * (valves @ weights)) / (blr_variance + variance)  # 26
                variance = 1 / (1 / variance + 1 / blr_variance)  # 25
            X.append(valves)
            Y.append(reading)
        velocity, spread = navigator.estimate[0, 3:6].copy(), navigator.covariance[0].diagonal()[3:6].copy()
        navigator.update(readings(valves, reading))
        assert_allclose((navigator.estimate[0, 3:6] - velocity) / 0.1, push, atol=1e-10)
        assert_allclose((navigator.covariance[0].diagonal()[3:6] - spread) / 0.01, variance, atol=1e-12)
        if not warm:
            assert_array_equal(navigator.gains, 1)
    weights, covariance = posterior()
    with_nominal_prior = weights + covariance @ pushes / 0.0025**2
    assert_allclose(navigator.gains[0], (with_nominal_prior * pushes).sum(axis=1) / 0.0025**2, atol=1e-7)
