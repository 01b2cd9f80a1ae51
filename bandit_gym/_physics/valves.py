"""The true valves: from which are open to their thrust, and from thrust to the force and torque on the drone.

Here and in the plant the lanes are the innermost loop, so that they run in vector instructions.
"""

from typing import Annotated, Any

from bandit_gym._compute.blocks import Block, Blocks, get3, put3
from bandit_gym._compute.jit import inline
from bandit_gym._compute.random_numbers import Stream, normal_pair, stream
from bandit_gym._compute.records import Floats, Ints
from bandit_gym._compute.vectors import ZERO, add, add_scaled, cross, scale, sub
from bandit_gym._config.vehicle import MOST_VALVES
from bandit_gym._physics.parameters import Parameters
from bandit_gym._physics.valve_masks import count_open
from bandit_gym._physics.vehicle import DroneBlock, LeakBlock, MountBlock, ValveBlock, flies, mass_and_centre


class PlantWork(Block):
    """Scratch for one block. A span is a part of the step in which no valve switches."""

    pressure: Floats  # over that of a full tank
    full_thrust: Annotated[Floats, MOST_VALVES]  # N, of each valve if it alone were open
    end: Floats  # of the span, in steps
    span: Floats  # s
    opened: Ints
    supply: Floats  # the share of the pressure that the droop leaves
    force_B: Annotated[Floats, 3]  # N
    torque_B: Annotated[Floats, 3]  # N m; about the body's origin, until `burn` moves it to the centre of mass
    thrust: Floats  # N, of all valves
    acceleration_B: Annotated[Floats, 3]
    substeps: Ints


@inline
def draw_thrust(
    drone: DroneBlock, valves: Blocks[ValveBlock], lanes: int, p: Parameters, k: int, work: PlantWork
) -> None:
    """Sample the noisy thrust of valves k and k + 1, since normal numbers come in pairs."""
    valve, other = valves[k], valves[min(k + 1, len(valves) - 1)]
    thrusts = work.full_thrust[k:]
    for i in range(lanes):
        first, second = normal_pair(stream(drone.noise_key[i], Stream.JITTER), drone.steps[i] * len(valves) + k)
        thrusts[0, i] = work.pressure[i] * max(1.0 + p.jitter * first, 0.0) * valve.valve_thrust[i]
        thrusts[1, i] = work.pressure[i] * max(1.0 + p.jitter * second, 0.0) * other.valve_thrust[i]


@inline
def sum_forces(
    drone: DroneBlock,
    valves: Blocks[ValveBlock],
    mounts: Blocks[MountBlock],
    leaks: Blocks[LeakBlock],
    lanes: int,
    p: Parameters,
    is_first_span: bool,
    work: PlantWork,
) -> None:
    """Add up the force, torque and thrust of the valves that are open or leak during a span."""
    droop, per_step = p.droop, 1.0 / p.vehicle.step
    for i in range(lanes):
        work.supply[i] = flies(drone, i) * supply_left(droop, max(count_open(work.opened[i]) - 1, 0))
        work.thrust[i] = 0.0
        put3(work.force_B, i, ZERO)
        put3(work.torque_B, i, ZERO)
    for k in range(len(valves)):
        valve, mount, leak = valves[k], mounts[k], leaks[k].leak
        for i in range(lanes):
            thrust = work.supply[i] * work.full_thrust[k, i] * max(1.0 * (work.opened[i] >> k & 1), leak[i])
            force_B = scale(thrust, get3(valve.valve_direction, i))
            put3(work.force_B, i, add(get3(work.force_B, i), force_B))
            put3(work.torque_B, i, add(get3(work.torque_B, i), cross(get3(mount.valve_position, i), force_B)))
            work.thrust[i] += thrust
            so_far = valve.thrust[i]
            valve.thrust[i] = (0.0 if is_first_span else so_far) + per_step * work.span[i] * thrust


@inline
def burn(drone: DroneBlock, lanes: int, p: Parameters, work: PlantWork) -> None:
    """Turn the sums of a span into an acceleration and a torque, and spend the propellant."""
    upright, per_step = 0.0 if p.surroundings.on_table else 1.0, 1.0 / p.vehicle.step
    for i in range(lanes):
        force_B, span, propellant = get3(work.force_B, i), work.span[i], drone.propellant[i]
        wanted = work.thrust[i] * (span / p.vehicle.exhaust_speed)
        share = propellant / wanted if wanted > propellant else 1.0
        drone.propellant[i] = max(propellant - wanted, 0.0)
        mass, centre_B = mass_and_centre(p.vehicle, drone.propellant[i])
        per_mass = share / (drone.mass_factor[i] * mass)
        drone.delta_v[i] += per_mass * work.thrust[i] * span
        x, y, z = scale(per_mass, force_B)
        put3(work.acceleration_B, i, (x, y, upright * z))
        mean_B = add_scaled(get3(drone.acceleration_B, i), per_step * span, (x, y, upright * z))
        put3(drone.acceleration_B, i, mean_B)
        # Euler's equation for a larger inertia is that for a smaller torque.
        torque_B = scale(share, sub(get3(work.torque_B, i), cross(centre_B, force_B)))
        put3(work.torque_B, i, scale(1.0 / drone.inertia_factor[i], torque_B))


@inline
def supply_left(droop: float, others: Any) -> Any:
    """Return the share of its thrust that a valve keeps while so many others are open."""
    return 1.0 / (1.0 + droop * others)
