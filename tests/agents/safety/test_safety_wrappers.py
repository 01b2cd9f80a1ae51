import gymnasium
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode

from bandit_gym import InputError
from bandit_gym.agents import SafetyVectorWrapper, SafetyWrapper
from bandit_gym.training import make_vec_env

TASK, SIZE, EPISODES = "Bandit/Approach-v0", 3, 2
ARGUMENTS = {"max_episode_steps": 150}
AHEAD = np.array([1, 0, 1, 0, 1, 0, 1, 0], np.int8)  # full thrust along the camera, which starts on the host
ACTIONS = np.tile(AHEAD, (SIZE, 1))


def single_episodes(env, seed):
    found = []
    for episode in range(EPISODES):
        env.reset(seed=None if episode else seed)
        ended = False
        while not ended:
            *_, terminated, truncated, info = env.step(AHEAD)
            ended = terminated or truncated
        found.append((info["outcome"], info["firings"], info.get("interventions")))
    return found


@pytest.fixture(scope="module")
def expected():
    return [single_episodes(SafetyWrapper(gymnasium.make(TASK, **ARGUMENTS)), seed) for seed in range(SIZE)]


def test_the_wrapper_prevents_the_crashes_of_the_bare_environment(expected):
    bare = [single_episodes(gymnasium.make(TASK, **ARGUMENTS), seed) for seed in range(SIZE)]
    assert {outcome for member in bare for outcome, _, _ in member} & {"collided", "missed"}
    assert {outcome for member in expected for outcome, _, _ in member} <= {"docked", "timeout"}
    assert max(count for member in expected for _, _, count in member) in range(1, 151)


@pytest.mark.parametrize("native", [True, False])
@pytest.mark.parametrize("mode", AutoresetMode)
def test_a_vector_environment_flies_and_counts_as_single_ones_do(expected, mode, native):
    if native:
        env = gymnasium.make_vec(TASK, SIZE, autoreset_mode=mode, **ARGUMENTS)
    else:
        env = gymnasium.make_vec(TASK, SIZE, "sync", vector_kwargs={"autoreset_mode": mode}, **ARGUMENTS)
    env, found = SafetyVectorWrapper(env), [[] for _ in range(SIZE)]
    env.reset(seed=0)
    while min(map(len, found)) < EPISODES:
        *_, terminated, truncated, info = env.step(ACTIONS)
        ended, info = terminated | truncated, info.get("final_info", info)
        for i in ended.nonzero()[0]:
            assert (info["_interventions"] == ended).all()
            found[i].append((info["outcome"][i], info["firings"][i], info["interventions"][i]))
        if mode is AutoresetMode.DISABLED and ended.any():
            env.reset(options={"reset_mask": ended})
    assert [member[:EPISODES] for member in found] == expected


def test_the_sb3_environment_flies_and_counts_as_single_ones_do(expected):
    pytest.importorskip("stable_baselines3")
    env, found = make_vec_env(TASK, SIZE, seed=0, safety=True, **ARGUMENTS), [[] for _ in range(SIZE)]
    env.reset()
    while min(map(len, found)) < EPISODES:
        _, _, dones, infos = env.step(ACTIONS.astype(np.float32))
        for i in dones.nonzero()[0]:
            found[i].append((infos[i]["outcome"], infos[i]["firings"], infos[i]["interventions"]))
    assert [member[:EPISODES] for member in found] == expected


def test_mistakes_are_named():
    with pytest.raises(InputError, match="SafetyVectorWrapper"):
        SafetyWrapper(gymnasium.make_vec(TASK, 2))
    with pytest.raises(InputError, match="use SafetyWrapper"):
        SafetyVectorWrapper(gymnasium.make(TASK))
    with pytest.raises(InputError, match="Bandit environment"):
        SafetyWrapper(gymnasium.make("CartPole-v1"))
    with pytest.raises(ResetNeeded):
        SafetyWrapper(gymnasium.make(TASK)).step(AHEAD)


DRIFTING_AT_THE_HOST = [0, 0.7, 0, 0, -0.03, 0, 0, 0, 0, 1, 0, 0, 0]


@pytest.mark.parametrize("config", [{}, {"vehicle": {"valve_delay": 0.25}}])
@pytest.mark.parametrize("kind", ["single", "batch", "batch of singles"])
def test_a_flight_behind_a_wrapper_repeats_from_a_snapshot(kind, config):
    if kind == "single":
        env = SafetyWrapper(gymnasium.make("Bandit/Dock-v0", config=config))
    else:
        mode = "sync" if kind == "batch of singles" else None
        env = SafetyVectorWrapper(gymnasium.make_vec("Bandit/Dock-v0", 2, mode, config=config))
    parts = [each.unwrapped for each in getattr(env.unwrapped, "envs", [env])]
    coast = np.zeros(env.action_space.shape, np.int8)

    def fly(steps):
        return [env.step(coast) for _ in range(steps)]

    env.reset(seed=0, options={"state": DRIFTING_AT_THE_HOST})
    while abs(parts[0].state.ravel()[4] + 0.03) < 0.002:  # until the filter is braking
        fly(1)
    snapshots = [part.snapshot() for part in parts]
    first = fly(200)[:20]
    for part, snapshot in zip(parts, snapshots, strict=True):
        part.restore(snapshot)
    for before, again in zip(first, fly(20), strict=True):
        np.testing.assert_array_equal(again[0], before[0])
        assert again[4].get("interventions") == before[4].get("interventions")
