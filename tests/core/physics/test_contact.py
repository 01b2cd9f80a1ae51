"""Touching the host: a drone of 0.10 m, a hull of 0.25 m, and a rod up to z = 0.35 m."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal


def gap(points):
    """From the drone's skin to the hull or the rod."""
    beyond_rod = points[..., 2] - np.clip(points[..., 2], 0, 0.35)
    to_rod = np.sqrt(points[..., 0] ** 2 + points[..., 1] ** 2 + beyond_rod**2)
    return np.minimum(np.linalg.norm(points, axis=-1) - 0.25, to_rod) - 0.10


@pytest.fixture
def arrive(launch, free_space, make_state):
    """Coast for one step, so as to pass `point` in the middle of it."""

    def step(point, velocity, **rest):
        env = launch(free_space(), make_state(np.subtract(point, np.multiply(0.05, velocity)), velocity, **rest))
        _, _, terminated, _, info = env.step(np.zeros(8))
        return env.state, terminated, info

    return step


@pytest.mark.parametrize("azimuth", [0, 2.2])
@pytest.mark.parametrize(
    ("offset", "angle", "speed", "outcome"),
    [
        (0, 0, 0.05, "docked"),
        (0.0299, 0, 0.05, "docked"),
        (0.0301, 0, 0.05, "missed"),
        (0.09, 0, 0.05, "missed"),
        (0, 74.9, 0.05, "docked"),
        (0, 75.1, 0.05, "missed"),
        (0, 0, 0.00501, "docked"),
        (0, 0, 0.00499, "missed"),
        (0, 0, 0.999, "docked"),
        (0, 0, 1.001, "missed"),
        (0, 60, 1.001, "missed"),
        (0.0299, 74.9, 0.00501, "docked"),
    ],
)
def test_capture_envelope_has_sharp_edges(arrive, azimuth, offset, angle, speed, outcome):
    outward, up = np.array([np.cos(azimuth), np.sin(azimuth), 0]), np.array([0, 0, 1])
    point = offset * outward + (0.35 + np.sqrt(0.1**2 - offset**2)) * up
    velocity = -speed * (np.sin(np.radians(angle)) * outward + np.cos(np.radians(angle)) * up)
    state, terminated, info = arrive(point, velocity)
    assert (terminated, info["outcome"], info["is_success"]) == (True, outcome, outcome == "docked")
    assert info["closing_speed"] == pytest.approx(speed)
    assert_allclose(state[:3], point, atol=1e-9)


def test_dock_holds_in_any_attitude(arrive):
    assert arrive((0, 0, 0.45), (0, 0, -0.05), attitude=(1, 0, 0, 0), rate=(1, 2, 3))[2]["outcome"] == "docked"


@pytest.mark.parametrize(
    ("point", "velocity"),
    [((0.35, 0, 0), (-0.05, 0, 0)), ((0, 0, -0.35), (0, 0, 0.05)), ((0, 0.1, 0.345), (0, -0.05, 0))],
    ids=["hull", "under the dock", "side of the rod"],
)
def test_touching_anything_but_the_tip_is_a_collision(arrive, point, velocity):
    state, terminated, info = arrive(point, velocity)
    assert (terminated, info["outcome"]) == (True, "collided")
    assert_allclose(state[:3], point, atol=1e-9)


@pytest.mark.parametrize("point", [(0, 0.3501, 0), (0, 0, 0.4501), (0, 0.1001, 0.345)])
def test_near_miss_flies_on(arrive, point):
    _, terminated, info = arrive(point, (20, 0, 0))
    assert (terminated, info["closing_speed"]) == (False, 0)


def test_drone_can_leave_the_dock(launch, make_state):
    assert not launch("ideal", make_state((0, 0, 0.45), (0, 0, 0.01))).step(np.zeros(8))[2]


@pytest.mark.parametrize("speed", [100, 9000])
def test_fast_drone_cannot_pass_through(arrive, speed):
    state, _, info = arrive((0, 0, 0), (speed, 0, 0))
    assert info["outcome"] == "collided"
    assert state[0] == pytest.approx(-0.35)


def test_first_contact_agrees_with_a_fine_search_along_random_paths(launch, free_space, make_state, rng):
    starts = rng.normal([0, 0, 0.2], 0.35, (2500, 3))
    starts = starts[gap(starts) > 0]
    paths = rng.uniform(0.2, 2, (len(starts), 1)) * (rng.normal([0, 0, 0.35], 0.15, starts.shape) - starts)
    states = np.array([make_state(start, path / 0.1) for start, path in zip(starts, paths, strict=True)])
    env = launch(free_space(), states, len(states))
    _, _, touched, _, info = env.step(np.zeros((len(states), 8)))
    ends = env.state[:, :3]
    flown = starts + np.linspace(0, 1, 400)[:, None, None] * (ends - starts)
    assert 0.2 < touched.mean() < 0.8
    assert gap(flown).min() > -1e-9
    assert_allclose(gap(ends[touched]), 0, atol=1e-9)
    assert_allclose(ends[~touched], (starts + paths)[~touched], atol=1e-12)
    assert_array_equal(info["outcome"][touched] == "collided", ends[touched, 2] < 0.35)


@pytest.mark.parametrize(("config", "limit"), [("ideal", 5), ({"task": {"range": 20}}, 20)])
def test_drone_is_lost_beyond_the_range(launch, make_state, config, limit):
    env = launch(config, make_state((0, limit - 0.015, 0), (0, 0.1, 0)))
    assert not env.step(np.zeros(8))[2]
    _, _, terminated, _, info = env.step(np.zeros(8))
    assert (terminated, info["outcome"]) == (True, "lost")
