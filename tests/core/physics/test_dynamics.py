"""The motion of an error-free drone, against references that share no code with it."""

import itertools
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.spatial.transform import Rotation

MU = 3.986004418e14
SKEWED_INERTIA = np.array([[0.03, 0.002, -0.001], [0.002, 0.025, 0.003], [-0.001, 0.003, 0.016]])


def fly(env, commands):
    states = [env.state]
    for command in commands:
        assert not env.step(command)[2]
        states.append(env.state)
    return np.array(states)


def worst_errors(states, reference):
    """The largest error of position [m], velocity [m/s], attitude [°] and rate [rad/s]."""
    gap = np.atleast_2d(states - reference)
    turn = Rotation.from_quat(states[..., 6:10]) * Rotation.from_quat(reference[..., 6:10]).inv()
    position, velocity, rate = (np.linalg.norm(gap[:, k : k + 3], axis=1).max() for k in (0, 3, 10))
    return position, velocity, np.degrees(np.max(turn.magnitude())), rate


def fly_inertially(vehicle, radius, start, commands, hold):
    """Newton's gravity and Euler's equation in an inertial frame; each command is held `hold` seconds.

    Neither the Clohessy-Wiltshire equations nor a quaternion appears. The drone's position is counted
    from the host's only to keep its digits.
    """
    n = np.sqrt(MU / radius**3)
    spin, inertia = np.array([0, 0, n]), np.array(vehicle["inertia"])
    positions = np.array([t["position"] for t in vehicle["thrusters"]])
    forces = np.array(
        [t["thrust"] * np.array(t["direction"]) / np.linalg.norm(t["direction"]) for t in vehicle["thrusters"]]
    )

    def slope(t, y, force, torque):
        offset, velocity, axes, rate = y[:3], y[3:6], y[6:15].reshape(3, 3), y[15:]
        acceleration = axes @ force / vehicle["mass"]
        if n:
            host = radius * np.array([np.cos(n * t), np.sin(n * t), 0])
            acceleration += MU * (host / radius**3 - (host + offset) / np.linalg.norm(host + offset) ** 3)
        rate_change = np.linalg.solve(inertia, torque - np.cross(rate, inertia @ rate))
        return np.concatenate([velocity, acceleration, np.cross(axes @ rate, axes.T).T.ravel(), rate_change])

    axes = Rotation.from_quat(start[6:10]).as_matrix()
    y = np.concatenate([start[:3], start[3:6] + np.cross(spin, start[:3]), axes.ravel(), start[10:]])
    for k, command in enumerate(commands):
        load = (command @ forces, command @ np.cross(positions, forces))
        y = solve_ivp(slope, (k * hold, (k + 1) * hold), y, "DOP853", args=load, rtol=1e-10, atol=1e-12).y[:, -1]
    to_hill = Rotation.from_rotvec(-spin * hold * len(commands))
    attitude = to_hill * Rotation.from_matrix(y[6:15].reshape(3, 3))
    velocity = to_hill.apply(y[3:6] - np.cross(spin, y[:3]))
    return np.concatenate([to_hill.apply(y[:3]), velocity, attitude.as_quat(), y[15:]])


def random_vehicle(rng):
    points = rng.normal(0, [0.05, 0.08, 0.11], (6, 3))
    mass = rng.uniform(2, 10)
    return {
        "mass": mass,
        "inertia": mass / 6 * (np.sum(points**2) * np.eye(3) - points.T @ points),
        "thrusters": [
            {"position": rng.normal(0, 0.08, 3), "direction": rng.normal(0, 2, 3), "thrust": thrust}
            for thrust in rng.uniform(0.005, 0.03, 8)
        ],
    }


def test_ideal_drone_follows_the_basilisk_flight(launch):
    table = np.loadtxt(Path(__file__).parents[2] / "data" / "basilisk_flight.csv", delimiter=",", skiprows=1)
    commands, reference = table[:-1, :8], table[:, 8:]
    errors = worst_errors(fly(launch("ideal", reference[0]), commands), reference)
    print("worst errors: {:.1e} m, {:.1e} m/s, {:.1e}°, {:.1e} rad/s".format(*errors))
    assert len(commands) == 600
    assert np.less(errors, [1e-4, 1e-6, 0.005, 1e-6]).all()


@pytest.mark.parametrize(("seed", "radius"), list(enumerate([6.578e6, 7.378e6, 4.2164e7, np.inf])))
def test_other_vehicles_and_orbits_follow_a_two_body_propagation(launch, make_state, seed, radius):
    rng = np.random.default_rng(seed)
    vehicle = random_vehicle(rng)
    attitude = Rotation.random(rng=rng).as_quat()
    start = make_state((3, -4, 2), rng.normal(0, 0.01, 3), attitude, rng.normal(0, 0.05, 3))
    commands = rng.integers(0, 2, (30, 8))
    config = {"base": "ideal", "vehicle": vehicle, "orbit": {"radius": radius}, "task": {"range": 100}}
    end = fly(launch(config, start), np.repeat(commands, 10, axis=0))[-1]
    errors = worst_errors(end, fly_inertially(vehicle, radius, start, commands, hold=1.0))
    print("worst errors: {:.1e} m, {:.1e} m/s, {:.1e}°, {:.1e} rad/s".format(*errors))
    assert np.less(errors, [1e-5, 1e-6, 0.005, 1e-5]).all()


@pytest.mark.parametrize(("rate", "steps"), [(3, 30), (30, 5), (600, 1)])
def test_fast_spin_stays_accurate(launch, make_state, free_space, rng, rate, steps):
    vehicle = random_vehicle(rng)
    start = make_state(rate=rate * np.array([2, -1, 2]) / 3)
    commands = rng.integers(0, 2, (steps, 8))
    end = fly(launch(free_space(vehicle=vehicle), start), commands)[-1]
    errors = worst_errors(end, fly_inertially(vehicle, np.inf, start, commands, hold=0.1))
    assert np.less(errors, [1e-6, 1e-6, 0.005, 1e-5 * rate]).all()


@pytest.mark.parametrize(("valve", "signs"), list(enumerate(itertools.product([1, -1], repeat=3))))
def test_default_valve_pushes_inward_from_its_corner(launch, free_space, fire, valve, signs):
    change = fire(launch(free_space()), valve)
    impulse = -0.0075 * 0.1 * np.array(signs) / np.sqrt(3)
    moment = np.cross(np.multiply(signs, [0.06, 0.03, 0.09]), impulse)
    assert_allclose(change[3:6], impulse / 3, rtol=1e-3)
    assert_allclose(change[10:], moment / [0.0117, 0.0117, 0.0072], rtol=1e-3)


def test_tumbling_conserves_momentum_energy_and_the_unit_quaternion(launch, make_state, free_space):
    start = make_state(velocity=(0.01, 0.02, -0.03), rate=(0.3, 0.5, -0.2))
    states = fly(launch(free_space(vehicle={"inertia": SKEWED_INERTIA}), start), np.zeros((2000, 8)))
    momentum_B = states[:, 10:] @ SKEWED_INERTIA
    momentum = Rotation.from_quat(states[:, 6:10]).apply(momentum_B)
    assert_allclose(momentum - SKEWED_INERTIA @ start[10:], 0, atol=1e-8)
    assert_allclose(np.sum(momentum_B * states[:, 10:], axis=1), start[10:] @ SKEWED_INERTIA @ start[10:], 1e-7)
    assert_allclose(np.linalg.norm(states[:, 6:10], axis=1), 1, atol=1e-14)
    assert_allclose(states[-1, :6], [4, 4, -6, 0.01, 0.02, -0.03], atol=1e-10)


def test_coasting_in_orbit_conserves_the_jacobi_integral(launch, make_state):
    states = fly(launch("ideal", make_state((1, 2, 1), (0.002, -0.001, 0.003))), np.zeros((2000, 8)))
    x, z = states[:, 0], states[:, 2]
    jacobi = np.sum(states[:, 3:6] ** 2, axis=1) + MU / 6.778e6**3 * (z**2 - 3 * x**2)
    assert_allclose(jacobi, jacobi[0], rtol=1e-10)


def test_drone_that_does_not_turn_falls_behind_the_hill_frame(launch, make_state):
    end = fly(launch("ideal", make_state((0, 2, 0))), np.zeros((1000, 8)))[-1]
    assert_allclose(Rotation.from_quat(end[6:10]).as_rotvec(), [0, 0, -100 * np.sqrt(MU / 6.778e6**3)])
    assert_allclose(end[:6], [0, 2, 0, 0, 0, 0], atol=1e-12)
