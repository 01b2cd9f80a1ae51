"""What moves a drone that fires nothing: the orbit of its host, or the table that it stands on."""

from typing import NamedTuple, Self

import numpy as np

from bandit_gym._compute.jit import inline
from bandit_gym._compute.records import Floats, Record
from bandit_gym._compute.vectors import Vec3, add_scaled, vec3
from bandit_gym._config.vehicle import STANDARD_GRAVITY
from bandit_gym.config import Config


class Ambient(NamedTuple):
    orbit_rate: float  # rad/s
    on_table: bool
    downhill_H: Vec3  # m/s²
    drag: float  # 1/s
    spin_drag: float  # 1/s


class Surroundings(Record):
    """An `Ambient`, as part of another record."""

    orbit_rate: float
    on_table: bool
    downhill_H: Floats
    drag: float
    spin_drag: float

    @classmethod
    def of(cls, config: Config) -> Self:
        table = config.table
        return cls(
            orbit_rate=config.orbit.rate,
            on_table=config.vehicle.planar,
            downhill_H=STANDARD_GRAVITY * np.sin([*table.tilt, 0.0]),
            drag=table.drag,
            spin_drag=table.spin_drag,
        )


@inline
def ambient_of(around: Surroundings, on_table: bool) -> Ambient:
    """Given a constant False, the compiler leaves the table out."""
    return Ambient(around.orbit_rate, on_table, vec3(around.downhill_H), around.drag, around.spin_drag)


@inline
def coasting_acceleration(ambient: Ambient, position_H: Vec3, velocity_H: Vec3) -> Vec3:
    """The Clohessy-Wiltshire equations, or a table's slope and drag [m/s²]."""
    n, (x, _, z), (vx, vy, _) = ambient.orbit_rate, position_H, velocity_H
    in_orbit = (3.0 * n * n * x + 2.0 * n * vy, -2.0 * n * vx, -n * n * z)
    return add_scaled(ambient.downhill_H, -ambient.drag, velocity_H) if ambient.on_table else in_orbit
