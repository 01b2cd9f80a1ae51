"""The one batched simulator behind every face: valves → plant → navigator → task → observation."""

import secrets
from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.envs.registration import load_env_creator
from gymnasium.error import ResetNeeded
from numpy.typing import NDArray

from bandit_gym._actions import make_actions
from bandit_gym._blocks import allocate, gather, scatter
from bandit_gym._config_loading import ConfigLike, load_config
from bandit_gym._constants import MAX_RATE, OUTCOME_NAMES, STEPS_PER_SECOND, SUCCESSES, Outcome
from bandit_gym._contact import clearance
from bandit_gym._dynamics import STATE_SIZE
from bandit_gym._error_model import build_drones
from bandit_gym._errors import InputError, whole_number
from bandit_gym._navigation import believed_config, make_navigation
from bandit_gym._navigators import NavigatorFactory, navigator_name
from bandit_gym._observation import SCRATCH, SIZE, observe
from bandit_gym._parameters import pack_parameters
from bandit_gym._plant import DRONES, advance
from bandit_gym._sensors import Instruments, Readings
from bandit_gym._tasks import TASKS, checked_task_id
from bandit_gym._tasks.mission import MISSIONS, Task
from bandit_gym._tasks.scoring import begin_scoring, score, totals

Members = NDArray[np.int64]

NO_LIMIT = 2**62
MAX_SEED = 2**64 - 1
_TIMEOUT = Outcome.TIMEOUT.value
_MAX_START = 1e4  # m and m/s


class Simulator:
    """A batch of independent episodes of one task. It is plain data, so it copies and pickles mid-flight."""

    def __init__(
        self,
        task: str,
        config: ConfigLike,
        batch_shape: tuple[int, ...],
        max_steps: int = NO_LIMIT,
        action_type: str = "binary",
        navigation: str | NavigatorFactory | None = None,
    ) -> None:
        self.task_id = checked_task_id(task)
        self.config = load_config(config, navigator_name(navigation) if callable(navigation) else navigation)
        self.size = batch_shape[0] if batch_shape else 1
        self.max_steps = max_steps
        self.action_type = action_type
        self.actions = make_actions(action_type, batch_shape)
        self.everyone = np.arange(self.size, dtype=np.int64)
        self.outcomes = np.zeros(self.size, np.int8)
        self.started = False
        task_object: Any = load_env_creator(TASKS[self.task_id].entry_point)
        self._task: Task = task_object
        self._parameters = pack_parameters(self.config)
        believed = believed_config(self.config, self.task_id)
        self.instruments = Instruments(believed.sensors, self.size)
        self._seeds = self.everyone.astype(np.uint64) + np.uint64(secrets.randbits(63))
        self._episodes = np.zeros(self.size, np.int64)
        self.drones = allocate(DRONES, self.size)
        self.navigation = make_navigation(believed, self.instruments, navigation if callable(navigation) else None)
        self.missions = allocate(MISSIONS, self.size)
        self._scratch = allocate(SCRATCH, 1)

    def reset(self, members: Members, seed: int | Sequence[int | None] | None = None, state: Any = None) -> None:
        """Begin new episodes. Member i takes the seed `seed + i`, or else goes on in its own stream."""
        if not self.started and len(members) < self.size:
            raise ResetNeeded("the first reset must include every environment")
        seeded, seeds = self._checked_seeds(members, seed)
        starts = None if state is None else self._checked_starts(members, state)
        self._seeds[seeded], self._episodes[seeded] = seeds, 0
        self.restart(members, starts)
        self.started = True

    def restart(self, members: Members, starts: NDArray[np.float64] | None = None) -> None:
        """Begin the next episode of each of these members."""
        build_drones(self.drones, self._parameters, members, self._seeds, self._episodes)
        self._task.begin(self.drones, self.missions, members)
        if starts is not None:
            scatter(self.drones, "state", members, starts)
        self.navigation.restart(self.drones, members)
        begin_scoring(self.drones, self.missions, members)
        self.actions.restart(members)
        self.outcomes[members] = Outcome.RUNNING.value

    def step(self, action: Any) -> tuple[NDArray[np.float64], int]:
        """Fly one step, and update `outcomes`. Returns the rewards, and how many episodes have ended."""
        self.require_start("step")
        advance(self.drones, self._parameters, self.actions.to_masks(action))
        self.navigation.update(self.drones)
        rewards = np.empty(self.size)
        return rewards, score(self.drones, self.missions, self._parameters, self.max_steps, self.outcomes, rewards)

    def observe(self) -> NDArray[np.float32]:
        observations = np.empty((self.size, SIZE), np.float32)
        observe(self.navigation.beliefs, self.missions, self._scratch, observations)
        return observations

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
        steps, firings, delta_v, closing_speed = totals(self.drones, member)
        outcome = self.outcomes.item(member) or _TIMEOUT
        return {
            "is_success": outcome in SUCCESSES,
            "outcome": OUTCOME_NAMES[outcome],
            "time_s": steps / STEPS_PER_SECOND,
            "firings": firings,
            "delta_v": delta_v,
            "closing_speed": closing_speed,
            **self.navigation.summary(member, steps),
        }

    def require_start(self, doing: str) -> None:
        if not self.started:
            raise ResetNeeded(f"call reset() before {doing}")

    def _checked_seeds(self, members: Members, seed: Any) -> tuple[Members, NDArray[np.uint64]]:
        if seed is None:
            return members[:0], np.empty(0, np.uint64)
        if not isinstance(seed, list | tuple | range | np.ndarray):
            first = whole_number("seed", seed, 0, MAX_SEED + 1 - self.size)
            return members, members.astype(np.uint64) + np.uint64(first)
        if len(seed) != self.size:
            raise InputError(f"a list of seeds needs one for each of {self.size} environments, not {len(seed)}")
        seeded = np.array([member for member in members if seed[member] is not None], np.int64)
        return seeded, np.array([whole_number("seed", seed[member], 0, MAX_SEED) for member in seeded], np.uint64)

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
        if any(clearance(position_H) < -1e-9 for position_H in starts[:, :3].tolist()):
            raise InputError("the start state's position is inside the host or its rod")
        return starts
