import gymnasium
import numpy as np
import pytest

from bandit_gym import BanditVectorEnv, InputError
from bandit_gym.agents import make_agent
from bandit_gym.swarm import parallel_env

DOCK = "Bandit/Dock-v0"
FAULT = {"faults": [{"valve": "random", "kind": "open", "time": 9}]}


def piloted(env, steps):
    agent, observation = make_agent("potential", env), env.reset(seed=3)[0]
    for _ in range(steps):
        observation = env.step(agent.predict(observation)[0])[0]
    return observation


@pytest.mark.parametrize(
    ("task", "steps", "given"),
    [
        (DOCK, 70, {"config": FAULT}),
        *((DOCK, 70, {"navigation": name, "config": FAULT}) for name in ("kalman", "ukf", "ukf-blr", "joint")),
        ("Bandit/Sortie-v0", 800, {"navigation": "joint"}),
        ("Bandit/Survey-v0", 500, {"navigation": "joint"}),
        (DOCK, 20, {"action_type": "box", "decision_interval": 3}),
    ],
    ids=str,
)
def test_a_snapshot_flies_on_bit_for_bit_in_every_sub_environment(task, steps, given):
    env = gymnasium.make(task, info_type="privileged", **given)
    batch = gymnasium.make_vec(task, 70, info_type="privileged", threads=2, **given)
    piloted(env, steps)
    env.action_space.seed(0)
    observation = env.step(env.action_space.sample())[0]
    assert (batch.restore(env.unwrapped.snapshot()) == observation).all()
    for _ in range(60):
        action = env.action_space.sample()
        *own, info = env.step(action)
        *rows, infos = batch.step(np.tile(action, (70, 1)))
        assert all((row == mine).all() for row, mine in zip(rows, own, strict=True))
        assert all((infos[key] == value).all() for key, value in info.items())
    assert (batch.reset()[0] == env.reset()[0]).all()


def test_a_sortie_keeps_its_progress_to_the_end():
    env, other = gymnasium.make("Bandit/Sortie-v0"), gymnasium.make("Bandit/Sortie-v0")
    agent, observation = make_agent("potential", env), piloted(env, 0)
    while not observation[18]:  # until the goal is the dock again
        observation = env.step(agent.predict(observation)[0])[0]
    other.reset()
    observation, ended = other.unwrapped.restore(env.unwrapped.snapshot()), False
    while not ended:
        observation, _, ended, _, info = other.step(agent.predict(observation)[0])
    assert info["outcome"] == "docked"


def test_rows_of_a_snapshot_can_be_chosen_and_it_stays_as_it_was():
    batch = gymnasium.make_vec(DOCK, 40, navigation="joint", render_mode="rgb_array")
    seen, snapshot, order = piloted(batch, 30), batch.snapshot(), np.random.default_rng(0).integers(40, size=40)
    expected = batch.step(np.ones((40, 8)))[0]
    for _ in range(2):
        np.testing.assert_array_equal(batch.restore(snapshot[order]), seen[order])
        np.testing.assert_array_equal(batch.step(np.ones((40, 8)))[0], expected[order])
    assert len(snapshot) == 40 and len(snapshot[7]) == 1


def test_going_back_also_puts_the_time_limit_back():
    env = gymnasium.make(DOCK, max_episode_steps=5)
    piloted(env, 2)
    snapshot = env.unwrapped.snapshot()
    for _ in range(2):
        assert [env.step(np.zeros(8))[3] for _ in range(3)] == [False, False, True]
        env.unwrapped.restore(snapshot)


def test_a_swarm_restores_into_each_swarm_of_a_batch():
    env, batch = parallel_env("deploy"), BanditVectorEnv(18, "deploy")
    agent, seen = make_agent("potential", env), piloted(env, 900)
    batch.restore(env.snapshot())
    for _ in range(300):
        actions = agent.predict(seen)[0]
        seen = env.step(actions)[0]
        assert (batch.step(np.tile([*actions.values()], (3, 1)))[0] == np.tile([*seen.values()], (3, 1))).all()


class Counting:
    def __init__(self, config, size):
        self.estimate, self.covariance = np.zeros((size, 13)), np.tile(np.eye(6), (size, 1, 1))

    def reset(self, members, estimates):
        self.estimate[members] = estimates

    def update(self, readings):
        self.estimate[:, 0] += 0.01


def test_a_users_navigator_is_copied_whole_unless_it_shows_its_arrays():
    env = gymnasium.make(DOCK, navigation=Counting).unwrapped
    env.reset(seed=0)
    snapshot, expected = env.snapshot(), env.step(np.zeros(8))[0]
    env.restore(snapshot)
    np.testing.assert_array_equal(env.step(np.zeros(8))[0], expected)
    with pytest.raises(InputError, match="state_arrays"):
        gymnasium.make_vec(DOCK, 2, navigation=Counting).restore(snapshot)


@pytest.mark.parametrize(
    ("task", "size", "given", "cause"),
    [
        ("Bandit/Hold-v0", 2, {}, "is of Bandit/Hold"),
        (DOCK, 3, {}, "3 environments"),
        (DOCK, 2, {"config": "ideal"}, "errors"),
    ],
)
def test_a_snapshot_that_does_not_fit_is_refused_and_changes_nothing(task, size, given, cause):
    source, target = gymnasium.make_vec(task, size, **given), gymnasium.make_vec(DOCK, 2)
    source.reset(seed=0), target.reset(seed=9)
    before = target.state
    with pytest.raises(InputError, match=cause):
        target.restore(source.snapshot())
    np.testing.assert_array_equal(target.state, before)


@pytest.mark.parametrize("given", [{"navigation": "joint"}, {"observation_type": "readings"}], ids=str)
def test_a_seed_gives_each_copy_its_own_noise_and_changes_nothing_else(given):
    config = {"faults": [{"valve": "random", "kind": "bent", "angle": 0.3, "time": 0.5}], "randomize": {"mass": [1, 2]}}
    env = gymnasium.make("Bandit/Track-v0", config=config, **given).unwrapped
    batch = gymnasium.make_vec("Bandit/Track-v0", 3, config=config, **given)
    action = np.array([1, 0, 0, 0, 0, 1, 0, 0])

    def fly(each, actions):
        return [each.step(actions)[0] for _ in range(10)][-1]

    env.reset(seed=5)
    observation, snapshot = env.step(action)[0], env.snapshot()
    original = fly(env, action)
    assert (batch.restore(snapshot, seed=5) == observation).all()
    assert (batch.restore(batch.snapshot()) == observation).all()
    copies = fly(batch, np.tile(action, (3, 1)))
    assert len(np.unique([original, *copies], axis=0)) == 4
    assert len(np.unique([env.state, *batch.state], axis=0)) == 4
    assert (batch.goal_state == env.goal_state).all()
    assert all((batch.drawn[name] == value).all() for name, value in env.drawn.items())
    env.restore(snapshot, seed=7)
    assert env.np_random_seed == -1
    assert (fly(env, action) == copies[2]).all()
    with pytest.raises(InputError, match="seed"):
        env.restore(snapshot, seed=-1)
    assert (env.state == batch.state[2]).all()
    env.restore(snapshot)
    assert (fly(env, action) == original).all()
