import gymnasium
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from bandit_gym import InputError, decode_observation
from bandit_gym.agents.primitives import Approach, CameraPointing, Circulation, KeepOut, Separation

Z = np.array([0.0, 0, 1])


def seen_from(positions, attitudes=None):
    positions = np.atleast_2d(positions)
    states = np.zeros((len(positions), 13))
    states[:, :3] = positions
    states[:, 6:10] = [0, 0, 0, 1] if attitudes is None else attitudes.as_quat()
    env = gymnasium.make_vec("Bandit/Dock-v0", len(positions))
    return decode_observation(env.reset(seed=0, options={"state": states})[0])


def unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def test_fields_follow_the_papers_equations_in_any_attitude():
    rng = np.random.default_rng(0)
    outward = unit(rng.normal(size=(200, 3)))
    distance = rng.uniform(0.5, 3, (200, 1))
    r, attitudes = distance * outward, Rotation.random(200, rng)
    seen = seen_from(r, attitudes)
    phi = np.arccos(outward[:, 2:])
    separation = 0.03 * 5 * (0.8 - distance) / (0.8 + 5 * abs(0.8 - distance)) * outward
    camera = attitudes.apply(-Z)
    pointing = np.sqrt((1 + (camera * outward).sum(1, keepdims=True)) / 2) * unit(np.cross(camera, -outward))
    expected = {
        Separation(0.8, 0.03): separation,
        KeepOut(0.8, 0.03, 2): (1 - np.exp(-2 * phi)) * separation,
        Approach(0.02, 1.5): 0.02 * np.exp(-1.5 * phi) * unit(0.35 * Z - r),
        Circulation(0.04): 0.08 * phi / (np.pi + phi) * unit(np.cross(np.cross(r, Z), r)),
        CameraPointing(0.1): 0.1 * pointing,
    }
    for field, in_hill_frame in expected.items():
        np.testing.assert_allclose(attitudes.apply(field(seen)), in_hill_frame, atol=2e-6, err_msg=str(field))


def test_circulation_has_a_direction_behind_the_host_and_is_zero_on_the_axis():
    behind, ahead = Circulation(0.04)(seen_from([-Z, Z]))
    assert np.linalg.norm(behind) == pytest.approx(0.04) and behind[2] == pytest.approx(0)
    np.testing.assert_allclose(ahead, 0, atol=1e-12)


def test_a_camera_that_looks_straight_away_is_turned_at_the_full_rate():
    away, toward = CameraPointing(0.1)(seen_from([-Z, Z]))
    assert np.linalg.norm(away) == pytest.approx(0.1) and away[2] == pytest.approx(0)
    np.testing.assert_allclose(toward, 0, atol=1e-12)


def test_fields_add_to_each_other_and_to_plain_functions():
    seen, first, second = seen_from([[1, 0.5, 0], [0, 1, 1]]), Separation(2, 0.01), Circulation(0.02)
    total = (lambda seen: 0.1 * seen.hill_x) + (first + second)
    np.testing.assert_allclose(total(seen), first(seen) + second(seen) + [0.1, 0, 0])


@pytest.mark.parametrize("speed", [0, -1, float("nan"), "fast"])
def test_an_impossible_constant_is_named(speed):
    with pytest.raises(InputError, match="speed"):
        Separation(1, speed)
