"""Model-predictive control of the force and the torque, followed by the valves' modulation, as KTH's platform flies.

Each body axis is a double integrator with a limit on its acceleration u. Over the horizon, the plan minimises

    ∫ e² + (damping_time ė)² + (response_time² u)² dt,

plus the cost of going on without limits. That is a quadratic program with bounds, which is solved exactly at each step.
"""

import math
from typing import Any, ClassVar

import numpy as np
from scipy.linalg import solve_discrete_are
from scipy.optimize import brentq

from bandit_gym._compute.jit import inline, kernel
from bandit_gym._compute.records import Floats, Ints
from bandit_gym._flight.body_beliefs import Belief
from bandit_gym._flight.goals import GOAL_ACCELERATION
from bandit_gym.config import Config

from .._gains import Gain
from .pose_agent import PoseAgent, PoseGains, design_accelerations

INTERVALS = 10  # of constant acceleration; the first is one decision, and each is longer than the last
_DISTANCE, _ANGLE = 0.01, 0.03  # m and rad, at which the default gains ask for all that the valves can give
# The least ∫e² overshoots, as it brakes at 0.445 v²/a from the goal and needs 0.5 v²/a (Fuller, 1960).
_AIM = 0.75  # the share of the error that a plan is made for
_MOST_CHANGES = 4 * INTERVALS  # of the set of bounds that hold


class MpcGains(PoseGains):
    """These gains are all in s.

    Attributes:
        horizon: How far it plans ahead.
        position_time, attitude_time: The `response_time` of translation and of rotation. A longer one saves propellant.
        velocity_time, rate_time: Their `damping_time`.
    """

    _agent_name: ClassVar[str] = "mpc"

    horizon: Gain
    position_time: Gain
    velocity_time: Gain
    attitude_time: Gain
    rate_time: Gain

    @classmethod
    def for_config(cls, config: Config) -> "MpcGains":
        along, about = design_accelerations(config)
        quickest = config.step + config.vehicle.valve_delay
        moving, turning = (max(math.sqrt(each), quickest) for each in (_DISTANCE / along, _ANGLE / about))
        farthest = config.task.travel[1] if config.task.travel else config.length_scale
        return cls(
            horizon=2.5 * math.sqrt(farthest / along),
            position_time=moving,
            velocity_time=1.5 * moving,
            attitude_time=turning,
            rate_time=1.5 * turning,
            force_share=0.7 if config.vehicle.planar else 0.5,
            torque_share=0.3,
            rate_weight=1.0,
            valve_cost=0.01,
        )

    def _agent(self, env: Any) -> "MpcAgent":
        return MpcAgent(env, self)


class MpcAgent(PoseAgent):
    def __init__(self, env: Any, gains: MpcGains) -> None:
        super().__init__(env, gains)
        intervals = growing_intervals(self._period, gains.horizon)
        times = ((gains.position_time, gains.velocity_time), (gains.attitude_time, gains.rate_time))
        self._costs = np.array([condensed_cost(intervals, *each) for each in times])

    def _accelerations(self, errors: Floats, rate_errors: Floats, limits: Floats, belief: Belief) -> Floats:
        """The plan is relative to the goal, whose own acceleration takes its share of the limits."""
        goal = np.zeros_like(errors)
        goal[:, :3] = belief.goal[:, GOAL_ACCELERATION]
        problems = np.stack([-_AIM * errors, -rate_errors, -limits - goal, limits - goal], axis=2)
        return goal + first_inputs(self._costs, problems)


def growing_intervals(first: float, horizon: float) -> Floats:
    powers = np.arange(INTERVALS)
    if horizon <= INTERVALS * first:
        return np.full(INTERVALS, first)
    growth: Any = brentq(lambda factor: first * (factor**powers).sum() - horizon, 1.0, horizon / first)
    return first * growth**powers


def condensed_cost(intervals: Floats, response_time: float, damping_time: float) -> Floats:
    """Return [H G], for which the cost of the inputs u from the state x is uᵀHu + 2uᵀGx and a constant."""
    count, weights, price = len(intervals), np.diag([1.0, damping_time**2]), response_time**4
    state, cost = np.eye(2, count + 2, count), np.zeros((count + 2, count + 2))  # as functions of (u, x)
    for k, dt in enumerate(intervals):
        transition, effect = np.array([[1.0, dt], [0.0, 1.0]]), np.array([[0.5 * dt**2], [dt]])
        state = transition @ state + effect @ np.eye(1, count + 2, k)
        is_last = k == count - 1
        own = solve_discrete_are(transition, effect, dt * weights, dt * price) if is_last else dt * weights
        cost += state.T @ own @ state
        cost[k, k] += dt * price
    return cost[:count]


def first_inputs(costs: Floats, problems: Floats) -> Floats:
    """Solve each drone's six problems, given as the state and the least and the most input."""
    firsts, count = np.empty(problems.shape[:2]), costs.shape[1]
    work = (np.empty((count, count)), np.empty((3, count)), np.empty((2, count), np.int64))
    _solve_all(costs, problems, *work, firsts)
    return firsts


@kernel
def _solve_all(costs: Floats, problems: Floats, factor: Floats, vectors: Floats, indices: Ints, firsts: Floats) -> None:
    for env in range(len(firsts)):
        for axis in range(6):
            problem = problems[env, axis]
            is_fixed = problem[2] >= problem[3]
            firsts[env, axis] = problem[2] if is_fixed else _solve(costs[axis // 3], problem, factor, vectors, indices)


@inline
def _solve(cost: Floats, problem: Floats, factor: Floats, vectors: Floats, indices: Ints) -> float:
    """The primal active-set method (Nocedal and Wright, 2006, section 16.5). It starts from an input of zero."""
    count, low, high = len(cost), problem[2], problem[3]
    inputs, slope, step = vectors[0], vectors[1], vectors[2]
    held, free = indices[0], indices[1]  # −1 at the lower bound, and 1 at the upper
    for j in range(count):
        inputs[j] = min(max(0.0, low), high)
        held[j] = 0
    is_minimum = False  # over the free inputs
    for _ in range(_MOST_CHANGES):
        size = 0
        for j in range(count):
            slope[j] = cost[j, count] * problem[0] + cost[j, count + 1] * problem[1]
            for k in range(count):
                slope[j] += cost[j, k] * inputs[k]
            if not held[j]:
                free[size] = j
                size += 1
        if is_minimum:
            loosest = 0
            for j in range(count):
                loosest = j if held[j] * slope[j] > held[loosest] * slope[loosest] else loosest
            if held[loosest] * slope[loosest] <= 0.0:
                break
            held[loosest] = 0
            is_minimum = False
            continue
        _newton_step(cost, slope, free[:size], factor, step)
        share, blocked = 1.0, -1
        for j in range(size):
            room = (high if step[j] > 0.0 else low) - inputs[free[j]]
            if abs(room) < share * abs(step[j]):
                share, blocked = room / step[j], j
        for j in range(size):
            inputs[free[j]] += share * step[j]
        is_minimum = blocked < 0
        if not is_minimum:
            held[free[blocked]] = 1 if step[blocked] > 0.0 else -1
    return inputs[0]


@inline
def _newton_step(cost: Floats, slope: Floats, free: Ints, factor: Floats, step: Floats) -> None:
    """Solve H step = −slope over the free inputs, by Cholesky's factorisation."""
    for j in range(len(free)):
        for k in range(j + 1):
            total = cost[free[j], free[k]]
            for m in range(k):
                total -= factor[j, m] * factor[k, m]
            factor[j, k] = math.sqrt(total) if j == k else total / factor[k, k]
        step[j] = -slope[free[j]]
        for k in range(j):
            step[j] -= factor[j, k] * step[k]
        step[j] /= factor[j, j]
    for j in range(len(free) - 1, -1, -1):
        for k in range(j + 1, len(free)):
            step[j] -= factor[k, j] * step[k]
        step[j] /= factor[j, j]
