import copy
import gc
import multiprocessing
import pickle
import threading

import gymnasium
import numpy as np
import pytest

from bandit_gym import BanditEnv, BanditVectorEnv, InputError
from bandit_gym._compute.threads import Threads
from bandit_gym.models._filters.kalman import KalmanNavigator

LARGE = 3 * 2048 + 13  # enough for three threads, and the last block is not full


def started(size, threads, **arguments):
    """With episodes of several ages, so that a few members end in some steps, and most in others."""
    env = BanditVectorEnv(size, threads=threads, max_episode_steps=6, **arguments)
    env.reset(seed=5)
    for first in range(2):
        fly(env, 1)
        env.reset(options={"reset_mask": np.arange(size) % 701 == first})
    return env


def fly(env, steps):
    rng, flown = np.random.default_rng(0), []
    for _ in range(steps):
        *arrays, info = env.step(rng.integers(2, size=(env.num_envs, 8), dtype=np.int8))
        last = [each for each in info.pop("final_obs", ()) if each is not None]
        flown.append([*arrays, info, np.array(last)])
    return [flown, env.state, env.estimate, env.covariance, env.failed_valves]


def helpers():
    return {thread for thread in threading.enumerate() if thread.name.startswith("bandit-gym")}


@pytest.mark.parametrize(
    ("size", "arguments"),
    [
        (LARGE, {}),
        (LARGE, {"autoreset_mode": "SameStep"}),
        (LARGE, {"task": "Bandit/Hold-v0", "decision_interval": 2}),
        (LARGE, {"navigation": "kalman"}),
        *((77, {"navigation": name, "task": "Bandit/Approach-v0"}) for name in ("kalman", "ukf", "ukf-blr", "joint")),
    ],
    ids=str,
)
def test_no_result_depends_on_the_number_of_threads(size, arguments):
    expected = fly(started(size, 1, **arguments), 14)
    for threads in (2, 3):
        np.testing.assert_equal(fly(started(size, threads, **arguments), 14), expected)


@pytest.mark.parametrize("member", [0, 1001, LARGE - 1])
def test_a_member_of_a_threaded_batch_equals_a_single_environment(member):
    batch, single = BanditVectorEnv(LARGE, threads=2), BanditEnv()
    np.testing.assert_array_equal(batch.reset(seed=9)[0][member], single.reset(seed=9 + member)[0])
    for actions in np.random.default_rng(0).integers(2, size=(10, LARGE, 8), dtype=np.int8):
        observations, rewards, *_ = batch.step(actions)
        np.testing.assert_equal((observations[member], rewards[member]), single.step(actions[member])[:2])


@pytest.mark.parametrize("duplicate", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
@pytest.mark.parametrize(("size", "navigation"), [(LARGE, "truth"), (77, "kalman")])
def test_a_copy_flies_on_like_the_original(duplicate, size, navigation):
    env = started(size, 2, navigation=navigation)
    np.testing.assert_equal(fly(duplicate(env), 8), fly(env, 8))


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="no fork here")
@pytest.mark.filterwarnings("ignore:.*multi-threaded:DeprecationWarning")
def test_a_forked_process_starts_threads_of_its_own():
    env = started(LARGE, 2)
    expected = fly(copy.deepcopy(env), 3)

    def check():
        np.testing.assert_equal(fly(env, 3), expected)
        env.close()

    child = multiprocessing.get_context("fork").Process(target=check, daemon=True)
    child.start()
    child.join(60)
    assert child.exitcode == 0


def test_threads_start_only_on_request_and_end_with_the_environment():
    before = helpers()
    serial = started(LARGE, 1)
    assert not helpers() - before
    closed = gymnasium.make_vec("Bandit/Dock-v0", LARGE, threads=3)
    closed.reset(seed=0)
    assert 1 <= len(helpers() - before) <= 2
    closed.close()
    serial.close()
    assert not helpers() - before

    forgotten = started(LARGE, 2)
    (helper,) = helpers() - before
    del forgotten
    gc.collect()
    helper.join(60)
    assert not helper.is_alive()


def test_a_users_navigator_gets_the_whole_batch_on_the_callers_thread():
    calls = []

    class Own(KalmanNavigator):
        def update(self, readings):
            calls.append((len(readings.gyro), threading.current_thread()))
            super().update(readings)

    started(77, 2, navigation=Own)
    assert set(calls) == {(77, threading.current_thread())}


def test_an_error_in_a_helper_reaches_the_caller_and_leaves_the_threads_usable():
    threads = Threads(2)
    with pytest.raises(ZeroDivisionError):
        threads.run([lambda: 1, lambda: 1 / 0])
    assert threads.run([lambda: 1, lambda: 2]) == [1, 2]


@pytest.mark.parametrize("threads", [0, -1, 1.5, "two", 10**6])
def test_an_impossible_number_of_threads_is_named(threads):
    with pytest.raises(InputError, match="threads"):
        BanditVectorEnv(4, threads=threads)


def test_ctrl_c_while_waiting_leaves_no_helper_at_work(monkeypatch):
    waiting, finished = threading.Event(), []

    def interrupted(future):
        waiting.set()
        raise KeyboardInterrupt

    monkeypatch.setattr("concurrent.futures.Future.result", interrupted)
    with pytest.raises(KeyboardInterrupt):
        Threads(2).run([lambda: None, lambda: finished.append(waiting.wait() and sum(range(10**6)))])
    assert finished
