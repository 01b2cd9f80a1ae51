"""What a stage is, and the batch of episodes that all stages work on."""

import functools
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from bandit_gym._compute.blocks import LANES, Singles
from bandit_gym._compute.records import Floats, Ints, Packed
from bandit_gym._compute.threads import Threads
from bandit_gym._flight.actions import GUIDED
from bandit_gym._flight.beliefs import BeliefBlock, ValveBeliefBlock
from bandit_gym._flight.body_beliefs import effects_of
from bandit_gym._flight.goals import NO_GOALS
from bandit_gym._flight.missions import MissionBlock
from bandit_gym._physics.host_motion import NO_HOSTS
from bandit_gym._physics.parameters import parameters_of
from bandit_gym._physics.plant import NO_SPANS
from bandit_gym._physics.sensors import Instruments
from bandit_gym._physics.vehicle import DroneBlock, LeakBlock, ValveBlock, designed_mounts
from bandit_gym.config import Config
from bandit_gym.tasks._registry import TASKS, believed_config, make_rules
from bandit_gym.tasks._rules import Rules, World
from bandit_gym.tasks._scoring import Scoring
from bandit_gym.tasks._task import REWARD_TERMS

InfoColumns = dict[str, NDArray[Any]]

NO_LIMIT = 2**62
NO_TERMS = np.empty((0, 0))
NOT_ENCODED = np.empty((0, 0), np.float32)
PROGRESS = 10.0  # the reward for each metre, with velocity and twist actions

_Kind = TypeVar("_Kind", bound="Stage")


class Batch:
    """Independent episodes of one task: all that their stages share."""

    STATE = ("drones", "valves", "beliefs", "valve_beliefs", "missions", "outcomes")
    action_type = "binary"
    observation_type = "estimate"
    regressor: Any = None  # the user's thruster model
    disturbance: Any = None  # the user's function
    navigator_factory: Any = None  # the user's, in place of the one that the config names

    def __init__(self, task_id: str, config: Config, shape: tuple[int, ...], threads: int = 1) -> None:
        self.task_id = task_id
        self.task = TASKS[task_id]
        self.config = config
        self.shape = shape  # () for a single environment, or (size,)
        self.size = size = shape[0] if shape else 1
        self.everyone = np.arange(size, dtype=np.int64)
        self.threads = Threads(threads, -(-size // LANES))
        self.max_steps = NO_LIMIT
        self.stages: list[Stage] = []
        self.parameters = parameters_of(config).packed()

        # The state.
        valves = config.vehicle.valve_count
        self.drones = DroneBlock.allocate(size)
        self.valves = ValveBlock.allocate_each(size, valves)
        self.beliefs = BeliefBlock.allocate(size)
        self.valve_beliefs = ValveBeliefBlock.allocate_each(size, valves)
        self.valve_beliefs["gain"][:] = 1.0
        self.missions = MissionBlock.allocate(size)
        self.outcomes = np.zeros(size, np.int8)
        self.world = World(self.drones, self.beliefs, self.missions, size)

        # What goes into the present step or restart, and what comes out.
        self.starts: Floats | None = None  # the states that a restart is given
        self.action: Any = None
        self.commands = np.zeros(size, np.uint32)
        self.ends_decision = True
        self.rewards = np.zeros(size)
        self.terms = NO_TERMS  # if not empty, a row for each of the `reward_terms`, and a last for the task's costs
        self.encoded = NOT_ENCODED  # the common fields of the estimate, until they are handed out
        self.ended = 0  # how many episodes ended in this step

        # What an optional stage replaces when it is built. One block stands for all, so these cost nothing unused.
        self.mounts = designed_mounts(config.vehicle, 1)
        self.leaks = LeakBlock.allocate_each(1, valves)
        self.spans = NO_SPANS  # between the switches of the valves; without them, a command holds for the step
        self.duties: Floats | None = None  # the length of each commanded pulse, in steps
        self.wiring: Any = None  # the valve that each command goes to, if any wires may be crossed
        self.thrusters: Any = None  # the thruster model, unless the design is trusted
        self.firing_samples: Any = None  # a navigator's method that gives the model its samples, in place of the IMU
        self.effects = effects_of(config.vehicle.impulses)  # as the allocator believes them
        self.hosts = self.host_reports = NO_HOSTS
        self.goals = NO_GOALS
        self.reward_terms: tuple[str, ...] = REWARD_TERMS
        self.metrics: dict[str, Floats] = {}
        self.task_methods: Any = None

    def stage(self, kind: type[_Kind]) -> _Kind:
        return next(stage for stage in self.stages if isinstance(stage, kind))

    @functools.cached_property
    def rules(self) -> Rules:
        config = self.config
        if self.action_type in GUIDED and config.reward.progress is None:
            config = config.model_copy(update={"reward": config.reward.model_copy(update={"progress": PROGRESS})})
        return make_rules(self.task_id, config)

    @functools.cached_property
    def scoring(self) -> Packed[Scoring]:
        return self.rules.scoring

    @functools.cached_property
    def instruments(self) -> Instruments:
        return Instruments(believed_config(self.config, self.task_id), self.size)


class Stage:
    """One part of the world. A subclass replaces the methods that it needs, and keeps no reference to the batch."""

    may_raise = False  # whether it runs a user's code after the state has changed, so that a step needs a backup

    def __init__(self, batch: Batch) -> None:
        pass

    @staticmethod
    def is_needed(batch: Batch) -> bool:
        return True

    def restart(self, batch: Batch, envs: Ints) -> None:
        """Begin an episode in these sub-environments."""

    def step(self, batch: Batch) -> None:
        """Advance every sub-environment that still flies."""

    def relaunch(self, batch: Batch, envs: Ints) -> None:
        """Go on with drones that have been on the dock in the middle of an episode, and have just been let go."""

    def resume(self, batch: Batch) -> None:
        """Go on from a snapshot that has just been restored."""

    def state_arrays(self) -> dict[str, Any]:
        """Return its own state for snapshots: blocks, or arrays with a row for each sub-environment."""
        return {}

    def observe(self, batch: Batch, envs: Ints) -> Singles | None:
        """Return the columns that it appends to the observation, with a row for each of these sub-environments."""

    def summary(self, batch: Batch, env: int) -> dict[str, Any]:
        """Return what it adds to one episode's `info`."""
        return {}

    def info(self, batch: Batch) -> InfoColumns:
        """Return the same keys as new arrays, for a numeric `info`."""
        return {}

    def truths(self, batch: Batch) -> InfoColumns:
        """Return what it adds to a privileged `info`, which puts `true_` before each key."""
        return {}
