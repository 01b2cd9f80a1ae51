"""The Gymnasium contract, for the single and the vector environment."""

import copy
import itertools
import pickle
import subprocess
import sys

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from gymnasium.vector import AutoresetMode
from gymnasium.wrappers import vector as wrappers
from numpy.testing import assert_allclose, assert_array_equal, assert_equal

from bandit_gym import BanditEnv, BanditVectorEnv

APPROACH, DOCK = "Bandit/Approach-v0", "Bandit/Dock-v0"
ACTION_TYPES = ["binary", "discrete", "box"]
# The tank lasts about 12 steps of random firing, so episodes end soon and at different times.
BRIEF = {
    "vehicle": {"propellant": 9e-5},
    "errors": {"calibration": 0.4},
    "faults": [{"valve": "random", "kind": "open", "time": 0.5}],
}


def actions_for(env, count):
    env.action_space.seed(1)
    return [env.action_space.sample() for _ in range(count)]


def native_and_sync(mode, action_type="binary"):
    arguments = {"config": BRIEF, "max_episode_steps": 12, "action_type": action_type}
    native = gymnasium.make_vec(DOCK, 5, autoreset_mode=mode, **arguments)
    assert isinstance(native, BanditVectorEnv)
    return native, gymnasium.vector.SyncVectorEnv([lambda: gymnasium.make(DOCK, **arguments)] * 5, autoreset_mode=mode)


def arrays_in(value):
    if isinstance(value, dict):
        value = list(value.values())
    if isinstance(value, np.ndarray):
        yield value
    if isinstance(value, tuple | list) or getattr(value, "dtype", None) == np.dtype(object):
        for item in value:
            yield from arrays_in(item)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("action_type", ACTION_TYPES)
@pytest.mark.parametrize("task", [APPROACH, DOCK])
class TestCheckersFindNothingToWarnOf:
    def test_gymnasium(self, task, action_type):
        check_env(gymnasium.make(task, action_type=action_type).unwrapped, skip_render_check=True)

    def test_stable_baselines(self, task, action_type):
        checker = pytest.importorskip("stable_baselines3.common.env_checker")
        checker.check_env(gymnasium.make(task, action_type=action_type))


@pytest.mark.parametrize(("task", "size"), [(APPROACH, 1), (DOCK, 32), (APPROACH, 33), (DOCK, 71)])
def test_batch_member_equals_the_single_environment_bit_for_bit(task, size):
    batch = BanditVectorEnv(size, task, BRIEF)
    actions = actions_for(batch, 70)
    first, _ = batch.reset(seed=100)
    history = [(*batch.step(action), batch.state) for action in actions]
    for i in {0, 3, 8, 31, 32, 63, 64, 70} & set(range(size)):
        single, ended, episodes = BanditEnv(task, BRIEF), False, 0
        assert_array_equal(single.reset(seed=100 + i)[0], first[i])
        for action, (observations, rewards, terminated, _, infos, states) in zip(actions, history, strict=True):
            if ended:
                observation, reward, ended = single.reset()[0], 0, False
            else:
                observation, reward, ended, _, info = single.step(action[i])
            assert (observation.tobytes(), single.state.tobytes()) == (
                observations[i].tobytes(),
                states[i].tobytes(),
            )
            assert (reward, ended) == (rewards[i], terminated[i])
            if ended:
                episodes += 1
                assert info == {key: infos[key][i] for key in info}
        assert episodes >= 3


def test_spinning_member_does_not_disturb_its_neighbours(launch, make_state, fire):
    states = np.array([make_state(rate=(rate, 0.01, 0.02)) for rate in [0.01, 50, 0, 3] * 3])
    changes = fire(launch("default", states, len(states)), 0, 3)
    for i, state in enumerate(states):
        assert_array_equal(fire(launch("default", state, seed=i), 0, 3), changes[i])


@pytest.mark.parametrize("action_type", ACTION_TYPES)
@pytest.mark.parametrize("mode", AutoresetMode)
def test_autoreset_modes_match_sync_vector_env(mode, action_type):
    native, sync = native_and_sync(mode, action_type)
    assert native.metadata["autoreset_mode"] is mode
    assert (native.action_space, native.observation_space) == (sync.action_space, sync.observation_space)
    assert_equal(native.reset(seed=3), sync.reset(seed=3))
    endings = set()
    for action in actions_for(native, 80):
        (*ours, info), (*theirs, expected) = native.step(action), sync.step(action)
        for mine, reference in zip(ours, theirs, strict=True):
            assert_array_equal(mine, reference, strict=True)
        ended = ours[2] | ours[3]
        endings |= set(zip(ours[2][ended], ours[3][ended], strict=True))
        if not ended.any():
            assert info == {}
            continue
        if mode is AutoresetMode.SAME_STEP:
            for key in ("_final_obs", "_final_info"):
                assert_array_equal(info[key], expected[key])
            assert_equal(list(info["final_obs"]), list(expected["final_obs"]))
            info, expected = info["final_info"], expected["final_info"]
        for key in ("is_success", "outcome", "time_s", "firings", "delta_v", "closing_speed"):
            assert_array_equal(info[f"_{key}"], ended)
            assert_array_equal(info[key][ended], expected[key][ended], strict=True)
        if mode is AutoresetMode.DISABLED:
            assert_equal(*(env.reset(options={"reset_mask": ended})[0] for env in (native, sync)))
    assert endings == {(True, False), (False, True), (True, True)}


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
def test_gymnasium_wrappers_record_the_same_episodes(mode):
    native, sync = (wrappers.DictInfoToList(wrappers.RecordEpisodeStatistics(env)) for env in native_and_sync(mode))
    for env in (native, sync):
        env.reset(seed=0)
    for action in actions_for(native, 40):
        assert_equal(*(["episode" in info for info in env.step(action)[4]] for env in (native, sync)))
    assert len(native.env.return_queue) >= 10
    assert native.env.return_queue == sync.env.return_queue
    assert native.env.length_queue == sync.env.length_queue


def test_gymnasium_wrappers_normalise_alike():
    native, sync = (
        wrappers.NormalizeReward(wrappers.NormalizeObservation(env)) for env in native_and_sync(AutoresetMode.NEXT_STEP)
    )
    assert_equal(native.reset(seed=0), sync.reset(seed=0))
    for action in actions_for(native, 30):
        assert_equal(native.step(action)[:4], sync.step(action)[:4])


def test_masked_reset_touches_only_its_members_and_leaves_the_options():
    env, single = BanditVectorEnv(3), BanditEnv()
    before, _ = env.reset(seed=0)
    options = {"reset_mask": np.array([False, True, False])}
    after, _ = env.reset(seed=50, options=options)
    assert_array_equal(after, [before[0], single.reset(seed=51)[0], before[2]])
    assert "reset_mask" in options


def test_list_gives_each_member_its_own_seed():
    single = BanditEnv()
    seeds = [9, 0, 2**64 - 1]
    assert_array_equal(BanditVectorEnv(3).reset(seed=seeds)[0], [single.reset(seed=seed)[0] for seed in seeds])


def test_unseeded_environments_differ():
    observations = np.vstack([BanditVectorEnv(2).reset()[0] for _ in range(2)])
    assert len(np.unique(observations, axis=0)) == 4


def test_later_episodes_do_not_depend_on_earlier_actions():
    busy, idle = BanditEnv(), BanditEnv()
    for env in (busy, idle):
        env.reset(seed=4)
    for action in actions_for(busy, 17):
        busy.step(action)
    assert_equal(busy.reset(), idle.reset())
    for action in actions_for(busy, 5):
        assert_equal(busy.step(action), idle.step(action))


def test_jitter_of_a_step_does_not_depend_on_earlier_firings(launch, free_space, centred_thrusters, fire):
    config = free_space(vehicle={"thrusters": centred_thrusters}, errors={"jitter": 0.2})
    busy, idle = launch(config), launch(config)
    fire(busy, 0, 1, 2)
    fire(idle)
    assert_allclose(fire(busy, 0)[3], fire(idle, 0)[3], rtol=1e-12)


@pytest.mark.parametrize(
    "clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env, 5))], ids=["copy", "pickle"]
)
@pytest.mark.parametrize("size", [None, 35])
def test_clone_made_mid_episode_flies_on_identically(clone, size):
    arguments = {"config": BRIEF, "action_type": "box"}
    env = gymnasium.make(DOCK, **arguments) if size is None else gymnasium.make_vec(DOCK, size, **arguments)

    def fly(env, actions):
        log = []
        for action in actions:
            log.append(env.step(action))
            if size is None and log[-1][2]:
                log.append(env.reset())
        return log

    actions = actions_for(env, 40)
    env.reset(seed=8)
    fly(env, actions[:7])
    twin = clone(env)
    assert_equal(fly(env, actions[7:]), fly(twin, actions[7:]))


@pytest.mark.parametrize("mode", [None, AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
def test_nothing_returned_shares_memory(mode):
    env = BanditEnv() if mode is None else BanditVectorEnv(2, max_episode_steps=2, autoreset_mode=mode)
    returned = [env.reset(seed=0), env.state, env.state]
    returned += [(env.step(action), env.state) for action in actions_for(env, 5)]
    for first, second in itertools.combinations(arrays_in(returned), 2):
        assert not np.shares_memory(first, second)


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
def test_overwriting_what_was_returned_changes_no_flight(mode):
    env, twin = (BanditVectorEnv(3, config=BRIEF, autoreset_mode=mode) for _ in range(2))
    assert_equal(env.reset(seed=0), twin.reset(seed=0))
    for action in actions_for(env, 30):
        result = env.step(action)
        assert_equal(result[:4], twin.step(action)[:4])
        for array in list(arrays_in([result, env.state])):
            array[...] = 1


def test_start_state_is_normalised_in_a_copy(launch, make_state):
    state = make_state(attitude=(0, 0, 0.7, 0.7))
    assert_allclose(launch("default", state).state[6:10], [0, 0, 0.5**0.5, 0.5**0.5])
    assert state[9] == 0.7


def test_import_registers_the_ids_and_loads_nothing_heavy():
    script = "import sys, gymnasium, bandit_gym; print(*sys.modules, *gymnasium.registry)"
    names = set(subprocess.check_output([sys.executable, "-c", script], text=True).split())
    assert {APPROACH, DOCK} <= names
    assert not names & {"numba", "scipy", "sklearn", "torch", "matplotlib", "pydantic", "pandas", "typer"}
