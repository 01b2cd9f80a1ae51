"""Guidance by velocity fields. A sum of `primitives` is a list of terms, which one kernel evaluates for a batch."""

import enum
from collections.abc import Callable, Sequence
from typing import Annotated

import numpy as np
from numpy.typing import ArrayLike

from bandit_gym._compute.blocks import LANES, Block, Blocks, fill, gather, get3, lanes_in_use, put3
from bandit_gym._compute.jit import inline, kernel
from bandit_gym._compute.records import Floats
from bandit_gym._compute.vectors import ZERO, Vec3, add, add_scaled, norm, scale, sub, vec3
from bandit_gym._flight.body_beliefs import Belief, BodyBlock, move_to_host_frame, unfilled
from bandit_gym._flight.commands import CommandBlock, Commands, command_for, put_command
from bandit_gym._flight.goals import GOAL_VELOCITY
from bandit_gym._flight.observations import Observation, observation_of
from bandit_gym._flight.slowing import Slowing, speed_limit
from bandit_gym._io.errors import InputError
from bandit_gym._physics.outcomes import GoalKind

from . import field_equations as equations

FieldLike = Callable[[Observation], Floats]
Terms = Floats  # a row for each: its `Equation`, the kind of goal that it is for, and up to four constants

_ANY_GOAL = -1
_CONSTANTS = 4


class Equation(enum.IntEnum):
    KEEP_OUT = 0  # the first three need φ
    APPROACH = 1
    CIRCULATION = 2
    CAMERA_POINTING = 3
    SEPARATION = 4
    WAYPOINT = 5
    DISTANCE_KEEPING = 6
    AVOIDANCE = 7


def term(equation: Equation, constants: Floats) -> Terms:
    return np.array([[equation, _ANY_GOAL, *np.resize(constants, _CONSTANTS)]], np.float64)


def joined(parts: Sequence[tuple[FieldLike, int | None]]) -> Terms | None:
    """Return the terms of a sum of fields, each for one kind of goal or for any. A user's own field has none."""
    rows = []
    for field, kind in parts:
        terms = getattr(field, "_terms", None)
        if terms is None:
            return None
        if kind is not None:
            terms = terms[np.isin(terms[:, 1], (_ANY_GOAL, kind))]
            terms[:, 1] = kind
        rows.append(terms)
    return np.vstack(rows)


def follow_fields(
    velocity: FieldLike, rate: FieldLike, belief: Belief, weights: tuple[float, float, float], slowing: Slowing
) -> Commands:
    """Command the velocity and the body rate that two fields desire, in the frame of the host while docking.

    The `weights` are those of velocity and of rate, and the cost of a valve.
    """
    move_to_host_frame(belief)
    commands = unfilled(CommandBlock, belief.size)
    desired = (_desired(velocity, belief), _desired(rate, belief))
    _track(belief.body, belief.goal, belief.size, *desired, vec3([*map(float, weights)]), slowing, commands)
    return commands


def evaluate_at(terms: Terms, position: ArrayLike, goal_offset: ArrayLike) -> Floats:
    """Evaluate terms that are for any goal, at one point or at a batch of them."""
    positions = np.reshape(position, (-1, 3))
    bodies = unfilled(BodyBlock, len(positions))
    fill(bodies, "position", positions)
    fill(bodies, "goal_offset", np.reshape(goal_offset, (-1, 3)))
    return gather(_sum_terms(terms, bodies, len(positions)), "vector", len(positions)).reshape(np.shape(position))


class _DesiredBlock(Block):
    vector: Annotated[Floats, 3]


class _SharedBlock(Block):
    """What the terms of a block have in common."""

    phi: Floats
    share: Floats  # 1 where the current term applies


def _desired(field: FieldLike, belief: Belief) -> Blocks[_DesiredBlock]:
    terms = getattr(field, "_terms", None)
    if terms is not None:
        return _sum_terms(terms, belief.body, belief.size)
    from_goal = (
        getattr(field, "_from_goal", None) if len(belief.goal) else None
    )  # which spares it the whole observation
    rows = np.broadcast_to(from_goal(belief.goal) if from_goal else field(observation_of(belief)), (belief.size, 3))
    if not np.isfinite(rows).all():
        raise InputError("a velocity or rate field returned NaN or infinity")
    desired = unfilled(_DesiredBlock, belief.size)
    fill(desired, "vector", rows)
    return desired


def _sum_terms(terms: Terms, bodies: Blocks[BodyBlock], size: int) -> Blocks[_DesiredBlock]:
    desired = unfilled(_DesiredBlock, size)
    _add_terms(terms, bodies, size, unfilled(_SharedBlock, 1), desired)
    return desired


@kernel
def _add_terms(
    terms: Terms, bodies: Blocks[BodyBlock], size: int, scratch: Blocks[_SharedBlock], desired: Blocks[_DesiredBlock]
) -> None:
    shared = scratch[0]
    for b in range(len(bodies)):
        body, total, lanes = bodies[b], desired[b].vector, lanes_in_use(size, b)
        for i in range(lanes):
            put3(total, i, ZERO)
        r, offset, phi = body.position, body.goal_offset, shared.phi
        has_phi = False
        for t in range(len(terms)):
            equation, kind = int(terms[t, 0]), int(terms[t, 1])
            applies = False
            for i in range(lanes):
                shared.share[i] = 1.0 if kind == _ANY_GOAL else body.goal_kind[kind, i]
                applies |= shared.share[i] != 0.0
            if not applies:
                continue
            if equation <= Equation.CIRCULATION.value and not has_phi:
                has_phi = True
                for i in range(lanes):
                    phi[i] = equations.goal_angle(get3(r, i), get3(offset, i))
            # Each equation has a loop of its own, since a branch inside would keep it from vector instructions.
            p, q, s, u = terms[t, 2], terms[t, 3], terms[t, 4], terms[t, 5]
            for i in range(lanes if equation == Equation.KEEP_OUT.value else 0):
                _add(total, shared, i, equations.keep_out(get3(r, i), phi[i], p, q, s))
            for i in range(lanes if equation == Equation.APPROACH.value else 0):
                _add(total, shared, i, equations.approach(get3(r, i), get3(offset, i), phi[i], p, q, s))
            for i in range(lanes if equation == Equation.CIRCULATION.value else 0):
                _add(total, shared, i, equations.circulation(get3(r, i), get3(offset, i), phi[i], p))
            for i in range(lanes if equation == Equation.CAMERA_POINTING.value else 0):
                _add(total, shared, i, equations.camera_pointing(get3(r, i), p, (q, s, u)))
            for i in range(lanes if equation == Equation.SEPARATION.value else 0):
                _add(total, shared, i, equations.separation(get3(r, i), p, q))
            for i in range(lanes if equation == Equation.WAYPOINT.value else 0):
                _add(total, shared, i, equations.waypoint(get3(offset, i), p, q))
            for i in range(lanes if equation == Equation.DISTANCE_KEEPING.value else 0):
                _add(total, shared, i, equations.distance_keeping(get3(offset, i), p))
            for i in range(lanes if equation == Equation.AVOIDANCE.value else 0):
                _add(total, shared, i, equations.avoidance(get3(r, i), get3(offset, i), p, q))


@inline
def _add(total: Floats, shared: _SharedBlock, i: int, vector: Vec3) -> None:
    put3(total, i, add_scaled(get3(total, i), shared.share[i], vector))


@kernel
def _track(
    bodies: Blocks[BodyBlock],
    goals: Floats,
    size: int,
    velocities: Blocks[_DesiredBlock],
    rates: Blocks[_DesiredBlock],
    weights: tuple[float, float, float],
    slowing: Slowing,
    commands: Commands,
) -> None:
    for b in range(len(bodies)):
        body, desired, lanes = bodies[b], velocities[b].vector, lanes_in_use(size, b)
        for i in range(lanes if len(goals) else 0):
            put3(desired, i, add(get3(desired, i), vec3(goals[b * LANES + i, GOAL_VELOCITY])))
        for i in range(lanes):
            limit = speed_limit(slowing, norm(get3(body.goal_offset, i)))
            share = min(limit / norm(get3(desired, i)), 1.0) if body.goal_kind[GoalKind.DOCK.value, i] > 0.5 else 1.0
            delta_v = sub(scale(share, get3(desired, i)), get3(body.velocity, i))
            delta_w = sub(get3(rates[b].vector, i), get3(bodies[b].rate, i))
            put_command(commands[b], i, command_for(delta_v, delta_w, *weights))
