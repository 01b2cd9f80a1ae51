"""The one batched simulator behind every face: valves → plant → navigator → task → observation."""

import functools
import math
import secrets
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from numpy.typing import NDArray

from bandit_gym._compute.blocks import LANES, allocate, gather, scatter
from bandit_gym._compute.random_numbers import drone_seeds
from bandit_gym._compute.threads import MAX_THREADS, Threads
from bandit_gym._envs.actions import make_actions
from bandit_gym._envs.observations import SCRATCH, SIZE
from bandit_gym._io.config_files import ConfigLike, load_config
from bandit_gym._io.errors import InputError, whole_number
from bandit_gym._physics.constants import MAX_RATE, MAX_SEED, STEPS_PER_SECOND
from bandit_gym._physics.dynamics import STATE_SIZE
from bandit_gym._physics.error_model import build_drones
from bandit_gym._physics.host import clearance, host_shape
from bandit_gym._physics.parameters import pack_parameters
from bandit_gym._physics.plant import DRONES
from bandit_gym._physics.sensors import Instruments, Readings
from bandit_gym._sim.navigation import believed_config, make_navigation
from bandit_gym._sim.navigators import NavigatorFactory, navigator_name
from bandit_gym._sim.neighbours import Neighbours
from bandit_gym._sim.outcomes import OUTCOME_NAMES, SUCCESSES, Outcome
from bandit_gym._sim.stages import ADVANCE, BELIEVE_TRUTH, BLOCKS_A_TURN, OBSERVE, SCORE, run_stages
from bandit_gym.tasks._registry import checked_task_id, default_steps, is_swarm, make_task
from bandit_gym.tasks._rules import MISSIONS, Rules, steps_in
from bandit_gym.tasks._scoring import begin_scoring, clear_missions, totals

Members = NDArray[np.int64]
_Work = Callable[..., int]  # `run_stages`, with all its arguments but those that say which blocks and which thread

NOBODY = np.empty(0, np.int64)
NO_LIMIT = 2**62
_MAX_INTERVAL = 600
_MAX_START = 1e4  # m and m/s
_BLOCKS_A_THREAD = 4 * BLOCKS_A_TURN  # with fewer, waking a thread takes longer than its share of the work
# For the stages that do not use them.
_NO_COMMANDS, _NO_REWARDS, _NO_OBSERVATIONS = np.empty(0, np.uint8), np.empty(0), np.empty((0, SIZE), np.float32)


class Simulator:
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
    ) -> None:
        self.task_id = checked_task_id(task)
        self.config = load_config(config, navigator_name(navigation) if callable(navigation) else navigation)
        self.size = batch_shape[0] if batch_shape else 1
        self.task = make_task(self.task_id, self.config)
        if self.size % self.task.group:
            raise InputError(f"{self.task_id} flies swarms of {self.task.group}; use bandit_gym.swarm.parallel_env")
        if (self.config.task.range or math.inf) < self.task.farthest_goal:
            raise InputError(
                f"config: task.range is {self.config.task.range:g} m, but {self.task_id} has a goal "
                f"{self.task.farthest_goal:g} m from the host; raise it, or leave it out"
            )
        self.decision_interval = whole_number("decision_interval", decision_interval, 1, _MAX_INTERVAL)
        self.threads = Threads(whole_number("threads", threads, 1, MAX_THREADS))
        self.limit_decisions(max_decisions)
        self.action_type = action_type
        self.actions = make_actions(action_type, self.config.vehicle, batch_shape)
        self.everyone = np.arange(self.size, dtype=np.int64)
        self.outcomes = np.zeros(self.size, np.int8)
        self.started = False
        self.parameters = pack_parameters(self.config, self.task.range, self.task.time_weight)
        believed = believed_config(self.config, self.task_id)
        self.instruments = Instruments(believed.sensors, self.size)
        self._seeds = self.everyone.astype(np.uint64) + np.uint64(secrets.randbits(63))
        self._episodes = np.zeros(self.size, np.int64)
        self.drones = allocate(DRONES, self.size)
        factory = navigation if callable(navigation) else None
        self.navigation = make_navigation(believed, self.instruments, factory, self.threads)
        self.missions = allocate(MISSIONS, self.size)
        self.neighbours = Neighbours(self.size, self.config.swarm) if is_swarm(self.task_id) else None
        self._blocks = np.arange(len(self.drones), dtype=np.int64)
        self._reversed_blocks = self._blocks[::-1].copy()
        self._scratches = allocate(SCRATCH, self.threads.count * LANES)
        self._observations: NDArray[np.float32] | None = None  # made by a step, and not yet handed out
        # Whether nothing in Python comes between the plant and the score.
        self._one_pass = not self.navigation.estimates and type(self.task).advance is Rules.advance

    def limit_decisions(self, count: int | None) -> None:
        """End episodes after this many decisions, if time is left. None is the config's limit, or else the task's."""
        if count is None:
            count = default_steps(self.task_id) if self.config.task.time_limit is None else NO_LIMIT
        self.max_decisions = count
        self.max_steps = min(count * self.decision_interval, self._time_limit())

    def _time_limit(self) -> int:
        """In steps. A limit that counts decisions would last longer the rarer they are, so the task's then holds."""
        if self.config.task.time_limit is not None:
            return steps_in(self.config.task.time_limit, 0.0)
        return default_steps(self.task_id) if self.decision_interval > 1 else NO_LIMIT

    def reset(self, members: Members, seed: int | Sequence[int | None] | None = None, state: Any = None) -> None:
        """Begin new episodes. Member i takes the seed `seed + i`, or else goes on in its own stream."""
        if not self.started and len(members) < self.size:
            raise ResetNeeded("the first reset must include every environment")
        group = self.task.group
        if group > 1 and (np.bincount(members // group) % group).any():
            raise InputError(f"a reset must include all {group} drones of a swarm, or none")
        seeded, seeds = self._checked_seeds(members, seed)
        starts = None if state is None else self._checked_starts(members, state)
        self._seeds[seeded], self._episodes[seeded] = seeds, 0
        self.restart(members, starts)
        self.started = True

    def restart(self, members: Members, starts: NDArray[np.float64] | None = None) -> None:
        """Begin the next episode of each of these members."""
        build_drones(self.drones, self.parameters, members, self._seeds, self._episodes)
        clear_missions(self.missions, members)
        self.task.begin(self.drones, self.missions, members)
        if starts is not None:
            scatter(self.drones, "state", members, starts)
            self.task.take_start(self.drones, self.missions, members)
        self.navigation.restart(self.drones, members)
        self.task.aim(self.missions, self.navigation.beliefs, members)
        begin_scoring(self.drones, self.missions, members)
        self.actions.restart(members)
        self.outcomes[members] = Outcome.RUNNING.value
        if self._observations is not None and len(members) < len(self._blocks):
            self._run_alone(self._work(OBSERVE, observations=self._observations), members // LANES)
        else:
            self._observations = None

    def step(self, action: Any, restarting: Members = NOBODY) -> tuple[NDArray[np.float64], int]:
        """Fly one decision, and update `outcomes`. Returns the rewards, and how many episodes have just ended.

        A member whose episode has ended stands still until it is restarted, as those in `restarting` then are.
        """
        self.require_start("step")
        rewards, ended = np.zeros(self.size), 0
        observations = np.empty((self.size, SIZE), np.float32)
        for left in reversed(range(self.decision_interval)):
            commands = self.actions.to_masks(action)
            # Each step begins with the blocks that the last one left in the cache.
            self._blocks, self._reversed_blocks = self._reversed_blocks, self._blocks
            stages = ADVANCE if self.navigation.estimates else ADVANCE | BELIEVE_TRUTH
            if not self._one_pass:
                self._run(self._work(stages, commands))
                self.navigation.update(self.drones)
                self.task.advance(self)
                if self.neighbours is not None:
                    self.neighbours.note_stowed(self.drones)
                stages = 0
            self._observations = None if left else observations
            stages |= SCORE if left else SCORE | OBSERVE
            try:
                ended += self._run(self._work(stages, commands, rewards, observations), NOBODY if left else restarting)
            except BaseException:  # after Ctrl-C they may be half made
                self._observations = None
                raise
        return rewards, ended

    def observe(self) -> NDArray[np.float32]:
        """A new array, which the simulator never touches again."""
        observations, self._observations = self._observations, None
        if observations is None:
            observations = np.empty((self.size, SIZE), np.float32)
            self._run(self._work(OBSERVE, observations=observations))
        if self.neighbours is not None:
            return self.neighbours.appended(observations, self.drones, self.navigation.beliefs)
        return observations

    def observe_some(self, members: Members) -> NDArray[np.float32]:
        """These rows of `observe()`. After a step, they cost nothing for the other members."""
        if self._observations is None or self.neighbours is not None:
            return self.observe()[members]
        return self._observations[members]

    def readings(self) -> Readings:
        """What the instruments say now. They change only with a step, however often they are read."""
        self.require_start("reading the sensors")
        return self.instruments.read(self.drones)

    def truth(self, field: str) -> NDArray[Any]:
        """A copy of one field of the true drones, with a row for each member."""
        self.require_start(f"reading {field}")
        return gather(self.drones, field, self.size)

    def summary(self, member: int) -> dict[str, Any]:
        """An episode's last `info`, were it to end now."""
        steps, firings, delta_v, closing_speed, at_timeout = totals(self.drones, self.missions, member)
        outcome = self.outcomes.item(member) or at_timeout
        return {
            "is_success": outcome in SUCCESSES,
            "outcome": OUTCOME_NAMES[outcome],
            "time_s": steps / STEPS_PER_SECOND,
            "firings": firings,
            "delta_v": delta_v,
            "closing_speed": closing_speed,
            **self.navigation.summary(member),
        }

    def require_start(self, doing: str) -> None:
        if not self.started:
            raise ResetNeeded(f"call reset() before {doing}")

    def _work(
        self,
        stages: int,
        commands: NDArray[np.uint8] = _NO_COMMANDS,
        rewards: NDArray[np.float64] = _NO_REWARDS,
        observations: NDArray[np.float32] = _NO_OBSERVATIONS,
    ) -> _Work:
        world = (self.drones, self.navigation.beliefs, self.missions, self.parameters, self.max_steps)
        return functools.partial(run_stages, stages, *world, commands, self.outcomes, rewards, observations)

    def _run_alone(self, work: _Work, blocks: NDArray[np.int64]) -> int:
        return work(blocks, np.zeros(1, np.int64), self._scratches, 0)

    def _run(self, work: _Work, restarting: Members = NOBODY) -> int:
        """Do it on every block, and restart these members. Returns how many episodes have ended."""
        count = min(self.threads.count, len(self._blocks) // _BLOCKS_A_THREAD)
        if count < 2:
            return self._run_and_restart(work, self._blocks, restarting)
        # Restarting is Python's work. The caller does it, on blocks of its own, while the others get on with the rest.
        own = np.zeros(len(self._blocks), np.bool_)
        own[restarting // LANES] = True
        if 2 * np.count_nonzero(own) * count > len(own):  # too many to leave to one thread
            ended = self._run(work)
            self.restart(restarting)
            return ended
        shared = functools.partial(work, self._blocks[~own[self._blocks]], np.zeros(1, np.int64), self._scratches)
        others = [functools.partial(shared, thread) for thread in range(1, count)]
        jobs = [lambda: self._run_and_restart(work, own.nonzero()[0], restarting) + shared(0), *others]
        return sum(self.threads.run(jobs))

    def _run_and_restart(self, work: _Work, blocks: NDArray[np.int64], members: Members) -> int:
        ended = self._run_alone(work, blocks)
        if len(members):
            self.restart(members)
        return ended

    def _checked_seeds(self, members: Members, seed: Any) -> tuple[Members, NDArray[np.uint64]]:
        if seed is None:
            return members[:0], np.empty(0, np.uint64)
        group = self.task.group
        count = self.size // group
        if not isinstance(seed, list | tuple | range | np.ndarray):
            first = whole_number("seed", seed, 0, MAX_SEED + 1 - count)
            seeded, seeds = members, (members // group).astype(np.uint64) + np.uint64(first)
        elif len(seed) != self.size:
            raise InputError(f"a list of seeds needs one for each of {self.size} environments, not {len(seed)}")
        else:
            seeded = np.array([member for member in members if seed[member] is not None], np.int64)
            seeds = np.array([whole_number("seed", seed[m // group * group], 0, MAX_SEED) for m in seeded], np.uint64)
        return seeded, drone_seeds(seeds, seeded % group)

    def _checked_starts(self, members: Members, state: Any) -> NDArray[np.float64]:
        try:
            given = np.asarray(state).astype(np.float64, casting="same_kind")
        except (TypeError, ValueError):
            raise InputError("the start state must be an array of numbers") from None
        if given.shape not in ((STATE_SIZE,), (self.size, STATE_SIZE)):
            raise InputError(
                f"the start state must have shape ({STATE_SIZE},) or ({self.size}, {STATE_SIZE}): position, "
                f"velocity, quaternion (x, y, z, w) and body rate; it has {given.shape}"
            )
        starts = np.broadcast_to(given, (self.size, STATE_SIZE))[members]
        if not np.isfinite(starts).all():
            raise InputError("the start state holds NaN or infinity")
        if np.abs(starts).max(initial=0) > _MAX_START or (np.linalg.norm(starts[:, 10:], axis=1) > MAX_RATE).any():
            raise InputError(f"the start state is beyond {_MAX_START:g} m, {_MAX_START:g} m/s or {MAX_RATE:g} rad/s")
        lengths = np.linalg.norm(starts[:, 6:10], axis=1, keepdims=True)
        if (np.abs(lengths - 1) > 0.05).any():
            raise InputError("the start state's quaternion (items 6 to 9: x, y, z, w) must have length 1")
        starts[:, 6:10] /= lengths
        if any(clearance(host_shape(self.config), position_H) < -1e-9 for position_H in starts[:, :3].tolist()):
            raise InputError("the start state's position is inside the host or its rod")
        self.task.check_starts(starts[:, :3])
        return starts
