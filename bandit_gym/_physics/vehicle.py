"""The vehicle as compiled code reads it: its design, the true state of each drone, and its mass properties."""

from typing import Annotated

import numpy as np

from bandit_gym._compute.blocks import Block, BlockRows, Keys, fill
from bandit_gym._compute.jit import inline
from bandit_gym._compute.records import Floats, Ints, Record
from bandit_gym._compute.vectors import Mat3, Vec3, add_identity, add_outer, add_scaled, dot, sub, vec3
from bandit_gym._physics.dynamics import STATE_SIZE
from bandit_gym._physics.outcomes import Mode
from bandit_gym.config import Config, Vehicle


class VehicleDesign(Record):
    step: float  # s
    propellant: float  # kg in a full tank
    exhaust_speed: float  # m/s
    mass_loss: float  # 1 if the propellant's mass counts apart from the structure's, and otherwise 0
    dry_mass: float  # kg
    dry_centre: Floats  # m
    dry_moments: Floats  # kg m², ascending
    dry_axes: Floats  # the principal axes, as rows
    tank_position: Floats  # m
    tank_radius: float  # m
    valve_delay: float  # s


def vehicle_design(config: Config) -> VehicleDesign:
    vehicle = config.vehicle
    loose_mass = vehicle.propellant if config.errors.mass_loss else 0.0
    dry_centre, dry_inertia = vehicle._without(loose_mass)
    moments, axes = np.linalg.eigh(dry_inertia[2, 2] * np.eye(3) if vehicle.planar else dry_inertia)
    return VehicleDesign(
        step=vehicle.step,
        propellant=vehicle.propellant,
        exhaust_speed=vehicle._exhaust_speed,
        mass_loss=config.errors.mass_loss,
        dry_mass=vehicle.mass - loose_mass,
        dry_centre=dry_centre,
        dry_moments=moments,
        dry_axes=axes.T,
        tank_position=np.array(vehicle.tank_position),
        tank_radius=vehicle.tank_radius,
        valve_delay=vehicle.valve_delay,
    )


class DroneBlock(Block):
    """The truth."""

    state: Annotated[Floats, STATE_SIZE]
    propellant: Floats  # kg left
    # Drawn for the episode.
    key: Keys  # of the start, the goal, the host and the sun
    vehicle_key: Keys  # of the vehicle's errors and faults; the same, unless a reset has set or kept the vehicle
    noise_key: Keys  # of all that is drawn anew at each step; the same, unless a restore was given a seed
    dry_inertia: Annotated[Floats, 3, 3]
    mass_factor: Floats  # on the design's
    inertia_factor: Floats
    thrust_factor: Floats
    sensor_noise_factor: Floats
    valve_delay: Floats  # s
    # What changes beside the motion.
    vapour_pressure: Floats  # over that at the ambient temperature
    stuck_open: Ints  # valve k is bit k, here and in all valve masks
    mode: Ints
    # Totals of the episode.
    steps: Ints
    firings: Ints  # as commanded
    delta_v: Floats  # m/s, as delivered
    # The last step.
    command: Ints
    step_firings: Floats  # a short pulse counts by its share of the step
    acceleration_B: Annotated[Floats, 3]  # m/s², its mean
    last_position_H: Annotated[Floats, 3]
    last_velocity_H: Annotated[Floats, 3]
    contact: Ints  # an Outcome: running, docked, missed or collided
    closing_speed: Floats  # m/s at that contact, relative to the host; 0 without one


class ValveBlock(Block):
    """The truth of one valve."""

    valve_thrust: Floats  # N, with a full tank; faults lower it
    valve_direction: Annotated[Floats, 3]
    thrust: Floats  # N, as delivered in the last step


class MountBlock(Block):
    valve_position: Annotated[Floats, 3]  # m


class LeakBlock(Block):
    leak: Floats  # the share of its thrust that a valve gives while shut


def designed_mounts(vehicle: Vehicle, size: int) -> BlockRows[MountBlock]:
    mounts = MountBlock.allocate_each(size, vehicle.valve_count)
    fill(mounts, "valve_position", np.array([[thruster.position for thruster in vehicle.thrusters]]))
    return mounts


@inline
def flies(block: DroneBlock, i: int) -> bool:
    return block.mode[i] == Mode.FLYING.value


@inline
def mass_and_centre(design: VehicleDesign, propellant: float) -> tuple[float, Vec3]:
    loose = design.mass_loss * propellant
    mass, centre = design.dry_mass + loose, vec3(design.dry_centre)
    return mass, add_scaled(centre, loose / mass, sub(vec3(design.tank_position), centre))


@inline
def inertia_with(design: VehicleDesign, dry_inertia: Mat3, propellant: float) -> Mat3:
    """The structure and a sphere of propellant, about their common centre of mass."""
    loose = design.mass_loss * propellant
    reduced_mass = loose * design.dry_mass / (loose + design.dry_mass)
    arm = sub(vec3(design.tank_position), vec3(design.dry_centre))
    diagonal = 0.4 * loose * design.tank_radius * design.tank_radius + reduced_mass * dot(arm, arm)
    return add_outer(add_identity(dry_inertia, diagonal), -reduced_mass, arm)
