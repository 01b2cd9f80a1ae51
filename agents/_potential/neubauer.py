"""Neubauer's controller: each valve is tested by itself, and drones of a swarm keep clear of each other."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bandit_gym._compute.jit import kernel
from bandit_gym._compute.vectors import (
    Z_AXIS,
    add_scaled,
    cross,
    dot,
    norm,
    perpendicular,
    scale,
    store3,
    sub,
    unit,
    vec3,
)
from bandit_gym._flight.scales import scales_of
from bandit_gym._flight.valve_rule import impulse_bit
from bandit_gym._physics.outcomes import GoalKind
from bandit_gym._physics.valve_masks import Masks

from .._agent import Agent
from .._host_frame import in_host_frame
from ..design import Design, design_for_errors
from ..primitives import Avoidance, ByGoal, CameraPointing, DistanceKeeping
from .agent import PotentialGains, default_gains

_DOCK = "Bandit/Dock-v0"
_SPEED = 0.035  # m/s: μ_H
_AVOIDED_RADIUS = 0.8  # m
_MARGIN = 0.7  # of the task's tolerances, since neighbours and estimates take some of them

# The inter-vehicle potential.
_STIFFNESS = 2.0  # k_I [m]
_PARTING_SPEED = 0.012  # μ_I [m/s]
_REACH, _DOCKING_REACH = 2.2, 0.7  # m
_ALONG_GOAL = 0.1  # what is left of a push along the line to the goal
_IN_LINE = 0.02  # rad from that line, within which a push turns aside


class NeubauerAgent(Agent):
    """This agent is Neubauer's potential controller, whose gains follow from chosen steady-state errors.

    It points the camera at the host, and decides for each valve separately whether to fire. It reaches standoffs and
    waypoints on Neubauer's distance-keeping field, and docks on Scarritt and Swartwout's field. In a swarm, it also
    steers away from its neighbours.

    Args:
        env: A single, vector or swarm environment.
        design: The constants from `design_for_errors`. The default is designed for 70% of the task's position and
            pointing tolerances.
        adaptive: Whether to scale each valve's nominal force and torque by the thrust scale factor that the navigator
            estimates. It defaults to `False`.
    """

    def __init__(self, env: Any, design: Design | None = None, *, adaptive: bool = False) -> None:
        super().__init__(env)
        task, vehicle = self.config.task, self.config.vehicle
        if design is None:
            error = _MARGIN * task.tolerance
            # A vehicle with coarser firings needs steeper fields.
            speed = max(_SPEED, 16 * impulse_bit(vehicle) * (1 + error) / error)
            design = design_for_errors(vehicle, error, _MARGIN * task.pointing_tolerance, speed)
        self._design, self._adaptive = design, adaptive
        self._sizes = (self.config.length_scale, max(design.speed / _SPEED, 1.0), vehicle.planar)
        keeping = DistanceKeeping(design.speed) + Avoidance(
            _AVOIDED_RADIUS * self.config.length_scale, design.speed / 2
        )
        docking = PotentialGains.shared(_DOCK)._scaled_to(self.config)
        docking = default_gains(_DOCK, self.config) if scales_of(self.config).coarse else docking
        self.velocity = ByGoal(docking.docking_field(vehicle.radius), keeping, keeping)
        self.rate = CameraPointing(
            math.sqrt(2) * design.rate, vehicle.camera_axis
        )  # Scarritt's has a half under the root
        # A valve that is held for k steps costs k firings.
        self._impulses, self._sigma = self._vehicle.impulses, self._held_steps * design.sigma

    def _choose(self, observations: NDArray[np.float32], deterministic: bool) -> Masks:
        observations = in_host_frame(self._anticipation.ahead(observations), self._layout.columns)
        seen, design = self._decode(observations), self._design
        errors, weights = seen.velocity - self.velocity(seen), np.ones(len(observations))
        if seen.neighbour_present.size:
            neighbours = (seen.neighbour_positions, seen.neighbour_velocities, seen.neighbour_present)
            _add_neighbours(*neighbours, seen.goal_offset, seen.goal_kind, self._sizes, errors, weights)
        masks = np.empty(len(observations), np.uint32)
        rate_errors = seen.rate - self.rate(seen)
        gains = seen.gains.copy() if self._adaptive else np.ones(seen.gains.shape)
        _test_valves(errors, weights, rate_errors, gains, self._impulses, design.k_omega, self._sigma, masks)
        return masks


@kernel
def _add_neighbours(
    offsets: Any,
    velocities: Any,
    present: Any,
    goal_offsets: Any,
    goal_kinds: Any,
    sizes: tuple[float, float, bool],
    errors: Any,
    weights: Any,
) -> None:
    """Add Σ w |v_relative − μ r̂|² to the potential, as its share of the weighted error and of the weight.

    Neubauer's w is k/r at any range, and r̂ points straight away from the neighbour. Then the whole swarm presses
    each drone off its sphere. So our w falls to zero at a reach, and the push runs mostly across the line to the goal.
    """
    length, speed, planar = sizes
    for i in range(len(errors)):
        docking = goal_kinds[i, GoalKind.DOCK.value] > 0.0
        reach, to_goal = length * (_DOCKING_REACH if docking else _REACH), unit(vec3(goal_offsets[i]))
        for j in range(present.shape[1]):
            away = scale(-1.0, vec3(offsets[i, j]))
            weight = present[i, j] * _STIFFNESS * length * max(1.0 / max(norm(away), 0.1) - 1.0 / reach, 0.0)
            along = dot(away, to_goal)
            across = add_scaled(away, -along, to_goal)
            if norm(across) < _IN_LINE * abs(along):  # or else drones without errors would queue there for good
                across = scale(_IN_LINE * abs(along), cross(Z_AXIS, to_goal) if planar else perpendicular(to_goal))
            parting = unit(add_scaled(across, _ALONG_GOAL * along, to_goal))
            error = sub(scale(-1.0, vec3(velocities[i, j])), scale(speed * _PARTING_SPEED, parting))
            store3(errors[i], add_scaled(vec3(errors[i]), weight, error))
            weights[i] += weight


@kernel
def _test_valves(
    errors: Any, weights: Any, rate_errors: Any, gains: Any, impulses: Any, k_omega: float, sigma: float, masks: Masks
) -> None:
    """Fire valve k if ΔΦ_k + σ < 0."""
    for i in range(len(masks)):
        mask = 0
        for k in range(len(impulses)):
            push, turn = scale(gains[i, k], vec3(impulses[k])), scale(gains[i, k], vec3(impulses[k, 3:]))
            change = 2.0 * dot(vec3(errors[i]), push) + weights[i] * dot(push, push)
            change += k_omega * (2.0 * dot(vec3(rate_errors[i]), turn) + dot(turn, turn))
            mask |= (change + sigma < 0.0) << k
        masks[i] = mask
