"""The stage in which the learner's action becomes commands to the valves."""

from typing import Any

from bandit_gym._compute.records import Ints
from bandit_gym._flight.actions import GUIDED, Actions, make_actions
from bandit_gym._flight.allocators import SetSearch
from bandit_gym._flight.velocity_actions import Demands, VelocityActions
from bandit_gym._stages.base import Batch, Stage
from bandit_gym._stages.learned_effects import thruster_effects
from bandit_gym.tasks._registry import TASKS, has_attitude_goal, holds_pose


def demands_of(task_id: str) -> Demands:
    return Demands(TASKS[task_id].needs_camera, holds_pose(task_id), has_attitude_goal(task_id))


class ValveCommands(Stage):
    def __init__(self, batch: Batch) -> None:
        self.actions: Actions
        if batch.action_type in GUIDED:
            believed = (batch.beliefs, batch.valve_beliefs, batch.missions)
            demands = demands_of(batch.task_id)
            self.actions = VelocityActions(batch.config, batch.shape, batch.action_type, demands, *believed)
        else:
            self.actions = make_actions(batch.action_type, batch.config.vehicle, batch.shape)

    def restart(self, batch: Batch, envs: Ints) -> None:
        self.actions.restart(envs)
        self.resume(batch)

    def resume(self, batch: Batch) -> None:
        if isinstance(self.actions, VelocityActions):
            self.actions.goals = batch.goals

    def step(self, batch: Batch) -> None:
        if batch.thrusters is not None and isinstance(self.actions, VelocityActions):
            needs_all = batch.config.vehicle._lags or isinstance(self.actions.allocator, SetSearch)
            self.actions.use_effects(batch.effects, thruster_effects(batch) if needs_all else None)
        batch.commands = self.actions.to_masks(batch.action)
        if batch.duties is not None:
            batch.duties[:] = 1.0 if self.actions.duties is None else self.actions.duties

    def state_arrays(self) -> dict[str, Any]:
        return self.actions.state_arrays()
