"""The firings that a thruster model asks for, in place of the agent's, to find out what each valve does."""

import math
from typing import Any

import numpy as np

from bandit_gym._compute.blocks import LANES, Blocks
from bandit_gym._compute.jit import inline, kernel
from bandit_gym._compute.records import Floats, Ints
from bandit_gym._compute.vectors import dot, store3, sub, vec3
from bandit_gym._config.navigators import TRACKER, TRUTH
from bandit_gym._config.thruster_model import DESIGN, THRUSTER_MODELS
from bandit_gym._flight.thruster_effects import pose_window, units_of
from bandit_gym._physics.outcomes import Mode
from bandit_gym._physics.sensors import imu_variance
from bandit_gym._physics.vehicle import DroneBlock
from bandit_gym._stages.base import Batch, Stage
from bandit_gym.config import Config
from bandit_gym.tasks._registry import believed_config

_WANTED_SD = 0.6  # of each valve's Δv after the first calibration, in mean firings
_MOST_ROUNDS = 12
_CHANGED = 0.35  # of a valve's Δω since the last calibration, in mean firings, after which all are fired again
_AGENTS = -1  # as a command
_LEFT, _PAUSE, _COUNT = range(3)  # the steps left of a calibration and of the pause after it, and how many there were


def first_rounds(config: Config) -> int:
    """Count how often each valve is fired by itself, before the agent takes over."""
    model = config.thruster_model
    if model.calibration is None and config.navigation == TRACKER:  # poses show a fault too slowly for a late surprise
        return 1 if model.prior == DESIGN else 2
    if model.calibration is not None or model.prior == DESIGN:
        return model.calibration or 0
    noise, bit = config.sensors.accelerometer, units_of(config.vehicle)[0] / config.step
    variance = imu_variance((noise.relative, noise.floor), bit**2 / 3) / bit**2 * (config.navigation != TRUTH)
    return min(max(math.ceil(variance / _WANTED_SD**2), 1), _MOST_ROUNDS)


class Calibration(Stage):
    """Each valve fires by itself in turn, which tells the most for each firing, and is free of their interference.

    One valve that is not as believed casts doubt on the rest, and an allocator never tries a valve that it wrongly
    thinks useless. So a large change of an estimate starts another round.
    """

    def __init__(self, batch: Batch) -> None:
        valves = batch.config.vehicle.valve_count
        # Poses show only a pulse that is as long as the window over which they are differenced.
        self.held = (
            pose_window(believed_config(batch.config, batch.task_id)) if batch.config.navigation == TRACKER else 1
        )
        self._first = first_rounds(batch.config) * valves * self.held
        self._progress = np.zeros((batch.size, 3), np.int64)
        self._settled = np.zeros((batch.size, valves, 3))
        self._commands = np.zeros(batch.size, np.int64)

    @staticmethod
    def is_needed(batch: Batch) -> bool:
        model = batch.config.thruster_model
        return model.kind in THRUSTER_MODELS and model.calibration != 0

    def restart(self, batch: Batch, envs: Ints) -> None:
        self._progress[envs] = self._first, _pause(0, self.held), 0

    def step(self, batch: Batch) -> None:
        if _choose(batch.drones, batch.thrusters.mean, self.held, self._progress, self._settled, self._commands):
            due = np.flatnonzero(self._commands != _AGENTS)
            batch.commands[due] = self._commands[due]
            if batch.duties is not None:
                batch.duties[due] = 1.0

    def state_arrays(self) -> dict[str, Any]:
        return {"calibration progress": self._progress, "calibrated effects": self._settled}


@inline
def _pause(count: int, held: int) -> int:
    """Count the steps after a calibration, in the first of which the samples of its long pulses still arrive."""
    return (1 << 2 * count) + 3 * (held - 1)


@kernel
def _choose(
    drones: Blocks[DroneBlock], means: Floats, held: int, progress: Ints, settled: Floats, commands: Ints
) -> bool:
    """Write the command of each drone that calibrates, and `_AGENTS` for the others. Returns whether any does."""
    valves, is_any = means.shape[1], False
    for env in range(len(means)):
        own, commands[env] = progress[env], _AGENTS
        if drones[env // LANES].mode[env % LANES] != Mode.FLYING.value:
            continue
        if own[_LEFT] > 0:
            coasts = own[_COUNT] > 0 and own[_LEFT] > valves * held  # which shows a leak
            commands[env], is_any = 0 if coasts else 1 << -own[_LEFT] // held % valves, True
            own[_LEFT] -= 1
        elif own[_PAUSE] > 0:
            if own[_PAUSE] >= _pause(own[_COUNT], 1):
                for k in range(valves):
                    store3(settled[env, k], vec3(means[env, k, 3:]))
            own[_PAUSE] -= 1
        else:
            change = 0.0
            for k in range(valves):
                difference = sub(vec3(means[env, k, 3:]), vec3(settled[env, k]))
                change = max(change, dot(difference, difference))
            if change > _CHANGED**2:  # the pauses grow, so that a plant that fits no model wastes little
                own[_COUNT] += 1
                own[_LEFT], own[_PAUSE] = valves * held + 1, _pause(own[_COUNT], held)
    return is_any
