"""Adding what an outside force does in a step to a drone that the plant has just flown.

Such forces are small or smooth, so they are held over the step, and stay out of the equations that the filters and the
fuel bound probe.
"""

from bandit_gym._compute.blocks import get3
from bandit_gym._compute.jit import inline
from bandit_gym._compute.vectors import Mat3, Vec3, add_scaled, normalized, rotate, scale, turned
from bandit_gym._physics.dynamics import State, get_state, put_state
from bandit_gym._physics.outcomes import Outcome
from bandit_gym._physics.vehicle import DroneBlock, VehicleDesign, flies, inertia_with


@inline
def is_free(drone: DroneBlock, i: int) -> bool:
    """Return whether the drone flies, and has touched nothing in this step."""
    return flies(drone, i) and drone.contact[i] == Outcome.RUNNING.value


@inline
def true_inertia(drone: DroneBlock, i: int, design: VehicleDesign) -> Mat3:
    dry, factor = drone.dry_inertia, drone.inertia_factor[i]
    x, y, z = inertia_with(design, (get3(dry[0], i), get3(dry[1], i), get3(dry[2], i)), drone.propellant[i])
    return (scale(factor, x), scale(factor, y), scale(factor, z))


@inline
def accelerate(drone: DroneBlock, i: int, step: float, acceleration_H: Vec3, angular_acceleration_B: Vec3) -> None:
    position_H, velocity_H, attitude, rate_B = get_state(drone.state, i)
    turn_H = rotate(attitude, scale(0.5 * step**2, angular_acceleration_B))
    moved = State(
        add_scaled(position_H, 0.5 * step**2, acceleration_H),
        add_scaled(velocity_H, step, acceleration_H),
        normalized(turned(attitude, turn_H)),
        add_scaled(rate_B, step, angular_acceleration_B),
    )
    put_state(drone.state, i, moved)
