"""The stages that call the NumPy methods of a task, and the checks of all that those return."""

from types import MappingProxyType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bandit_gym._compute.blocks import Bytes, Singles, gather, scatter
from bandit_gym._compute.records import Floats, Ints
from bandit_gym._config.navigators import TRUTH
from bandit_gym._io.errors import InputError, suggest
from bandit_gym._physics.dynamics import STATE_SIZE
from bandit_gym._physics.outcomes import TRUNCATIONS, GoalKind, Mode, Outcome
from bandit_gym._stages.base import Batch, InfoColumns, Stage
from bandit_gym._stages.drone_view import DroneView, checked_rows, read_only
from bandit_gym._stages.goals import set_goal_states
from bandit_gym._stages.starts import checked_starts, checked_states
from bandit_gym.config import Config
from bandit_gym.tasks._rules import Rules, World
from bandit_gym.tasks._scoring import foresee_outcomes
from bandit_gym.tasks._task import REWARD_TERMS, Task, metric_names, pieces, replaces

_METHODS = ("initial_state", "reset", "update", "goal", "goal_state", "outcome")
_KINDS = ("reward", "cost", "metric", "observation")
_TRUNCATES = np.isin(np.arange(len(Outcome)), list(TRUNCATIONS))


class OwnStarts(Stage):
    may_raise = True

    def __init__(self, batch: Batch) -> None:
        methods = batch.task_methods = NumpyMethods(batch.task, batch.config, batch.rules, batch.size)
        batch.reward_terms = (*REWARD_TERMS, *methods.rewards)
        batch.metrics = methods.metrics

    @staticmethod
    def is_needed(batch: Batch) -> bool:
        return replaces(batch.task, *_METHODS) or any(pieces(batch.task, kind) for kind in _KINDS)

    def restart(self, batch: Batch, envs: Ints) -> None:
        if batch.starts is None and replaces(batch.task, "initial_state"):
            states = batch.task_methods.initial_states(batch.world, envs)
            batch.starts = checked_starts(batch, states, f"{batch.task.__name__}.initial_state")


class OwnGoals(Stage):
    is_needed = OwnStarts.is_needed

    def restart(self, batch: Batch, envs: Ints) -> None:
        batch.task_methods.restart(batch.world, envs)

    def step(self, batch: Batch) -> None:
        batch.task_methods.advance(batch.world)


class OwnRules(Stage):
    is_needed = OwnStarts.is_needed

    def step(self, batch: Batch) -> None:
        batch.task_methods.judge(batch.max_steps)


class OwnRewards(Stage):
    is_needed = OwnStarts.is_needed

    def __init__(self, batch: Batch) -> None:
        self._methods: NumpyMethods = batch.task_methods

    def step(self, batch: Batch) -> None:
        views, self._methods.views = self._methods.views, None
        if views:
            self._methods.pay(views[0], batch.outcomes, batch.rewards, batch.terms[len(REWARD_TERMS) :])
            if batch.ends_decision or batch.ended:
                self._methods.report(*views, batch.outcomes)

    def state_arrays(self) -> dict[str, Any]:
        return {f"task {name}": array for name, array in self._methods.state_arrays().items()}

    def observe(self, batch: Batch, envs: Ints) -> Singles | None:
        return self._methods.observations[envs] if self._methods.observations.size else None

    def summary(self, batch: Batch, env: int) -> dict[str, Any]:
        return {name: values.item(env) for name, values in batch.metrics.items()}

    def info(self, batch: Batch) -> InfoColumns:
        return {name: values.copy() for name, values in batch.metrics.items()}


class NumpyMethods:
    """Whatever reaches an observation is called on the beliefs, and whatever reaches a score on the truth."""

    def __init__(self, task: type[Task], config: Config, rules: Rules, size: int) -> None:
        self._task, self._config, self._rules = task(config.model_copy(update={"faults": ()})), config, rules
        self._own = {method for method in _METHODS if replaces(task, method)}
        self.rewards, self._costs, self._metrics, self._observations = (pieces(task, kind) for kind in _KINDS)
        self.total_costs = np.zeros(size)  # of each episode
        self.metrics = {name: np.zeros(size) for name in metric_names(task)}
        self.observations = np.zeros((size, sum(piece.size for piece in self._observations.values())), np.float32)
        self.views: tuple[DroneView, DroneView] | None = None  # the truth and the beliefs of the drones in this step
        self._blank = {name: np.asarray(value) for name, value in self._task.memory.items()}
        for name, blank in self._blank.items():
            if blank.dtype.kind not in "biuf" or not np.isfinite(blank).all():
                raise InputError(f"{task.__name__}.memory[{name!r}] must be a finite number, or an array of them")
        # That of the truth, and that of the beliefs if they differ.
        self._memories = [
            {name: np.repeat(blank[None], size, axis=0) for name, blank in self._blank.items()}
            for _ in range(1 if config.navigation == TRUTH else 2)
        ]

    def state_arrays(self) -> dict[str, NDArray[Any]]:
        memories = {f"memory {i} {name}": each[name] for i, each in enumerate(self._memories) for name in each}
        metrics = {f"metric {name}": each for name, each in self.metrics.items()}
        return memories | metrics | {"own": self.observations, "costs": self.total_costs}

    def initial_states(self, world: World, envs: Ints) -> Floats:
        drawn = DroneView(world, self._config.vehicle, envs, believed=False)
        return self._result("initial_state", drawn, (STATE_SIZE,))

    def restart(self, world: World, envs: Ints) -> None:
        for memory in self._memories:
            for name, blank in self._blank.items():
                memory[name][envs] = blank
        for values in (*self.metrics.values(), self.total_costs):
            values[envs] = 0.0
        truth, belief = self._remembering("reset", world, envs)
        self._aim(belief)
        self.report(truth, belief, np.zeros(world.size, np.int8))

    def advance(self, world: World) -> None:
        """Update the memories and the goals, after the compiled rules."""
        self.views = None
        envs = np.flatnonzero(gather(world.drones, "mode", world.size) != Mode.FROZEN.value)
        if not len(envs):
            return
        truth, belief = self._remembering("update", world, envs)
        self._aim(belief)
        self.views = truth, belief

    def judge(self, max_steps: int) -> None:
        """Give the verdicts, before the scoring."""
        if self.views and self._own & {"goal", "outcome"}:
            self._judge(self.views[0], max_steps)

    def pay(self, truth: DroneView, outcomes: Bytes, rewards: Floats, terms: Floats) -> None:
        """After the scoring. `terms` has a row for each reward of the task's own, and a last one for the cost."""
        envs = truth._envs
        truth._outcome = read_only(outcomes[envs])
        for row, name in enumerate(self.rewards):
            term = self._result(name, truth)
            rewards[envs] += term
            self.metrics["task_reward"][envs] += term
            if terms.size:
                terms[row, envs] += term
        for name in self._costs:
            cost = self._result(name, truth)
            self.total_costs[envs] += cost
            if terms.size:
                terms[-1, envs] += cost

    def report(self, truth: DroneView, belief: DroneView, outcomes: Bytes) -> None:
        """Bring the metrics and the observations up to date."""
        envs, column = truth._envs, 0
        truth._outcome = read_only(outcomes[envs])
        for name in self._metrics:
            self.metrics[name][envs] = self._result(name, truth)
        for name, (_, size, scale) in self._observations.items():
            x = self._result(name, belief, (size,))
            length = np.sqrt(np.einsum("ij,ij->i", x, x))
            self.observations[envs, column : column + size] = x / (length + (scale or 1.0))[:, None]
            column += size

    def _remembering(self, method: str, world: World, envs: Ints) -> tuple[DroneView, DroneView]:
        """The truth and the beliefs, after a method that may change their memories."""
        truth, belief = (DroneView(world, self._config.vehicle, envs, believed) for believed in (False, True))
        for view, memory in zip((truth, belief), self._memories, strict=False):
            view.memory = {name: values[envs] for name, values in memory.items()}
            if method in self._own:
                self._call(method, view)
                self._keep(view, memory)
            view.memory = MappingProxyType({name: read_only(values) for name, values in view.memory.items()})
        if len(self._memories) == 1:
            belief.memory = truth.memory
        return truth, belief

    def _keep(self, view: DroneView, memory: dict[str, NDArray[Any]]) -> None:
        for name in view.memory.keys() ^ memory.keys():
            hint = suggest(str(name), memory) if memory else f"declare it as memory = {{{name!r}: 0.0}}"
            raise InputError(f"{view._method} changes which keys the memory has, by {name!r}; {hint}")
        for name, kept in memory.items():
            label = f"{view._method} sets memory[{name!r}] to"
            values = checked_rows(view.memory[name], view, kept.shape[1:], label)
            if not np.can_cast(values.dtype, kept.dtype, "same_kind"):
                raise InputError(f"{label} {values.dtype}, but it begins as {kept.dtype}; for real numbers write 0.0")
            kept[view._envs] = view.memory[name] = values.astype(kept.dtype)

    def _aim(self, belief: DroneView) -> None:
        if "goal_state" in self._own:
            states = self._result("goal_state", belief, (STATE_SIZE,))
            set_goal_states(belief._world, belief._envs, checked_states(states, self._config, belief._method))
        elif "goal" in self._own:
            goals_H, missions, envs = self._result("goal", belief, (3,)), belief._world.missions, belief._envs
            if self._config.vehicle.planar and np.abs(goals_H[:, 2]).max(initial=0.0) > 1e-9:
                raise InputError(f"{belief._method} leaves the plane z = 0, in which a planar vehicle stays")
            offsets = goals_H - self._config.dock_position
            kinds = np.where(
                np.einsum("ij,ij->i", offsets, offsets) < 1e-12, GoalKind.DOCK.value, GoalKind.WAYPOINT.value
            )
            changed = (goals_H != belief.goal) @ np.ones(3) > 0
            scatter(missions, "goal_H", envs[changed], goals_H[changed])
            scatter(missions, "goal_kind", envs[changed], kinds[changed])

    def _judge(self, truth: DroneView, max_steps: int) -> None:
        (drones, _, missions, *_), envs, group = truth._world, truth._envs, self._rules.group
        before = np.empty(len(envs), np.int8)
        foresee_outcomes(drones, missions, self._rules.scoring, max_steps, envs, before)
        if "goal" in self._own and group == 1:
            elsewhere = gather(missions, "goal_kind", truth._rows) != GoalKind.DOCK.value
            before[(before == Outcome.DOCKED.value) & elsewhere] = Outcome.INCOMPLETE.value
        truth._outcome = read_only(before)
        after = checked_rows(self._call("outcome", truth), truth, (), f"{truth._method} returns")
        if after.dtype.kind not in "iu" or after.min() < 0 or after.max() >= len(Outcome):
            raise InputError(
                f"{truth._method} must return Outcomes, such as np.where(done, Outcome.SUCCEEDED, drones.outcome)"
            )
        after = np.where(after == Outcome.RUNNING.value, before, after)
        if not after.any():
            return
        truncates = _TRUNCATES[after]
        if (truncates & ~_TRUNCATES[before]).any():
            raise InputError(f"{truth._method} returns TIMEOUT or HELD for a drone whose time has not run out")
        terminates = (after != Outcome.RUNNING.value) & ~truncates
        aborted = ~terminates & np.isin(envs // group, envs[terminates] // group)
        scatter(missions, "at_timeout", envs[truncates], after[truncates])
        scatter(missions, "verdict", envs[terminates], after[terminates])
        scatter(missions, "verdict", envs[aborted], Outcome.ABORTED.value)

    def _call(self, method: str, view: DroneView) -> Any:
        view._method, view._draws = f"{type(self._task).__name__}.{method}", 0
        return getattr(self._task, method)(view)

    def _result(self, method: str, view: DroneView, shape: tuple[int, ...] = ()) -> Floats:
        answer = self._call(method, view)
        return checked_rows(answer, view, shape, f"{view._method} returns").astype(np.float64, copy=False)
