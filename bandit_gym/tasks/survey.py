"""Survey: image the sunlit side of the host, and dock. It is written on the public API alone, as a user's task is."""

from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from bandit_gym.tasks import Drones, InputError, Outcome, Task, metric, observation, reward

if TYPE_CHECKING:
    from bandit_gym.config import Config

__all__ = ["Survey"]

_Floats = NDArray[np.float64]

_POINTS = 128
_IMAGE_PERIOD = 1.0  # s
_IMAGE_RANGE = 1.5  # m from a point
_INCIDENCE = np.cos(np.radians(60))  # between the surface's normal and the way to the camera
_NEEDED, _ENOUGH = 0.9, 0.95  # of true coverage for success, and of believed coverage to head for the dock
_FULL_COVERAGE_REWARD = 100.0
_VIEWS, _VIEW_ANGLE, _VIEW_DISTANCE, _ARRIVED = 5, np.radians(55), 1.0, 0.3  # a ring around the sun's direction


def _even_directions(count: int) -> _Floats:
    """A Fibonacci lattice, whose points each stand for the same share of a sphere."""
    z, azimuth = 1 - (2 * np.arange(count) + 1) / count, np.pi * (3 - np.sqrt(5)) * np.arange(count)
    return np.column_stack([np.sqrt(1 - z**2) * np.cos(azimuth), np.sqrt(1 - z**2) * np.sin(azimuth), z])


_NORMALS = _even_directions(_POINTS)


class Survey(Task):
    """The drone leaves the dock, sees 90% of the host's surface that the sun has lit so far, and docks again.

    The host's sphere has 128 evenly spread points. The sun stands still in inertial space, in a direction that is drawn
    for each episode. Once a second, the camera sees each point that is lit, inside its cone, within 1.5 m, and within
    60° of the surface's normal. There are no eclipses or shadows.

    The metric `coverage` is the highest share so far, and the whole of it earns 100. The goal leads around five
    viewpoints, 1 m from the centre and 55° from the sun, and turns to the dock when the drone believes that it has seen
    95%. Only what the camera sees is scored, so an agent is free to find a better way. The observation ends with the
    sun's direction and that belief.
    """

    time_limit = 900.0
    needs_camera = True
    start = {"docked": True}  # noqa: RUF012
    tuned_as = "Bandit/Inspect-v0"
    memory = {  # noqa: RUF012
        "first_sun": np.zeros(3),
        "lit": np.zeros(_POINTS, bool),
        "seen": np.zeros(_POINTS, bool),
        "coverage": 0.0,  # the best so far, since the turning sun adds surface
        "gain": 0.0,  # of coverage, in the last step
        "view": 0,
    }

    def __init__(self, config: "Config") -> None:
        if config.host.shape != "sphere" or any((*config.host.spin, *config.host.random_spin)):
            raise InputError("Survey scores the surface of a spherical host that does not turn; leave those keys out")
        if config.vehicle.planar:
            raise InputError(
                "Survey needs views from above and below the host, which a planar vehicle lacks; fly Inspect"
            )
        super().__init__(config)
        self._scale = config.length_scale

    def reset(self, drones: Drones) -> None:
        sun = drones.normal(size=3)
        drones.memory["first_sun"] = sun / np.linalg.norm(sun, axis=1, keepdims=True)

    def update(self, drones: Drones) -> None:
        memory = drones.memory
        memory["gain"][:] = 0.0
        due = drones.steps % round(_IMAGE_PERIOD / self.config.vehicle.step) == 0
        if due.any():
            lit = _along_normals(self._sun(drones)[due]) > 0
            memory["lit"][due] |= lit
            memory["seen"][due] |= lit & self._in_sight(drones.position[due], drones.camera_axis[due])
            share = memory["seen"][due].sum(axis=1) / memory["lit"][due].sum(axis=1)
            memory["gain"][due] = np.maximum(share - memory["coverage"][due], 0.0)
            memory["coverage"] += memory["gain"]
            memory["view"] += due & (
                np.linalg.norm(drones.position - self._viewpoint(drones), axis=1) < _ARRIVED * self._scale
            )

    def goal(self, drones: Drones) -> _Floats:
        done = drones.memory["coverage"] >= _ENOUGH
        return np.where(done[:, None], self.config.dock_position, self._viewpoint(drones))

    def outcome(self, drones: Drones) -> NDArray[np.integer]:
        docked = (drones.outcome == Outcome.DOCKED) | (drones.outcome == Outcome.INCOMPLETE)
        verdict = np.where(drones.memory["coverage"] >= _NEEDED, Outcome.DOCKED, Outcome.INCOMPLETE)
        return np.where(docked, verdict, drones.outcome)

    @reward
    def imaging(self, drones: Drones) -> _Floats:
        return _FULL_COVERAGE_REWARD * drones.memory["gain"]

    @metric
    def coverage(self, drones: Drones) -> _Floats:
        return drones.memory["coverage"]

    @observation(size=3)
    def sun(self, drones: Drones) -> _Floats:
        return drones.to_body(self._sun(drones))

    @observation(size=1)
    def believed_coverage(self, drones: Drones) -> _Floats:
        return drones.memory["coverage"]

    def _sun(self, drones: Drones) -> _Floats:
        """The Hill frame turns about z at the orbit's rate, so in it the sun turns the other way."""
        angle, (x, y, z) = self.config.orbit.rate * drones.time, drones.memory["first_sun"].T
        cosine, sine = np.cos(angle), np.sin(angle)
        return np.column_stack([cosine * x + sine * y, cosine * y - sine * x, z])

    def _in_sight(self, position: _Floats, axis: _Floats) -> NDArray[np.bool_]:
        """For each drone and point: near enough, facing the drone, and inside the camera's cone."""
        radius, height = self.config.host.radius, _along_normals(position)
        distance = np.sqrt((position**2).sum(axis=1, keepdims=True) - 2 * radius * height + radius**2)
        ahead = radius * _along_normals(axis) - (position * axis).sum(axis=1, keepdims=True)
        in_view = ahead >= np.cos(self.config.sensors.camera.half_angle) * distance
        return (distance <= _IMAGE_RANGE * self._scale) & (height - radius >= _INCIDENCE * distance) & in_view

    def _viewpoint(self, drones: Drones) -> _Floats:
        """The first of the ring is the one nearest to the dock."""
        x, y, z = self._sun(drones).T
        across, around = np.maximum(np.hypot(x, y), 1e-9), 2 * np.pi / _VIEWS * drones.memory["view"]
        up, side = np.sin(_VIEW_ANGLE) * np.cos(around), np.sin(_VIEW_ANGLE) * np.sin(around) / across
        outward = np.cos(_VIEW_ANGLE) - up * z / across
        direction = [outward * x - side * y, outward * y + side * x, np.cos(_VIEW_ANGLE) * z + up * across]
        return _VIEW_DISTANCE * self._scale * np.column_stack(direction)


def _along_normals(vectors: _Floats) -> _Floats:
    """Not a matrix product, whose rounding would depend on the size of the batch."""
    return vectors[:, :1] * _NORMALS[:, 0] + vectors[:, 1:2] * _NORMALS[:, 1] + vectors[:, 2:] * _NORMALS[:, 2]
