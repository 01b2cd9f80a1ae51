"""The rules of Sortie, Hold, Standoff and Inspect, on scripted states."""

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from numpy.testing import assert_allclose
from scipy.spatial.transform import Rotation

from bandit_gym import BanditEnv, BanditVectorEnv, InputError, decode_observation

SORTIE, HOLD, STANDOFF, INSPECT = TASKS = [f"Bandit/{name}-v0" for name in ("Sortie", "Hold", "Standoff", "Inspect")]
SHUT = np.zeros(8, np.int8)
DOCK = (0, 0, 0.45)
DOCKING = np.array([0, 0, 0.451, 0, 0, -0.02, 0, 0, 0, 1, 0, 0, 0])
FACES = 1.5 * np.array([(0, 0, 1), (1, 0, 0), (0, 1, 0), (0, 0, -1), (-1, 0, 0), (0, -1, 0)])


def facing(position, off_degrees=0):
    """At rest, with the camera this far off the host."""
    attitude = Rotation.align_vectors([position], [[0, 0, 1]])[0] * Rotation.from_euler("x", off_degrees, degrees=True)
    return np.r_[position, 0, 0, 0, attitude.as_quat(), 0, 0, 0]


def goal_in(observation, state):
    """The kind of goal, and where it is in the Hill frame, for a drone that believes this state."""
    seen = decode_observation(observation)
    goal = state[:3] + Rotation.from_quat(state[6:10]).apply(seen.goal_offset)
    return ("dock", "waypoint", "standoff")[seen.goal_kind.argmax()], pytest.approx(tuple(goal), abs=1e-5)


@pytest.fixture
def mission(free_space):
    def make(task, navigation=None, shaping=False, **settings):
        env = BanditEnv(task, free_space(task=settings, reward={"shaping": shaping}), navigation=navigation)
        env.reset(seed=0)
        return env

    return make


@pytest.fixture
def stay(move):
    """Spend some steps in a state, and return the last of them."""

    def at(env, state, steps=1):
        move(env, state)
        return [env.step(SHUT) for _ in range(steps)][-1]

    return at


def starts(task, **settings):
    env = BanditVectorEnv(500, task, {"task": settings})
    return env.reset(seed=0)[0], env.state


@pytest.mark.parametrize(("task", "first"), [(SORTIE, (2, 0, 0)), (INSPECT, (0, 0, 1.5))])
def test_a_tour_starts_on_the_dock_facing_the_host_and_leaving_it(task, first):
    observations, states = starts(task)
    assert_allclose(states[:, :6], np.tile([*DOCK, 0, 0, 0.01], (500, 1)))
    assert_allclose(Rotation.from_quat(states[:, 6:10]).apply([0, 0, -1])[:, 2], -1)
    assert goal_in(observations[0], states[0]) == ("waypoint", first)


@pytest.mark.parametrize(
    ("task", "settings", "centre", "distance"),
    [(HOLD, {}, (2, 0, 0), 0.5), (HOLD, {"waypoints": [(0, -3, 1)]}, (0, -3, 1), 0.5), (STANDOFF, {}, (0, 0, 0), 0.75)],
)
def test_a_stay_starts_in_any_direction_from_its_centre(task, settings, centre, distance):
    offsets = starts(task, **settings)[1][:, :3] - centre
    assert_allclose(np.linalg.norm(offsets, axis=1), distance)
    assert np.abs(offsets.mean(axis=0)).max() < 0.1 * distance


def test_hold_at_the_nearest_waypoint_never_starts_in_the_host():
    assert np.linalg.norm(starts(HOLD, waypoints=[(0, 0, 0.6)])[1][:, :3], axis=1).min() > 0.45


@pytest.mark.parametrize(("task", "seconds"), [(SORTIE, 600), (HOLD, 600), (STANDOFF, 3600), (INSPECT, 3600)])
def test_time_limits_are_those_of_the_manual(task, seconds):
    assert gymnasium.spec(task).max_episode_steps == 10 * seconds


def test_sortie_turns_home_inside_the_tolerance_and_is_paid_once(mission, stay):
    env = mission(SORTIE)
    observation, reward, *_ = stay(env, facing((1.74, 0, 0)))
    assert (goal_in(observation, env.state), reward) == (("waypoint", (2, 0, 0)), pytest.approx(-0.005))
    observation, reward, *_ = stay(env, facing((1.76, 0, 0), off_degrees=170))
    assert (goal_in(observation, env.state), reward) == (("dock", DOCK), pytest.approx(25 - 0.005))
    assert env.step(SHUT)[1] == pytest.approx(-0.005)
    _, reward, terminated, _, info = stay(env, DOCKING)
    assert (terminated, info["outcome"], info["is_success"], reward) == (True, "docked", True, pytest.approx(9.995))


@pytest.mark.parametrize("visits", [[], [(1, 0, 0)], [(0, 1, 0), (1, 0, 0)]], ids=["none", "one", "out of order"])
def test_docking_with_a_waypoint_left_out_fails(mission, stay, visits):
    env = mission(SORTIE, waypoints=[(1, 0, 0), (0, 1, 0)])
    for position in visits:
        stay(env, facing(position))
    _, reward, terminated, _, info = stay(env, DOCKING)
    assert (terminated, info["outcome"], info["is_success"]) == (True, "incomplete", False)
    assert reward == pytest.approx(-10.005)


def test_inspect_asks_for_each_face_for_ten_seconds_and_then_the_dock(mission, stay):
    env = mission(INSPECT)
    for face in FACES:
        assert goal_in(stay(env, facing(face, off_degrees=14), 99)[0], env.state) == ("waypoint", tuple(face))
        observation, reward, *_ = env.step(SHUT)
        assert reward == pytest.approx(25 - 0.005)
    assert goal_in(observation, env.state) == ("dock", DOCK)
    assert stay(env, DOCKING)[4]["outcome"] == "docked"


@pytest.mark.parametrize("lapse", [facing(FACES[0], off_degrees=16), facing((0, 0, 1.76))], ids=["camera", "place"])
def test_a_lapse_starts_the_imaging_again(mission, stay, lapse):
    env = mission(INSPECT, dwell=0.5)
    stay(env, facing(FACES[0]), 4)
    stay(env, lapse)
    assert goal_in(stay(env, facing(FACES[0]), 4)[0], env.state) == ("waypoint", tuple(FACES[0]))
    assert goal_in(env.step(SHUT)[0], env.state) == ("waypoint", tuple(FACES[1]))


@pytest.mark.parametrize(
    ("task", "state", "held"),
    [
        (HOLD, facing((2, 0.24, 0), off_degrees=170), True),
        (HOLD, facing((2, 0.26, 0)), False),
        (STANDOFF, facing((0, -2.24, 0), off_degrees=14), True),
        (STANDOFF, facing((0, 0, -1.76)), True),
        (STANDOFF, facing((0, -2.26, 0)), False),
        (STANDOFF, facing((0, 0, -1.74)), False),
        (STANDOFF, facing((2, 0, 0), off_degrees=16), False),
    ],
)
def test_a_stay_is_judged_from_the_settling_time_on(mission, stay, task, state, held):
    env = mission(task, settling_time=1, time_limit=2)
    assert stay(env, facing((0, 4, 0)), 9)[1:4] == (pytest.approx(0.005), False, False)
    _, reward, terminated, truncated, info = stay(env, state, 11 if held else 1)
    assert (terminated, truncated, info["is_success"]) == (not held, held, held)
    assert (info["outcome"], info["time_s"]) == (("held", 2) if held else ("strayed", 1))
    assert reward == pytest.approx(0.005 if held else -9.995)


@pytest.mark.parametrize(("task", "seconds"), [(HOLD, 120), (STANDOFF, 300)])
def test_default_settling_times(launch, free_space, task, seconds):
    env = launch(free_space(), facing((0, 3, 0)), task=task, decision_interval=600)
    info = [env.step(SHUT) for _ in range(seconds // 60)][-1][4]
    assert (info["outcome"], info["time_s"]) == ("strayed", seconds)


def test_a_stay_that_ends_before_it_is_judged_is_no_success(mission, stay):
    info = stay(mission(HOLD, time_limit=1), facing((2, 0, 0)), 10)[4]
    assert (info["outcome"], info["is_success"]) == ("timeout", False)


def test_docking_is_no_way_to_end_a_stay(mission, stay):
    info = stay(mission(STANDOFF), DOCKING)[4]
    assert (info["outcome"], info["is_success"]) == ("strayed", False)


def test_a_true_visit_that_is_not_believed_leaves_the_goal(mission, stay, stubborn):
    env = mission(SORTIE, stubborn)
    assert goal_in(stay(env, facing((2, 0, 0)))[0], env.estimate) == ("waypoint", (2, 0, 0))
    assert stay(env, DOCKING)[4]["outcome"] == "docked"


def test_a_believed_visit_moves_the_goal_and_earns_nothing(mission, stay, stubborn):
    env = mission(SORTIE, stubborn)
    stubborn.estimate[0] = facing((2, 0, 0))
    observation, reward, *_ = stay(env, facing((0, 1, 0)))
    assert (goal_in(observation, env.estimate), reward) == (("dock", DOCK), pytest.approx(-0.005))
    assert stay(env, DOCKING)[4]["outcome"] == "incomplete"


@pytest.mark.parametrize(("sd", "miss", "kind"), [(0.04, 0.14, "waypoint"), (0.04, 0.12, "dock"), (1, 0.08, "dock")])
def test_an_unsure_drone_goes_three_sigma_nearer_but_not_for_ever(mission, stubborn, sd, miss, kind):
    env = mission(SORTIE, stubborn)
    stubborn.estimate[0], stubborn.covariance[0] = facing((2, miss, 0)), sd**2 * np.eye(6)
    assert goal_in(env.step(SHUT)[0], env.estimate)[0] == kind


def test_the_standoff_goal_follows_the_belief_and_the_verdict_the_truth(mission, stay, stubborn):
    env = mission(STANDOFF, stubborn, distance=3, settling_time=0, time_limit=0.1)
    stubborn.estimate[0] = facing((0, -1, 0))
    observation, *_, info = stay(env, facing((3, 0, 0)))
    assert (goal_in(observation, env.estimate), info["outcome"]) == (("standoff", (0, -3, 0)), "held")


@pytest.mark.parametrize("task", TASKS)
def test_shaping_adds_the_same_whatever_goals_come_between(mission, move, task):
    def total(path, shaping):
        env, rewards = mission(task, shaping=shaping, dwell=0), []
        for position in [*path, (50, 0, 0)]:
            move(env, facing(position))
            rewards.append(env.step(SHUT)[1])
        return sum(rewards)

    added = [total(path, True) - total(path, False) for path in ([], [(2, 0, 0), (1, 1, 0)], FACES)]
    assert added[0] > 1
    assert_allclose(added, added[0], rtol=1e-9)


def test_the_range_grows_to_hold_a_far_waypoint(mission, stay):
    env = mission(SORTIE, waypoints=[(0, 40, 0)])
    assert not stay(env, facing((0, 52, 0)))[2]
    assert stay(env, facing((0, 53, 0)))[4]["outcome"] == "lost"


@pytest.mark.parametrize(
    ("task", "settings", "cause"),
    [
        (SORTIE, {"waypoints": [(0.3, 0, 0)]}, "task.waypoints"),
        (SORTIE, {"waypoints": []}, "task.waypoints"),
        (SORTIE, {"waypoints": [(8, 0, 0)], "range": 5}, "task.range is 5 m.* 8 m"),
        (STANDOFF, {"range": 1.5}, "task.range"),
        (HOLD, {"waypoints": [(1, 0, 0), (2, 0, 0)]}, "one waypoint"),
        (INSPECT, {"distance": 0.2}, "task.distance"),
    ],
)
def test_a_mission_that_cannot_be_flown_is_refused(task, settings, cause):
    with pytest.raises(InputError, match=cause):
        BanditEnv(task, {"task": settings})


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("arguments", [{}, {"navigation": "joint", "decision_interval": 3}], ids=["truth", "joint"])
@pytest.mark.parametrize("task", TASKS)
class TestCheckersFindNothingToWarnOf:
    def test_gymnasium(self, task, arguments):
        check_env(gymnasium.make(task, **arguments).unwrapped, skip_render_check=True)

    def test_stable_baselines(self, task, arguments):
        pytest.importorskip("stable_baselines3.common.env_checker").check_env(gymnasium.make(task, **arguments))
