"""The fields that fly to a goal, and the agents that follow them."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from bandit_gym import BanditEnv, BanditVectorEnv, decode_observation
from bandit_gym.agents import NeubauerAgent, PotentialAgent, PotentialGains
from bandit_gym.agents.primitives import Avoidance, ByGoal, DistanceKeeping, Waypoint

GAINS = PotentialGains.tuned("Bandit/Dock-v0", "joint")


def at(positions):
    states = np.zeros((len(positions), 13))
    states[:, :3], states[:, 9] = positions, 1
    return {"state": states}


def seen_from(positions, task="Bandit/Hold-v0"):
    """Hold's waypoint is (2, 0, 0)."""
    return decode_observation(BanditVectorEnv(len(positions), task).reset(seed=0, options=at(positions))[0])


def test_fields_point_at_the_goal_and_slow_near_it():
    seen = seen_from([(2, 3, 0), (2, 0, -0.1), (2, 0, 0)])
    assert_allclose(Waypoint(0.02, 0.4)(seen), [(0, -0.02, 0), (0, 0, 0.005), (0, 0, 0)], atol=1e-7)
    assert_allclose(DistanceKeeping(0.044)(seen), [(0, -0.033, 0), (0, 0, 0.004), (0, 0, 0)], atol=1e-7)


def test_avoidance_turns_onto_the_tangent_only_where_the_host_is_in_the_way():
    hidden = np.array([(-2, 0, 0), (-1, 0.3, 0.2)])
    velocities = (Waypoint(0.02, 0.4) + Avoidance(0.7, 0.02))(seen_from(hidden))
    assert_allclose(np.linalg.norm(velocities, axis=1), 0.02, rtol=1e-5)
    assert_allclose(np.linalg.norm(np.cross(hidden, velocities / 0.02), axis=1), 0.7, rtol=1e-5)
    assert not Avoidance(0.7, 0.02)(seen_from([(-2, 2, 0), (0.6, 0, 0), (4, 0, 0)])).any()


@pytest.mark.parametrize(("task", "axis"), [("Dock", 0), ("Hold", 1), ("Standoff", 2)])
def test_by_goal_follows_the_field_for_the_kind_of_goal(task, axis):
    field = ByGoal(*(lambda seen, row=row: row for row in np.eye(3)))
    assert_allclose(field(seen_from([(1, 0, 0)], f"Bandit/{task}-v0")), [np.eye(3)[axis]])


@pytest.mark.parametrize("make", [lambda env: PotentialAgent(env, GAINS), NeubauerAgent], ids=["potential", "neubauer"])
@pytest.mark.parametrize(("start", "waypoint"), [((0, 0, 0.46), (0, 0, -1)), ((-1, 0, 0.3), (1, 0, 0.3))])
def test_an_agent_goes_around_the_host_to_a_waypoint_behind_it(make, start, waypoint):
    env = BanditEnv("Bandit/Sortie-v0", {"task": {"waypoints": [waypoint]}}, decision_interval=2)
    agent, (observation, _), path = make(env), env.reset(seed=0, options=at([start])), []
    while decode_observation(observation).goal_kind[1]:
        observation, _, terminated, truncated, _ = env.step(agent.predict(observation)[0])
        assert not (terminated or truncated)
        path.append(env.state[:3])
    assert np.linalg.norm(path[-1] - waypoint) < 0.26 and np.linalg.norm(path, axis=1).min() > 0.45


def test_the_potential_agent_still_flies_on_one_decision_a_second():
    env = BanditEnv("Bandit/Hold-v0", {"task": {"time_limit": 200}}, decision_interval=10)
    agent, (observation, _) = PotentialAgent(env, GAINS), env.reset(seed=0)
    for _ in range(200):
        observation, *_, info = env.step(agent.predict(observation)[0])
    assert info["outcome"] == "held"
