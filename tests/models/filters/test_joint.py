"""The joint filter: its linearisation, what it learns of the vehicle, and the faults that it finds."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

from bandit_gym import BanditVectorEnv, decode_observation
from bandit_gym._physics.dynamics import read_state
from bandit_gym._stages.faults import ValveFaults
from bandit_gym.models._filters.joint import JointNavigator
from bandit_gym.models._filters.joint_prediction import predict
from bandit_gym.models._filters.joint_states import JointMemory, JointWork, record_sizes

GAINS, INERTIA, BIAS = 12, 20, 23

# Room to drift, and a camera that never loses the host.
ROOMY = {"task": {"range": 1000}, "sensors": {"camera": {"half_angle": np.pi}}}


def excite(config, steps, size=24):
    """Fire at random, but against any body rate above 0.03 rad/s. Returns the environment and what it last showed."""
    env, rng = (
        BanditVectorEnv(size, config={**ROOMY, **config}, navigation="joint", max_episode_steps=-1),
        np.random.default_rng(0),
    )
    env.reset(seed=0, options={"state": [0, 3, 0, 0, 0, 0, 0, 0, 0, 1, 0, 0, 0]})
    turns = env.config.vehicle.impulses[:, 3:]
    for _ in range(steps):
        rates, valves = env.state[:, 10:], rng.random((size, 8)) < 0.3
        calm = np.linalg.norm(rates, axis=1, keepdims=True) < 0.03
        observations, *_, info = env.step(valves & (calm | (rates @ turns.T < 0)))
        assert not info
    return env, decode_observation(observations)


def navigator_of(env):
    return env._simulator.navigation.navigator


def true_gains(env):
    return env._simulator.truth("valve_thrust") / 0.0075


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


def test_the_jacobian_agrees_with_finite_differences(start, pushes, hill_system):
    n, A, B = hill_system
    inertia = np.array([[0.012, 0.001, -0.0005], [0.001, 0.010, 0.0008], [-0.0005, 0.0008, 0.007]])
    moments, axes = np.linalg.eigh(inertia)
    torques = np.cross(-np.sign(pushes) * [0.06, 0.03, 0.09], 3 * pushes)
    attitude, valves = Rotation.from_rotvec([0.3, -0.5, 0.8]), np.array([1.0, 0, 1, 1, 0, 0, 1, 0])
    motion, rate = np.array([0.6, -0.8, 1, 0.01, 0.02, -0.01]), np.array([0.05, -0.08, 0.06])
    values = np.concatenate([np.zeros(12), np.linspace(0.8, 1.2, 8), [0.05, -0.1, 0.08]])

    def flown(error):
        thrusts = valves * (values + error)[GAINS:INERTIA]
        J = axes * moments * np.exp((values + error)[INERTIA:]) @ axes.T

        def slope(_, x):
            R, w = x[6:15].reshape(3, 3), x[15:]
            turning = R @ np.cross(np.eye(3), w) - np.cross(np.eye(3), [0, 0, n]) @ R
            spin_up = np.linalg.solve(J, thrusts @ torques - np.cross(w, J @ w))
            return np.concatenate([A @ x[:6] + B @ R @ (thrusts @ pushes), turning.ravel(), spin_up])

        turned = (Rotation.from_rotvec(error[6:9]) * attitude).as_matrix()
        first = np.concatenate([motion + error[:6], turned.ravel(), rate + error[9:12]])
        x = solve_ivp(slope, (0, 0.1), first, "DOP853", first_step=0.1).y[:, -1]
        return x[:6], Rotation.from_matrix(x[6:15].reshape(3, 3)), x[15:]

    def difference(a, b):
        return np.concatenate([a[0] - b[0], (a[1] * b[1].inv()).as_rotvec(), a[2] - b[2]])

    expected = np.transpose([difference(flown(step), flown(-step)) / 2e-4 for step in 1e-4 * np.eye(23)])
    model = start(JointNavigator, {"vehicle": {"inertia": inertia}})._model.view(np.recarray)[0]
    state, jacobian = read_state([*motion, *attitude.as_quat(), *rate]), np.zeros((12, 24))
    for first in (0, 8, 16):  # the eight columns beside the covariance are multiplied by the Jacobian
        memory, work = (
            np.zeros(1, kind.dtype(**record_sizes(8, False))).view(np.recarray)[0] for kind in (JointMemory, JointWork)
        )
        memory.values[:23], memory.M[:23, 24:32] = values, np.eye(23, 8, -first)
        predict(model, state, valves, memory, work)
        jacobian[:, first : first + 8] = memory.M[:12, 24:32]
    # Less the identity, each block is right to first order in the step.
    ours, expected = jacobian[:, :23] - np.eye(12, 23), expected - np.eye(12, 23)
    for rows in np.split(np.arange(12), 4):
        for columns in np.split(np.arange(23), [3, 6, 9, 12, 20]):
            block = np.ix_(rows, columns)
            left_out = rows[0] < 6 and columns[0] in (9, 20)  # turning within the step hardly moves the push
            tolerance = 3e-5 if left_out else 0.02 * np.abs(expected[block]).max() + 1e-6
            assert_allclose(ours[block], expected[block], atol=tolerance, err_msg=f"{rows} by {columns}")


def test_gains_and_inertia_are_learned_within_the_stated_uncertainty():
    errors = {"calibration": 0.1, "jitter": 0.05, "inertia": 0.05}
    env, seen = excite({"base": "ideal", "errors": errors, "vehicle": {"inertia": np.diag([7, 10, 12]) / 1000}}, 600)
    navigator, truth = navigator_of(env), true_gains(env)
    assert rms(seen.gains - truth) < 0.3 * rms(1 - truth)
    assert 0.5 < rms((seen.gains - truth) / navigator.gains_sd) < 1.5
    log_moments = np.log(np.diagonal(env._simulator.truth("dry_inertia"), axis1=1, axis2=2) / [0.007, 0.010, 0.012])
    assert rms(navigator._memory["values"][:, INERTIA:BIAS] - log_moments) < 0.5 * rms(log_moments)


def test_gains_follow_a_slow_decay_of_thrust_without_an_alarm():
    env, seen = excite({"errors": {"mass_loss": False}}, 14_000, size=4)
    pressure = 0.8 + 0.2 * env._simulator.truth("propellant")[:, None] / 0.1
    assert pressure.max() < 0.92
    assert (seen.gains / true_gains(env)).mean() == pytest.approx(pressure.mean(), abs=0.025)
    assert not env.failed_valves.any()


def test_a_gyro_bias_is_taken_out_of_the_rate():
    env, _ = excite({"sensors": {**ROOMY["sensors"], "gyro": {"bias": 0.005}}}, 600)
    assert env.covariance.shape[1:] == (26, 26)
    assert rms(env.readings.gyro - env.state[:, 10:]) > 0.004
    assert rms(env.estimate[:, 10:] - env.state[:, 10:]) < 0.001


def test_a_weak_valve_is_measured_and_not_called_failed():
    env, seen = excite({"faults": [{"valve": 2, "kind": "weak", "factor": 0.6, "time": 20}]}, 600)
    assert rms(seen.gains[:, 2] - true_gains(env)[:, 2]) < 0.06
    assert not env.failed_valves.any()


def test_a_valve_stuck_open_does_not_break_the_estimate(pilot):
    config = {**ROOMY, "faults": [{"valve": "random", "kind": "open", "time": 5}]}
    env = BanditVectorEnv(32, config=config, navigation="joint")
    agent, (observations, _) = pilot(env), env.reset(seed=0)
    for _ in range(300):
        observations = env.step(agent.predict(observations)[0])[0]
    errors = np.linalg.norm((env.estimate - env.state)[:, 10:], axis=1)
    assert np.median(errors) < 0.1 * np.median(np.linalg.norm(env.state[:, 10:], axis=1)) + 0.002
    assert np.median(np.linalg.norm((env.estimate - env.state)[:, :3], axis=1)) < 0.1
    assert not navigator_of(env).failures.any()


def test_a_valve_that_dies_in_flight_is_flagged_within_twenty_firings(pilot):
    size = 100
    env = BanditVectorEnv(
        size, config={"faults": [{"valve": "random", "kind": "closed", "time": 20}]}, navigation="joint"
    )
    agent, (observations, _) = pilot(env), env.reset(seed=0)
    dead = np.eye(8, dtype=bool)[env._simulator.stage(ValveFaults).struck[:, 0]]
    firings, found, flying = np.zeros(size), np.zeros(size, bool), np.ones(size, bool)
    for step in range(900):
        actions = agent.predict(observations)[0]
        observations, _, terminated, _, _ = env.step(actions)
        if step < 200:
            assert not env.failed_valves.any()
        else:
            firings += flying * actions[dead]
            found |= flying & (firings <= 20) & (env.failed_valves == dead).all(axis=1)
        flying &= ~terminated
    assert (firings >= 20).sum() >= size / 2
    assert found[firings >= 20].mean() >= 0.95


def test_healthy_valves_raise_no_alarm(pilot):
    env = BanditVectorEnv(100, navigation="joint")
    agent, (observations, _) = pilot(env), env.reset(seed=1000)
    for _ in range(1000):
        observations = env.step(agent.predict(observations)[0])[0]
        assert not env.failed_valves.any()


def test_a_reading_that_is_not_a_number_costs_a_restart_and_no_more(start, readings):
    navigator = start(JointNavigator)
    navigator.update(readings(position=(np.nan, 0, 0)))
    navigator.update(readings(position=(0.7, -0.8, 1)))
    assert_array_equal(navigator.failures, [1])
    assert navigator.estimate[0, :3] == pytest.approx([0.7, -0.8, 1], abs=0.005)
