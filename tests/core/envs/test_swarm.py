"""The swarm missions, on scripted states, and PettingZoo's contract."""

import copy
import pickle

import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from numpy.testing import assert_allclose, assert_array_equal, assert_equal
from pettingzoo.test import parallel_api_test, parallel_seed_test
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation

from bandit_gym import BanditVectorEnv, InputError, decode_observation
from bandit_gym.swarm import parallel_env

MISSIONS = ["deploy", "rendezvous", "recon"]
DOCK, TARGET = np.array([0, 0, 0.45]), np.array([0, 10, 0])
OCTAHEDRON = 2.0 * np.vstack([np.eye(3), -np.eye(3)])


def at(positions, velocities=0):
    states = np.zeros((len(positions), 13))
    states[:, :3], states[:, 3:6], states[:, 9] = positions, velocities, 1
    return states


def coast(env, steps=1):
    """The last of some steps with all valves shut."""
    return [env.step({agent: np.zeros(8, np.int8) for agent in env.agents}) for _ in range(steps)][-1]


def outcomes(step):
    return [info.get("outcome") for info in step[4].values()]


def seen_in(step):
    return decode_observation(list(step[0].values()))


def random_actions(env, count):
    valves = np.random.default_rng(1).integers(0, 2, (count, env.max_num_agents, 8), np.int8)
    return [dict(zip(env.possible_agents, rows, strict=True)) for rows in valves]


@pytest.fixture
def swarm(free_space):
    """A swarm in free space, flying from these states."""

    def make(states, mission="deploy", navigation=None, **task):
        config = free_space(task=task, swarm={"target": TARGET}, reward={"shaping": False})
        env = parallel_env(mission, len(states), config, navigation=navigation)
        env.reset(seed=0, options={"state": states})
        return env

    return make


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "arguments",
    [
        *({"mission": mission} for mission in MISSIONS),
        {"drones": 1, "action_type": "box"},
        {"navigation": "joint", "decision_interval": 3, "action_type": "discrete"},
    ],
    ids=str,
)
def test_pettingzoo_finds_nothing_to_warn_of(arguments):
    parallel_api_test(parallel_env(**arguments), num_cycles=30)
    parallel_seed_test(lambda: parallel_env(**arguments), num_cycles=30)


def test_drones_leave_in_turn_once_the_dock_is_clear(free_space):
    env = parallel_env("deploy", 3, free_space(), decision_interval=10)
    env.reset(seed=0)
    heights = []
    for _ in range(200):
        coast(env)
        heights.append(env.states[:, 2] - DOCK[2])
    # Each coasts at 1 cm/s, and the next follows at 60% of the 1.55 m from the dock to the station.
    assert_allclose(heights, 0.01 * np.maximum(np.arange(1, 201)[:, None] - [0, 93, 186], 0), atol=0.0021)


def test_a_stowed_drone_neither_fires_nor_sees_nor_is_seen():
    env = parallel_env("deploy", 2, {"faults": [{"valve": 0, "kind": "open"}]}, max_cycles=5)
    env.reset(seed=0)
    before = env.states
    step = [env.step(dict.fromkeys(env.agents, np.ones(8))) for _ in range(5)][-1]
    assert_array_equal(env.states[1], before[1])
    assert [(info["firings"], info["delta_v"] > 0) for info in step[4].values()] == [(40, True), (0, False)]
    assert not seen_in(step).neighbour_present.any()


@pytest.mark.parametrize("speed", [0.5, 5], ids=["slowly", "through each other in one step"])
def test_drones_that_touch_collide_and_the_rest_abort(swarm, speed):
    env = swarm(at([(2, -0.14, 0), (2, 0.14, 0), (-2, 0, 0)], [(0, speed, 0), (0, -speed, 0), (0, 0, 0)]))
    step = coast(env)
    assert outcomes(step) == ["collided", "collided", "aborted"]
    assert (list(step[1].values()), set(step[2].values()), set(step[3].values())) == ([-10] * 3, {True}, {False})
    assert env.agents == []
    with pytest.raises(ResetNeeded):
        env.step({})


@pytest.mark.parametrize(("miss", "outcome"), [(0.19, "collided"), (0.21, None)])
def test_drones_touch_at_twice_their_radius(swarm, miss, outcome):
    assert outcomes(coast(swarm(at([(2, -0.3, 0), (2, 0, miss)], [(0, 6, 0), (0, 0, 0)])))) == [outcome] * 2


@pytest.mark.parametrize(
    ("mission", "miss", "outcome"), [("rendezvous", 0.34, "collided"), ("recon", 0.36, None), ("deploy", 0, None)]
)
def test_the_target_is_as_solid_as_the_host_where_there_is_one(swarm, mission, miss, outcome):
    env = swarm(at([np.add(TARGET, (miss, -0.5, 0))], (0, 10, 0)), mission, range=50)
    assert outcomes(coast(env)) == [outcome]


@pytest.mark.parametrize(("drones", "count"), [(1, 4), (3, 4), (70, 1), (70, 6)])
def test_neighbours_are_those_that_brute_force_finds(move, rng, drones, count):
    env = parallel_env("deploy", drones, {"swarm": {"neighbours": count}})
    grid = 1.0 + np.argwhere(np.ones((5, 5, 5)))
    env.reset(seed=0, options={"state": at(grid[:drones])})
    for _ in range(3):
        states = at(rng.permutation(grid)[:drones] + rng.uniform(-0.3, 0.3, (drones, 3)))
        states[:, 3:6], states[:, 6:10] = rng.normal(0, 0.02, (drones, 3)), Rotation.random(drones, rng).as_quat()
        move(env, states)
        step = coast(env)
        seen, truth, found = seen_in(step), env.states, min(count, drones - 1)
        nearest = cdist(truth[:, :3], truth[:, :3]).argsort(axis=1)[:, 1 : found + 1]
        to_hill = Rotation.from_quat(truth[:, 6:10]).as_matrix()
        for shown, columns in ((seen.neighbour_positions, slice(3)), (seen.neighbour_velocities, slice(3, 6))):
            assert_allclose(shown[:, :found], (truth[nearest, columns] - truth[:, None, columns]) @ to_hill, atol=1e-5)
            assert not shown[:, found:].any()
        assert_array_equal(seen.neighbour_present, np.tile(np.arange(count) < found, (drones, 1)))
        assert all(row in env.observation_space(agent) for agent, row in step[0].items())


def test_equally_near_neighbours_do_not_depend_on_the_last_episode(rng):
    env, start = parallel_env(), {"state": at(OCTAHEDRON)}
    first = env.reset(seed=0, options=start)
    env.reset(seed=0, options={"state": at(Rotation.random(rng=rng).apply(OCTAHEDRON))})
    assert_equal(env.reset(seed=0, options=start), first)


@pytest.mark.parametrize(("mission", "centre"), [("deploy", 0), ("rendezvous", TARGET)])
def test_a_swarm_is_on_station_after_sixty_seconds(swarm, mission, centre):
    env = swarm(at(centre + OCTAHEDRON * [[1.12], [0.88], [1], [1], [1], [1]]), mission)
    assert outcomes(coast(env, 599)) == [None] * 6
    step = coast(env)
    assert outcomes(step) == ["on_station"] * 6
    assert all(step[1][agent] == 10 + 25 and step[2][agent] and step[4][agent]["is_success"] for agent in step[0])


@pytest.mark.parametrize("stray", [(2.26, 0, 0), (1.74, 0, 0), (0.95, 1.76, 0)], ids=["far", "near", "crowded"])
def test_one_drone_out_of_place_starts_the_wait_again(swarm, move, stray):
    env = swarm(at(OCTAHEDRON), dwell=0.5)
    coast(env, 4)
    move(env, at([stray, *OCTAHEDRON[1:]]))
    coast(env)
    move(env, at(OCTAHEDRON))
    assert [outcomes(coast(env))[0] for _ in range(5)] == [None] * 4 + ["on_station"]


@pytest.mark.parametrize(("drones", "radius"), [(1, 2), (6, 2), (24, 4)])
def test_the_station_grows_with_the_swarm(drones, radius):
    seen = seen_in(parallel_env(drones=drones).reset(seed=0))
    assert_allclose(np.linalg.norm(seen.position + seen.goal_offset, axis=1), radius, rtol=1e-5)


def test_recon_goes_out_and_back_and_calls_the_nearest_drone_first(swarm, move):
    station, docking = np.array([(2, 0, 0), (0, 0, 2)]), at([(0, 0, 0.451)], (0, 0, -0.02))[0]
    env = swarm(at(station), "recon", dwell=0)
    for here, then in [(0, TARGET), (TARGET, 0)]:
        move(env, at(here + station))
        step = coast(env)
        goals = env.states[:, :3] + seen_in(step).goal_offset
        assert_allclose(np.linalg.norm(goals - then, axis=1), 2, atol=1e-3)
        assert list(step[1].values()) == [25, 25]
    move(env, at(station))
    assert seen_in(coast(env)).goal_kind.tolist() == [[0, 0, 1], [1, 0, 0]]

    impatient = copy.deepcopy(env)
    move(impatient, [docking, at(station)[1]])
    assert outcomes(coast(impatient)) == ["incomplete", "aborted"]

    move(env, [at(station)[0], docking])
    step = coast(env)
    assert outcomes(step) == [None, None] and seen_in(step).goal_kind[0, 0] == 1
    move(env, [docking, env.states[1]])
    step = coast(env)
    assert outcomes(step) == ["docked"] * 2 and list(step[1].values()) == [10, 10]


def test_goals_and_neighbours_follow_the_beliefs_and_success_the_truth(swarm, stubborn):
    env = swarm(at([(2, 0, 0), (-2, 0, 0)]), navigation=stubborn, dwell=0)
    stubborn.estimate[:] = at([(0, 1, 0), (0, 0, -3)])
    step = coast(env)
    assert_allclose(seen_in(step).goal_offset, [(0, 1, 0), (0, 0, 1)], atol=1e-5)
    assert_allclose(seen_in(step).neighbour_positions[:, 0], [(0, -1, -3), (0, 1, 3)], atol=1e-5)
    assert outcomes(step) == ["on_station"] * 2


def test_a_swarm_that_only_believes_itself_on_station_has_not_succeeded(swarm, stubborn):
    env = swarm(at([(3, 0, 0), (-3, 0, 0)]), navigation=stubborn, dwell=0, time_limit=1)
    stubborn.estimate[:] = at([(2, 0, 0), (-2, 0, 0)])
    step = coast(env, 10)
    assert (outcomes(step), set(step[2].values()), set(step[3].values())) == (["timeout"] * 2, {False}, {True})


@pytest.mark.parametrize(
    ("arguments", "decisions"),
    [
        ({}, 144_000),
        ({"decision_interval": 10}, 14_400),
        ({"config": {"task": {"time_limit": 20_000}}}, 200_000),
        ({"config": {"task": {"time_limit": 1}}, "decision_interval": 4, "max_cycles": 9}, 3),
    ],
)
def test_max_cycles_follows_the_time_limit(arguments, decisions):
    assert parallel_env(**arguments).max_cycles == decisions


def test_max_cycles_can_be_set_later():
    env = parallel_env(decision_interval=3)
    env.max_cycles = 2
    env.reset(seed=0)
    assert coast(env, 2)[4]["drone_5"]["time_s"] == 0.6


@pytest.mark.parametrize("navigation", ["truth", "kalman", "ukf", "ukf-blr", "joint"])
def test_a_swarm_in_a_batch_equals_the_parallel_environment(navigation):
    # So near a station lets the second drone out within seconds.
    config = {"swarm": {"drones": 3}, "task": {"distance": 0.6, "time_limit": 13}}
    arguments = {"config": config, "navigation": navigation, "decision_interval": 4}
    env, batch = parallel_env("recon", **arguments), BanditVectorEnv(33, "recon", **arguments)
    assert_array_equal(batch.reset(seed=5)[0][30:], list(env.reset(seed=15)[0].values()))
    company = False
    for actions in random_actions(env, 40):
        actions["drone_0"] *= company
        theirs = batch.step(np.tile(list(actions.values()), (11, 1)))
        ours = env.step(actions) if env.agents else env.reset()[:1]
        for mine, reference in zip(ours[:4], theirs, strict=False):
            assert_array_equal(list(mine.values()), reference[30:])
        company |= bool(seen_in(ours).neighbour_present.any())
    assert company and len(np.unique(env.states[:, 6:10], axis=0)) == 3


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))], ids=["copy", "pickle"])
def test_a_clone_made_mid_mission_flies_on_identically(swarm, clone):
    env = swarm(at(OCTAHEDRON), "recon", "joint", dwell=1)
    coast(env, 5)
    twin, actions = clone(env), random_actions(env, 20)
    assert_equal([*map(env.step, actions)], [*map(twin.step, actions)])


def test_the_truth_comes_in_rows_or_in_one_and_either_is_a_start(swarm):
    env = swarm(at(OCTAHEDRON))
    assert env.state() in env.state_space
    env.reset(options={"state": env.state()})
    assert_array_equal(env.states, at(OCTAHEDRON))


SHUT = np.zeros(8)


@pytest.mark.parametrize(
    ("mistake", "cause"),
    [
        (lambda env: env.step(np.zeros((2, 8))), "dict"),
        (lambda env: env.step({"drone_0": SHUT}), "no action for drone_1"),
        (lambda env: env.step({"drone_0": SHUT, "drone_1": SHUT, "drone_2": SHUT}), "no drone 'drone_2'"),
        (lambda env: env.step({"drone_0": SHUT + 1, "drone_1": SHUT + 2}), "0 or 1"),
        (lambda env: env.step({"drone_0": SHUT, "drone_1": SHUT[:7]}), "shape"),
        (lambda env: env.reset(seed=-1), "seed"),
        (lambda env: env.reset(seed=9, options=[1]), "dict"),
        (lambda env: env.reset(seed=9, options={"state": at([(2, 0, 0)])[0]}), "shape"),
        (lambda env: env.reset(seed=9, options={"state": at(OCTAHEDRON[:2]).T}), "shape"),
        (lambda env: env.reset(seed=9, options={"state": [[1] * 13, [1]]}), "shape"),
        (lambda env: env.reset(seed=9, options={"state": at([(2, 0, 0), (2, 0.19, 0)])}), "0 and 1 overlap"),
        (lambda env: env.reset(seed=9, options={"state": at([(2, 0, 0), (0, 0.3, 0)])}), "inside the host"),
        (lambda env: env.reset(seed=9, options={"state": at([(2, 0, 0), TARGET])}), "drone 1 is inside the target"),
        (lambda env: setattr(env, "max_cycles", 0), "max_cycles"),
    ],
)
def test_a_mistake_is_named_and_changes_nothing(swarm, mistake, cause):
    env, twin = (swarm(at(OCTAHEDRON[:2]), "recon") for _ in range(2))
    with pytest.raises(InputError, match=cause):
        mistake(env)
    flights = [[*map(one.step, random_actions(one, 3)), one.reset()] for one in (env, twin)]
    assert_equal(*flights)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"mission": "rendevous"}, "did you mean 'rendezvous'"),
        ({"mission": "Bandit/Dock-v0"}, "unknown mission"),
        ({"drones": 0}, "swarm.drones"),
        ({"config": {"swarm": {"target": (0, 1, 0)}}}, "swarm.target"),
        ({"mission": "recon", "config": {"task": {"range": 5}}}, "task.range"),
    ],
)
def test_an_impossible_swarm_is_refused(arguments, cause):
    with pytest.raises(InputError, match=cause):
        parallel_env(**arguments)


def test_a_batch_holds_and_resets_only_whole_swarms():
    with pytest.raises(InputError, match="swarms of 6"):
        BanditVectorEnv(8, "deploy")
    env = BanditVectorEnv(12, "deploy")
    before, _ = env.reset(seed=0)
    with pytest.raises(InputError, match="all 6 drones"):
        env.reset(options={"reset_mask": np.arange(12) < 4})
    after, _ = env.reset(seed=1, options={"reset_mask": np.arange(12) < 6})
    assert_array_equal(after, np.tile(before[6:], (2, 1)))
