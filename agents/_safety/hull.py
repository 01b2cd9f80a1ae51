"""The convex hull of the host, with its rod and panels, which the drone's centre is to stay outside."""

import math
from typing import Self

import numpy as np

from bandit_gym._compute.jit import inline, routine
from bandit_gym._compute.records import Floats, Record
from bandit_gym._compute.vectors import TINY, X_AXIS, Vec3, add_scaled, dot, norm, sub, unit, vec3
from bandit_gym._physics.host import HostShape, corners_of, host_shape
from bandit_gym.config import Config

_MOST_BALLS, _MOST_FACES, _MOST_EDGES = 17, 30, 45  # of two boxes and the tip; a fixed size compiles once


class ConvexHull(Record):
    """That of some balls, in the dock's frame. A corner is a ball of no size. Only a box has faces and edges."""

    shape: HostShape
    ball_count: int
    balls: Floats  # centre and radius [m]
    face_count: int
    faces: Floats  # outward normal and offset
    edge_count: int
    edges: Floats  # both ends
    wobble: float  # the most that a point's acceleration can be, over its centripetal one

    @classmethod
    def of(cls, config: Config) -> Self:
        from scipy import spatial

        host = host_shape(config)
        tip, faces, edges = [0.0, 0.0, host.tip_height], np.empty((0, 4)), np.empty((0, 2, 3))
        if host.rounding:
            balls = np.array([[0.0, 0.0, 0.0, host.rounding], [*tip, 0.0]])
        else:
            points = np.vstack([corners_of(host.hull), corners_of(host.panels), tip])
            hull = spatial.ConvexHull(points)
            pairs = np.sort(hull.simplices[:, [[0, 1], [1, 2], [2, 0]]].reshape(-1, 2))
            balls, faces = np.pad(points[hull.vertices], [(0, 0), (0, 1)]), hull.equations
            edges = points[np.unique(pairs, axis=0)]
        return cls(
            shape=host,
            ball_count=len(balls),
            balls=np.resize(balls, (_MOST_BALLS, 4)),
            face_count=len(faces),
            faces=np.resize(faces, (_MOST_FACES, 4)),
            edge_count=len(edges),
            edges=np.resize(edges, (_MOST_EDGES, 2, 3)),
            wobble=2.0 if config.host.inertia else 1.0,
        )


@inline
def outward(hull: ConvexHull, position_D: Vec3) -> Vec3:
    """The hull's normal where it is nearest."""
    return _from_polytope(hull, position_D) if hull.face_count else _from_sphere_and_tip(hull.shape, position_D)


@inline
def _from_sphere_and_tip(host: HostShape, position_D: Vec3) -> Vec3:
    """A cone joins the two, with a normal off the dock's axis and along it."""
    cone_along = host.radius / host.tip_height
    cone_off = math.sqrt(1.0 - cone_along**2)
    x, y, z = position_D
    off = math.sqrt(x * x + y * y)
    up_the_cone = cone_off * z - cone_along * off
    if up_the_cone > cone_off * host.tip_height:
        return unit((x, y, z - host.tip_height))
    if up_the_cone < 0.0:
        return unit(position_D)
    across = (x / off, y / off, 0.0) if off > TINY else X_AXIS
    return (cone_off * across[0], cone_off * across[1], cone_along)


@routine
def _from_polytope(hull: ConvexHull, position_D: Vec3) -> Vec3:
    """The nearest point is on an edge or inside a face. Whichever normal leaves the wider gap is the right one."""
    nearest_D, least = position_D, math.inf
    for k in range(hull.edge_count):
        start_D = vec3(hull.edges[k, 0])
        edge_D, offset_D = sub(vec3(hull.edges[k, 1]), start_D), sub(position_D, start_D)
        offset_D = add_scaled(offset_D, -min(max(dot(offset_D, edge_D) / dot(edge_D, edge_D), 0.0), 1.0), edge_D)
        if dot(offset_D, offset_D) < least:
            nearest_D, least = offset_D, dot(offset_D, offset_D)
    best_D, gap = unit(nearest_D), norm(nearest_D)
    for k in range(hull.ball_count):
        gap = min(gap, dot(best_D, sub(position_D, vec3(hull.balls[k]))))
    for k in range(hull.face_count):
        height = dot(vec3(hull.faces[k]), position_D) + hull.faces[k, 3]
        if height > gap:
            best_D, gap = vec3(hull.faces[k]), height
    return best_D
