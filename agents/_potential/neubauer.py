"""Neubauer's controller: each valve is tested by itself, and drones of a swarm keep clear of each other."""

import math
from typing import Any

from bandit_gym._compute.blocks import LANES, Blocks, get3, put3
from bandit_gym._compute.jit import kernel
from bandit_gym._compute.records import Floats
from bandit_gym._compute.vectors import (
    Z_AXIS,
    add_scaled,
    cross,
    dot,
    norm,
    perpendicular,
    scale,
    unit,
    vec3,
)
from bandit_gym._flight.body_beliefs import Belief, BodyBlock
from bandit_gym._flight.commands import Commands
from bandit_gym._flight.scales import impulse_bit, scales_of
from bandit_gym._flight.slowing import NO_SLOWING
from bandit_gym._physics.outcomes import GoalKind

from .._agent import ChainAgent
from ..design import Design, design_for_errors
from ..primitives import Avoidance, ByGoal, CameraPointing, DistanceKeeping
from .agent import PotentialGains, default_gains
from .fields import follow_fields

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


class NeubauerAgent(ChainAgent):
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
        self._design = design
        self._adaptive = adaptive
        self._sizes = (self.config.length_scale, max(design.speed / _SPEED, 1.0), vehicle.planar)
        keeping = DistanceKeeping(design.speed) + Avoidance(
            _AVOIDED_RADIUS * self.config.length_scale, design.speed / 2
        )
        docking = PotentialGains.shared(_DOCK)._scaled_to(self.config)
        docking = default_gains(_DOCK, self.config) if scales_of(self.config).coarse else docking
        self.velocity = ByGoal(docking.docking_field(vehicle.radius), keeping, keeping)
        # Scarritt's field has a half under the root.
        self.rate = CameraPointing(math.sqrt(2) * design.rate, vehicle.camera_axis)

    def _guide(self, belief: Belief) -> Commands:
        sigma = self._held_steps * self._design.sigma  # a valve that is held for k steps costs k firings
        commands = follow_fields(self.velocity, self.rate, belief, (1.0, self._design.k_omega, sigma), NO_SLOWING)
        if belief.neighbours is not None and belief.neighbours.size:
            _add_neighbours(belief.body, belief.neighbours.copy(), self._sizes, commands)
        return commands


@kernel
def _add_neighbours(
    bodies: Blocks[BodyBlock], neighbours: Floats, sizes: tuple[float, float, bool], commands: Commands
) -> None:
    """Add Σ w |v_relative − μ r̂|² to the potential of each command.

    Neubauer's w is k/r at any range, and r̂ points straight away from the neighbour. Then the whole swarm presses
    each drone off its sphere. So our w falls to zero at a reach, and the push runs mostly across the line to the goal.
    """
    length, speed, planar = sizes
    for env in range(len(neighbours)):
        b, i = env // LANES, env % LANES
        docking = bodies[b].goal_kind[GoalKind.DOCK.value, i] > 0.0
        reach = length * (_DOCKING_REACH if docking else _REACH)
        to_goal = unit(get3(bodies[b].goal_offset, i))
        for rank in range(neighbours.shape[1]):
            neighbour = neighbours[env, rank]
            away, velocity, present = scale(-1.0, vec3(neighbour)), vec3(neighbour[3:]), neighbour[6]
            weight = present * _STIFFNESS * length * max(1.0 / max(norm(away), 0.1) - 1.0 / reach, 0.0)
            along = dot(away, to_goal)
            across = add_scaled(away, -along, to_goal)
            if norm(across) < _IN_LINE * abs(along):  # or else drones without errors would queue there for good
                across = scale(_IN_LINE * abs(along), cross(Z_AXIS, to_goal) if planar else perpendicular(to_goal))
            parting = unit(add_scaled(across, _ALONG_GOAL * along, to_goal))
            wanted = add_scaled(velocity, speed * _PARTING_SPEED, parting)
            costates = commands[b].velocity_costate
            put3(costates, i, add_scaled(get3(costates, i), 2.0 * weight, wanted))
            commands[b].velocity_weight[i] += weight
