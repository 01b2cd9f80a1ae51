"""What burning propellant does to mass, balance and thrust."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

G0 = 9.80665
ALL = np.ones(8, np.int8)


def mass_properties(masses, points):
    centre = masses @ points / masses.sum()
    arms = points - centre
    spread = arms.T @ (masses[:, None] * arms)
    return masses.sum(), centre, np.trace(spread) * np.eye(3) - spread


@pytest.mark.parametrize("burn_steps", [0, 100, 190])
def test_mass_centre_and_inertia_follow_a_point_cloud(launch, free_space, fire, rng, burn_steps):
    tank, radius, propellant = np.array([0.03, -0.02, 0.05]), 0.04, 1.0
    # Six points at √(3/5) of its radius have the inertia of a solid ball.
    ball = tank + np.sqrt(0.6) * radius * np.vstack([np.eye(3), -np.eye(3)])
    structure = rng.normal(0, 0.07, (10, 3))
    structure -= structure.mean(axis=0) + tank * propellant / 2.0

    def body(left):
        return mass_properties(np.r_[np.full(10, 0.2), np.full(6, left / 6)], np.vstack([structure, ball]))

    # Valves 0 and 1 cancel, and burn 5 g a step. Valve 2 is the probe.
    drains = [{"position": [0, 0, 0], "direction": [sign, 0, 0], "thrust": 0.25 * G0} for sign in (1, -1)]
    probe = {"position": [0.05, 0.08, -0.02], "direction": [2, -1, 2], "thrust": 3e-5}
    vehicle = {
        "inertia": body(propellant)[2],
        "propellant": propellant,
        "isp": 10,
        "tank_position": tank,
        "tank_radius": radius,
        "thrusters": drains + [probe] * 6,
    }
    env = launch(free_space(vehicle=vehicle, errors={"mass_loss": True}))
    for _ in range(burn_steps):
        fire(env, 0, 1)
    change = fire(env, 2)
    mass, centre, inertia = body(propellant - 0.005 * burn_steps)
    impulse = 1e-6 * np.array([2, -1, 2])
    assert_allclose(change[3:6], impulse / mass, rtol=1e-4)
    assert_allclose(change[10:], np.linalg.solve(inertia, np.cross(probe["position"] - centre, impulse)), 1e-4)


def test_flat_vehicle_keeps_the_inertia_that_it_was_given(launch, free_space, fire):
    moments = np.array([0.001, 0.001, 0.002])
    thrusters = [{"position": [0.1, 0, 0], "direction": [0, 1, 0], "thrust": 0.001}] * 8
    config = free_space(vehicle={"inertia": np.diag(moments), "thrusters": thrusters}, errors={"mass_loss": True})
    assert fire(launch(config), 0)[12] == pytest.approx(0.1 * 0.001 * 0.1 / moments[2], rel=1e-5)


def test_emptying_the_tank_obeys_the_rocket_equation(launch, free_space, centred_thrusters):
    vehicle = {"thrusters": centred_thrusters, "propellant": 1.0, "isp": 0.5, "tank_position": [0, 0, 0]}
    env = launch(free_space(vehicle=vehicle, errors={"mass_loss": True}))
    for _ in range(1000):
        _, _, terminated, _, info = env.step(ALL)
        if terminated:
            break
    assert info["outcome"] == "out_of_fuel"
    assert env.state[3] == pytest.approx(0.5 * G0 * np.log(3 / 2), rel=5e-4)
    assert info["delta_v"] == pytest.approx(env.state[3])


def test_propellant_flows_at_thrust_over_exhaust_speed(launch):
    env = launch("ideal")
    for _ in range(100):
        observation = env.step(ALL)[0]
    assert observation[32] == pytest.approx(1 - 8 * 0.0075 * 10 / (40 * G0) / 0.1, abs=1e-7)


def test_delta_v_sums_the_valves_even_when_they_cancel(launch, free_space):
    env = launch(free_space())
    info = env.step(ALL)[4]
    assert_allclose(env.state[3:6], 0, atol=1e-15)
    assert (info["firings"], info["time_s"], info["delta_v"]) == (8, 0.1, pytest.approx(8 * 0.25e-3))


def test_thrust_decays_in_proportion_to_the_propellant_used(launch, free_space, centred_thrusters, fire):
    vehicle = {"thrusters": centred_thrusters, "propellant": 0.01, "isp": 1}
    env = launch(free_space(vehicle=vehicle, errors={"thrust_decay": 0.4}))
    pushes = np.array([fire(env, 0)[3] for _ in range(150)])
    share_per_firing = 0.0075 * 0.1 / G0 / 0.01
    assert_allclose(pushes, 0.25e-3 * (1 - 0.4 * share_per_firing) ** np.arange(150), rtol=1e-9)


def test_supply_pressure_droops_with_the_number_of_open_valves(launch, free_space, centred_thrusters, fire):
    for valves in ([0], [0, 2], [0, 2, 4]):
        steady, drooping = (
            fire(launch(free_space(vehicle={"thrusters": centred_thrusters}, errors={"droop": droop})), *valves)[3:6]
            for droop in (0, 0.2)
        )
        assert steady.any()
        assert_allclose(drooping, steady / (1 + 0.2 * (len(valves) - 1)))


def test_last_firing_delivers_only_what_is_left(launch, free_space, centred_thrusters):
    one_firing = 0.0075 * 0.1 / (40 * G0)
    env = launch(free_space(vehicle={"thrusters": centred_thrusters, "propellant": 2.5 * one_firing}))
    steps = [env.step(np.eye(8)[0]) for _ in range(3)]
    observation, _, _, _, info = steps[-1]
    assert [step[2] for step in steps] == [False, False, True]
    assert (info["outcome"], info["is_success"], observation[32]) == ("out_of_fuel", False, 0)
    assert env.state[3] == pytest.approx(2.5 * 0.25e-3)


def test_cooling_and_warming_agree_with_scipy(launch, free_space, centred_thrusters, fire):
    from scipy.integrate import solve_ivp

    thermal = {"heat_capacity": 20, "warming_time": 30}
    env = launch(free_space(thermal=thermal, vehicle={"thrusters": centred_thrusters}), info_type="privileged")

    def pressure(temperature):
        return np.exp(2650 * (1 / 293 - 1 / temperature))

    def slope(time, temperature):
        flow = 4 * 0.0075 / (40 * 9.80665) * pressure(temperature) * (time < 20)
        return -182e3 * flow / 20 - (temperature - 293) / 30

    expected = solve_ivp(slope, (0, 50), [293.0], t_eval=[20, 50], max_step=0.05).y[0]
    pushes = [fire(env, 0, 1, 2, 3)[3] for _ in range(200)]
    assert pushes[-1] / pushes[0] == pytest.approx(pressure(expected[0]), rel=3e-3)
    assert pushes[-1] < 0.8 * pushes[0]
    temperatures = [env.step(np.zeros(8))[4]["true_temperature"] for _ in range(300)]
    assert temperatures[-1] == pytest.approx(expected[1], abs=0.03)


def test_a_leaking_valve_pushes_its_share_while_shut_and_no_more_than_all_while_open(
    launch, free_space, centred_thrusters, fire
):
    fault = {"valve": 2, "kind": "leak", "factor": 0.2, "time": 0.1}
    env = launch(free_space(faults=[fault], vehicle={"thrusters": centred_thrusters}))
    assert [fire(env, *valves)[3] / 2.5e-4 for valves in ((), (), (2,), (3,))] == pytest.approx([0, 0.2, 1, 1.2])
