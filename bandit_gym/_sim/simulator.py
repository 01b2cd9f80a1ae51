"""The one batched simulator behind every API, which takes a batch through its stages."""

import contextlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from numpy.typing import NDArray

from bandit_gym._compute.blocks import Keys, Singles, gather
from bandit_gym._compute.records import Floats, Ints
from bandit_gym._compute.threads import MAX_THREADS
from bandit_gym._compute.vectors import ZERO
from bandit_gym._config.files import ConfigLike, load_config, with_thruster_model
from bandit_gym._config.navigators import navigator_name
from bandit_gym._flight.guidance import GuidanceLayout
from bandit_gym._io.errors import InputError, whole_number
from bandit_gym._physics.host_motion import LAST_ATTITUDE, UNTURNED
from bandit_gym._physics.sensors import Readings
from bandit_gym._physics.vehicle import ValveBlock
from bandit_gym._sim.snapshots import Backup, Snapshot, Stores, restore_snapshot
from bandit_gym._sim.step import STAGES
from bandit_gym._stages.base import NO_LIMIT, NO_TERMS, NOT_ENCODED, Batch, InfoColumns, Stage
from bandit_gym._stages.commands import ValveCommands
from bandit_gym._stages.compiled import with_joint_passes
from bandit_gym._stages.episodes import NewEpisodes, checked_vehicles, totals
from bandit_gym._stages.learned_effects import ShownEffects
from bandit_gym._stages.navigation import Navigation
from bandit_gym._stages.navigator_protocol import NavigatorFactory
from bandit_gym._stages.observation import CommonObservation, layout_of
from bandit_gym._stages.starts import checked_seeds, checked_starts, start_rows
from bandit_gym.config import ThrusterModel
from bandit_gym.tasks._registry import checked_task_id, default_steps, limit_in_steps, task_config

NOBODY = np.empty(0, np.int64)
MAX_ENVS = 2**20
_MAX_INTERVAL = 600


class Simulator(Batch):
    """A batch with its stages. It is plain data, so it copies and pickles mid-flight."""

    def __init__(
        self,
        task: str,
        config: ConfigLike,
        batch_shape: tuple[int, ...],
        max_decisions: int | None = NO_LIMIT,
        action_type: str = "binary",
        navigation: str | NavigatorFactory | None = None,
        decision_interval: int = 1,
        threads: int = 1,
        observation_type: str = "estimate",
        thruster_model: Any = None,
        disturbance: Any = None,
    ) -> None:
        task_id = checked_task_id(task, may_import=True)
        world = load_config(config, navigator_name(navigation) if callable(navigation) else navigation)
        world = task_config(task_id, with_thruster_model(world, thruster_model))
        super().__init__(task_id, world, batch_shape, whole_number("threads", threads, 1, MAX_THREADS))
        self.action_type = action_type
        self.disturbance = disturbance
        self.observation_type = observation_type
        self.navigator_factory = navigation if callable(navigation) else None
        if not isinstance(thruster_model, str | Mapping | ThrusterModel):
            self.regressor = thruster_model
        if self.size % self.rules.group:
            raise InputError(f"{task_id} flies swarms of {self.rules.group}; use bandit_gym.swarm.parallel_env")
        self.decision_interval = whole_number("decision_interval", decision_interval, 1, _MAX_INTERVAL)
        self.limit_decisions(max_decisions)
        self.layout = layout_of(task_id, world, observation_type)
        self.stages = [kind(self) for kind in STAGES if kind.is_needed(self)]
        self.navigator_factory = None  # it need not pickle
        self.actions = self.stage(ValveCommands).actions
        self.navigation = self.stage(Navigation)
        self._common = self.stage(CommonObservation)
        self.may_raise = any(stage.may_raise for stage in self.stages)
        self.started = False
        self._noise_may_switch = False  # at the next step, after a restore
        self.after_step: Callable[[Floats], None] | None = None  # is given the rewards of the decision so far
        self._backup = Backup()
        # A call that does nothing would still be felt in the step of a single environment.
        self._steppers = with_joint_passes(self, self._stages_with("step"))
        self._observers = self._stages_with("observe")
        self._summarisers = self._stages_with("summary")

    def _stages_with(self, method: str) -> list[Stage]:
        return [stage for stage in self.stages if getattr(type(stage), method) is not getattr(Stage, method)]

    def limit_decisions(self, count: int | None) -> None:
        """End episodes after this many decisions, if time is left. None is the config's limit, or else the task's."""
        limit, usual = limit_in_steps(self.task_id, self.config), default_steps(self.task_id)
        if count is None:
            count = usual if limit is None else NO_LIMIT
        # A limit that counts decisions would last longer the rarer they are, so the task's own then holds.
        own = usual if self.decision_interval > 1 else NO_LIMIT
        self.max_decisions = count
        self.max_steps = min(count * self.decision_interval, limit or own)

    def reset(
        self, envs: Ints, seed: int | Sequence[int | None] | None = None, state: Any = None, vehicle: Any = None
    ) -> None:
        """Begin new episodes. Sub-environment i takes the seed `seed + i`, or else goes on in its own stream."""
        if not self.started and len(envs) < self.size:
            raise ResetNeeded("the first reset must include every environment")
        group = self.rules.group
        if group > 1 and (np.bincount(envs // group) % group).any():
            raise InputError(f"a reset must include all {group} drones of a swarm, or none")
        seeded, seeds = checked_seeds(seed, envs, self.size, group)
        starts = None if state is None else checked_starts(self, start_rows(state, self.size)[envs])
        vehicles = None if vehicle is None else checked_vehicles(vehicle, envs, self.size, group)
        episodes = self.stage(NewEpisodes)
        with self.all_or_nothing():
            episodes.seed(seeded, seeds)
            if vehicles is not None:
                episodes.choose_vehicles(self, vehicles, self.started)
            self.restart(envs, starts)
        self.started = True

    def restart(self, envs: Ints, starts: Floats | None = None) -> None:
        """Begin the next episode of each of these sub-environments."""
        self.starts = starts
        for stage in self.stages if len(envs) else ():
            stage.restart(self, envs)

    def step(self, action: Any, restarting: Ints = NOBODY, terms: Floats = NO_TERMS) -> tuple[Floats, int]:
        """Fly one decision, and update `outcomes`. Returns the rewards, and how many episodes have just ended.

        A drone whose episode has ended stands still until it is restarted, as those in `restarting` then are.
        Any `terms` gain a row for each of the `reward_terms`, and in a last one the task's own costs.
        """
        self.require_start("step")
        if not self.may_raise:
            return self._decide(action, restarting, terms)
        with self.all_or_nothing():
            return self._decide(action, restarting, terms)

    def _decide(self, action: Any, restarting: Ints, terms: Floats) -> tuple[Floats, int]:
        self.actions.decide(action)
        if self._noise_may_switch:
            self.stage(NewEpisodes).switch_noise(self)
            self._noise_may_switch = False
        self.action, self.terms = action, terms
        self.rewards = np.zeros(self.size)
        ended = 0
        for left in reversed(range(self.decision_interval)):
            self.ends_decision, self.ended = not left, 0
            self.encoded = NOT_ENCODED if left else np.empty(self._common.shape, np.float32)
            for stage in self._steppers:
                stage.step(self)
            ended += self.ended
            if self.after_step is not None:
                self.after_step(self.rewards)
                if self.outcomes.all():
                    break
        self.action = None
        if len(restarting):
            self.restart(restarting)
        return self.rewards, ended

    def observe(self, envs: Ints | None = None) -> Singles:
        """Return the observations of these sub-environments or of all, in an array that is never touched again."""
        envs = self.everyone if envs is None else envs
        whole = self._common.fields(self, envs)
        if self._observers:
            whole = self.with_appended_fields(whole, envs)
        return self.layout.of(whole) if isinstance(self.layout, GuidanceLayout) else whole

    def estimates(self) -> Singles:
        """Return what `observation_type="estimate"` would show, even in the middle of a decision."""
        encoded, self.encoded = self.encoded, NOT_ENCODED
        common = self._common.fields(self, self.everyone)
        self.encoded = encoded
        whole = self.with_appended_fields(common, self.everyone)
        if self.thrusters is None or ShownEffects.is_needed(self):
            return whole
        return np.hstack([whole, ShownEffects(self).observe(self, self.everyone)])

    def with_appended_fields(self, common: Singles, envs: Ints) -> Singles:
        parts = [stage.observe(self, envs) for stage in self._observers]
        return np.hstack([common, *(part for part in parts if part is not None)])

    def summary(self, env: int) -> dict[str, Any]:
        """Return an episode's `info`."""
        summary = {}
        for stage in self._summarisers:
            summary |= stage.summary(self, env)
        return summary

    def info(self) -> InfoColumns:
        return {key: column for stage in self.stages for key, column in stage.info(self).items()}

    def truths(self) -> InfoColumns:
        self.require_start("reading the truth")
        return {key: column for stage in self.stages for key, column in stage.truths(self).items()}

    def stores(self) -> Stores:
        arrays = {name: getattr(self, name) for name in self.STATE}
        for stage in self.stages:
            arrays |= stage.state_arrays()
        return {name: parts if isinstance(parts, list) else [parts] for name, parts in arrays.items()}

    def restore(self, snapshot: Snapshot, seed: int | Sequence[int | None] | None = None) -> None:
        seeded, seeds = checked_seeds(seed, self.everyone, self.size, self.rules.group)
        restore_snapshot(self, snapshot)
        if len(seeded):
            self.stage(NewEpisodes).seed_noise(seeded, seeds)
        self._noise_may_switch = True
        for stage in self.stages:
            stage.resume(self)
        self.started = True

    @contextlib.contextmanager
    def all_or_nothing(self) -> Iterator[None]:
        """If a user's code fails inside, everything is as it was before."""
        try:
            with self._backup.of(self) if self.may_raise else contextlib.nullcontext():
                yield
        except BaseException:
            self.encoded = NOT_ENCODED
            self._noise_may_switch = True
            raise

    def readings(self) -> Readings:
        """Return what the instruments say now. That changes only with a step, however often they are read."""
        self.require_start("reading the sensors")
        return self.instruments.read(self.drones, self.size, self.duties)

    def truth(self, field: str) -> NDArray[Any]:
        """Return a copy of one field of the true drones or of their valves, with a row for each drone."""
        self.require_start(f"reading {field}")
        return gather(self.valves if field in ValveBlock.__annotations__ else self.drones, field, self.size)

    def host_states(self) -> Floats:
        self.require_start("reading the host")
        return self.hosts[:, :LAST_ATTITUDE].copy() if len(self.hosts) else np.tile((*UNTURNED, *ZERO), (self.size, 1))

    def decisions(self, env: int) -> int:
        """Count the decisions that an episode has taken. Its last may be cut short."""
        return -(-totals(self.drones, env)[0] // self.decision_interval)

    def episode_seeds(self) -> Keys | None:
        return self.stage(NewEpisodes).present_seeds(self)

    def require_start(self, doing: str) -> None:
        if not self.started:
            raise ResetNeeded(f"call reset() before {doing}")
