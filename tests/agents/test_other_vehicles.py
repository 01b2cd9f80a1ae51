import gymnasium
import numpy as np
import pytest

from bandit_gym import InputError, decode_observation, load_config
from bandit_gym._physics.controllability import missing_motions
from bandit_gym.agents import Agent, PotentialAgent, SafetyFilter, make_agent
from bandit_gym.agents.design import alpha
from bandit_gym.training._evaluation.episodes import fly_episodes
from bandit_gym.training._learning.fleet import random_vehicle

pytestmark = pytest.mark.filterwarnings("ignore:No pretrained policy was made")

DOCK = "Bandit/Dock-v0"
PLATFORMS = ["atmos", "spot", "free-flyer", "reacsa", "spheres"]


def fly(config, agent, episodes=64, task=DOCK, navigation=None):
    factory = agent if callable(agent) else lambda env, seed: make_agent(agent, env, seed)
    return fly_episodes(task, factory, load_config(config, navigation), 0, episodes)


def thrusters(name):
    return [each.model_dump() for each in load_config(name).vehicle.thrusters]


@pytest.mark.parametrize("navigation", ["truth", "joint"])
@pytest.mark.parametrize("agent", ["potential", "planner", "pretrained"])
@pytest.mark.parametrize("name", PLATFORMS)
def test_each_agent_docks_each_platform_without_tuning(name, agent, navigation):
    assert fly(name, agent, navigation=navigation)["is_success"].sum() >= 60


@pytest.mark.parametrize("task", ["Sortie", "Hold", "Inspect", "Deploy"])
def test_the_baseline_flies_the_other_tasks_in_a_plane(task):
    assert fly("reacsa", "potential", 4, f"Bandit/{task}-v0")["is_success"].all()


def test_the_policy_for_any_vehicle_says_that_it_stands_in_and_ignores_the_order_of_the_valves():
    with pytest.warns(UserWarning, match="the one for any vehicle flies"):
        make_agent("pretrained", gymnasium.make(DOCK, config="atmos"))
    exact = {"base": "atmos", "errors": {"calibration": 0, "jitter": 0, "misalignment": 0}}
    shuffled = exact | {"vehicle": {"thrusters": [thrusters("atmos")[k] for k in (5, 2, 7, 0, 1, 6, 4, 3)]}}
    assert np.mean(fly(exact, "pretrained")["time_s"] == fly(shuffled, "pretrained")["time_s"]) > 0.9


def test_the_policy_for_any_vehicle_docks_random_ones():
    rng = np.random.default_rng(7)
    flown = [fly({"vehicle": random_vehicle(rng, (8, 12), planar)}, "pretrained", 16) for planar in (False, True) * 4]
    assert np.mean([each["is_success"] for each in flown]) >= 0.93


def test_joint_stays_consistent_with_late_valves():
    nees = fly({"vehicle": {"valve_delay": 0.15}}, "potential", navigation="joint")["nees"].mean()
    assert 0.75 * 6 < nees < 1.35 * 6


def test_an_agent_that_allows_for_the_delay_fires_less_than_one_that_does_not():
    late = {"base": "atmos", "vehicle": {"valve_delay": 0.4}}
    unaware = fly(late, lambda env, _: PotentialAgent(gymnasium.make_vec(DOCK, 2, config="atmos")), 32)
    assert np.median(fly(late, "potential", 32)["firings"]) < 0.6 * np.median(unaware["firings"])


class Ram(Agent):
    def choose_valves(self, seen):
        return seen.position @ self.config.vehicle.impulses[:, :3].T < 0


@pytest.mark.parametrize("name", ["atmos", "reacsa", "spheres"])
def test_the_safety_filter_keeps_a_rammer_off_the_host(name):
    config = {"base": name, "task": {"time_limit": 40}}
    assert np.isin(fly(config, lambda env, _: Ram(env))["outcome"], ["collided", "missed"]).mean() > 0.4
    guarded = fly(config, lambda env, _: SafetyFilter(Ram(env), env))
    assert not np.isin(guarded["outcome"], ["collided", "missed"]).any()


def test_twenty_four_valves_fly_and_nothing_lists_their_sets():
    config = {"vehicle": {"thrusters": [each | {"thrust": 0.0025} for each in thrusters("default")] * 3}}
    assert fly(config, "potential", 16)["is_success"].sum() >= 15
    env = gymnasium.make(DOCK, config=config)
    assert decode_observation(env.reset(seed=0)[0], env).gains.shape == (24,)
    with pytest.raises(InputError, match="too many sets"):
        PotentialAgent(env, sets="pure")
    with pytest.raises(InputError, match="at most 12 valves"):
        gymnasium.make(DOCK, config=config, action_type="discrete")


def test_the_missing_motion_is_named_exactly_when_alpha_is_not_positive():
    one_way = {"base": "atmos", "vehicle": {"thrusters": [thrusters("atmos")[k] for k in (0, 2, 4, 5, 6, 7)]}}
    assert missing_motions(load_config(one_way).vehicle) == "Its valves cannot push along −x, in the body frame."
    rng = np.random.default_rng(0)
    for _ in range(20):
        own = [thrusters("atmos")[k] for k in rng.choice(8, 5, replace=False)]
        vehicle = load_config({"base": "atmos", "vehicle": {"thrusters": own}}).vehicle
        assert (missing_motions(vehicle) is None) == (alpha(vehicle, "single") > 0)
