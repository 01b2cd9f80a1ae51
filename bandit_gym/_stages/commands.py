"""The stage in which the learner's action becomes commands to the valves."""

from typing import Any

from bandit_gym._compute.records import Ints
from bandit_gym._flight.actions import VELOCITY, Actions, make_actions
from bandit_gym._flight.velocity_actions import VelocityActions
from bandit_gym._stages.base import Batch, Stage
from bandit_gym._stages.learned_effects import thruster_effects
from bandit_gym.tasks._registry import TASKS


class ValveCommands(Stage):
    def __init__(self, batch: Batch) -> None:
        self.actions: Actions
        if batch.action_type == VELOCITY:
            believed = (batch.beliefs, batch.valve_beliefs, batch.missions)
            self.actions = VelocityActions(batch.config, batch.shape, TASKS[batch.task_id].needs_camera, *believed)
        else:
            self.actions = make_actions(batch.action_type, batch.config.vehicle, batch.shape)

    def restart(self, batch: Batch, envs: Ints) -> None:
        self.actions.restart(envs)

    def step(self, batch: Batch) -> None:
        if batch.thrusters is not None and isinstance(self.actions, VelocityActions):
            self.actions.use_effects(
                batch.effects, thruster_effects(batch).mean if batch.config.vehicle._lags else None
            )
        batch.commands = self.actions.to_masks(batch.action)
        if batch.duties is not None:
            batch.duties[:] = 1.0 if self.actions.duties is None else self.actions.duties

    def state_arrays(self) -> dict[str, Any]:
        return self.actions.state_arrays()
