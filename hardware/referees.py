"""The tasks' published limits, applied to MuJoCo's own state. Nothing here imports Bandit Gym."""

import math
from typing import NamedTuple

from mujoco_plant import MujocoVehicle

SUCCESS = "success"


class Obstacles(NamedTuple):
    """A round host at the origin, with a rod along +x. All are in m."""

    host_radius: float
    tip: float  # from the origin
    vehicle_radius: float

    def touched(self, vehicle: MujocoVehicle) -> str | None:
        x, y, _ = vehicle.pose.tolist()
        if math.hypot(x, y) <= self.host_radius + self.vehicle_radius:
            return "host"
        if 0 < x < self.tip and abs(y) <= self.vehicle_radius:
            return "rod"
        return "tip" if math.hypot(x - self.tip, y) <= self.vehicle_radius else None


class DockReferee:
    """On PreciseDock, the first touch decides. The vehicle's port is its +x axis."""

    TIME_LIMIT = 240.0  # s

    def __init__(self, obstacles: Obstacles) -> None:
        self._obstacles = obstacles

    def verdict(self, vehicle: MujocoVehicle) -> str | None:
        """Return `SUCCESS` or the kind of failure, or None while the flight goes on."""
        touched = self._obstacles.touched(vehicle)
        if touched is None:
            return "out of time" if vehicle.time >= self.TIME_LIMIT else None
        if touched != "tip":
            return f"hit the {touched}"
        _, offset, yaw = vehicle.pose
        vx, vy, spin = vehicle.velocity
        broken = {
            "off the axis": abs(offset) > 0.02,
            "path too oblique": abs(math.atan2(vy, -vx)) > math.radians(30),
            "too slow": vehicle.speed < 0.005,
            "too fast": vehicle.speed > 0.03,
            "facing away": _angle_between(yaw, math.pi) > math.radians(10),
            "turning": abs(spin) > math.radians(2),
        }
        return next((name for name, is_broken in broken.items() if is_broken), SUCCESS)


class PoseReferee:
    """On Pose, the vehicle must touch nothing, and spend the last 5 s within 5 cm and 5° of the goal."""

    def __init__(self, obstacles: Obstacles, goal: tuple[float, float, float], time_limit: float = 100.0) -> None:
        self._obstacles = obstacles
        self._goal = goal
        self._time_limit = time_limit
        self._last_away = 0.0  # s

    def errors(self, vehicle: MujocoVehicle) -> tuple[float, float]:
        """Return the distance [m] and the angle [rad] from the goal."""
        x, y, yaw = vehicle.pose.tolist()
        return math.dist((x, y), self._goal[:2]), _angle_between(yaw, self._goal[2])

    def verdict(self, vehicle: MujocoVehicle) -> str | None:
        if touched := self._obstacles.touched(vehicle):
            return f"hit the {touched}"
        distance, angle = self.errors(vehicle)
        if distance > 0.05 or angle > math.radians(5):
            self._last_away = vehicle.time
        if vehicle.time < self._time_limit:
            return None
        return SUCCESS if vehicle.time - self._last_away >= 5.0 else "not held"


def _angle_between(first: float, second: float) -> float:
    return abs(math.remainder(first - second, math.tau))
