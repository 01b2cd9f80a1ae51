import gymnasium
import numpy as np
import pytest

from bandit_gym import InputError
from bandit_gym.swarm import parallel_env

DOCK = "Bandit/Dock-v0"
WORLD = {
    "randomize": {"mass": [0.8, 1.2], "sensor_noise": [0.5, 2.0], "valve_position": 0.01},
    "faults": [{"valve": "random", "kind": "closed"}, {"valve": "random", "kind": "bent", "angle": 0.3}],
}
TRUTHS = ("gains", "mass", "sensor_noise", "valve_position", "valve_direction")


def batch(size, **arguments):
    return gymnasium.make_vec(DOCK, size, config=WORLD, info_type="privileged", **arguments)


def vehicles(envs):
    """Take a step, in which the faults strike, and return a row that describes each vehicle."""
    info = envs.step(np.zeros((envs.num_envs, 8)))[4]
    return np.hstack([info[f"true_{key}"].reshape(envs.num_envs, -1) for key in TRUTHS])


def test_a_vehicles_seed_gives_the_vehicle_of_that_episode_and_leaves_the_start():
    envs = batch(3)
    envs.reset(seed=7)
    drawn = vehicles(envs)
    starts = envs.reset(seed=100)[1]["true_state"]
    assert (envs.reset(seed=100, options={"vehicle": [9, 7, 7]})[1]["true_state"] == starts).all()
    assert (vehicles(envs) == drawn[[2, 0, 0]]).all()
    envs.reset(options={"vehicle": 8})
    assert (vehicles(envs) == drawn[1]).all()


@pytest.mark.parametrize("release", [{"seed": 50}, {"options": {"vehicle": "new"}}])
def test_a_kept_vehicle_lasts_through_autoresets_until_it_is_released(release):
    envs = batch(3, max_episode_steps=2, autoreset_mode="SameStep")
    envs.reset(seed=0, options={"vehicle": ["keep", "keep", None]})
    first, start = vehicles(envs), envs.unwrapped.state
    vehicles(envs)
    assert (vehicles(envs) == first).all(axis=1).tolist() == [True, True, False]
    assert (first[0] != first[1]).any()
    assert np.abs(envs.unwrapped.state - start)[:, :3].max(axis=1).min() > 0.01
    envs.reset(**release)
    assert not (vehicles(envs) == first).all(axis=1).any()


def test_a_kept_vehicle_keeps_its_inertia_and_its_gyros_bias():
    config = {"errors": {"jitter": 0}, "sensors": {"gyro": {"relative": 0, "floor": 1e-9, "bias": 0.01}}}
    env = gymnasium.make(DOCK, config=config)

    def reading(seed, vehicle):
        env.reset(seed=seed, options={"state": [2, 0, 0, 0, 0, 0, 0, 0, 0, 1, 0, 0, 0], "vehicle": vehicle})
        env.step([1, 0, 0, 0, 0, 0, 0, 0])
        return env.unwrapped.readings.gyro

    first = reading(1, None)
    assert reading(2, "keep") == pytest.approx(first, abs=1e-8)
    assert reading(2, None) != pytest.approx(first, abs=1e-4)


def test_a_swarm_takes_the_vehicles_of_a_seed():
    env = parallel_env("deploy", drones=2, info_type="privileged")

    def gains(**arguments):
        return np.array([info["true_gains"] for info in env.reset(**arguments)[1].values()])

    drawn = gains(seed=4)
    assert (gains(seed=5) != drawn).all()
    assert (gains(seed=5, options={"vehicle": 4}) == drawn).all()


@pytest.mark.parametrize(
    ("vehicle", "cause"), [("same", '"keep" or "new"'), (-1, "seed"), ([1], "each of 2"), (1.5, "1.5")]
)
def test_a_bad_vehicle_changes_nothing(vehicle, cause):
    envs = batch(2)
    envs.reset(seed=0)
    with pytest.raises(InputError, match=cause):
        envs.reset(seed=5, options={"vehicle": vehicle})
    assert envs.unwrapped.np_random_seed == 0


def test_no_seed_is_said_to_repeat_an_episode_on_another_seeds_vehicle():
    envs = batch(2)
    envs.reset(seed=0, options={"vehicle": 7})
    assert envs.unwrapped.np_random_seed != 0
