"""α, the convergence bounds, and gains from chosen errors."""

import itertools

import numpy as np
import pytest

from bandit_gym import InputError
from bandit_gym.agents.design import alpha, bounds, design_for_errors
from bandit_gym.config import Thruster, Vehicle

BANDIT = Vehicle()
EVERY_SET = np.array(list(itertools.product([0, 1], repeat=8)))
SETS = {"single": np.eye(8), "all": EVERY_SET}
BIT = 0.00025  # m/s


def unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=-1, keepdims=True)


def vehicle_with(positions, directions):
    pairs = zip(np.broadcast_to(positions, (8, 3)).tolist(), np.broadcast_to(directions, (8, 3)).tolist(), strict=True)
    return Vehicle(thrusters=[Thruster(position=position, direction=direction) for position, direction in pairs])


POSITIONS = np.array([thruster.position for thruster in BANDIT.thrusters])
DIRECTIONS = np.array([thruster.direction for thruster in BANDIT.thrusters])


def disturbed(seed, size):
    rng = np.random.default_rng(seed)
    return vehicle_with(POSITIONS + size * rng.normal(0, 0.05, (8, 3)), DIRECTIONS + size * rng.normal(size=(8, 3)))


def weighted(vehicle, rate_weight):
    return vehicle.impulses * np.repeat([1, rate_weight], 3)


def worst_error(impulses):
    """The direction that the best impulse serves worst, and how well, by a random search that narrows."""
    rng, pushes = np.random.default_rng(0), unit(impulses[impulses.any(axis=1)])
    errors = unit(rng.normal(size=(60, 1, 6)))
    for spread in np.geomspace(1, 1e-3, 120):
        tried = np.hstack([errors, unit(errors + spread * rng.normal(size=(60, 20, 6)))])
        errors = tried[np.arange(60), (tried @ pushes.T).max(axis=2).argmin(axis=1), None]
    served = (errors[:, 0] @ pushes.T).max(axis=1)
    return errors[served.argmin(), 0], served.min()


@pytest.mark.parametrize(("sets", "expected"), [("single", 0.2357), ("pure", 0.4082), ("all", 0.7467)])
def test_alpha_of_the_default_layout(sets, expected):
    assert alpha(sets=sets) == pytest.approx(expected, abs=5e-5)


@pytest.mark.parametrize("valve", range(8))
def test_the_default_layout_can_spare_no_valve(valve):
    assert alpha(sets="single", lost=[valve]) == alpha(lost=[valve]) == 0


@pytest.mark.parametrize(
    ("seed", "size", "sets", "controllable"),
    [
        (0, 0.1, "single", True),
        (1, 0.2, "single", True),
        (2, 0.1, "all", True),
        (3, 5, "single", False),
        (3, 3, "all", False),
    ],
)
def test_alpha_is_what_a_search_over_errors_finds(seed, size, sets, controllable):
    vehicle = disturbed(seed, size)
    found, degree = worst_error(SETS[sets] @ weighted(vehicle, 0.05))[1], alpha(vehicle, sets, rate_weight=0.05)
    assert (degree > 0) == controllable
    assert found - 0.005 < degree <= found + 1e-9


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("sets", ["single", "pure", "all"])
@pytest.mark.parametrize(
    "vehicle",
    [
        vehicle_with(POSITIONS, (0, 0, 1)),
        vehicle_with(POSITIONS, DIRECTIONS * (0, 0, 1)),
        vehicle_with(POSITIONS, -POSITIONS),
        vehicle_with((0, 0, 0), DIRECTIONS),
        vehicle_with(POSITIONS[0], DIRECTIONS[0]),
        vehicle_with(POSITIONS[[0, 0, *range(2, 8)]], DIRECTIONS[[0, 0, *range(2, 8)]]),
    ],
    ids=["parallel", "opposed", "through the centre", "at the centre", "all the same", "one duplicate"],
)
def test_a_degenerate_layout_is_uncontrollable(vehicle, sets):
    assert -1 - 1e-9 <= alpha(vehicle, sets) <= 0
    assert bounds(vehicle, 0.05, 10, sets).certain == np.inf
    with pytest.raises(InputError, match="cannot be controlled"):
        design_for_errors(vehicle, 0.25, 0.2)


def test_alpha_at_its_lowest_and_with_nothing_left():
    assert alpha(vehicle_with(POSITIONS[0], DIRECTIONS[0])) == pytest.approx(-1)
    assert alpha(lost=range(8)) == 0


def anything_fires(errors, impulses, costs):
    changes = ((errors[:, None] + impulses) ** 2).sum(axis=2) - (errors**2).sum(axis=1, keepdims=True)
    return (changes + costs < -1e-20).any(axis=1)


@pytest.mark.parametrize("sets", SETS)
@pytest.mark.parametrize("vehicle", [BANDIT, disturbed(0, 0.1)], ids=["default", "disturbed"])
def test_nothing_fires_in_the_deadband_and_something_always_beyond_the_bound(vehicle, sets):
    limits, impulses = bounds(vehicle, 0.05, 12, sets), SETS[sets] @ weighted(vehicle, 0.05)
    costs, easiest = 12 * BIT**2 * SETS[sets].sum(axis=1), -unit(impulses[np.abs(impulses).sum(axis=1) > 1e-12])
    hardest = -worst_error(np.where(np.abs(impulses) > 1e-12, impulses, 0))[0]
    errors = np.vstack([easiest, hardest, unit(np.random.default_rng(0).normal(size=(1000, 6)))])
    assert not anything_fires(0.999 * limits.deadband * errors, impulses, costs).any()
    assert anything_fires(1.001 * limits.deadband * errors, impulses, costs).any()
    assert anything_fires(1.001 * limits.certain * errors, impulses, costs).all()


@pytest.mark.parametrize("rate", [None, 0.3])
@pytest.mark.parametrize(("metres", "degrees"), [(0.25, 15), (0.5, 10)])
def test_designed_gains_make_firing_just_certain_at_the_chosen_errors(metres, degrees, rate):
    design = design_for_errors(BANDIT, metres, np.radians(degrees), speed=0.04, rate=rate)
    speed, turning = 0.04 * metres / (1 + metres), (rate or design.rate) * np.sqrt(1 - np.cos(np.radians(degrees)))
    assert design.k_T * speed**2 == pytest.approx(design.k_omega * turning**2)
    assert (design.sigma, design.k_omega) == pytest.approx((design.valve_cost * BIT**2, design.rate_weight**2))
    impulses = weighted(BANDIT, design.rate_weight)
    hardest = -speed * worst_error(impulses)[0]
    assert anything_fires(np.outer([0.95, 1.001], hardest), impulses, design.sigma).tolist() == [False, True]


def test_an_error_finer_than_a_firing_is_refused_with_a_speed_that_would_do():
    with pytest.raises(InputError, match="too coarse") as refusal:
        design_for_errors(BANDIT, 0.01, 0.2)
    needed = float(str(refusal.value).split()[-2])
    assert 0 <= design_for_errors(BANDIT, 0.01, 0.2, speed=1.01 * needed).valve_cost < 0.1


@pytest.mark.parametrize(
    ("mistake", "cause"),
    [
        (lambda: alpha(lost=[8]), "lost valve"),
        (lambda: alpha(lost=3), "list of valves"),
        (lambda: alpha(sets="singles"), "did you mean 'single'"),
        (lambda: bounds(BANDIT, 0, 10), "rate_weight"),
        (lambda: bounds(BANDIT, 0.1, -1), "valve_cost"),
        (lambda: design_for_errors(BANDIT, 0, 0.2), "position_error"),
        (lambda: design_for_errors(BANDIT, 0.2, float("nan")), "pointing_error"),
        (lambda: design_for_errors(BANDIT, 0.25, 15), "radians"),
    ],
)
def test_a_mistake_is_named(mistake, cause):
    with pytest.raises(InputError, match=cause):
        mistake()
