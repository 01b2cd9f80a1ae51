"""A mistake raises an error that names its cause, and changes nothing."""

import contextlib
import copy

import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from numpy.testing import assert_equal

from bandit_gym import BanditEnv, BanditVectorEnv, InputError, decode_observation

GOOD_STATE = [2, 0, 0, 0, 0, 0, 0, 0, 0, 1, 0, 0, 0]


@contextlib.contextmanager
def refused(env, cause):
    """The block must raise, and leave `env` flying like a copy from before, in this episode and the next."""
    twin = copy.deepcopy(env)
    with pytest.raises(InputError, match=cause):
        yield
    env.action_space.seed(0)
    for _ in range(2):
        action = env.action_space.sample()
        assert_equal(env.step(action), twin.step(action))
        assert_equal(env.reset(), twin.reset())


def state_with(index, value):
    return [*GOOD_STATE[:index], value, *GOOD_STATE[index + 1 :]]


@pytest.mark.parametrize("size", [None, 3])
@pytest.mark.parametrize(
    ("action_type", "value", "cause"),
    [
        *[("binary", value, "0 or 1") for value in (2, -1, 0.5, 256, 1 + 1e-12, np.nan, np.inf)],
        *[("discrete", value, "0 to 255") for value in (256, -1, 1.5, np.nan, np.inf)],
        *[("box", value, "finite number") for value in (-np.inf, np.nan, np.inf)],
    ],
)
def test_action_with_one_bad_value_is_refused(launch, size, action_type, value, cause):
    env = launch("default", size=size, action_type=action_type)
    action = np.zeros(env.action_space.shape, type(value))
    action.flat[-1] = value
    with refused(env, f"{cause}, but action.* is {value}"):
        env.step(action)


@pytest.mark.parametrize(
    ("size", "action", "cause"),
    [
        (None, [0] * 7, r"shape \(8,\), not \(7,\)"),
        (None, [[0] * 8], r"not \(1, 8\)"),
        (None, 3, "shape"),
        (None, None, "shape"),
        (None, ["1"] * 8, "real numbers"),
        (None, [1j] * 8, "real numbers"),
        (None, [None] * 8, "real numbers"),
        (2, [0] * 8, r"shape \(2, 8\), not \(8,\)"),
        (2, np.zeros((8, 2)), r"not \(8, 2\)"),
        (2, [[0] * 8, [0] * 7], "differ in length"),
    ],
)
def test_action_of_the_wrong_form_is_refused(launch, size, action, cause):
    env = launch("default", size=size)
    with refused(env, cause):
        env.step(action)


@pytest.mark.parametrize("size", [None, 2])
@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"state": GOOD_STATE[:12]}, "shape"),
        ({"state": [GOOD_STATE] * 3}, "shape"),
        ({"state": "docked"}, "numbers"),
        ({"state": state_with(4, np.nan)}, "NaN"),
        ({"state": state_with(0, 1e30)}, "beyond"),
        ({"state": state_with(10, 1001)}, "rad/s"),
        ({"state": state_with(9, 0)}, "quaternion"),
        ({"state": state_with(0, 0.3)}, "inside the host"),
        ({"state": [0, 0, 0.44, *GOOD_STATE[3:]]}, "rod"),
        ({"stat": GOOD_STATE}, "did you mean 'state'"),
    ],
)
def test_bad_start_is_refused(launch, size, options, cause):
    env = launch("default", size=size)
    with refused(env, cause):
        env.reset(seed=99, options=options)


def test_state_given_in_place_of_the_options_is_refused(launch):
    env = launch("default")
    with refused(env, "options"):
        env.reset(options=np.array(GOOD_STATE))


@pytest.mark.parametrize("size", [None, 2])
@pytest.mark.parametrize("seed", [-1, 1.5, "7", True, 2**64, [1, 2, 3], [1, -1]])
def test_bad_seed_is_refused(launch, size, seed):
    env = launch("default", size=size)
    with refused(env, "seed"):
        env.reset(seed=seed)


@pytest.mark.parametrize("mask", [[True], [0, 1], True])
def test_bad_reset_mask_is_refused(launch, mask):
    env = launch("default", size=2)
    with refused(env, "reset_mask must be 2 booleans"):
        env.reset(options={"reset_mask": mask})


@pytest.mark.parametrize("kind", [BanditEnv, BanditVectorEnv])
def test_nothing_works_before_the_first_reset(kind):
    env = kind()
    with pytest.raises(InputError):
        env.reset(seed=-1)
    with pytest.raises(ResetNeeded, match=r"reset\(\) before step"):
        env.step(np.zeros(env.action_space.shape))
    with pytest.raises(ResetNeeded, match="state"):
        _ = env.state
    assert_equal(env.reset(seed=1), kind().reset(seed=1))


def test_first_reset_must_include_everyone():
    with pytest.raises(ResetNeeded, match="every environment"):
        BanditVectorEnv(2).reset(options={"reset_mask": np.array([True, False])})


@pytest.mark.parametrize("arguments", [{}, {"size": 2, "autoreset_mode": "Disabled"}])
def test_ended_episode_does_not_fly_on(launch, make_state, fire, arguments):
    env = launch("default", make_state((4.99, 0, 0), (1, 0, 0)), **arguments)
    fire(env)
    end = env.state
    with pytest.raises(ResetNeeded, match="has ended"):
        fire(env)
    assert_equal(env.state, end)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"num_envs": 0}, "num_envs"),
        ({"num_envs": 2.5}, "num_envs"),
        ({"num_envs": 10**9}, "num_envs"),
        ({"task": "Bandit/Dok-v0"}, "did you mean 'Bandit/Dock-v0'"),
        ({"action_type": "Box"}, "did you mean 'box'"),
        ({"render_mode": "ansi"}, "render_mode"),
        ({"autoreset_mode": "never"}, "autoreset_mode"),
        ({"max_episode_steps": 0}, "max_episode_steps"),
        ({"config": {"vehicle": {"mass": -1}}}, "vehicle.mass"),
    ],
)
def test_bad_argument_is_refused(arguments, cause):
    with pytest.raises(InputError, match=cause):
        BanditVectorEnv(**arguments)


@pytest.mark.parametrize(
    ("observation", "cause"),
    [(np.zeros(32), "shape"), (np.zeros((2, 2, 33)), "shape"), (np.full(33, np.nan), "NaN")],
)
def test_bad_observation_is_not_decoded(observation, cause):
    with pytest.raises(InputError, match=cause):
        decode_observation(observation)


def test_whole_result_of_reset_is_not_taken_for_an_observation():
    with pytest.raises(InputError, match="observation"):
        decode_observation(BanditEnv().reset(seed=0))
