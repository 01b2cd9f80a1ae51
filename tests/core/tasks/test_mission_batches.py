"""The long tasks in batches and copies, and one decision for several steps."""

import copy
import pickle

import gymnasium
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode
from numpy.testing import assert_array_equal, assert_equal

from bandit_gym import BanditEnv, BanditVectorEnv, InputError

SORTIE, HOLD, STANDOFF, INSPECT = TASKS = [f"Bandit/{name}-v0" for name in ("Sortie", "Hold", "Standoff", "Inspect")]
NAVIGATORS = ["truth", "kalman", "ukf", "ukf-blr", "joint"]
SHUT = np.zeros(8, np.int8)


def brief(task):
    """Goals move within a few steps, and the tank and the time both run out after about 22 of random firing."""
    near = {"waypoints": [(0, 0, 0.6), (0, 0.1, 0.6), (1, 0, 0)], "dwell": 0.4}
    settings = near if task in (SORTIE, INSPECT) else {"settling_time": 1, "tolerance": 2, "pointing_tolerance": 1}
    return {
        "vehicle": {"propellant": 1.5e-4},
        "errors": {"calibration": 0.4},
        "sensors": {"camera": "fast"},
        "filters": {"blr_warm_up": 5},
        "task": {"time_limit": 2.2, **settings},
    }


def actions_for(env, count):
    env.action_space.seed(1)
    return [env.action_space.sample() for _ in range(count)]


def assert_flies_as_singles(task, size, mode, decisions, **arguments):
    """Returns the `time_s` of each episode, and whether it terminated."""
    arguments["config"] = brief(task)
    batch = gymnasium.make_vec(task, size, autoreset_mode=mode, **arguments)
    singles = gymnasium.vector.SyncVectorEnv([lambda: gymnasium.make(task, **arguments)] * size, autoreset_mode=mode)
    assert_equal(batch.reset(seed=7), singles.reset(seed=7))
    endings = set()
    for action in actions_for(batch, decisions):
        (*ours, info), (*theirs, expected) = batch.step(action), singles.step(action)
        assert [array.tobytes() for array in ours] == [array.tobytes() for array in theirs]
        assert_array_equal(batch.estimate, [env.unwrapped.estimate for env in singles.envs])
        ended = ours[2] | ours[3]
        if not ended.any():
            continue
        if mode is AutoresetMode.SAME_STEP:
            assert_equal(list(info["final_obs"]), list(expected["final_obs"]))
            info, expected = info["final_info"], expected["final_info"]
        for key in info:
            assert_array_equal(info[key][ended], expected[key][ended], err_msg=key)
        endings |= set(zip(info["time_s"][ended], ours[2][ended], strict=True))
        if mode is AutoresetMode.DISABLED:
            assert_equal(*(env.reset(options={"reset_mask": ended})[0] for env in (batch, singles)))
    return endings


@pytest.mark.parametrize("navigation", NAVIGATORS)
@pytest.mark.parametrize("task", TASKS)
def test_a_batch_equals_single_environments_bit_for_bit(task, navigation):
    size = 34 if navigation == "truth" else 4
    assert len(assert_flies_as_singles(task, size, AutoresetMode.NEXT_STEP, 50, navigation=navigation)) > 1


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize(("task", "navigation"), list(zip([*TASKS, SORTIE], NAVIGATORS, strict=True)))
def test_members_that_end_within_a_decision_equal_single_environments(task, navigation, mode):
    endings = assert_flies_as_singles(task, 6, mode, 24, navigation=navigation, decision_interval=4)
    assert (2.2, False) in endings
    assert any(terminated and round(10 * time) % 4 for time, terminated in endings)


@pytest.mark.parametrize("mode", AutoresetMode)
def test_a_limit_on_decisions_truncates_batch_and_single_alike(mode):
    endings = assert_flies_as_singles(HOLD, 8, mode, 30, decision_interval=3, max_episode_steps=6)
    assert max(endings)[0] == 1.8 and {terminated for _, terminated in endings} == {False, True}


@pytest.mark.parametrize("action_type", ["binary", "box"])
@pytest.mark.parametrize("navigation", NAVIGATORS)
def test_a_decision_is_that_many_steps_of_one_action(navigation, action_type):
    arguments = {"config": brief(SORTIE), "navigation": navigation, "action_type": action_type}
    coarse, fine = BanditEnv(SORTIE, decision_interval=5, **arguments), BanditEnv(SORTIE, **arguments)
    assert_equal(coarse.reset(seed=3), fine.reset(seed=3))
    for action in actions_for(coarse, 5):
        steps = []
        while len(steps) < 5 and not (steps and any(steps[-1][2:4])):
            steps.append(fine.step(action))
        observation, _, *rest = steps[-1]
        assert_equal(coarse.step(action), (observation, sum(step[1] for step in steps), *rest))
        assert_equal((coarse.state, coarse.covariance), (fine.state, fine.covariance))
        if any(rest[:2]):
            break
    assert any(rest[:2])


@pytest.mark.parametrize("make", [gymnasium.make, gymnasium.make_vec])
@pytest.mark.parametrize(
    ("settings", "arguments", "seconds", "decisions"),
    [
        ({}, {}, 600, 12),
        ({}, {"max_episode_steps": 3}, 153, 3),
        ({"time_limit": 60}, {}, 60, 2),
        ({"time_limit": 700}, {}, 700, 14),
    ],
)
def test_rare_decisions_keep_the_limit_in_seconds(
    free_space, make_state, make, settings, arguments, seconds, decisions
):
    env = make(HOLD, config=free_space(task=settings), decision_interval=510, **arguments)
    env.reset(seed=0, options={"state": make_state()})
    steps = [env.step(np.zeros(env.action_space.shape, np.int8)) for _ in range(decisions)]
    assert [bool(step[3]) for step in steps] == [False] * (decisions - 1) + [True]
    assert (steps[-1][4]["time_s"], steps[-1][4]["outcome"]) == (seconds, "timeout" if seconds < 120 else "held")


def test_a_longer_time_limit_in_the_config_replaces_the_tasks_own(launch, free_space):
    env = launch(free_space(task={"time_limit": 61}), size=1, task="Bandit/Approach-v0")
    assert [env.step([SHUT])[3].item() for _ in range(610)] == [False] * 609 + [True]


@pytest.mark.parametrize("interval", [0, 601, 1.5, True])
def test_an_impossible_interval_is_named(interval):
    with pytest.raises(InputError, match="decision_interval"):
        BanditEnv(HOLD, decision_interval=interval)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))], ids=["copy", "pickle"])
@pytest.mark.parametrize("task", TASKS)
def test_a_clone_made_mid_mission_flies_on_identically(task, clone):
    env = BanditVectorEnv(3, task, brief(task), navigation="joint", decision_interval=2)
    actions = actions_for(env, 20)
    env.reset(seed=0)
    for action in actions[:3]:
        env.step(action)
    twin = clone(env)
    assert_equal([*map(env.step, actions[3:])], [*map(twin.step, actions[3:])])
