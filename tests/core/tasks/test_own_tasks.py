"""Tasks written in NumPy, through the public API."""

import copy

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from scipy import stats
from scipy.spatial.transform import Rotation

from bandit_gym import InputError, decode_observation
from bandit_gym.agents import make_agent
from bandit_gym.swarm import parallel_env
from bandit_gym.tasks import Deploy, Dock, Outcome, Task, cost, metric, observation, register_task, reward
from bandit_gym.training import make_vec_env

COAST = np.zeros(8, np.int8)


class Visit(Task):
    time_limit = 3.0
    memory = {"point": np.zeros(3), "path": 0.0}

    def reset(self, drones):
        drones.memory["point"] = drones.uniform(1.0, 2.0, size=3)

    def update(self, drones):
        drones.memory["path"] += 0.1 * np.linalg.norm(drones.velocity, axis=1)

    def goal(self, drones):
        return drones.memory["point"]

    def outcome(self, drones):
        return np.where(drones.outcome == Outcome.TIMEOUT, Outcome.SUCCEEDED, drones.outcome)

    @reward
    def height(self, drones):
        return drones.position[:, 2]

    @cost
    def speeding(self, drones):
        return np.linalg.norm(drones.velocity, axis=1) > 0.003

    @metric
    def path(self, drones):
        return drones.memory["path"]

    @observation(size=3, scale=2.0)
    def believed_position(self, drones):
        return drones.position


def actions(steps, *batch):
    return np.random.default_rng(0).integers(2, size=(steps, *batch, 8), dtype=np.int8)


def test_it_passes_gymnasiums_checker(register):
    check_env(gymnasium.make(register(Visit), render_mode="rgb_array").unwrapped)


@pytest.mark.parametrize("navigation", ["truth", "joint"])
@pytest.mark.parametrize("interval", [1, 4])
def test_every_api_flies_the_same_episodes(register, navigation, interval):
    name, given = register(Visit), {"navigation": navigation, "decision_interval": interval}
    single, batch = gymnasium.make(name, **given), gymnasium.make_vec(name, 40, autoreset_mode="SameStep", **given)
    sb3 = make_vec_env(name, 40, seed=5, **given)
    np.testing.assert_array_equal(batch.reset(seed=5)[0][33], single.reset(seed=38)[0])
    sb3.reset()
    endings = 0
    for action in actions(70, 40):
        seen, rewards, terminated, _, info = batch.step(action)
        own, gained, ended, _, own_info = single.step(action[33])
        np.testing.assert_array_equal(sb3.step(action)[0], seen)
        assert (gained, ended) == (rewards[33], terminated[33])
        if ended:
            assert own_info == {key: info["final_info"][key][33] for key in own_info} and own_info["is_success"]
            own, endings = single.reset()[0], endings + 1
        np.testing.assert_array_equal(own, seen[33])
    assert endings >= 2


def test_rewards_and_metrics_follow_the_truth_and_observations_the_estimate(register):
    env = gymnasium.make(register(Visit), navigation="ukf", info_type="numeric")
    env.reset(seed=1)
    heights = path = 0.0
    for action in actions(20):
        seen, gained, _, _, info = env.step(action)
        state, estimate = env.unwrapped.state, env.unwrapped.estimate
        heights, path = heights + state[2], path + 0.1 * np.linalg.norm(state[3:6])
        assert (info["reward_height"], info["cost"]) == (state[2], np.linalg.norm(state[3:6]) > 0.003)
        assert gained == pytest.approx(sum(value for key, value in info.items() if key.startswith("reward_")))
        np.testing.assert_allclose(decode_observation(seen, env).extra["believed_position"], estimate[:3], atol=1e-5)
    assert np.abs(estimate - state)[:3].max() > 1e-3
    assert (info["path"], info["task_reward"]) == pytest.approx((path, heights))


def test_a_reward_term_adds_to_a_built_in_task_and_changes_nothing_else(register):
    class Calm(Dock):
        reward_weights = {"fuel": 3.0}

        @reward
        def calm(self, drones):
            return -np.abs(drones.rate).sum(axis=1)

    own, plain = gymnasium.make_vec(register(Calm), 3), gymnasium.make_vec("Bandit/Dock-v0", 3)
    own.reset(seed=0), plain.reset(seed=0)
    for action in actions(10, 3):
        (a, mine, *_), (b, usual, *_) = own.step(action), plain.step(action)
        np.testing.assert_array_equal(a, b)
        np.testing.assert_allclose(mine - usual, -np.abs(own.state[:, 10:]).sum(axis=1) - 0.02 * action.sum(axis=1))
    for name in ("potential", "planner", "pretrained"):
        np.testing.assert_equal(make_agent(name, own, 0).predict(a), make_agent(name, plain, 0).predict(a))


def test_the_view_turns_vectors_as_scipy_does_and_draws_by_the_seed(register):
    seen = {}

    class Watch(Task):
        @metric
        def watch(self, drones):
            seen.update(
                axis=drones.camera_axis, up=drones.to_body([0, 0, 1]), u=drones.uniform(2, 5), n=drones.normal(1, 2)
            )
            return 0

    env = gymnasium.make_vec(register(Watch), 2000)
    env.reset(seed=0)
    turn = Rotation.from_quat(env.state[:, 6:10])
    np.testing.assert_allclose(seen["axis"], turn.apply([0, 0, -1]), atol=1e-12)
    np.testing.assert_allclose(seen["up"], turn.inv().apply([0, 0, 1]), atol=1e-12)
    assert (
        min(
            stats.kstest(seen["u"], stats.uniform(2, 3).cdf).pvalue,
            stats.kstest(seen["n"], stats.norm(1, 2).cdf).pvalue,
        )
        > 0.001
    )
    assert abs(np.corrcoef(seen["u"], seen["n"])[0, 1]) < 0.1


def test_a_task_cannot_undo_a_crash_and_docking_is_no_success_with_a_goal_elsewhere(register):
    class Never(Task):
        def goal(self, drones):
            return [0, 2, 0]

        def outcome(self, drones):
            return Outcome.RUNNING

    env = gymnasium.make(register(Never))
    for x, z, expected in ((0.351, 0, "collided"), (0, 0.451, "incomplete")):
        env.reset(options={"state": [x, 0, z, -0.05 * (x > 0), 0, -0.05 * (z > 0), 0, 0, 0, 1, 0, 0, 0]})
        assert env.step(COAST)[4]["outcome"] == expected


def test_one_drones_end_aborts_its_swarm(register):
    class Fragile(Deploy):
        def outcome(self, drones):
            return np.where(drones.valves[:, 0] == 1, Outcome.FAILED, drones.outcome)

        @observation()
        def clock(self, drones):
            return drones.time

    env = parallel_env(register(Fragile), 3)
    env.reset(seed=0)
    seen, _, terminated, _, infos = env.step(dict.fromkeys(env.agents, np.ones(8)))
    assert [info["outcome"] for info in infos.values()] == ["failed", "aborted", "aborted"] and all(terminated.values())
    assert decode_observation(seen["drone_0"], env).extra["clock"] == pytest.approx(0.1)


@pytest.mark.parametrize(
    ("method", "answer", "message"),
    [
        (
            "height",
            lambda d: np.where(np.arange(len(d)) == 2, np.nan, 0),
            r"height returns NaN for environment 2, at 0.4 s",
        ),
        ("height", lambda d: d.position[:, :1], r"height returns shape \(4, 1\), and needs \(4,\)"),
        ("height", lambda d: None, "height returns None"),
        ("goal", lambda d: d.position[:, 0], r"goal returns shape \(4,\), and needs \(4, 3\)"),
        ("believed_position", lambda d: np.inf * d.position, "believed_position returns -?inf"),
        ("outcome", lambda d: d.time > 0, "outcome must return Outcomes"),
        ("outcome", lambda d: Outcome.HELD, "outcome returns TIMEOUT or HELD"),
        ("update", lambda d: d.memory.update(paht=0), "update changes which keys.*did you mean 'path'"),
        ("update", lambda d: d.memory.update(path=np.nan), r"update sets memory\['path'\] to NaN"),
        ("goal", lambda d: d.outcome, "goal cannot read drones.outcome"),
    ],
)
def test_a_bad_answer_is_named_and_the_step_undone(register, method, answer, message):
    broken = []
    task = type("Bad", (Visit,), {method: lambda self, d: answer(d) if broken else getattr(Visit, method)(self, d)})
    env = gymnasium.make_vec(register(task), 4, navigation="joint", action_type="box")
    env.reset(seed=0)
    duties = np.full((4, 8), -0.4)
    for _ in range(3):
        env.step(duties)
    twin = copy.deepcopy(env)
    broken.append(True)
    with pytest.raises(InputError, match=f"Bad.{message}"):
        env.step(duties)
    broken.clear()
    for _ in range(40):
        np.testing.assert_equal(env.step(duties), twin.step(duties))


@pytest.mark.parametrize(
    ("members", "message"),
    [
        ({"time_limit": 0}, "time_limit must be a positive"),
        ({"reward_weights": {"fule": 1}}, "did you mean 'fuel'"),
        ({"reward": lambda self, drones: 0}, "would never be called"),
        ({"firings": metric(lambda self, drones: 0)}, "that name is taken"),
        ({"start": {"distanse": 1}}, "did you mean 'distance'"),
        ({"start": {"distance": 0.3}}, "could touch the host"),
        (
            {"initial_state": lambda self, d: d.state * [*[0] * 6, *[1] * 7]},
            "initial_state's position is inside the host",
        ),
    ],
)
def test_a_mistake_in_the_class_is_named(register, members, message):
    with pytest.raises(InputError, match=message):
        gymnasium.make(register(type("Bad", (Task,), members))).reset()


@pytest.mark.parametrize("name", ["Bandit/Dock-v0", "CartPole-v1", "no spaces", Visit])
def test_an_id_that_is_taken_or_malformed_is_refused(name):
    with pytest.raises(InputError, match=r"\bid\b"):
        register_task(name, Visit)


def test_a_configured_start_has_its_distribution():
    start = {"centre": [0, 6, 0], "distance": [1, 3], "cone": 0.5, "speed": 0.02, "rate": 0.0}
    env = gymnasium.make_vec("Bandit/Sortie-v0", 2000, config={"task": {"start": start}})
    env.reset(seed=0)
    offsets = env.state[:, :3] - start["centre"]
    distances = np.linalg.norm(offsets, axis=1)
    laws = [(distances, stats.uniform(1, 2)), (env.state[:, 4], stats.norm(0, 0.02))]
    laws.append((offsets[:, 2] / distances, stats.uniform(np.cos(0.5), 1 - np.cos(0.5))))
    assert all(stats.kstest(values, law.cdf).pvalue > 0.001 for values, law in laws) and not env.state[:, 10:].any()
    assert not env.step(np.zeros((2000, 8)))[2].any()  # the range has grown to hold them
