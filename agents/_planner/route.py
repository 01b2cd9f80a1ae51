"""The planner's way to the dock: a straight leg, one arc that clears the host, and a straight glide onto the tip.

It lies in the half-plane through the dock's axis and the drone, where a point is (ρ, z): off the axis, and along it.
The glide is as flat as the dock allows, which keeps the arc short, and the arc is all that costs fuel.
"""

import math
from typing import NamedTuple

from bandit_gym._compute.jit import inline
from bandit_gym._compute.records import Record
from bandit_gym._compute.vectors import TINY, X_AXIS, Z_AXIS, Vec3, add_scaled, scale
from bandit_gym._physics.host import HostShape, from_dock_frame, to_dock_frame

_ROOM = 0.04  # m between the drone and the host
_CORNER_ROOM = 0.06  # m
_STEEP = 0.75  # rad
_FUNNEL = 0.5  # m off the axis, for each metre above the dock
_CLIMB = 4.0  # rad outward, for each radius that a drone is inside the arc


class RouteShape(Record):
    host: HostShape
    aim_depth: float  # m below the point where the drone's centre docks
    glide_slope: float  # rad
    glide_length: float  # m
    arc_radius: float  # m


class Route(NamedTuple):
    heading: Vec3  # the unit vector along which it starts, in the frame of the given position
    straight: float  # m until it turns or ends
    length: float  # m
    turn: float  # rad


@inline
def route_from(position_T: Vec3, settings: RouteShape) -> Route:
    host = settings.host
    position_D = to_dock_frame(host.planar, position_T)
    rho, z = math.hypot(position_D[0], position_D[1]), position_D[2] - (host.dock_height - settings.aim_depth)
    outward_D = (position_D[0] / rho, position_D[1] / rho, 0.0) if rho > TINY else X_AXIS
    slope, radius, glide = settings.glide_slope, settings.arc_radius, settings.glide_length
    # Directions are angles of descent toward the axis: 0 is level, and −π/2 is straight up.
    descent, straight, turn = math.atan2(z, rho), math.hypot(rho, z), 0.0
    length = straight
    # Beside a steep glide, a drone that is a little off it would otherwise climb away and come around again.
    is_final = slope > _STEEP and z < glide and rho < host.capture_offset + _FUNNEL * z and z > -host.capture_offset
    if descent < slope and not is_final:
        from_centre_rho = rho - (glide * math.cos(slope) + radius * math.sin(slope))
        from_centre_z = z - (glide * math.sin(slope) - radius * math.cos(slope))
        distance = math.hypot(from_centre_rho, from_centre_z)
        bearing = math.atan2(from_centre_z, from_centre_rho)
        if distance > radius:
            leg, tangent = math.sqrt(distance**2 - radius**2), bearing - math.asin(radius / distance)
        else:
            leg, tangent = 0.0, bearing - 0.5 * math.pi - min(_CLIMB * (1.0 - distance / radius), 0.5 * math.pi)
        # Past the arc's end a drone that is a little low has nothing left to clear, and flies straight on.
        if z < 0.0 or tangent < descent:
            if bearing < -0.75 * math.pi:  # beside the rod, where the bearing has wrapped around
                tangent = -0.5 * math.pi
            if position_D[2] < 0.0:  # from close behind, the host stands out farther than the arc
                hull = math.asin(min((host.radius + host.drone_radius + _ROOM) / math.hypot(rho, position_D[2]), 1.0))
                tangent = min(tangent, math.atan2(position_D[2], rho) - hull)
            descent, straight, turn = tangent, leg, max(slope - tangent, 0.0)
            length = leg + radius * turn + glide
    for corner in (host.hull, host.panels):  # of a box, swept about the dock's axis
        out = rho - math.hypot(corner[0], corner[1])
        for up in (position_D[2] - corner[2], position_D[2] + corner[2]):
            if host.rounding == 0.0 and corner[0] > 0.0:
                distance = math.hypot(out, up)
                tangent = math.atan2(up, out) - math.asin(min((host.drone_radius + _CORNER_ROOM) / distance, 1.0))
                if tangent < descent:
                    turn, length = turn + descent - tangent, length + radius * (descent - tangent)
                    descent, straight = tangent, min(straight, distance)
    heading_D = add_scaled(scale(-math.cos(descent), outward_D), -math.sin(descent), Z_AXIS)
    return Route(from_dock_frame(host.planar, heading_D), straight, length, turn)
