"""What each episode has come to so far."""

from bandit_gym._compute.blocks import LANES, Blocks
from bandit_gym._compute.jit import inline, kernel
from bandit_gym._compute.records import Floats, Ints
from bandit_gym._physics.outcomes import Outcome
from bandit_gym._physics.vehicle import DroneBlock


@inline
def _totals(drone: DroneBlock, i: int) -> tuple[int, int, float, float]:
    touched = drone.contact[i] != Outcome.RUNNING.value
    closing_speed = drone.closing_speed[i] if touched else 0.0
    return drone.steps[i], drone.firings[i], drone.delta_v[i], closing_speed


@kernel
def totals(drones: Blocks[DroneBlock], env: int) -> tuple[int, int, float, float]:
    """Steps, firings and Δv, and the speed at contact, or 0 without one."""
    return _totals(drones[env // LANES], env % LANES)


@kernel
def all_totals(drones: Blocks[DroneBlock], counts: Ints, speeds: Floats) -> None:
    """The same, as two rows of counts and two of speeds."""
    for env in range(counts.shape[1]):
        counts[0, env], counts[1, env], speeds[0, env], speeds[1, env] = _totals(drones[env // LANES], env % LANES)
