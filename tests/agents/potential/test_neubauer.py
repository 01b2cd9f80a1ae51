"""Neubauer's controller, alone and in swarms."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scipy.spatial.transform import Rotation

from bandit_gym import BanditVectorEnv, decode_observation
from bandit_gym.agents import NeubauerAgent, make_agent
from bandit_gym.agents.design import design_for_errors
from bandit_gym.config import Vehicle
from bandit_gym.swarm import parallel_env

DESIGN = design_for_errors(Vehicle(), 0.25, np.radians(15))


def length(vectors):
    return np.linalg.norm(vectors, axis=-1, keepdims=True)


def near_station(positions, rng):
    """States with the camera nearly on the host, and errors about as large as the deadband."""
    facing = Rotation.concatenate([Rotation.align_vectors([position], [[0, 0, 1]])[0] for position in positions])
    n = len(positions)
    attitudes = facing * Rotation.from_rotvec(rng.normal(0, 0.05, (n, 3)))
    return np.hstack([positions, rng.normal(0, 0.002, (n, 3)), attitudes.as_quat(), rng.normal(0, 0.02, (n, 3))])


def potential(seen, kick):
    """Φ after a change of velocity and rate: the slides' three terms, the third as the manual amends it."""
    outward = seen.position / length(seen.position)
    to_goal, axis = (2 - length(seen.position)) * outward, np.cross([0, 0, -1], -outward)
    velocity = DESIGN.speed * to_goal / (1 + length(to_goal))
    rate = DESIGN.rate * np.sqrt(1 - outward[:, 2:]) * axis / length(axis)
    total = DESIGN.k_T * length(seen.velocity + kick[:3] - velocity) ** 2
    total += DESIGN.k_omega * length(seen.rate + kick[3:] - rate) ** 2
    for j in range(seen.neighbour_present.shape[1]):
        away = -seen.neighbour_positions[:, j]
        parting = away - 0.9 * (away * outward).sum(axis=1, keepdims=True) * outward
        error = kick[:3] - seen.neighbour_velocities[:, j] - 0.012 * parting / length(parting)
        total += 2 * np.maximum(1 / length(away) - 1 / 2.2, 0) * length(error) ** 2
    return total[:, 0]


@pytest.mark.parametrize(("task", "adaptive"), [("Bandit/Standoff-v0", False), ("deploy", False), ("deploy", True)])
def test_each_valve_fires_if_alone_it_lowers_the_potential_by_sigma(task, adaptive):
    rng = np.random.default_rng(0)
    ring = np.column_stack([np.cos(np.arange(6) * 0.8), np.sin(np.arange(6) * 0.8), np.zeros(6)])
    positions = np.vstack([Rotation.random(rng=rng).apply(ring) for _ in range(40)]) * rng.uniform(1.8, 2.2, (240, 1))
    env = BanditVectorEnv(240, task)
    observations, _ = env.reset(seed=0, options={"state": near_station(positions, rng)})
    observations[:, 21:29] = gains = rng.choice([0.0, 1.0], (240, 8), p=[0.2, 0.8])
    seen = decode_observation(observations)
    changes = np.column_stack([potential(seen, kick) - potential(seen, np.zeros(6)) for kick in Vehicle().impulses])
    expected = (changes * (gains if adaptive else 1)) + DESIGN.sigma < 0
    assert 0.05 < expected.mean() < 0.5
    assert_array_equal(NeubauerAgent(env, DESIGN, adaptive=adaptive).predict(observations)[0], expected)


@pytest.mark.parametrize("action_type", ["binary", "discrete", "box"])
@pytest.mark.parametrize("name", ["potential", "adaptive", "neubauer", "random"])
def test_predict_maps_a_dict_of_observations_to_a_dict_of_actions(name, action_type):
    env = parallel_env(drones=3, action_type=action_type)
    observations, _ = env.reset(seed=0)
    actions, state = make_agent(name, env, seed=0).predict(observations)
    assert list(actions) == env.agents and state is None
    assert all(action in env.action_space(drone) for drone, action in actions.items())
    assert_array_equal(list(actions.values()), make_agent(name, env, seed=0).predict([*observations.values()])[0])
    assert make_agent(name, env).predict({}) == ({}, None)


def test_a_swarms_adaptive_agent_leaves_dead_valves_shut():
    env = parallel_env(drones=1)
    observation = env.reset(seed=0)[0]["drone_0"]
    observation[21:29] = 0
    assert [make_agent(name, env).predict(observation)[0].any() for name in ("potential", "adaptive")] == [True, False]


def fly(env):
    """The decoded observations and the true states along the way, and the last infos."""
    agent, (observations, _), log = make_agent("potential", env), env.reset(seed=0), []
    while env.agents:
        observations, *_, infos = env.step(agent.predict(observations)[0])
        log.append((decode_observation([*observations.values()]), env.states))
    return log, list(infos.values())


def test_a_short_reconnaissance_visits_the_target_and_docks_in_turn():
    config = {"swarm": {"target": (0, 5, 0)}, "task": {"dwell": 5, "time_limit": 3000}}
    log, infos = fly(parallel_env("recon", 3, config, decision_interval=3))
    assert [info["outcome"] for info in infos] == ["docked"] * 3
    positions = np.array([states[:, :3] for _, states in log])
    assert (np.abs(length(positions - (0, 5, 0)) - 2) <= 0.25).all(axis=1).any()
    called = np.array([seen.goal_kind[:, 0] == 1 for seen, _ in log])
    moving = np.diff(positions, axis=0).any(axis=2)
    assert (called[:-1] & moving).sum(axis=1).max() == 1 and called[-1].all()


@pytest.mark.parametrize(("drones", "navigation"), [(1, "truth"), (3, "joint")])
def test_a_swarm_deploys(drones, navigation):
    config = {"task": {"dwell": 5, "time_limit": 900}}
    log, infos = fly(parallel_env("deploy", drones, config, navigation=navigation, decision_interval=2))
    assert [info["outcome"] for info in infos] == ["on_station"] * drones
    assert (np.abs(length(log[-1][1][:, :3]) - 2) <= 0.25).all()
