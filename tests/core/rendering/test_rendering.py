import copy
import dataclasses
import pickle

import gymnasium
import numpy as np
import pytest
from gymnasium.error import ResetNeeded

from bandit_gym._physics.outcomes import OUTCOME_NAMES
from bandit_gym._rendering.frame import draw_scene, framing
from bandit_gym._rendering.painter import font
from bandit_gym.swarm import parallel_env

SHUT = np.zeros(8, np.int8)
VIEW = np.s_[:, :576]


def filmed(position=(1.0, 0.5, 0.5), velocity=(0, 0, 0), **config):
    env = gymnasium.make("Bandit/Dock-v0", render_mode="rgb_array", config=config).unwrapped
    env.reset(seed=0, options={"state": [*position, *velocity, 0, 0, 0, 1, 0, 0, 0]})
    return env


def scene_of(env, member=0):
    return env._recorder.scene(member)


def moved(scene, position, attitude=(0, 0, 0, 1)):
    states = np.array([[*position, 0, 0, 0, *attitude, 0, 0, 0]])
    return dataclasses.replace(scene, drones=scene.drones._replace(states=states))


def test_rendering_gives_fresh_rgb_frames_and_leaves_the_flight_alone():
    env, unfilmed = filmed(), gymnasium.make("Bandit/Dock-v0")
    unfilmed.reset(seed=0, options={"state": env.state})
    first = env.render()
    assert (first.shape, first.dtype) == ((432, 768, 3), np.uint8)
    assert not np.shares_memory(first, env.render())
    assert np.array_equal(env.step(1 - SHUT)[0], unfilmed.step(1 - SHUT)[0])


def test_rendering_before_reset_says_so():
    with pytest.raises(ResetNeeded, match="render"):
        gymnasium.make("Bandit/Dock-v0", render_mode="rgb_array").unwrapped.render()


def test_plumes_show_the_valves_that_really_fire():
    def view(action, *faults):
        env = filmed(faults=list(faults))
        env.step(action)
        return env.render()[VIEW].astype(int)

    valve_2 = np.eye(8, dtype=np.int8)[2]
    quiet, firing = view(SHUT), view(valve_2)
    assert (firing - quiet)[..., 0].sum() > 10_000
    assert np.array_equal(view(valve_2, {"valve": 2, "kind": "closed"}), quiet)
    assert np.array_equal(view(SHUT, {"valve": 2, "kind": "open"}), firing)
    assert np.array_equal(view(np.eye(8, dtype=np.int8)[5], {"valve": 2, "kind": "swapped", "other": 5}), firing)
    bent = view(valve_2, {"valve": 2, "kind": "bent", "angle": 1.0})
    assert np.abs(bent - firing)[..., 0].sum() > 10_000


def test_the_host_hides_a_drone_behind_it_and_not_one_in_front():
    scene = scene_of(filmed())
    forward = framing(scene).axes[2]

    def centre(distance):
        placed = moved(scene, distance * forward)
        x, y = framing(placed).project(placed.position_H)[0].astype(int)
        turned = moved(scene, distance * forward, (1, 0, 0, 0))
        return [draw_scene(shown)[y - 15 : y + 15, x - 15 : x + 15] for shown in (placed, turned)]

    assert np.array_equal(*centre(0.6))
    assert not np.array_equal(*centre(-0.6))


@pytest.mark.parametrize("distance", [0.45, 2.0, 100.0, 10_000.0])
def test_host_and_drone_stay_in_the_picture(distance):
    scene = scene_of(filmed())
    directions = np.random.default_rng(0).normal(size=(200, 3))
    for direction in (*directions, framing(scene).axes[2], -framing(scene).axes[2]):
        placed = moved(scene, distance * direction / np.linalg.norm(direction))
        pixels, depths = framing(placed).project([(0, 0, 0), (0, 0, 0.35), placed.position_H])
        assert (depths > 0.2).all()
        assert ((pixels > 0) & (pixels < (576, 432))).all()
    assert draw_scene(placed).shape == (432, 768, 3)


def test_a_long_trail_keeps_the_whole_path_in_fixed_memory():
    env = filmed(velocity=(0.01, 0, 0), orbit={"radius": float("inf")})
    size = len(pickle.dumps(env))
    for _ in range(1500):
        env.step(SHUT)
        env._recorder.record()  # a second record of a step changes nothing
    x = scene_of(env).trails_H[0, :, 0]
    assert len(pickle.dumps(env)) <= size + 64
    assert x[0] == 1.0
    assert x[-1] == pytest.approx(2.5, abs=0.01)
    assert np.diff(x) == pytest.approx(x[1] - x[0], abs=1e-6)


@pytest.mark.parametrize("interval", [5, 600])
def test_a_trail_has_a_point_for_each_decision_however_long_that_holds(launch, free_space, make_state, interval):
    config = free_space(task={"time_limit": 0.25 * interval + 0.05})
    env = launch(config, make_state(velocity=(0.01, 0, 0)), render_mode="rgb_array", decision_interval=interval)
    times = [0.0] + [env.step(SHUT)[4]["time_s"] for _ in range(3)]
    assert scene_of(env).outcome == "timeout"
    assert scene_of(env).trails_H[0, :, 0] == pytest.approx(2 + 0.01 * np.array(times))


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_a_members_trail_restarts_with_its_episode(mode):
    envs = gymnasium.make_vec("Bandit/Dock-v0", 2, render_mode="rgb_array", autoreset_mode=mode)
    starts = [[4.9, 0, 0, speed, 0, 0, 0, 0, 0, 1, 0, 0, 0] for speed in (0.4, 0.0)]
    envs.reset(seed=0, options={"state": starts})
    for _ in range(5):
        envs.step(np.zeros((2, 8)))
    assert np.linalg.norm(scene_of(envs, 0).trails_H[0], axis=1).max() < 2.1
    assert scene_of(envs, 1).trails_H[0, :, 0] == pytest.approx([4.9] * 6)
    assert len(envs.render()) == 2


def test_a_copy_made_in_flight_draws_the_same_frames():
    env = filmed(velocity=(0, 0.2, 0))
    for _ in range(20):
        env.step(SHUT)
    twins = [copy.deepcopy(env), pickle.loads(pickle.dumps(env))]
    for each in (env, *twins):
        each.step(1 - SHUT)
    assert all(np.array_equal(twin.render(), env.render()) for twin in twins)


def test_the_font_has_every_symbol_that_frames_use():
    missing = bytes(font(12).getmask("\uffff"))
    assert all(bytes(font(12).getmask(symbol)) != missing for symbol in "Δ×·…")


def violet(frame):
    """How many pixels of the main view, below its captions, have the goals' colour."""
    red, green, blue = np.moveaxis(frame[VIEW][70:].astype(int), -1, 0)
    return ((red > green + 10) & (blue > red + 15)).sum()


@pytest.mark.parametrize("task", ["Sortie", "Hold", "Standoff", "Inspect"])
def test_a_tasks_goals_are_drawn_and_in_the_picture(task):
    env = gymnasium.make(f"Bandit/{task}-v0", render_mode="rgb_array").unwrapped
    env.reset(seed=0)
    goals = {"Standoff": 2 * np.eye(3), "Inspect": 1.5 * np.eye(3)}.get(task)
    pixels, _ = framing(scene_of(env)).project([(2, 0, 0)] if goals is None else [*goals, *-goals])
    assert ((pixels > 0) & (pixels < (576, 432))).all()
    assert violet(env.render()) > violet(filmed().render()) + 50


def test_every_outcome_has_its_own_badge():
    scene = scene_of(filmed())
    badges = {draw_scene(dataclasses.replace(scene, outcome=name))[:45, 576:].tobytes() for name in OUTCOME_NAMES}
    assert len(badges) == len(OUTCOME_NAMES)


@pytest.mark.parametrize("along", [0.0, 8.0, 50.0, 100.0])
def test_the_view_follows_a_swarm_closely_from_host_to_target(along):
    env = parallel_env("rendezvous", 3, render_mode="rgb_array")
    positions = np.array([(2, 0, 0), (-2, 0.5, 0), (0, 0, 2)]) + np.array([0, along, 0])
    env.reset(0, {"state": [[*position, 0, 0, 0, 0, 0, 0, 1, 0, 0, 0] for position in positions]})
    pixels, depths = framing(scene_of(env)).project(positions)
    assert ((pixels > 0) & (pixels < (576, 432))).all() and depths.max() < 25
    frame = env.render()
    assert all(frame[y - 4 : y + 4, x - 4 : x + 4].max() > 100 for x, y in pixels.astype(int))


def test_a_swarms_frame_names_the_cause_of_its_end_and_leaves_out_stowed_drones():
    env = parallel_env("deploy", 3, {"task": {"time_limit": 0.1}}, render_mode="rgb_array")
    env.reset(0)
    env.step(dict.fromkeys(env.agents, SHUT))
    assert (scene_of(env).outcome, scene_of(env).drones.flying.tolist()) == ("timeout", [True, False, False])
    env.reset(0, {"state": [[x, 0, 0, v, 0, 0, 0, 0, 0, 1, 0, 0, 0] for x, v in ((-2, 0), (2, 1), (2.25, 0))]})
    env.step(dict.fromkeys(env.agents, SHUT))
    assert scene_of(env).outcome == "collided" and env.render().shape == (432, 768, 3)
