import gymnasium
import numpy as np
import pytest

from bandit_gym import BanditEnv, InputError, decode_observation
from bandit_gym.agents import make_agent
from bandit_gym.agents._policy.pretrained import FOLDER
from bandit_gym.swarm import parallel_env
from bandit_gym.training import benchmark

SHUT = np.zeros(8, np.int8)
SHORT = {"task": {"waypoints": [[0, 0, 1.0], [0.3, 0, 1.0], [0, 0.3, 1.0]], "dwell": 10}, "battery": {"capacity": 500}}


def test_the_battery_drains_at_the_stated_powers_and_a_flat_one_has_its_own_outcome():
    env = BanditEnv(
        config={"battery": {"capacity": 10, "avionics": 1, "camera": 0.5, "valve": 2}, "reward": {"shaping": False}}
    )
    env.reset(seed=0)
    observation = env.step(np.arange(8) < 3)[0]
    assert decode_observation(observation, env).extra["charge"] == pytest.approx(1 - 0.1 * (1.5 + 3 * 2) / 10)
    terminated = False
    while not terminated:
        _, reward, terminated, _, info = env.step(SHUT)
    assert (info["outcome"], info["time_s"], info["charge"]) == (
        "out_of_power",
        pytest.approx(0.1 + 6.2),
        0,
    ) and reward < -5


def test_one_flat_drone_ends_its_swarms_mission():
    env = parallel_env(drones=2, config={"battery": {"capacity": 1}})
    env.reset(seed=0)
    while env.agents:
        infos = env.step(dict.fromkeys(env.agents, SHUT))[4]
    assert sorted(info["outcome"] for info in infos.values()) == ["aborted", "out_of_power"]


@pytest.mark.parametrize("navigation", ["truth", "joint"])
def test_the_dock_recharges_refuels_and_releases_until_the_tour_is_done(navigation):
    env = gymnasium.make("Bandit/Service-v0", config=SHORT, navigation=navigation, info_type="privileged")
    agent, (observation, info), ended, rows = make_agent("potential", env), env.reset(seed=0), False, []
    while not ended:
        observation, _, terminated, truncated, info = env.step(agent.predict(observation)[0])
        rows.append(
            [info["charge"], decode_observation(observation, env).propellant, info["sorties"], *info["true_state"][:3]]
        )
        ended = terminated or truncated
    charge, propellant, sorties, *position = np.transpose(rows)
    assert info["is_success"] and info["sorties"] >= 2
    charging = np.flatnonzero(np.diff(charge) > 0)
    assert np.median(np.diff(charge)[charging]) == pytest.approx(0.1 * 15 / 500)
    assert np.abs(np.transpose(position)[charging] - env.unwrapped.config.dock_position).max() < 0.03
    released = np.flatnonzero(np.diff(sorties)) + 1
    assert (charge[released] > 0.999).all() and (propellant[released] > 0.999).all() and propellant.min() < 0.999


def test_each_sortie_and_each_episode_begins_with_its_own_waypoint_as_the_goal():
    env = gymnasium.make("Bandit/Service-v0", config=SHORT, info_type="numeric").unwrapped
    agent, (observation, info) = make_agent("potential", env), env.reset(seed=0)
    first = env.goal_state[:3]
    while info["sorties"] == 1:
        observation, *_, info = env.step(agent.predict(observation)[0])
    assert min(np.linalg.norm(env.goal_state[:3] - each) for each in (first, env.config.dock_position)) > 0.1
    env.reset(seed=0)
    assert np.array_equal(env.goal_state[:3], first)


@pytest.mark.parametrize(("task", "agent"), [("Dock", "generalist"), ("Dock", "cloned"), ("Pose", "pretrained")])
def test_a_policy_that_knows_no_battery_flies_the_same_beside_one(task, agent):
    flights = []
    for battery in ({}, {"battery": {}}):
        env = BanditEnv(f"Bandit/{task}-v0", battery | {"thruster_model": "blr"})
        pilot, observation = make_agent(agent, env, seed=0), env.reset(seed=0)[0]
        for _ in range(100):
            observation = env.step(pilot.predict(observation)[0])[0]
        flights.append(env.state)
    assert np.allclose(*flights)


def test_the_policy_for_service_needs_a_battery_and_its_reserve():
    with pytest.warns(UserWarning, match="runs flat"):
        make_agent("pretrained", BanditEnv("Bandit/Service-v0", {"battery": {"reserve": 0}}))
    with pytest.raises(InputError, match="trained with a battery"):
        make_agent(FOLDER / "service-joint", BanditEnv("Bandit/Dock-v0", {"thruster_model": "blr"}))


def test_one_charge_cannot_image_all_the_waypoints():
    for vehicle, seconds in (("default", 6 * 20), ("spot", 4 * 30)):
        battery = BanditEnv("Bandit/Service-v0", vehicle).config.battery
        assert seconds * (battery.avionics + battery.camera + battery.imaging) > battery.capacity


def test_without_a_reserve_the_baseline_turns_home_by_itself():
    config = SHORT | {"battery": {"capacity": 550, "reserve": 0}}
    episodes = benchmark("service", ["potential", "neubauer"], 4, config=config).episodes.groupby("agent")
    assert episodes["is_success"].all()["potential"] and episodes["sorties"].min()["potential"] > 1
    assert set(episodes.get_group("neubauer")["outcome"]) == {"out_of_power"}  # which follows the goal


def test_a_snapshot_on_the_dock_repeats_the_release():
    env = gymnasium.make_vec("Bandit/Service-v0", 2, config=SHORT, info_type="numeric")
    agent, (observations, info), last = make_agent("potential", env), env.reset(seed=0), 1.0
    while info["charge"][0] <= last:
        last = info["charge"][0]
        observations, *_, info = env.step(agent.predict(observations)[0])
    snapshot, ends = env.snapshot(), []
    for _ in range(2):
        env.restore(snapshot)
        for _ in range(400):
            observations, *_, info = env.step(np.tile(SHUT, (2, 1)))
        ends.append(observations)
    assert info["sorties"][0] == 2 and np.array_equal(*ends)


def test_a_turning_host_is_refused():
    with pytest.raises(InputError, match="does not turn"):
        BanditEnv("Bandit/Service-v0", {"host": {"random_spin": 0.01}})
