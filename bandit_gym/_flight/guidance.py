"""`observation_type="guidance"`: the estimate, seen from the axis through the host and the goal.

The default observation is in the tumbling body frame, which a small network must first learn to undo. This one is
a view of the same belief, so an agent on a plain environment can compute it. It is geometry alone, and holds no route.
`"oriented"` adds the attitude, for a policy that controls it or that chooses the valves itself.
"""

from collections.abc import Sequence

import numpy as np

from bandit_gym._compute.blocks import LANES, Blocks, Singles, get3
from bandit_gym._compute.jit import inline, kernel
from bandit_gym._compute.records import Floats, Ints, Packed, Record
from bandit_gym._compute.vectors import (
    TINY,
    Z_AXIS,
    Mat3,
    Vec3,
    add,
    add_scaled,
    cross,
    dot,
    matvec,
    norm,
    perpendicular,
    scale,
    store3,
    sub,
    transposed_matvec,
    unit,
    vec3,
)
from bandit_gym._flight.body_beliefs import (
    HOST_SPIN,
    Belief,
    BodyBlock,
    Valves,
    hill_axes,
    hill_motion,
    host_axes,
    least_health,
)
from bandit_gym._flight.encoders import Named
from bandit_gym._flight.goals import GOAL_ACCELERATION, GOAL_SPIN, GOAL_TURN, GOAL_VELOCITY
from bandit_gym._flight.layout import FieldLayout, Slot, squeezed
from bandit_gym._flight.observations import (
    ACCELERATION_SCALE,
    HOST_FIELDS_SIZE,
    KIND,
    NEIGHBOUR_SIZE,
    POSITION_SD_SCALE,
    RATE_SCALE,
    SPIN_SCALE,
    TURN_SCALE,
    VELOCITY_SD_SCALE,
    Layout,
)
from bandit_gym._flight.scales import scales_of
from bandit_gym._physics.host import dock_axes, from_dock_frame
from bandit_gym._physics.host_motion import relative_velocity
from bandit_gym.config import Config, Host

ON_AXIS = 1e-4  # m for each metre from the host; nearer than this, rounding would choose the frame
BOUND = 4.0


def _wide(name: str, size: int, meaning: str) -> Slot:
    return Slot(name, size, meaning, low=-BOUND, high=BOUND)


# Each is of order one, so that a stock network needs no normalisation. Lengths, speeds and rates are first divided by
# the vehicle's `Scales`.
_FIELDS: Sequence[Slot] = (
    _wide("goal_offset", 2, "from the goal to the drone, across the axis and along it: 3 x / (2 m + ‖x‖)"),
    _wide("goal_direction", 2, "the same, as 2 x / (0.05 m + ‖x‖)"),
    _wide("host_direction", 2, "the unit vector from the host's centre to the drone"),
    _wide("host_nearness", 1, "twice the distance at contact, over the distance from that centre"),
    _wide("velocity", 3, "away from the axis, around it and along it: 4 v / (0.06 m/s + ‖v‖)"),
    _wide("host_velocity", 2, "that velocity, across the line from the host and along it"),
    _wide("goal_velocity", 2, "across the line from the goal, and along it"),
    _wide("dock_axis", 3, "the direction of the host's rod"),
    KIND,
    _wide("spin", 1, "the body rate's size ω, as ω / (0.1 rad/s + ω)"),
    _wide("pointing_error", 1, "the distance between the unit vectors of the camera and to the host"),
    _wide("position_sd", 1, "as in the default observation"),
    _wide("velocity_sd", 1, "the same"),
    _wide("weakness", 1, "1 less the least thrust scale factor of any valve; 2 with one stuck open"),
    _wide("vehicle", 5, "zero for the default one: how coarse, planar, late, large for its dock, and fast it is"),
)

_HOST_FIELDS = (
    _wide("panel_axis", 3, "the direction of the host's panels"),
    _wide("relative_velocity", 3, "as `velocity`, but relative to the turning host"),
    _wide("host_rate", 3, "the host's rate Ω, as 4 Ω / (0.05 rad/s + ‖Ω‖)"),
)
_GOAL_FIELDS = (
    _wide("velocity_error", 3, "the drone's velocity v less the goal's, as 3 v / (0.02 m/s + ‖v‖), for any vehicle"),
    _wide("goal_acceleration", 3, "the goal's acceleration a, as 2 a / (0.002 m/s² + ‖a‖)"),
    _wide("rate_error", 3, "the drone's angular velocity ω less the goal's, as 3 ω / (0.05 rad/s + ‖ω‖)"),
    _wide("goal_turn", 3, "the rotation vector θ to the goal's attitude, as 3 θ / (0.3 rad + ‖θ‖)"),
)
_HAS_GOAL = Slot("has_attitude_goal", 1, "1 if the task has those, and 0 if they are only zeros")
_ATTITUDE_FIELDS = (
    Slot("camera_direction", 3, "the camera's axis"),
    _wide("angular_velocity", 3, "the body rate ω, as 4 ω / (0.1 rad/s + ‖ω‖)"),
    Slot("guidance_frame", 9, "the three axes of this frame, each in the body frame"),
)
ATTITUDE_SIZE = sum(field.size for field in _ATTITUDE_FIELDS)


class _Shapes(Record):
    neighbours: int
    contact_radius: float  # m
    planar: bool
    per_length: float
    per_speed: float
    rate: float  # rad/s at which `spin` is a half
    vehicle: Floats
    camera_axis_B: Floats


class GuidanceLayout(FieldLayout):
    """A swarm's neighbours or the host's motion follow in the same frame, and then a task's own observations."""

    def __init__(self, estimate: Layout, config: Config, oriented: bool = False) -> None:
        host = _HOST_FIELDS if estimate.has_host else ()
        goal = _GOAL_FIELDS if estimate.has_goal else ()
        others = estimate.fields[len(estimate.common) + len(host) + len(goal) :]
        shown = (*_GOAL_FIELDS, _HAS_GOAL) if config.guidance.any_task else goal
        super().__init__(_FIELDS, (*host, *shown, *others, *_ATTITUDE_FIELDS * oriented))
        self._padding_at = sum(field.size for field in (*host, *goal))
        self._padding = np.full(sum(field.size for field in shown[len(goal) :]), estimate.has_goal, np.float32)
        self._attitude_size = ATTITUDE_SIZE * oriented
        self._estimate, vehicle, scales = estimate, config.vehicle, scales_of(config)
        coarseness, tightness = scales.resolution / scales.speed, scales.length * Host().capture_offset
        lateness = (vehicle.valve_delay + vehicle.minimum_off_time) / scales.time
        logs = np.log([coarseness, tightness / config.host.capture_offset, scales.speed])
        self._shapes = _Shapes(
            neighbours=estimate.neighbours,
            contact_radius=config.host.radius + config.vehicle.radius,
            planar=vehicle.planar,
            per_length=1 / scales.length,
            per_speed=1 / scales.speed,
            rate=RATE_SCALE * scales.rate,
            vehicle=np.clip([logs[0] / 2, vehicle.planar, lateness, logs[1], logs[2] / 2], -BOUND, BOUND),
            camera_axis_B=np.array(config.vehicle.camera_axis),
        ).packed()

    def of(self, estimates: Singles) -> Singles:
        """Convert a batch of default observations."""
        return self.view(self._estimate.believe(estimates), estimates, np.arange(len(estimates)))

    def view(self, belief: Belief, estimates: Singles, envs: Ints) -> Singles:
        """Show the belief of some drones. The default observations that it came from supply the appended fields."""
        named, appended = (
            np.empty(len(envs), self.common_dtype),
            estimates[envs, self._estimate.common_size : self._estimate.size],
        )
        attitudes = np.empty((len(envs), self._attitude_size), np.float32)
        _encode(self._shapes, belief.body, belief.valves, belief.host, belief.goal, envs, named, appended, attitudes)  # pyright: ignore[reportArgumentType]
        common = named.view(np.float32).reshape(len(named), self.common_size)
        if len(self._padding):
            appended = np.insert(appended, [self._padding_at] * len(self._padding), self._padding, axis=1)
        return np.hstack([common, appended, attitudes]) if self.size > self.common_size else common


@inline
def guidance_frame(planar: bool, position_H: Vec3, velocity_H: Vec3, goal_H: Vec3) -> Mat3:
    """Its axes as rows: away from the goal's axis, around it, and along it.

    On the axis, where a standoff's goal always puts the drone, the first follows the velocity.
    """
    along = unit(goal_H) if norm(goal_H) > ON_AXIS else Z_AXIS
    away = add_scaled(position_H, -dot(position_H, along), along)
    if norm(away) < ON_AXIS * max(norm(position_H), 1.0):
        away = add_scaled(velocity_H, -dot(velocity_H, along), along)
        away = away if norm(away) > 1e-2 * ON_AXIS else cross(Z_AXIS, along) if planar else perpendicular(along)
    away = unit(away)
    return (away, cross(along, away), along)


@kernel
def _encode(
    all_shapes: Packed[_Shapes],
    bodies: Blocks[BodyBlock],
    valves: Valves,
    hosts: Floats,
    goals: Floats,
    envs: Ints,
    named: Blocks[Named],
    appended: Singles,
    attitudes: Singles,
) -> None:
    shapes = all_shapes[0]
    for row, env in enumerate(envs):
        body, i = bodies[env // LANES], env % LANES
        seen, to_hill = named[row], hill_axes(body, i)
        position_H, velocity_H, goal_H = hill_motion(body, i)
        frame = guidance_frame(shapes.planar, position_H, velocity_H, goal_H)
        offset = matvec(frame, scale(shapes.per_length, sub(position_H, goal_H)))
        outward = matvec(frame, unit(position_H))
        near, direction = scale(3.0, squeezed(offset, 2.0)), squeezed(offset, 0.05)
        v = scale(4.0, squeezed(matvec(frame, scale(shapes.per_speed, velocity_H)), 0.06))
        seen.goal_offset[0], seen.goal_offset[1] = near[0], near[2]
        seen.goal_direction[0], seen.goal_direction[1] = 2.0 * direction[0], 2.0 * direction[2]
        seen.host_direction[0], seen.host_direction[1] = outward[0], outward[2]
        seen.host_nearness[0] = min(2.0 * shapes.contact_radius / max(norm(position_H), TINY), BOUND)
        store3(seen.velocity, v)
        seen.host_velocity[0], seen.host_velocity[1] = cross(outward, v)[1], dot(outward, v)
        seen.goal_velocity[0], seen.goal_velocity[1] = cross(direction, v)[1], dot(direction, v)
        rod_H = from_dock_frame(shapes.planar, Z_AXIS)
        if len(hosts):
            own, spin_H = appended[row], matvec(to_hill, vec3(hosts[env, HOST_SPIN]))
            panels_B, _, rod_B = dock_axes(shapes.planar, host_axes(hosts[env]))
            rod_H, relative_H = matvec(to_hill, rod_B), relative_velocity(position_H, velocity_H, spin_H)
            store3(own, matvec(frame, matvec(to_hill, panels_B)))
            store3(own[3:], scale(4.0, squeezed(matvec(frame, scale(shapes.per_speed, relative_H)), 0.06)))
            spin_H = scale(shapes.per_speed / shapes.per_length, spin_H)
            store3(own[6:], scale(4.0, squeezed(matvec(frame, spin_H), SPIN_SCALE)))
        store3(seen.dock_axis, matvec(frame, rod_H))
        store3(seen.goal_kind, get3(body.goal_kind, i))
        spin = norm(get3(body.rate, i))
        seen.spin[0] = spin / (shapes.rate + spin)
        for k in range(len(shapes.vehicle)):
            seen.vehicle[k] = shapes.vehicle[k]
        seen.pointing_error[0] = norm(add(unit(get3(body.position, i)), vec3(shapes.camera_axis_B)))
        seen.position_sd[0] = body.position_sd[i] / (POSITION_SD_SCALE + body.position_sd[i])
        seen.velocity_sd[0] = body.velocity_sd[i] / (VELOCITY_SD_SCALE + body.velocity_sd[i])
        seen.weakness[0] = 1.0 - least_health(valves[env // LANES], i)
        if len(goals):
            _encode_goal(body, i, frame, goals[env], appended[row, HOST_FIELDS_SIZE * min(len(hosts), 1) :])
        if attitudes.size:
            _encode_attitude(shapes, body, i, frame, attitudes[row])
        for first in range(0, shapes.neighbours * NEIGHBOUR_SIZE, NEIGHBOUR_SIZE):
            for vector in (appended[row, first:], appended[row, first + 3 :]):
                store3(vector, matvec(frame, matvec(to_hill, scale(1.0, vec3(vector)))))


@inline
def _encode_goal(body: BodyBlock, i: int, frame: Mat3, goal: Floats, fields: Singles) -> None:
    vectors_B = (
        scale(3.0, squeezed(sub(get3(body.velocity, i), vec3(goal[GOAL_VELOCITY])), 0.02)),
        scale(2.0, squeezed(vec3(goal[GOAL_ACCELERATION]), ACCELERATION_SCALE)),
        scale(3.0, squeezed(sub(get3(body.rate, i), vec3(goal[GOAL_SPIN])), SPIN_SCALE)),
        scale(3.0, squeezed(vec3(goal[GOAL_TURN]), TURN_SCALE)),
    )
    for k, vector_B in enumerate(vectors_B):
        store3(fields[3 * k :], matvec(frame, matvec(hill_axes(body, i), vector_B)))


@inline
def _encode_attitude(shapes: _Shapes, body: BodyBlock, i: int, frame: Mat3, fields: Singles) -> None:
    to_hill = hill_axes(body, i)
    store3(fields, matvec(frame, matvec(to_hill, vec3(shapes.camera_axis_B))))
    store3(fields[3:], scale(4.0, squeezed(matvec(frame, matvec(to_hill, get3(body.rate, i))), shapes.rate)))
    for axis in range(3):
        store3(fields[6 + 3 * axis :], transposed_matvec(to_hill, frame[axis]))
