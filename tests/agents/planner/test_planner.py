import math
from types import SimpleNamespace

import gymnasium
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from bandit_gym import InputError, load_config
from bandit_gym._physics.host import host_shape
from bandit_gym.agents import make_agent
from bandit_gym.agents._planner.agent import tuned_settings
from bandit_gym.agents._planner.route import route_from
from bandit_gym.training._evaluation.episodes import fly_episodes

APPROACH, DOCK = "Bandit/Approach-v0", "Bandit/Dock-v0"
DEAD = [{"valve": "random", "kind": "closed", "time": 0}]


def fly(task, name, episodes, **config):
    return fly_episodes(task, lambda env, seed: make_agent(name, env, seed), load_config(config), 0, episodes)


def product(flown):
    return np.median(flown["time_s"]) * np.median(flown["firings"])


@pytest.mark.parametrize("task", [APPROACH, DOCK])
@pytest.mark.parametrize("kind", ["truth", "estimate", "lame"])
def test_every_route_clears_the_host_and_ends_in_the_capture_envelope(task, kind):
    settings, step = SimpleNamespace(**tuned_settings(task)[kind]._asdict(), host=host_shape(load_config())), 0.002
    rng = np.random.default_rng(0)
    starts = Rotation.random(12, rng=rng).apply([0, 0, 1]) * rng.uniform(0.7, 2, (12, 1))
    for start in [*starts, *np.array([[0, 0, -1], [0, 0, 1], [0, 0, -0.6], [0.05, 0, -0.5]])]:
        position, length = start, 0.0
        while np.linalg.norm(position - [0, 0, 0.35]) > 0.1:
            heading = np.array(route_from(tuple(position), settings).heading)
            position, length = position + step * heading, length + step
            assert np.linalg.norm(position) > 0.35
            assert length < 5
        assert math.hypot(*position[:2]) < 0.03
        assert -heading[2] > math.cos(math.radians(75))
        assert length == pytest.approx(route_from(tuple(start), settings).length, abs=0.08)


def test_it_docks_on_much_less_than_the_baseline():
    planned, baseline = fly(DOCK, "planner", 128), fly(DOCK, "potential", 128)
    assert planned["is_success"].all()
    assert product(planned) < 0.6 * product(baseline)


def test_it_coasts_for_most_of_the_way():
    env = gymnasium.make(DOCK)
    agent, (observation, _), fired, done = make_agent("planner", env), env.reset(seed=0), [], False
    while not done:
        action = agent.predict(observation)[0]
        observation, _, terminated, truncated, info = env.step(action)
        fired.append(action.any())
        done = terminated or truncated
    assert info["outcome"] == "docked"
    assert np.mean(fired) < 0.35


def test_it_docks_on_an_estimate_and_on_seven_valves_where_the_baseline_cannot():
    assert fly(DOCK, "planner", 16, navigation="joint")["is_success"].sum() >= 15
    planned, baseline = (fly(APPROACH, name, 32, navigation="joint", faults=DEAD) for name in ("planner", "potential"))
    assert planned["is_success"].sum() >= 30
    assert baseline["is_success"].sum() <= 20


@pytest.mark.parametrize("position", [(0, 0, 2), (0.43, 0, -1.2), (0, 0, -1), (0, 0, -0.6), (0.05, 0, -0.5)])
def test_it_docks_from_rest_and_square_to_the_axes(position):
    env = gymnasium.make(DOCK)
    agent, done = make_agent("planner", env), False
    observation, _ = env.reset(seed=0, options={"state": [*position, 0, 0, 0, 0, 0, 0, 1, 0, 0, 0]})
    while not done:
        observation, _, terminated, truncated, info = env.step(agent.predict(observation)[0])
        done = terminated or truncated
    assert info["outcome"] == "docked"


@pytest.mark.parametrize("navigation", ["kalman", "ukf", "ukf-blr"])
def test_it_docks_on_the_papers_filters(navigation):
    assert fly(APPROACH, "planner", 16, navigation=navigation)["is_success"].sum() >= 12


def test_a_batch_gets_the_actions_of_its_rows():
    env = gymnasium.make_vec(DOCK, 40)
    agent, (observations, _) = make_agent("planner", env), env.reset(seed=1)
    actions = agent.predict(observations)[0]
    assert actions.any()
    assert np.array_equal(actions, [agent.predict(row)[0] for row in observations])


def test_other_tasks_are_refused():
    with pytest.raises(InputError, match=r"only docks.*not Bandit/Hold-v0"):
        make_agent("planner", gymnasium.make("Bandit/Hold-v0"))
