"""The stage that measures the gas which hits the host and the other drones. It pushes neither."""

from typing import Any

import numpy as np

from bandit_gym._compute.blocks import LANES, BlockRows, Blocks, get3
from bandit_gym._compute.jit import kernel
from bandit_gym._compute.records import Floats, Ints
from bandit_gym._compute.vectors import add, rotate, scale, sub
from bandit_gym._io.errors import InputError
from bandit_gym._physics.dynamics import get_state
from bandit_gym._physics.plumes import share_on_sphere
from bandit_gym._physics.vehicle import DroneBlock, MountBlock, ValveBlock, flies
from bandit_gym._stages.base import Batch, InfoColumns, Stage

PLUME_KEYS = ("plume_on_host", "plume_on_drones")  # N s
_MOST_DRONES = 256  # in a swarm, since every plume is tested against every other drone


class PlumeImpulse(Stage):
    """The host counts as the sphere of its `radius`, whatever its shape, and nothing casts a shadow."""

    def __init__(self, batch: Batch) -> None:
        if batch.rules.group > _MOST_DRONES:
            raise InputError(f"plume: it is measured in swarms of up to {_MOST_DRONES}, not {batch.rules.group:,}")
        config = batch.config
        assert config.plume is not None
        self._constants = (
            float(config.plume.exponent),
            float(config.host.radius),
            float(config.vehicle.radius),
            float(config.step),
        )
        self._impulses = np.zeros((batch.size, len(PLUME_KEYS)))

    @staticmethod
    def is_needed(batch: Batch) -> bool:
        return batch.config.plume is not None

    def restart(self, batch: Batch, envs: Ints) -> None:
        self._impulses[envs] = 0.0

    def step(self, batch: Batch) -> None:
        _add_impulses(batch.drones, batch.valves, batch.mounts, batch.rules.group, self._constants, self._impulses)

    def state_arrays(self) -> dict[str, Any]:
        return {"plume impulses": self._impulses}

    def summary(self, batch: Batch, env: int) -> dict[str, Any]:
        return dict(zip(PLUME_KEYS, self._impulses[env].tolist(), strict=True))

    def info(self, batch: Batch) -> InfoColumns:
        return dict(zip(PLUME_KEYS, self._impulses.T.copy(), strict=True))


@kernel
def _add_impulses(
    drones: Blocks[DroneBlock],
    valves: BlockRows[ValveBlock],
    mounts: BlockRows[MountBlock],
    group: int,
    constants: tuple[float, float, float, float],
    impulses: Floats,
) -> None:
    exponent, host_radius, drone_radius, step = constants
    for env in range(len(impulses)):
        b, i = env // LANES, env % LANES
        state = get_state(drones[b].state, i)
        for k in range(len(valves[b]) if flies(drones[b], i) else 0):
            valve, mount = valves[b][k], mounts[min(b, len(mounts) - 1)][k]
            if valve.thrust[i] <= 0.0:
                continue
            nozzle_H = add(state.position_H, rotate(state.attitude, get3(mount.valve_position, i)))
            axis_H, impulse = (
                rotate(state.attitude, scale(-1.0, get3(valve.valve_direction, i))),
                step * valve.thrust[i],
            )
            impulses[env, 0] += impulse * share_on_sphere(exponent, axis_H, scale(-1.0, nozzle_H), host_radius)
            for other in range(env - env % group, env - env % group + group):
                block, j = drones[other // LANES], other % LANES
                if other != env and flies(block, j):
                    to_other_H = sub(get3(block.state, j), nozzle_H)
                    impulses[env, 1] += impulse * share_on_sphere(exponent, axis_H, to_other_H, drone_radius)
