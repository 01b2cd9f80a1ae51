"""Swapped, shuffled and bent valves and a payload, as the accelerations that each command gives."""

import numpy as np
import pytest

from bandit_gym import BanditVectorEnv, InputError, load_config

AT_REST = [1.5, 0, 0, 0, 0, 0, 0, 0, 0, 1, 0, 0, 0]


def kicks(*faults, base="ideal", count=6, wait=0):
    """The change of velocity and rate from one firing of each valve, as (drones, valves, 6)."""
    env = BanditVectorEnv(count, config={"base": base, "faults": list(faults)})
    valves, found = env.config.vehicle.valve_count, []
    for command in [np.zeros(valves, int), *np.eye(valves, dtype=int)]:
        env.reset(seed=0, options={"state": np.tile(AT_REST, (count, 1))})
        for _ in range(wait):
            env.step(np.zeros((count, valves), int))
        env.step(np.tile(command, (count, 1)))
        found.append(env.state[:, [3, 4, 5, 10, 11, 12]])
    return (np.array(found[1:]) - found[0]).swapaxes(0, 1)


def sources(drone):
    distances = np.linalg.norm(drone[:, None] - kicks()[0], axis=2)
    assert distances.min(axis=1).max() < 1e-5
    return distances.argmin(axis=1)


def test_swapped_valves_have_each_others_wires_from_their_time_on():
    fault = {"kind": "swapped", "valve": 1, "other": 6, "time": 1.0}
    assert sources(kicks(fault)[0]).tolist() == list(range(8))
    assert sources(kicks(fault, wait=10)[0]).tolist() == [0, 6, 2, 3, 4, 5, 1, 7]


@pytest.mark.parametrize(("fault", "moved"), [({"kind": "swapped", "valve": "random"}, 2), ({"kind": "shuffled"}, 8)])
def test_each_drone_draws_a_permutation(fault, moved):
    wirings = np.array([sources(drone) for drone in kicks(fault)])
    assert (np.sort(wirings) == np.arange(8)).all() and len(np.unique(wirings, axis=0)) > 3
    assert (wirings != np.arange(8)).sum(axis=1).max() == moved


def test_a_bent_valve_turns_by_its_angle_and_keeps_its_thrust():
    healthy, bent = kicks()[0, :, :3], kicks({"kind": "bent", "valve": 3, "angle": 0.6})[:, :, :3]
    size = np.linalg.norm(healthy[3])
    assert np.linalg.norm(bent[:, 3], axis=1) == pytest.approx(size, rel=1e-3)
    assert np.arccos(bent[:, 3] @ healthy[3] / size**2) == pytest.approx(0.6, abs=2e-3)
    assert np.delete(bent[0], 3, axis=0) == pytest.approx(np.delete(healthy, 3, axis=0))


def test_a_payload_follows_newton_and_euler():
    vehicle, offset = load_config("ideal").vehicle, np.array([0.02, 0.01, 0.0])
    healthy = kicks()[0]
    loaded = kicks({"kind": "payload", "mass": 1.5, "inertia": 2, "offset": offset.tolist()})[0]
    lost = np.linalg.solve(vehicle._felt_inertia, np.cross(offset, vehicle.mass * healthy[:, :3]).T).T
    assert loaded[:, :3] == pytest.approx(healthy[:, :3] / 1.5, rel=1e-2)
    assert loaded[:, 3:] == pytest.approx((healthy[:, 3:] - lost) / 2, abs=0.01 * np.abs(healthy[:, 3:]).max())


def test_two_leaks_add_up_and_the_joint_filter_warns():
    def drift(*faults):
        env = BanditVectorEnv(1, config={"base": "ideal", "faults": list(faults)})
        env.reset(seed=0, options={"state": [AT_REST]})
        env.step(np.zeros((1, 8), int))
        return env.state[0, 3:6]

    first, second = ({"kind": "leak", "valve": valve, "factor": 0.3} for valve in (0, 2))
    assert drift(first, second) == pytest.approx(drift(first) + drift(second) - drift(), rel=1e-2, abs=1e-7)
    assert np.linalg.norm(drift(first, second) - drift(first)) > 1e-5
    with pytest.warns(UserWarning, match="one leak at a time"):
        BanditVectorEnv(1, config={"faults": [first, second]}, navigation="joint")


@pytest.mark.parametrize(
    ("fault", "cause"),
    [
        ({"kind": "shuffled", "valve": 1}, "valve"),
        ({"kind": "swapped"}, "valve"),
        ({"kind": "swapped", "valve": 1, "other": 1}, "other"),
        ({"kind": "swapped", "valve": 1, "other": 8}, "8"),
        ({"kind": "bent", "valve": 1}, "angle"),
        ({"kind": "closed", "valve": 1, "angle": 0.1}, "angle"),
    ],
)
def test_a_fault_that_makes_no_sense_is_refused(fault, cause):
    with pytest.raises(InputError, match=cause):
        load_config({"faults": [fault]})
