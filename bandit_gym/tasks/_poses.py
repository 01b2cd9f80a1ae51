"""Pose and Track: reach a position and an attitude, and keep to them while they stand still or move."""

import math

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.spatial.transform import Rotation

from bandit_gym._compute.blocks import LANES, Blocks, get3
from bandit_gym._compute.jit import inline, kernel
from bandit_gym._compute.random_numbers import Key, Stream, derive, normal3, normal_pair, stream, uniform
from bandit_gym._compute.records import Floats, Ints, Packed, Record
from bandit_gym._compute.vectors import (
    X_AXIS,
    Z_AXIS,
    Quat,
    add_scaled,
    multiply,
    norm,
    normalized,
    quat,
    rotate,
    scale,
    store4,
    turning,
    unit,
    vec3,
)
from bandit_gym._flight.goals import ATTITUDE, GOAL_SIZE
from bandit_gym._flight.missions import MissionBlock, set_goal
from bandit_gym._io.errors import InputError
from bandit_gym._physics.host import host_shape
from bandit_gym._physics.outcomes import GoalKind
from bandit_gym._physics.vehicle import DroneBlock
from bandit_gym.config import Config
from bandit_gym.tasks._landmarks import Landmarks
from bandit_gym.tasks._rules import Rules, World, beside_host
from bandit_gym.tasks._starts import facing_host, random_direction
from bandit_gym.tasks._task import Task

# Lengths are for the default vehicle and host, and stretch with others.
_TRAVEL = (0.4, 0.8)  # m from a start to its pose
_NEAREST_POSE = 0.8  # m from the host's centre
_PATH_DISTANCE, _PATH_RADIUS = 1.2, 0.3  # m
_PERIOD = 100.0  # s for a lap
_INWARD_CONE = math.radians(45)  # about the way from the start to the host, which holds the way to the pose
_VIEW_CONE = math.radians(10)  # about the way to the host, which holds a camera that must see it
_MOST_LAP_STEPS = 10**6


class _Draw(Record):
    planar: bool
    travel: Floats  # m
    nearest: float  # m
    sight: float  # rad
    mount: Floats  # as for a start


class Posing(Rules):
    """The pose lies between the start and the host, so that a straight flight to it is clear."""

    def __init__(self, task: type[Task], config: Config) -> None:
        length, must_point = config.length_scale, config.sensors.camera._must_point
        travel = np.array(config.task.travel or np.multiply(length, _TRAVEL))
        nearest = config.task.distance or max(_NEAREST_POSE * length, 1.5 * host_shape(config).reach)
        start = {"distance": (nearest + travel[1],) * 2} | ({} if must_point else {"pointing": math.pi})
        super().__init__(task, config, start, Landmarks(), farthest=nearest + travel[1])
        sight = min(_VIEW_CONE, config.sensors.camera.half_angle / 3) if must_point else math.pi
        mount = self._start[0]["mount"]  # pyright: ignore[reportIndexIssue]
        self._draw = _Draw(
            planar=config.vehicle.planar, travel=travel, nearest=nearest, sight=sight, mount=mount
        ).packed()

    def aim(self, world: World, envs: Ints) -> None:
        _draw_poses(world.drones, world.missions, world.goals, envs, self._draw)


@kernel
def _draw_poses(
    drones: Blocks[DroneBlock], missions: Blocks[MissionBlock], goals: Floats, envs: Ints, draws: Packed[_Draw]
) -> None:
    draw = draws[0]
    for env in envs:
        drone, i = drones[env // LANES], env % LANES
        key, start_H = stream(drone.key[i], Stream.GOAL), get3(drone.state, i)
        travel = draw.travel[0] + (draw.travel[1] - draw.travel[0]) * uniform(key, 0)
        inward = turning(X_AXIS if draw.planar else Z_AXIS, unit(start_H))
        goal_H = add_scaled(
            start_H, -travel, rotate(inward, random_direction(derive(key, 1), draw.planar, _INWARD_CONE))
        )
        if norm(goal_H) < draw.nearest:  # from a start of the user's
            goal_H = scale(draw.nearest, unit(start_H))
        set_goal(missions[env // LANES], i, goal_H, GoalKind.WAYPOINT)
        attitude = _any_attitude(derive(key, 2))
        if draw.planar or draw.sight < math.pi:
            attitude = multiply(facing_host(derive(key, 2), draw.planar, goal_H, draw.sight), quat(draw.mount))
        store4(goals[env, ATTITUDE:], attitude)


@inline
def _any_attitude(key: Key) -> Quat:
    return normalized((*normal3(key, 0), normal_pair(key, 2)[0]))


class Tracking(Rules):
    """Each episode draws one of the closed paths, and where on it the goal begins."""

    def __init__(self, task: type[Task], config: Config) -> None:
        self._laps = np.array([_lap(points, config) for points in _paths(config)])
        positions = self._laps[..., GOAL_SIZE:].reshape(-1, 3)
        distances, clear = np.linalg.norm(positions, axis=1), host_shape(config).reach
        if distances.min() < clear:
            raise InputError(
                f"config: the path of {task.__name__} comes {distances.min():.3g} m from the host's centre, and must "
                f"keep {clear:.3g} m; change task.waypoints or task.distance"
            )
        centre = positions.mean(axis=0)
        spread = min(_PATH_RADIUS * config.length_scale, np.linalg.norm(centre) - 1.05 * clear)
        if spread < 0:  # the path goes around the host
            centre, spread = positions[0], 0.0
        start = {"centre": tuple(centre.tolist()), "distance": (0.0, spread)}
        start |= {} if config.sensors.camera._must_point else {"pointing": math.pi}
        super().__init__(task, config, start, Landmarks(), farthest=distances.max())
        self._begins_anywhere = bool(spread > 0)

    def aim(self, world: World, envs: Ints) -> None:
        _follow_laps(world.drones, world.missions, world.goals, envs, self._laps, self._begins_anywhere)

    def advance(self, world: World) -> None:
        self.aim(world, np.arange(world.size))


def _paths(config: Config) -> list[Floats]:
    """Return points that are evenly spaced in time along each path that the config allows."""
    task = config.task
    if task.waypoints:
        if task.path or len(task.waypoints) < 3:
            raise InputError("config: task.waypoints: a path of your own needs three or more, and no task.path")
        return [np.array(task.waypoints)]
    angles = np.linspace(0.0, 2 * np.pi, 64, endpoint=False)
    shapes = {"circle": (np.cos(angles), np.sin(angles)), "eight": (0.5 * np.sin(2 * angles), np.sin(angles))}
    centre, radius = beside_host(config, _PATH_DISTANCE), _PATH_RADIUS * config.length_scale
    chosen = [shape for name, shape in shapes.items() if task.path in (None, name)]
    return [centre + radius * np.column_stack([x, y, np.zeros_like(x)]) for x, y in chosen]


def _lap(points: Floats, config: Config) -> Floats:
    """Return a goal's row for each step of a lap, followed by its position.

    The camera looks at the host if it must see it, and otherwise along the path. It does not roll about its axis.
    """
    steps = config.vehicle._steps_in(config.task.period or _PERIOD)
    if not 8 <= steps <= _MOST_LAP_STEPS:
        raise InputError(f"config: task.period must last 8 to {_MOST_LAP_STEPS:,} steps, not {steps:,}")
    knots = np.linspace(0.0, steps * config.step, len(points) + 1)
    spline = CubicSpline(knots, np.vstack([points, points[:1]]), bc_type="periodic")
    position, velocity, acceleration = (spline(config.step * np.arange(steps), order) for order in range(3))
    x, y, z = (-position if config.sensors.camera._must_point else velocity).T
    angles = np.column_stack([np.arctan2(y, x), -np.arctan2(z, np.hypot(x, y))])
    attitudes = Rotation.from_euler("ZY", angles) * Rotation.from_quat(_camera_along_x(config))
    later, earlier = (Rotation.from_quat(np.roll(attitudes.as_quat(), shift, axis=0)) for shift in (-1, 1))
    spin = (later * earlier.inv()).as_rotvec() / (2 * config.step)
    return np.hstack([velocity, acceleration, spin, attitudes.as_quat(), position])


def _camera_along_x(config: Config) -> Quat:
    x, y, _ = axis_B = config.vehicle.camera_axis
    if config.vehicle.planar:
        return quat(Rotation.from_euler("z", -math.atan2(y, x)).as_quat())
    return turning(axis_B, X_AXIS)


@kernel
def _follow_laps(
    drones: Blocks[DroneBlock], missions: Blocks[MissionBlock], goals: Floats, envs: Ints, laps: Floats, anywhere: bool
) -> None:
    paths, steps = laps.shape[:2]
    for env in envs:
        drone, i = drones[env // LANES], env % LANES
        key = stream(drone.key[i], Stream.GOAL)
        first = int(anywhere * steps * uniform(key, 1))
        row = laps[int(paths * uniform(key, 0)), (first + drone.steps[i]) % steps]
        set_goal(missions[env // LANES], i, vec3(row[GOAL_SIZE:]), GoalKind.WAYPOINT)
        for k in range(GOAL_SIZE):
            goals[env, k] = row[k]
