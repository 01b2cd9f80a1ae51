"""The one batched simulator behind every API: valves → plant → navigator → task → observation."""

import contextlib
import secrets
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded

from bandit_gym._compute.blocks import LANES, Singles, scatter
from bandit_gym._compute.records import Floats, Ints
from bandit_gym._compute.threads import MAX_THREADS, Threads
from bandit_gym._config.files import ConfigLike, load_config
from bandit_gym._config.navigators import navigator_name
from bandit_gym._flight.actions import VELOCITY, Actions, make_actions
from bandit_gym._flight.encoders import observe_hosts, observe_readings
from bandit_gym._flight.missions import MissionBlock, clear_missions
from bandit_gym._flight.neighbours import Neighbours
from bandit_gym._flight.velocity_actions import VelocityActions
from bandit_gym._io.errors import InputError, whole_number
from bandit_gym._physics.error_model import build_drones
from bandit_gym._physics.host import host_shape
from bandit_gym._physics.host_motion import NO_HOSTS
from bandit_gym._physics.outcomes import Outcome
from bandit_gym._physics.parameters import parameters_of
from bandit_gym._physics.sensors import Instruments
from bandit_gym._physics.valve_masks import Masks
from bandit_gym._physics.vehicle import DroneBlock
from bandit_gym._sim.general_plant import GeneralPlant, needs_general_plant
from bandit_gym._sim.hosts import Hosts
from bandit_gym._sim.inspection import Inspection
from bandit_gym._sim.navigation import believed_config, make_navigation
from bandit_gym._sim.navigator_protocol import NavigatorFactory
from bandit_gym._sim.observation_types import layout_of
from bandit_gym._sim.passes import NO_COMMANDS, NO_OBSERVATIONS, NO_REWARDS, NO_TERMS, Passes
from bandit_gym._sim.reset_arguments import checked_seeds, checked_starts, start_rows
from bandit_gym._sim.snapshots import Backup, Snapshot, Stores, restore_snapshot
from bandit_gym.tasks._numpy_methods import NumpyMethods, has_numpy_methods
from bandit_gym.tasks._registry import TASKS, checked_task_id, default_steps, is_swarm, limit_in_steps, make_rules
from bandit_gym.tasks._rules import Rules, World
from bandit_gym.tasks._scoring import begin_scoring
from bandit_gym.tasks._task import REWARD_TERMS

NOBODY = np.empty(0, np.int64)
NO_LIMIT = 2**62
MAX_ENVS = 2**20
_MAX_INTERVAL = 600
PROGRESS = 10.0  # the reward for each metre, with velocity actions


class Simulator(Inspection):
    """A batch of independent episodes of one task. It is plain data, so it copies and pickles mid-flight."""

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
    ) -> None:
        self.task_id = checked_task_id(task, may_import=True)
        self.config = load_config(config, navigator_name(navigation) if callable(navigation) else navigation)
        self.size = size = batch_shape[0] if batch_shape else 1
        scored = self.config
        if action_type == VELOCITY and scored.reward.progress is None:
            scored = scored.model_copy(update={"reward": scored.reward.model_copy(update={"progress": PROGRESS})})
        self.rules: Rules = make_rules(self.task_id, scored)
        if size % self.rules.group:
            raise InputError(f"{self.task_id} flies swarms of {self.rules.group}; use bandit_gym.swarm.parallel_env")
        self.decision_interval = whole_number("decision_interval", decision_interval, 1, _MAX_INTERVAL)
        self.threads = Threads(whole_number("threads", threads, 1, MAX_THREADS))
        self.limit_decisions(max_decisions)
        self.observation_type, self.layout = observation_type, layout_of(self.task_id, self.config, observation_type)
        self.everyone = np.arange(size, dtype=np.int64)
        self.outcomes = np.zeros(size, np.int8)
        self.started = False
        self.after_step: Callable[[Floats], None] | None = None  # is given the rewards of the decision so far
        self.parameters = parameters_of(self.config).packed()
        general = needs_general_plant(self.config)
        self.plant = GeneralPlant(self.config, self.parameters, size, self.threads.count) if general else None
        believed = believed_config(self.config, self.task_id)
        self.instruments = Instruments(believed, size)
        self.navigation = make_navigation(
            believed, self.instruments, navigation if callable(navigation) else None, self.threads
        )
        self.hosts = Hosts(self.config, size) if self.config.host._has_attitude else None
        self.drones = DroneBlock.allocate(size, valves=self.config.vehicle.valve_count)
        self.missions = MissionBlock.allocate(size)
        self.world = World(self.drones, self.navigation.beliefs, self.missions, size)
        self.action_type, self.actions = action_type, self._actions_of(action_type, batch_shape)
        self._estimate_layout = layout_of(self.task_id, self.config)
        self.neighbours = Neighbours(size, self.config.swarm) if is_swarm(self.task_id) else None
        kind = TASKS[self.task_id]
        self.methods = NumpyMethods(kind, self.config, self.rules, size) if has_numpy_methods(kind) else None
        self.reward_terms = (*REWARD_TERMS, *(self.methods.rewards if self.methods else ()))
        self._seeds = self.everyone.astype(np.uint64) + np.uint64(secrets.randbits(63))
        self._episodes = np.zeros(size, np.int64)
        self._backup = Backup()
        on_truth, scoring = not self.navigation.estimates, self.rules.scoring
        self._passes = Passes(
            self.world,
            self.hosts.truth if self.hosts else NO_HOSTS,
            self.parameters,
            scoring,
            self.plant,
            on_truth,
            self.outcomes,
            self._estimate_layout,
            self.threads,
        )
        self._steps_per_second = 1 / self.config.vehicle.step
        self._observed_shape = (0 if observation_type == "readings" else size, self._estimate_layout.common_size)
        self._observations: Singles | None = None  # made by a step, and not yet handed out
        # Whether nothing in Python comes between the plant and the score.
        staged = self.navigation.estimates or self.methods or self.hosts or self.instruments.cameras
        self._one_pass = not staged and type(self.rules).advance is Rules.advance

    def _actions_of(self, action_type: str, batch_shape: tuple[int, ...]) -> Actions:
        if action_type == VELOCITY:
            return VelocityActions(self.task_id, self.config, batch_shape, self.world)
        return make_actions(action_type, self.config.vehicle, batch_shape)

    def limit_decisions(self, count: int | None) -> None:
        """End episodes after this many decisions, if time is left. None is the config's limit, or else the task's."""
        limit, usual = limit_in_steps(self.task_id, self.config), default_steps(self.task_id)
        if count is None:
            count = usual if limit is None else NO_LIMIT
        # A limit that counts decisions would last longer the rarer they are, so the task's own then holds.
        own = usual if self.decision_interval > 1 else NO_LIMIT
        self.max_decisions = count
        self.max_steps = min(count * self.decision_interval, limit or own)

    def reset(self, envs: Ints, seed: int | Sequence[int | None] | None = None, state: Any = None) -> None:
        """Begin new episodes. Sub-environment i takes the seed `seed + i`, or else goes on in its own stream."""
        if not self.started and len(envs) < self.size:
            raise ResetNeeded("the first reset must include every environment")
        group = self.rules.group
        if group > 1 and (np.bincount(envs // group) % group).any():
            raise InputError(f"a reset must include all {group} drones of a swarm, or none")
        seeded, seeds = checked_seeds(seed, envs, self.size, group)
        starts = None if state is None else self._checked_starts(start_rows(state, self.size)[envs], "the start state")
        with self.all_or_nothing():
            self._seeds[seeded], self._episodes[seeded] = seeds, 0
            self.restart(envs, starts)
        self.started = True

    def restart(self, envs: Ints, starts: Floats | None = None) -> None:
        """Begin the next episode of each of these sub-environments."""
        methods = self.methods if len(envs) else None
        build_drones(self.drones, self.parameters, envs, self._seeds, self._episodes)
        if self.plant:
            self.plant.restart(self.drones, envs)
        clear_missions(self.missions, envs)
        self.rules.begin(self.drones, envs)
        if self.hosts:
            self.hosts.restart(self.drones, envs)
        if starts is None and methods and (own := methods.initial_states(self.world, envs)) is not None:
            starts = self._checked_starts(own, f"{TASKS[self.task_id].__name__}.initial_state")
        if starts is not None:
            scatter(self.drones, "state", envs, starts)
            self.rules.take_start(self.drones, envs)
        self._expose(envs)
        self.navigation.restart(self.drones, envs)
        self.rules.aim(self.world, envs)
        if methods:
            methods.restart(self.world, envs)
        self._begin_scoring(envs)
        self.actions.restart(envs)
        self.outcomes[envs] = Outcome.RUNNING.value
        if self._observations is not None and len(envs) < len(self.drones):
            self._passes.run_on(envs // LANES, 0, self.max_steps, NO_COMMANDS, NO_REWARDS, self._observations)
        else:
            self._observations = None

    def _expose(self, envs: Ints) -> None:
        hosts = (self.hosts.truth, self.hosts.reported) if self.hosts else (NO_HOSTS, NO_HOSTS)
        for camera in self.instruments.cameras:
            camera.expose(self.drones, envs, *hosts)

    def _begin_scoring(self, envs: Ints) -> None:
        if self.hosts:
            self.hosts.aim(self.world, self.rules.scoring, envs, beginning=True)
        else:
            begin_scoring(self.drones, self.missions, self.rules.scoring, envs)

    def step(self, action: Any, restarting: Ints = NOBODY, terms: Floats = NO_TERMS) -> tuple[Floats, int]:
        """Fly one decision, and update `outcomes`. Returns the rewards, and how many episodes have just ended.

        A drone whose episode has ended stands still until it is restarted, as those in `restarting` then are.
        Any `terms` gain a row for each of the `reward_terms`, and in a last one the task's own costs.
        """
        self.require_start("step")
        if self.methods is None:
            return self._decide(action, restarting, terms)
        with self.all_or_nothing():
            return self._decide(action, restarting, terms)

    def _decide(self, action: Any, restarting: Ints, terms: Floats) -> tuple[Floats, int]:
        rewards, ended = np.zeros(self.size), 0
        self.actions.decide(action)
        for left in reversed(range(self.decision_interval)):
            commands = self.actions.to_masks(action)
            if self.plant and self.actions.duties is not None:
                self.plant.duties[:] = self.actions.duties
            observations = NO_OBSERVATIONS if left else np.empty(self._observed_shape, np.float32)
            self._observations = None
            if self._one_pass:
                ended += self._passes.run(self.max_steps, commands, rewards, observations, terms)
            else:
                ended += self._step_in_stages(commands, rewards, observations, terms, last=not left)
            self._observations = None if left else observations
            if self.after_step is not None:
                self.after_step(rewards)
                if self.outcomes.all():
                    break
        if len(restarting):
            self.restart(restarting)
        return rewards, ended

    def _step_in_stages(
        self, commands: Masks, rewards: Floats, observations: Singles, terms: Floats, last: bool
    ) -> int:
        if self.hosts:
            self.hosts.turn(self.drones)
        self._passes.run(self.max_steps, commands, NO_REWARDS, NO_OBSERVATIONS)
        self._expose(self.everyone)
        self.navigation.update(self.drones, self.plant and self.plant.duties)
        self.rules.advance(self.world)
        if self.neighbours is not None:
            self.neighbours.search.note_stowed(self.drones)
        views = self.methods and self.methods.advance(self.world, self.max_steps)
        if self.hosts:
            self.hosts.aim(self.world, self.rules.scoring, self.everyone)
        ended = self._passes.run(self.max_steps, NO_COMMANDS, rewards, observations, terms)
        if self.methods and views:
            self.methods.pay(views[0], self.outcomes, rewards, terms[len(REWARD_TERMS) :])
            if last or ended:
                self.methods.report(*views, self.outcomes)
        return ended

    def observe(self) -> Singles:
        """A new array, which the simulator never touches again."""
        common, self._observations = self._observations, None
        if self.observation_type == "readings":
            common = observe_readings(self.layout, self.readings(), self.missions, self.config)
        elif common is None:
            common = np.empty(self._observed_shape, np.float32)
            self._passes.run(self.max_steps, NO_COMMANDS, NO_REWARDS, common)
        parts = [common]
        if self.neighbours is not None and self.observation_type != "readings":
            parts.append(self.neighbours.observe(self.drones, self.navigation.beliefs))
        if self.hosts:
            in_body_frame = self.observation_type != "readings"
            parts.append(observe_hosts(self.navigation.beliefs, self.hosts.reported, in_body_frame))
        if self.methods and self.methods.observations.size:
            parts.append(self.methods.observations)
        whole = common if len(parts) == 1 else np.hstack(parts)
        return self.layout.of(whole) if self.observation_type == "guidance" else whole

    def observe_some(self, envs: Ints) -> Singles:
        """These rows of `observe()`. After a step, they cost nothing for the other sub-environments."""
        plain = self.observation_type == "estimate" and self.layout.size == self.layout.common_size
        return self._observations[envs] if plain and self._observations is not None else self.observe()[envs]

    def stores(self) -> Stores:
        own = {"drones": self.drones, "missions": self.missions, "outcomes": self.outcomes}
        own |= {"seeds": self._seeds, "episodes": self._episodes, **self.actions.state_arrays()}
        own |= self.plant.state_arrays() if self.plant else {}
        own |= {"hosts": self.hosts.truth, "reports": self.hosts.reported} if self.hosts else {}
        own |= {f"camera {index}": camera.instants for index, camera in enumerate(self.instruments.cameras)}
        if self.neighbours is not None:
            own["stowed"] = self.neighbours.search.stowed
        if self.methods:
            own |= {f"task {name}": array for name, array in self.methods.state_arrays().items()}
        return {name: [array] for name, array in own.items()} | self.navigation.stores()

    def restore(self, snapshot: Snapshot) -> None:
        restore_snapshot(self, snapshot)
        if self.plant and self.action_type != "box":
            self.plant.duties[:] = 1.0
        self._begin_scoring(self.everyone)  # its shaping may be another
        self._observations, self.started = None, True

    @contextlib.contextmanager
    def all_or_nothing(self) -> Iterator[None]:
        """If a task's own method fails inside, everything is as it was before."""
        try:
            with self._backup.of(self) if self.methods else contextlib.nullcontext():
                yield
        except BaseException:
            self._observations = None
            raise

    def _checked_starts(self, rows: Floats, name: str) -> Floats:
        starts = checked_starts(rows, host_shape(self.config), name)
        self.rules.check_starts(starts[:, :3])
        return starts
