"""A thruster model that flies, with each agent, navigator, kind of action and vehicle."""

import pickle

import numpy as np
import pytest
from sklearn.linear_model import Ridge

from bandit_gym import BanditEnv, BanditVectorEnv, InputError, decode_observation, load_config
from bandit_gym._stages.exact_thrusters import true_effects
from bandit_gym.agents import Controller, SafetyFilter, make_agent
from bandit_gym.swarm import parallel_env
from bandit_gym.training._evaluation.episodes import fly_episodes

DOCK = "Bandit/Dock-v0"
JOINT = {"navigation": "joint"}
SWAPPED = {"faults": [{"kind": "swapped", "valve": "random"}]}
SHUFFLED = {"faults": [{"kind": "shuffled"}]}
BLR, GP = {"thruster_model": "blr"}, {"thruster_model": "gp"}
NO_PRIOR = {"thruster_model": {"kind": "blr", "prior": "none"}}


def fly(agent, config, count=16, steps=None):
    factory = agent if callable(agent) else lambda env, _: make_agent(agent, env)
    return fly_episodes(DOCK, factory, load_config(config), 0, count, steps)


def docked(agent, config):
    return np.mean(fly(agent, config)["outcome"] == "docked")


def shake(env, steps, seed=0):
    """Fires at random, and returns the last observation."""
    rng = np.random.default_rng(seed)
    return [env.step(rng.random(env.action_space.shape) < 0.2)[0] for _ in range(steps)][-1]


@pytest.mark.parametrize("agent", ["potential", "planner", "pretrained"])
def test_swapped_wires_deceive_the_design_and_not_blr(agent):
    design, learned = (fly(agent, JOINT | SWAPPED | model) for model in ({}, BLR))
    assert np.mean(learned["outcome"] == "docked") > 0.85
    assert np.median(learned["firings"]) < 0.7 * np.median(design["firings"])


@pytest.mark.parametrize("agent", ["potential", "neubauer", "adaptive", "planner", "pretrained", "cloned"])
def test_every_agent_docks_with_shuffled_valves_and_no_prior(agent):
    assert docked(agent, SHUFFLED | NO_PRIOR) > 0.85


@pytest.mark.parametrize("base", ["atmos", "spheres"])
@pytest.mark.parametrize("navigation", ["truth", "joint"])
def test_so_do_other_vehicles(base, navigation):
    assert docked("potential", SHUFFLED | NO_PRIOR | {"base": base, "navigation": navigation}) > 0.85


@pytest.mark.parametrize(
    "fault",
    [
        {"kind": "payload", "inertia": 2, "offset": [0.02, 0.01, 0]},
        {"kind": "bent", "valve": "random", "angle": 0.6, "time": 20},
        {"kind": "open", "valve": "random", "time": 10},
    ],
    ids=lambda fault: fault["kind"],
)
def test_the_planner_docks_with_other_faults(fault):
    assert docked("planner", {"faults": [fault]} | BLR) > 0.8


def test_the_gp_saves_firings_on_a_shared_supply_and_blr_warns():
    droop = {"errors": {"droop": 0.5}}
    assert np.median(fly("potential", droop | GP)["firings"]) < 0.85 * np.median(fly("potential", droop)["firings"])
    with pytest.warns(UserWarning, match='try "gp"'):
        BanditEnv(config=droop | BLR)


def test_the_safety_filter_brakes_with_the_learned_valves():
    class Rammer:
        def __init__(self, env):
            self.env = env

        def predict(self, observations, **_):
            seen, pushes = decode_observation(observations), true_effects(self.env._simulator, np.arange(16))[..., :3]
            return np.einsum("nkj,nj->nk", pushes, -seen.position - 15 * seen.velocity) > 0, None

    def collided(guard, config):
        return np.mean(fly(lambda env, _: guard(Rammer(env), env), config, steps=1000)["outcome"] == "collided")

    assert collided(lambda agent, _: agent, SHUFFLED | NO_PRIOR) > 0.7
    assert collided(SafetyFilter, SHUFFLED | NO_PRIOR) == 0.0


def test_velocity_actions_give_the_change_that_they_give_on_a_healthy_drone():
    def change(config):
        env = BanditVectorEnv(8, config=config, action_type="velocity")
        env.reset(seed=0)
        action = np.zeros(env.action_space.shape, np.float32)
        for _ in range(10):  # past the calibration
            env.step(action)
        before, action[:, 0] = env.state, 1.0
        for _ in range(10):
            env.step(action)
        return (env.state - before)[:, 3:6]

    healthy = change({})
    learned, design = (np.linalg.norm(change(SHUFFLED | model) - healthy) for model in (NO_PRIOR, {}))
    assert 2 * learned < np.linalg.norm(healthy) < design


def test_each_drone_of_a_swarm_learns_its_own_wiring():
    env = parallel_env("Bandit/Deploy-v0", config=SHUFFLED | NO_PRIOR)
    env.reset(seed=0)
    for _ in range(1500):
        env.step({name: np.zeros(8, np.int8) for name in env.agents})
    simulator, learned = env._simulator, env.thruster_effects.mean
    truth = true_effects(simulator, simulator.everyone)
    assert np.abs(truth[0] - truth[1]).max() > np.abs(truth).max()
    assert learned[:2, :, 3:] == pytest.approx(truth[:2, :, 3:], abs=0.25 * np.abs(truth).max())


@pytest.mark.parametrize("valves", [4, 24])
def test_few_and_many_late_valves_are_learned(valves):
    rng = np.random.default_rng(valves)
    thrusters = [
        {"position": (0.1 * rng.normal(size=3)).tolist(), "direction": way.tolist(), "thrust": 0.01}
        for way in (lambda ways: ways / np.linalg.norm(ways, axis=1)[:, None])(rng.normal(size=(valves, 3)))
    ]
    env = BanditVectorEnv(2, config={"vehicle": {"thrusters": thrusters, "valve_delay": 0.1}} | SHUFFLED | NO_PRIOR)
    env.reset(seed=0)
    shake(env, 100)
    truth = true_effects(env._simulator, np.arange(2))[..., :3]
    assert env.thruster_effects.mean[..., :3] == pytest.approx(truth, abs=0.2 * np.abs(truth).max())


def test_a_calibration_counts_in_time_and_firings_and_can_be_turned_off():
    def firings(calibration):
        env = BanditEnv(config={"thruster_model": {"kind": "blr", "prior": "none", "calibration": calibration}})
        env.reset(seed=0)
        for _ in range(30):
            env.step(np.zeros(8, np.int8))
        return env._simulator.truth("firings")[0]

    assert [firings(calibration) for calibration in (None, 3, 0)] == [8, 24, 0]


@pytest.mark.parametrize("model", ["blr", "gp", Ridge(0.01, fit_intercept=False)], ids=str)
def test_the_observation_shows_the_estimates_and_a_flight_repeats(model):
    def make(**more):
        env = BanditVectorEnv(3, config=JOINT | SWAPPED, thruster_model=model, **more)
        env.reset(seed=0)
        return env

    env = make()
    seen = decode_observation(shake(env, 20), env).thruster_effects
    assert seen.mean == pytest.approx(env.thruster_effects.mean, rel=1e-3, abs=1e-8)
    assert seen.sd == pytest.approx(env.thruster_effects.sd, rel=1e-3)
    snapshot, twin, other = env.snapshot(), pickle.loads(pickle.dumps(env)), make()
    other.restore(snapshot)
    expected = shake(env, 20, 1)
    assert (shake(twin, 20, 1) == expected).all() and (shake(other, 20, 1) == expected).all()


def test_a_member_of_a_threaded_batch_learns_as_it_would_alone():
    config = JOINT | SWAPPED | GP
    batch, alone = BanditVectorEnv(70, config=config, threads=2), BanditEnv(config=config)
    batch.reset(seed=0)
    alone.reset(seed=69)
    for action in np.random.default_rng(0).random((40, 8)) < 0.2:
        assert (batch.step(np.tile(action, (70, 1)))[0][69] == alone.step(action)[0]).all()


def test_the_model_on_a_navigator_never_sees_the_truth():
    blind = {"sensors": {"gyro": {"floor": 10.0}, "accelerometer": {"floor": 10.0}}, "navigation": "ukf"}
    env = BanditVectorEnv(4, config=blind | SHUFFLED | BLR)
    env.reset(seed=0)
    shake(env, 30)
    design = np.tile(env.config.vehicle.impulses, (4, 1, 1))
    assert env.thruster_effects.mean == pytest.approx(design, abs=0.05 * np.abs(design).max())


class Broken(Ridge):
    def predict(self, X):
        return self.answer(super().predict(X))


@pytest.mark.parametrize(
    ("answer", "cause"),
    [(lambda y: 1 / 0, "ZeroDivisionError"), (lambda y: y * np.nan, "NaN"), (lambda y: y[:, :2], "shape")],
)
def test_a_broken_regressor_is_named_and_the_step_is_undone(answer, cause, monkeypatch):
    monkeypatch.setattr(Broken, "answer", staticmethod(answer), raising=False)
    env = BanditEnv(thruster_model=Broken())
    env.reset(seed=0)
    env.step(np.eye(8, dtype=np.int8)[0])
    before = env.state
    with pytest.raises(InputError, match=f"Broken.*{cause}"):
        env.step(np.eye(8, dtype=np.int8)[1])
    assert (env.state == before).all()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"thruster_model": "gpp"}, "gp"),
        ({"thruster_model": Ridge}, r"Ridge\(\)"),
        ({"thruster_model": "regressor"}, "pass the regressor itself"),
        ({"thruster_model": "exact", "navigation": "joint"}, "exact"),
        ({"config": {"thruster_model": {"prior": "none"}}}, "learns nothing"),
    ],
)
def test_a_model_that_cannot_fly_is_refused(arguments, cause):
    with pytest.raises(InputError, match=cause):
        BanditEnv(**arguments)


def test_a_controller_learns_only_from_poses():
    with pytest.raises(InputError, match="no poses to learn from"):
        Controller("potential", config=BLR).step([1, 0, 0], [0, 0, 0], [0, 0, 0, 1], [0, 0, 0])
