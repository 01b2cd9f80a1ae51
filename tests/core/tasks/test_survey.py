import gymnasium
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from bandit_gym import decode_observation
from bandit_gym.training import benchmark

SURVEY = "Bandit/Survey-v0"
COAST = np.zeros(8, np.int8)


def sun_of(env, observation):
    return Rotation.from_quat(env.unwrapped.state[6:10]).apply(decode_observation(observation, env).extra["sun"])


def coverage_from(side, distance, facing=1):
    """After one image from the sun's side of the host, or from the other."""
    env = gymnasium.make(SURVEY, config={"base": "ideal", "orbit": {"radius": "inf"}})
    outward = side * sun_of(env, env.reset(seed=1)[0])
    attitude = Rotation.align_vectors(facing * outward, [0, 0, 1])[0].as_quat()
    env.reset(seed=1, options={"state": [*distance * outward, 0, 0, 0, *attitude, 0, 0, 0]})
    return [env.step(COAST)[4]["coverage"] for _ in range(10)][-1]


@pytest.mark.parametrize("distance", [0.7, 1.0, 1.5])
def test_one_image_covers_the_cap_that_the_law_of_sines_gives(distance):
    cap = np.radians(60) - np.arcsin(0.25 * np.sin(np.radians(60)) / distance)
    assert coverage_from(1, distance) == pytest.approx(1 - np.cos(cap), abs=0.05)


def test_nothing_is_seen_in_the_shade_from_afar_or_with_the_camera_turned_away():
    assert [coverage_from(-1, 1.0), coverage_from(1, 1.8), coverage_from(1, 1.0, facing=-1)] == [0, 0, 0]


def test_the_sun_stands_still_in_inertial_space():
    env = gymnasium.make(SURVEY, decision_interval=600)  # a coasting drone does not turn there either
    first, later = env.reset(seed=0)[0], env.step(COAST)[0]
    np.testing.assert_allclose(later[33:36], first[33:36], atol=1e-6)
    assert np.abs(later[12:15] - first[12:15]).max() > 0.03


def test_docking_too_soon_is_incomplete():
    env = gymnasium.make(SURVEY)
    env.reset(options={"state": [0, 0, 0.451, 0, 0, -0.05, 0, 0, 0, 1, 0, 0, 0]})
    assert env.step(COAST)[4]["outcome"] == "incomplete"


def test_the_baseline_surveys_the_host_and_docks():
    flown = benchmark("survey", "potential", 12).episodes
    assert flown.is_success.sum() >= 11 and (flown.coverage[flown.is_success] >= 0.9).all()
