"""What PD and MPC share: errors in the body frame go in, and the accelerations that they ask for go to the valves."""

from typing import Any

import numpy as np

from bandit_gym._compute.blocks import Singles, gather
from bandit_gym._compute.records import Floats
from bandit_gym._compute.vectors import TINY
from bandit_gym._flight.allocators import effect_of
from bandit_gym._flight.body_beliefs import Belief, clear_rows
from bandit_gym._flight.commands import Commands, cancel_leaks, commands_for
from bandit_gym._flight.goals import GOAL_SPIN, GOAL_TURN, GOAL_VELOCITY
from bandit_gym._flight.thruster_effects import supply_share, units_of
from bandit_gym._io.errors import InputError
from bandit_gym._physics.valves import supply_left
from bandit_gym.config import Config
from bandit_gym.tasks._registry import holds_pose

from .._agent import ChainAgent, env_attribute
from .._gains import Gain, Gains

_MOST_OWED = 0.3  # of a firing; more would buy little accuracy with much propellant
# A twist asks for the changes of so many steps, since those of one would be lost in the valve rule's deadbands.
_LEAD_STEPS = np.repeat([30, 50], 3)


class PoseGains(Gains):
    """These gains turn a wanted acceleration into valves.

    Attributes:
        force_share, torque_share: The most that it asks for on each axis, as a share of what the valves can give there.
        rate_weight: The weight of an error of one firing's Δω, against one of its Δv.
        valve_cost: The price of an open valve, in squared firings. It sets the deadband.
    """

    force_share: Gain
    torque_share: Gain
    rate_weight: Gain
    valve_cost: Gain

    @classmethod
    def for_config(cls, config: Config) -> "PoseGains":
        """Return gains that follow from the accelerations of the config's design."""
        raise NotImplementedError


def reach_of(effects: Floats, supply: Floats | None = None) -> Floats:
    """Return the Δv and Δω that the valves give in one step along each axis, in the weaker of its two directions."""
    sides = np.stack([effects.clip(min=0.0), (-effects).clip(min=0.0)])
    totals = sides.sum(axis=-2)
    if supply is not None:
        totals *= supply_share(supply[:, :1], supply[:, 1:], totals / sides.max(axis=-2).clip(min=TINY))
    return totals.min(axis=0)


def design_accelerations(config: Config) -> tuple[float, float]:
    """Return the mean reach of the design, in m/s² and rad/s², with the droop that the config states."""
    vehicle, droop = config.vehicle, config.errors.droop
    supply = supply_left(droop, np.array([[1, 3]]))
    reach = reach_of(vehicle.impulses[None], supply)[0] / vehicle.step
    free = vehicle._freedoms
    return max(reach[:3][free[:3]].mean(), TINY), max(reach[3:][free[3:]].mean(), TINY)


class PoseAgent(ChainAgent):
    """It modulates the pulses' width where the valves and the actions allow that, and else searches the sets.

    What a whole step leaves undone is then owed in the next, so that the mean acceleration is the one it asks for.
    """

    _gives_changes = True

    def __init__(self, env: Any, gains: PoseGains) -> None:
        super().__init__(env)
        if not holds_pose(task := env_attribute(env, "task")):
            raise InputError(
                f"{gains._agent_name} flies straight to a pose, as on Pose and Track; on {task}, use potential"
            )
        self.gains = gains
        self._allocate_precisely(fine=0.0)
        vehicle = self.config.vehicle
        self._period = self._held_steps * vehicle.step
        self._design_reach = reach_of(vehicle.impulses)
        self._shares = np.repeat([gains.force_share, gains.torque_share], 3) * vehicle._freedoms
        bit, turn_bit = self._held_steps * units_of(vehicle)[::3]
        self._most_owed = _MOST_OWED * self._held_steps * units_of(vehicle)
        self._owed = np.zeros((0, 6))
        self._weights = (bit**-2, (gains.rate_weight / turn_bit) ** 2)

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = False
    ) -> tuple[Any, Any]:
        clear_rows(self._owed, episode_start)
        return super().predict(observation, state, episode_start, deterministic)

    def _choose(self, observations: Singles, deterministic: bool) -> Any:
        valves = super()._choose(observations, deterministic)
        if valves.ndim == 1:
            self._owed = np.clip(self._owed - effect_of(valves, self._spare), -self._most_owed, self._most_owed)
        else:
            self._owed[:] = 0.0
        return valves

    def _accelerations(self, errors: Floats, rate_errors: Floats, limits: Floats, belief: Belief) -> Floats:
        """Each has a row for each drone, with three columns for translation and three for rotation."""
        raise NotImplementedError

    def _wanted_accelerations(self, belief: Belief) -> Floats:
        offset, velocity, rate = (gather(belief.body, key, belief.size) for key in ("goal_offset", "velocity", "rate"))
        errors = np.hstack([offset, belief.goal[:, GOAL_TURN]])
        rate_errors = np.hstack([belief.goal[:, GOAL_VELOCITY] - velocity, belief.goal[:, GOAL_SPIN] - rate])
        reach = reach_of(belief.learned.mean, belief.learned.supply) if belief.learned else self._design_reach
        limits = np.broadcast_to(self._shares * reach / self.config.step, errors.shape)
        return self._accelerations(errors, rate_errors, limits, belief)

    def _changes(self, belief: Belief) -> Floats:
        return np.maximum(self._period, _LEAD_STEPS * self.config.step) * self._wanted_accelerations(belief)

    def _guide(self, belief: Belief) -> Commands:
        changes = self._period * self._wanted_accelerations(belief)
        self._owed = changes = changes + (self._owed if len(self._owed) == belief.size else 0.0)
        commands = commands_for(changes[:, :3], changes[:, 3:], *self._weights, self.gains.valve_cost)
        cancel_leaks(commands, belief, *self._weights)
        return commands
