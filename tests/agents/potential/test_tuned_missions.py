"""The shipped gains, on seeds that the search did not use."""

import numpy as np
import pytest

from bandit_gym import load_config
from bandit_gym.agents import make_agent
from bandit_gym.training._evaluation.episodes import fly_episodes


def fly(task, count, config=None, navigation=None, agent="potential"):
    world = load_config(config, navigation)
    return fly_episodes(f"Bandit/{task}-v0", lambda env, _: make_agent(agent, env), world, 0, count)


@pytest.mark.parametrize("task", ["Sortie", "Hold", "Standoff", "Inspect"])
def test_the_potential_agent_flies_each_long_task_on_less_fuel_than_neubauers_inspection(task):
    flown = fly(task, 50)
    assert flown["is_success"].all() and flown["delta_v"].max() < 1.547


def test_better_navigators_dock_on_less_fuel():
    ukf, blr, joint = (fly("Approach", 200, None, name, "potential-shared") for name in ("ukf", "ukf-blr", "joint"))
    assert min(ukf["is_success"].mean(), blr["is_success"].mean()) >= 0.95 and joint["is_success"].mean() >= 0.98
    assert np.median(joint["firings"]) <= 0.55 * np.median(ukf["firings"])
    assert np.median(blr["firings"]) < np.median(ukf["firings"])


@pytest.mark.parametrize(("task", "calibration"), [("Dock", 0.1), ("Sortie", 0.2), ("Hold", 0.1)])
def test_the_joint_filter_suffices_on_the_slow_camera(task, calibration):
    assert fly(task, 20, {"errors": {"calibration": calibration}}, "joint")["is_success"].mean() >= 0.95


@pytest.mark.long
def test_six_drones_complete_the_reconnaissance():
    flown = fly("Recon", 2)
    assert flown["is_success"].all() and flown["delta_v"].max() < 2.25


def test_drones_without_errors_do_not_queue_on_the_docks_axis():
    assert fly("Deploy", 2, {"base": "ideal", "task": {"time_limit": 2000}})["is_success"].all()
