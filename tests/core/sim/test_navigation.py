"""What holds for every navigator, built in or a user's own."""

import copy
import pickle
import sys
import types

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from gymnasium.vector import AutoresetMode
from numpy.testing import assert_allclose, assert_array_equal, assert_equal
from scipy.spatial.transform import Rotation

from bandit_gym import BanditEnv, BanditVectorEnv, InputError, decode_observation, load_config

APPROACH = "Bandit/Approach-v0"
FAULT = {"valve": "random", "kind": "closed", "time": 0.5}
# Episodes end at different times, after about 30 steps of random firing: BLR has warmed up, and its window is full.
BRIEF = {
    "vehicle": {"propellant": 2e-4},
    "faults": [FAULT],
    "sensors": {"camera": {"dropout": 0.3}, "gyro": {"bias": 0.001}},
    "filters": {"blr_window": 9, "blr_warm_up": 5},
}
built_in = pytest.mark.parametrize("navigation", ["kalman", "ukf", "ukf-blr", "joint"])


class LastFix:
    """A user's navigator: it believes the camera and the gyro."""

    def __init__(self, config, size):
        self.config, self.estimate = config, np.zeros((size, 13))
        self.covariance = np.tile(np.diag([4e-4] * 3 + [1e-4] * 3), (size, 1, 1))

    def reset(self, members, estimates):
        self.estimate[members] = estimates

    def update(self, readings):
        fix = readings.camera_fix
        self.estimate[fix, :3], self.estimate[fix, 6:10] = readings.camera_position[fix], readings.camera_attitude[fix]
        self.estimate[:, 10:] = readings.gyro


def navigator_of(env):
    return env._simulator.navigation.navigator


def actions_for(env, count):
    return np.random.default_rng(1).integers(0, 2, (count, *env.action_space.shape), np.int8)


@built_in
@pytest.mark.parametrize("mode", AutoresetMode)
def test_batch_members_equal_single_environments_bit_for_bit(navigation, mode):
    size, watched = 34, [0, 31, 33]
    batch = BanditVectorEnv(size, APPROACH, BRIEF, autoreset_mode=mode, navigation=navigation)
    singles = {i: BanditEnv(APPROACH, BRIEF, navigation=navigation) for i in watched}
    first, _ = batch.reset(seed=50)
    assert_array_equal(first[watched], [single.reset(seed=50 + i)[0] for i, single in singles.items()])
    waiting, episodes = np.zeros(size, bool), np.zeros(size, int)
    for action in actions_for(batch, 120):
        observations, _, ended, _, infos = batch.step(action)
        assert observations in batch.observation_space
        if mode is AutoresetMode.DISABLED and ended.any():
            observations, _ = batch.reset(options={"reset_mask": ended})
        for i, single in singles.items():
            if waiting[i]:
                observation, _ = single.reset()
            else:
                observation, _, terminated, _, info = single.step(action[i])
                assert terminated == ended[i]
                if terminated:
                    assert info == {key: infos.get("final_info", infos)[key][i] for key in info}
                    if mode is not AutoresetMode.NEXT_STEP:
                        observation, _ = single.reset()
            assert observation.tobytes() == observations[i].tobytes()
            assert single.estimate.tobytes() == batch.estimate[i].tobytes()
            assert single.covariance.tobytes() == batch.covariance[i].tobytes()
        waiting, episodes = ended & (mode is AutoresetMode.NEXT_STEP), episodes + ended
    assert episodes[watched].min() >= 2


@built_in
def test_an_episode_keeps_nothing_from_the_one_before(navigation):
    env, flights = BanditEnv(APPROACH, {**BRIEF, "vehicle": {}}, navigation=navigation), []
    for seed in (1, 2, 1):
        flights.append([env.reset(seed=seed), *map(env.step, actions_for(env, 40)), env.covariance])
    assert_equal(flights[2], flights[0])


@built_in
@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
@pytest.mark.parametrize("size", [None, 3])
def test_a_copy_taken_in_flight_goes_on_alike(launch, make_state, navigation, duplicate, size):
    env = launch({**BRIEF, "vehicle": {}}, make_state((0, 0, 1)), size, task=APPROACH, navigation=navigation)
    actions = actions_for(env, 30)
    for action in actions[:15]:
        env.step(action)
    twin = duplicate(env)
    flights = [[*map(one.step, actions[15:]), one.estimate, one.covariance] for one in (env, twin)]
    assert_equal(*flights)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "arguments",
    [
        *({"navigation": name} for name in ("kalman", "ukf", "ukf-blr", "joint", LastFix)),
        {"observation_type": "readings"},
    ],
)
class TestCheckersFindNothingToWarnOf:
    def test_gymnasium(self, arguments):
        check_env(gymnasium.make(APPROACH, **arguments).unwrapped, skip_render_check=True)

    def test_stable_baselines(self, arguments):
        pytest.importorskip("stable_baselines3.common.env_checker").check_env(gymnasium.make(APPROACH, **arguments))


@built_in
def test_the_readings_alone_reproduce_the_estimates(navigation):
    env = BanditVectorEnv(3, APPROACH, {"sensors": {"camera": "fast"}, "faults": [FAULT]}, navigation=navigation)
    env.reset(seed=0)
    spy = BanditEnv(APPROACH, env.config, navigation=LastFix)
    fresh = type(navigator_of(env))(navigator_of(spy).config, 3)
    fresh.reset(np.arange(3), navigator_of(env).estimate.copy())
    for action in actions_for(env, 40):
        env.step(action)
        fresh.update(env.readings)
        assert_allclose(fresh.estimate, env.estimate, rtol=0, atol=1e-14)
        assert_array_equal(fresh.covariance, env.covariance)


def test_a_navigator_is_told_its_camera_but_no_faults():
    env = BanditEnv(APPROACH, {"faults": [FAULT]}, navigation=LastFix)
    told = navigator_of(env).config
    assert (len(env.config.faults), told.faults, told.sensors.camera.period) == (1, (), 0.1)


@built_in
def test_the_observation_shows_the_estimate_and_the_flight_is_that_of_the_truth(navigation):
    env, on_truth = (BanditEnv(APPROACH, {"faults": [FAULT]}, navigation=name) for name in (navigation, "truth"))
    env.reset(seed=0)
    on_truth.reset(seed=0)
    actions = actions_for(env, 30)
    for action in actions:
        observation, reward, *_ = env.step(action)
        assert reward == on_truth.step(action)[1]
    assert_array_equal(env.state, on_truth.state)
    seen, x, variances = decode_observation(observation), env.estimate, env.covariance.diagonal()
    back = Rotation.from_quat(x[6:10]).inv()
    assert np.abs(x - env.state)[:3].max() > 1e-4
    assert_allclose([seen.position, seen.velocity, seen.rate], [*back.apply([x[:3], x[3:6]]), x[10:]], atol=1e-6)
    assert_allclose([seen.position_sd, seen.velocity_sd], np.sqrt(variances[:6].reshape(2, 3).mean(axis=1)), rtol=1e-5)
    # The dead valve uses no propellant, but the drone cannot know.
    assert seen.propellant == pytest.approx(1 - actions.sum() * 0.00075 / (40 * 9.80665 * 0.1), abs=1e-6)


@built_in
@pytest.mark.parametrize("field", ["estimate", "covariance"])
def test_a_broken_member_of_a_built_in_filter_disturbs_no_other(navigation, field):
    sound, broken = (BanditVectorEnv(3, APPROACH, navigation=navigation) for _ in range(2))
    sound.reset(seed=0)
    broken.reset(seed=0)
    getattr(navigator_of(broken), field)[1] = np.nan
    for action in actions_for(sound, 10):
        observations = broken.step(action)[0]
        assert observations in broken.observation_space
        assert_array_equal(observations[::2], sound.step(action)[0][::2])
    assert_equal(broken.reset(seed=1), sound.reset(seed=1))
    assert_equal(broken.step(action), sound.step(action))


@pytest.mark.parametrize("navigation", [LastFix, "own_filters:LastFix"])
def test_a_users_navigator_is_taken_as_a_class_or_by_name(navigation, monkeypatch):
    module = types.ModuleType("own_filters")
    module.LastFix = LastFix
    monkeypatch.setitem(sys.modules, "own_filters", module)
    env = gymnasium.make(APPROACH, navigation=navigation)
    env.reset(seed=0)
    seen = decode_observation(env.step(np.ones(8))[0])
    assert_array_equal(env.unwrapped.estimate[:3], env.unwrapped.readings.camera_position)
    assert_allclose([seen.position_sd, seen.velocity_sd, *seen.gains], [0.02, 0.01] + [1] * 8, rtol=1e-5)
    assert not env.unwrapped.failed_valves.any()


@pytest.mark.parametrize("value", [np.nan, np.inf, 1e300])
def test_a_member_that_diverges_keeps_its_last_estimate_and_disturbs_no_other(value):
    class Diverging(LastFix):
        def update(self, readings):
            super().update(readings)
            self.gains = np.ones((3, 8))
            self.estimate[1] = self.covariance[1] = self.gains[1] = value

    sound, broken = (BanditVectorEnv(3, APPROACH, navigation=navigation) for navigation in (LastFix, Diverging))
    sound.reset(seed=0)
    first, _ = broken.reset(seed=0)
    for action in actions_for(sound, 3):
        observations = broken.step(action)[0]
        assert_array_equal(observations[::2], sound.step(action)[0][::2])
        assert_array_equal(observations[1, :29], first[1, :29])
        assert_allclose(observations[1, 29:31], 1, atol=1e-6)


@pytest.mark.parametrize(
    ("field", "shape"),
    [
        ("estimate", (2, 12)),
        ("estimate", (13,)),
        ("covariance", (2, 5, 5)),
        ("covariance", (2, 6, 7)),
        ("gains", (1, 8)),
        ("failed_valves", (8,)),
    ],
)
def test_a_wrong_shape_is_named(field, shape):
    class Misshapen(LastFix):
        def reset(self, members, estimates):
            setattr(self, field, np.zeros(shape))

    env = BanditVectorEnv(2, navigation=Misshapen)
    with pytest.raises(InputError, match=f"Misshapen.*{field}") as error:
        env.reset()
        _ = env.failed_valves
    assert str(shape) in str(error.value)


@pytest.mark.parametrize(
    ("navigation", "message"),
    [
        ("ukf_blr", "unknown navigator.*ukf-blr"),
        ("no_such_module:Filter", "cannot load.*no_such_module"),
        ("math:Filter", "cannot load.*Filter"),
        ("math:pi", "math:pi.*class"),
        (".filters:Filter", r"cannot load.*\.filters"),
        (lambda config, size: object(), "no reset method"),
    ],
)
def test_what_is_no_navigator_is_refused(navigation, message):
    with pytest.raises(InputError, match=message):
        BanditEnv(navigation=navigation)


def test_a_config_file_may_not_name_code(tmp_path, monkeypatch):
    (tmp_path / "named_in_a_file.py").write_text("raise SystemExit('this was imported')")
    monkeypatch.syspath_prepend(tmp_path)
    path = tmp_path / "world.toml"
    path.write_text('navigation = "named_in_a_file:Filter"')
    with pytest.raises(InputError, match="may not run code"):
        BanditEnv(config=path)
    assert load_config(path, navigation="ukf").navigation == "ukf"


@pytest.mark.parametrize("spoiled", [None, (0, 0, -1.0), (5, 5, 0.0), (4, 4, np.inf), (4, 1, 1e3), (2, 0, np.nan)])
def test_nees_counts_every_correlation_and_is_infinite_without_a_covariance(spoiled):
    root = np.random.default_rng(0).normal(size=(7, 7))
    P = root @ root.T
    if spoiled:
        i, j, value = spoiled
        P[i, j] = P[j, i] = value

    def frozen(config, size):
        navigator = types.SimpleNamespace(estimate=np.zeros((1, 13)), covariance=P[None], update=lambda readings: None)
        navigator.reset = navigator.estimate.__setitem__
        return navigator

    env = BanditVectorEnv(1, navigation=frozen, max_episode_steps=1)
    env.reset(seed=0)
    info = env.step(np.ones((1, 8), bool))[-1]
    error = (env.estimate - env.state)[0, :6]
    assert info["nees"][0] == pytest.approx(np.inf if spoiled else error @ np.linalg.solve(P[:6, :6], error), rel=1e-9)
