"""The stages of an environment that are flight software, without its world."""

from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from bandit_gym._compute.blocks import fill
from bandit_gym._compute.records import Floats
from bandit_gym._flight.encoders import BLANK_COLUMNS, encode
from bandit_gym._physics.outcomes import GoalKind, Mode
from bandit_gym._physics.valve_masks import to_valves
from bandit_gym._sim.simulator import Simulator
from bandit_gym._stages.calibration import Calibration
from bandit_gym._stages.commands import ValveCommands
from bandit_gym._stages.goals import WholeGoals, set_goal_states
from bandit_gym._stages.learned_effects import LearnedEffects, ShownEffects
from bandit_gym._stages.observation import layout_of
from bandit_gym._stages.thruster_learning import ThrusterLearning
from bandit_gym.config import Config
from bandit_gym.tasks._registry import holds_pose, task_config

from .._registry import Builder
from .limits import Brake


class Goal(NamedTuple):
    state: Floats  # of which most tasks take only the position
    kind: GoalKind


class Chain:
    """From a belief to duties. The `batch` holds the belief, and the agent is told of the `agents_config`."""

    def __init__(
        self, build: Builder, task: str, config: Config, agents_config: Config, interface: dict[str, Any], model: Any
    ) -> None:
        self.batch = batch = Simulator(task, config, (), thruster_model=model, **interface)
        fill(batch.drones, "mode", np.array([Mode.FLYING.value]))
        self._build, self._layout = build, layout_of(task, batch.config)
        world = task_config(task, agents_config)
        self._env = SimpleNamespace(config=world, task=task, _layout=batch.layout, **interface)
        self._brakes_env = SimpleNamespace(
            **vars(self._env) | {"_layout": self._layout, "observation_type": "estimate"}
        )
        self._learning, self._showing, self._commanding = (
            [stage for stage in batch.stages if isinstance(stage, kinds)]
            for kinds in (ThrusterLearning, (LearnedEffects, WholeGoals), (ValveCommands, Calibration))
        )
        self.reset()

    def reset(self) -> None:
        batch = self.batch
        self.agent: Any = self._build(self._env, 0)
        self._brake = Brake(self._brakes_env)
        fill(batch.beliefs, "propellant", np.ones(1))
        for stage in self._learning:
            stage.model.reset(batch.everyone)  # pyright: ignore[reportAttributeAccessIssue]
        for stage in self._commanding:
            stage.restart(batch, batch.everyone)

    def learn(self) -> None:
        for stage in self._learning:
            stage.step(self.batch)

    def duties(self, goal: Goal, brakes: bool) -> Floats:
        """Return each valve's share of the coming period."""
        batch = self.batch
        if holds_pose(batch.task_id):
            set_goal_states(batch.world, batch.everyone, goal.state[None])
        fill(batch.missions, "goal_H", goal.state[None, :3])
        fill(batch.missions, "goal_kind", np.array([goal.kind.value]))
        for stage in self._showing:
            stage.step(batch)
        common = np.empty((1, self._layout.common_size), np.float32)
        encode(batch.everyone, batch.beliefs, batch.valve_beliefs, batch.missions, common, BLANK_COLUMNS)
        seen = batch.with_appended_fields(common, batch.everyone)
        if brakes and seen.shape[1] < self._layout.size:  # the brake reads a thruster model that the agent does not
            seen = np.hstack([seen, ShownEffects(batch).observe(batch, batch.everyone)])
        if not brakes and batch.observation_type != "estimate":
            seen = batch.layout.of(seen)
        batch.action = (self._brake if brakes else self.agent).predict(seen[0], deterministic=True)[0]
        for stage in self._commanding[: 1 if brakes else None]:
            stage.step(batch)
        valves = to_valves(batch.commands, batch.config.vehicle.valve_count)[0]
        return valves * (1.0 if batch.duties is None else batch.duties[0])
