"""The stages that hand a thruster model's estimates to the allocator and to the observation."""

import math

import numpy as np

from bandit_gym._compute.blocks import LANES, BlockRows, Singles, put3
from bandit_gym._compute.jit import kernel
from bandit_gym._compute.records import Floats, Ints
from bandit_gym._compute.vectors import (
    dot,
    scale,
    store3,
    vec3,
)
from bandit_gym._config.navigators import TRACKER, TRUTH
from bandit_gym._config.thruster_model import DESIGN
from bandit_gym._flight.beliefs import ValveBeliefBlock
from bandit_gym._flight.body_beliefs import LEAST_GAIN, EffectBlock, Effects
from bandit_gym._flight.layout import squeezed
from bandit_gym._flight.thruster_effects import ThrusterEffects, units_of
from bandit_gym._flight.valve_rule import DEGRADED_BELOW
from bandit_gym._stages.base import Batch, Stage
from bandit_gym._stages.observation import shows_model


class LearnedEffects(Stage):
    """It hands the model's estimates to the allocator of velocity actions, and to the observation."""

    @staticmethod
    def is_needed(batch: Batch) -> bool:
        return batch.thrusters is not None

    def __init__(self, batch: Batch) -> None:
        vehicle = batch.config.vehicle
        self._units = units_of(vehicle)
        sizes = np.linalg.norm(vehicle.impulses / self._units, axis=1)
        self._sizes = sizes if batch.config.thruster_model.prior == DESIGN else np.full_like(sizes, sizes.min())
        batch.effects = EffectBlock.allocate_each(batch.size, vehicle.valve_count)

    def restart(self, batch: Batch, envs: Ints) -> None:
        self.step(batch)

    def resume(self, batch: Batch) -> None:
        self.step(batch)

    def step(self, batch: Batch) -> None:
        alone = batch.config.navigation in (TRUTH, TRACKER)  # no navigator learns the thrust scale factors
        _hand_over(batch.thrusters.mean, self._units, self._sizes, alone, batch.valve_beliefs, batch.effects)


class ShownEffects(Stage):
    @staticmethod
    def is_needed(batch: Batch) -> bool:
        return shows_model(batch.config, batch.observation_type)

    def observe(self, batch: Batch, envs: Ints) -> Singles:
        model = batch.thrusters
        fields = np.empty((len(envs), 8 * model.mean.shape[1] + 2), np.float32)
        _encode(model.mean, model.sd, model.supply, envs, fields)
        return fields


def thruster_effects(batch: Batch) -> ThrusterEffects:
    """Return the model's estimates in SI units. Those of the design have no uncertainty."""
    vehicle, model = batch.config.vehicle, batch.thrusters
    if model is None:
        mean = np.tile(vehicle.impulses, (batch.size, 1, 1))
        return ThrusterEffects(mean, np.zeros_like(mean), np.ones((batch.size, 2)))
    units = units_of(vehicle) * vehicle._freedoms
    return ThrusterEffects(model.mean * units, model.sd.repeat(3, axis=2) * units, model.supply.copy())


@kernel
def _hand_over(
    means: Floats, units: Floats, sizes: Floats, alone: bool, valves: BlockRows[ValveBeliefBlock], effects: Effects
) -> None:
    """A valve's believed effect is its thrust scale factor times its `effects`. A weak one shows in the factor."""
    for env in range(len(means)):
        b, i = env // LANES, env % LANES
        for k in range(len(sizes)):
            valve, delta_v, delta_w = valves[b][k], vec3(means[env, k]), vec3(means[env, k, 3:])
            share = math.sqrt(dot(delta_v, delta_v) + dot(delta_w, delta_w)) / sizes[k]
            gain = 1.0 if alone else valve.gain[i]
            valve.gain[i] = gain = share if min(gain, share) < DEGRADED_BELOW else gain
            factor = 1.0 if valve.leak[i] > 0.0 else 1.0 / max(gain, LEAST_GAIN)
            put3(effects[b][k].delta_v, i, scale(factor * units[0], delta_v))
            put3(effects[b][k].delta_w, i, scale(factor * units[3], delta_w))


@kernel
def _encode(means: Floats, sds: Floats, supply: Floats, envs: Ints, fields: Singles) -> None:
    for row, env in enumerate(envs):
        for k in range(means.shape[1]):
            own = fields[row, 8 * k :]
            store3(own, squeezed(vec3(means[env, k]), 1.0))
            store3(own[3:], squeezed(vec3(means[env, k, 3:]), 1.0))
            for part in range(2):
                own[6 + part] = sds[env, k, part] / (1.0 + sds[env, k, part])
        fields[row, -2], fields[row, -1] = supply[env, 0], supply[env, 1]
