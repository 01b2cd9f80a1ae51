import gymnasium
import numpy as np
import pytest

from bandit_gym import BanditEnv
from bandit_gym._physics.plumes import share_on_sphere
from bandit_gym.agents import make_agent
from bandit_gym.swarm import parallel_env
from bandit_gym.training import benchmark


def share_of_rays(exponent, axis, to_centre, radius):
    rays = np.random.default_rng(0).normal(size=(400_000, 3))
    rays /= np.linalg.norm(rays, axis=1, keepdims=True)
    flux = (rays @ axis).clip(0) ** exponent
    hits = (rays @ to_centre > 0) & (np.linalg.norm(np.cross(rays, to_centre), axis=1) < radius)
    return flux[hits].sum() / flux.sum()


@pytest.mark.parametrize("distance", [0.36, 0.6, 2.0])
def test_the_share_on_a_sphere_is_near_that_of_traced_rays(distance):
    on_axis = share_on_sphere(8, (1, 0, 0), (distance, 0, 0), 0.25)
    for angle in np.radians([0, 15, 30, 50, 90, 180]):
        to_centre = distance * np.array([np.cos(angle), np.sin(angle), 0])
        traced = share_of_rays(8, np.array([1, 0, 0]), to_centre, 0.25)
        assert share_on_sphere(8, (1, 0, 0), tuple(to_centre), 0.25) == pytest.approx(traced, abs=0.16 * on_axis)


def test_only_a_valve_that_pushes_away_from_the_host_blows_on_it():
    env, impulses = BanditEnv(config={"base": "ideal", "plume": {}}), []
    for valve in (0, 7):  # their plumes leave along ±(1, 1, 1)
        env.reset(seed=0, options={"state": [-0.5, -0.5, -0.5, 0, 0, 0, 0, 0, 0, 1, 0, 0, 0]})
        impulses.append(env.step(np.eye(8)[valve])[4]["plume_on_host"])
    traced = share_of_rays(8, np.ones(3) / 3**0.5, 0.5 - np.array([0.06, 0.03, 0.09]), 0.25)
    assert impulses[0] == pytest.approx(0.1 * 0.0075 * traced, rel=0.05) and impulses[1] < 1e-4 * impulses[0]


def test_drones_of_a_swarm_blow_on_each_other():
    env = parallel_env(drones=3, config={"plume": {}}, info_type="numeric")
    agent, observations = make_agent("potential", env), env.reset(seed=0)[0]
    for _ in range(1500):
        observations, *_, infos = env.step(agent.predict(observations)[0])
    assert sum(info["plume_on_drones"] for info in infos.values()) > 0


def test_weighing_the_plume_halves_it_in_the_benchmark():
    plain, weighed = (benchmark("dock", "potential", 100, config={"plume": {"weight": w}}) for w in (0, 5))
    assert weighed.episodes["plume_on_host"].mean() < 0.5 * plain.episodes["plume_on_host"].mean()
    assert weighed.episodes["is_success"].mean() >= 0.97 and "plume_on_host" in str(weighed)


@pytest.mark.parametrize(("base", "action_type"), [("default", "velocity"), ("free-flyer", "twist")])
def test_the_valve_rule_weighs_it_too(base, action_type):
    impulses = []
    for weight in (0, 1000):
        env = gymnasium.make_vec(
            "Bandit/Approach-v0",
            32,
            config={"base": base, "plume": {"weight": weight}},
            action_type=action_type,
            info_type="numeric",
        )
        env.reset(seed=0)
        for _ in range(20):
            info = env.step(np.eye(env.single_action_space.shape[0])[[2] * 32])[4]  # away from the host
        impulses.append(info["plume_on_host"].sum())
    assert impulses[1] < 0.5 * impulses[0]
