"""What an environment says of its episodes: numeric infos, time limits and seeds."""

import gymnasium
import numpy as np
import pytest
from gymnasium.wrappers import TimeLimit

from bandit_gym.swarm import parallel_env
from bandit_gym.tasks import Outcome
from bandit_gym.training import make_vec_env

DOCK, COAST = "Bandit/Dock-v0", np.zeros(8, np.int8)
STILL = {"base": "ideal", "orbit": {"radius": "inf"}, "task": {"start": {"speed": 0}}}


def terms_of(info):
    return sum(value for key, value in info.items() if key.startswith("reward_"))


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
@pytest.mark.parametrize("task", ["Approach", "Sortie", "Survey"])
def test_the_terms_sum_to_the_reward_and_the_cost_marks_a_crash(task, mode):
    given = {"autoreset_mode": mode, "decision_interval": 3, "config": {"task": {"start": {"speed": 0.1}}}}
    env, plain = (
        gymnasium.make_vec(f"Bandit/{task}-v0", 33, info_type=kind, **given) for kind in ("numeric", "summary")
    )
    keys, crashes = env.reset(seed=0)[1].keys(), 0
    plain.reset(seed=0)
    for action in np.random.default_rng(0).random((150, 33, 8)) < np.linspace(0, 1, 8):
        _, rewards, terminated, truncated, info = env.step(action)
        *_, summary = plain.step(action)
        assert {key for key in info if "final" not in key} == keys
        assert all(info[key].dtype.kind in "bif" for key in keys)
        np.testing.assert_allclose(terms_of(info), rewards, atol=1e-12)
        assert ((info["outcome"] > 0) == terminated | truncated).all()
        summary = summary.get("final_info", summary)
        for row in np.flatnonzero(terminated | truncated):
            assert Outcome(info["outcome"][row]).name.lower() == summary["outcome"][row]
            assert all(info[key][row] == summary[key][row] for key in ("time_s", "firings", "delta_v"))
        crashed = np.isin(info["outcome"], [Outcome.COLLIDED, Outcome.MISSED, Outcome.LOST])
        assert (info["cost"] == crashed).all()
        crashes += crashed.sum()
    assert crashes


def test_each_term_is_what_the_config_says():
    env = gymnasium.make(DOCK, info_type="privileged", config={"faults": [{"valve": 2, "kind": "closed"}]})
    first = env.reset(seed=0, options={"state": [0, 0, 0.451, 0, 0, -0.05, 0, 0, 0, 1, 0, 0, 0]})[1]
    info = env.step(np.ones(8))[4]
    assert [type(value) for value in info.values()] == [type(value) for value in first.values()]
    assert [info[f"reward_{term}"] for term in ("time", "fuel", "waypoint", "outcome")] == pytest.approx(
        [-0.005, -0.08, 0, 10]
    )
    assert (info["true_state"] == env.unwrapped.state).all() and info["true_gains"][2] == 0


def test_the_swarm_and_the_sb3_environment_give_numbers_too():
    swarm = parallel_env("deploy", 2, info_type="numeric")
    first = swarm.reset(seed=0)[1]
    _, rewards, _, _, infos = swarm.step(dict.fromkeys(swarm.agents, np.ones(8)))
    assert infos["drone_0"].keys() == first["drone_0"].keys() and terms_of(infos["drone_0"]) == pytest.approx(
        rewards["drone_0"]
    )
    sb3 = make_vec_env(DOCK, 2, info_type="numeric", max_episode_steps=2)
    sb3.reset()
    for _ in range(3):
        _, rewards, dones, infos = sb3.step(np.ones((2, 8)))
        assert terms_of(infos[1]) == pytest.approx(rewards[1]) and ("terminal_observation" in infos[1]) == dones[1]


def outcomes(env):
    env.reset(seed=0)
    said, truncated = [], False
    while not np.any(truncated):
        *_, truncated, info = env.step(np.zeros(env.action_space.shape))
        said.append(np.ravel(info.get("outcome", "running"))[0])
    return said


@pytest.mark.parametrize("make", [gymnasium.make, gymnasium.make_vec])
@pytest.mark.parametrize(
    ("given", "steps"), [({}, 3000), ({"max_episode_steps": 2400}, 2400), ({"decision_interval": 7}, 429)]
)
def test_a_longer_time_limit_lifts_the_registered_one_but_not_the_users(make, given, steps):
    config = STILL | {"task": STILL["task"] | {"time_limit": 300}}
    assert outcomes(make(DOCK, config=config, **given)) == ["running"] * (steps - 1) + ["timeout"]


def test_any_time_limit_around_an_environment_names_its_end():
    assert outcomes(TimeLimit(gymnasium.make(DOCK), 3)) == ["running", "running", "timeout"]
    env = gymnasium.make("Bandit/Hold-v0", 2, config={"task": {"settling_time": 0, "tolerance": 1}})
    assert outcomes(env) == ["running", "held"]
    assert env.step(COAST)[3]  # as with any environment, a caller may fly on


@pytest.mark.parametrize("make", [gymnasium.make, lambda task: gymnasium.make_vec(task, 3)])
@pytest.mark.parametrize("seeds", [[None], [None, None], [7, None, None], [7]])
def test_np_random_seed_replays_the_episode(make, seeds):
    env = make(DOCK)
    seen = [env.reset(seed=seed)[0] for seed in seeds][-1]
    assert seeds != [7] or env.np_random_seed == 7
    np.testing.assert_array_equal(make(DOCK).reset(seed=env.np_random_seed)[0], seen)
