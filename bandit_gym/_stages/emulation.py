"""`filters.emulated`: the true state, with errors like those of `joint`, for a twentieth of that filter's work.

Each axis of position and velocity has the error of a two-state Kalman filter, which grows with the firings and shrinks
with the camera's fixes. Attitude and body rate stay exact, and each valve's thrust is learned within a few firings.
"""

import math
from typing import Annotated, Any

import numpy as np

from bandit_gym._compute.blocks import LANES, Block, BlockRows, Blocks, get3, lanes_in_use, put3
from bandit_gym._compute.jit import inline, kernel, routine
from bandit_gym._compute.random_numbers import Stream, stream
from bandit_gym._compute.records import Floats, Ints, Packed, Record
from bandit_gym._compute.vectors import TINY, add, add_scaled, norm, sub
from bandit_gym._flight.beliefs import BeliefBlock, ValveBeliefBlock
from bandit_gym._flight.scales import impulse_bit
from bandit_gym._physics.cameras import Instant, axis_noise, camera_sd, image_key, is_dropped, is_in_view
from bandit_gym._physics.dynamics import get_state
from bandit_gym._physics.host_motion import UNTURNED
from bandit_gym._physics.sensors import SensorSpec, sensor_spec
from bandit_gym._physics.vehicle import DroneBlock, LeakBlock, ValveBlock, flies
from bandit_gym._stages.base import Batch, Stage
from bandit_gym.tasks._registry import believed_config

_FIRING_ERROR = 0.16  # σ of velocity on each axis, in impulse bits; fitted to `joint` on Dock
_LEARNING = 0.2  # the share of a thrust scale factor's error that a firing removes
_LEAK_LEARNING = 0.05  # the same, of a leak in each step


class _ErrorBlock(Block):
    position: Annotated[Floats, 3]  # m: the estimate less the truth
    velocity: Annotated[Floats, 3]  # m/s
    # The covariance of one axis.
    pp: Floats
    pv: Floats
    vv: Floats
    undrawn: Floats  # the variance of velocity that firings have added since the last image


class _ErrorModel(Record):
    sensors: SensorSpec
    step: float  # s
    firing_variance: float  # m²/s²


class EmulatedErrors(Stage):
    def __init__(self, batch: Batch) -> None:
        config = believed_config(batch.config, batch.task_id)
        self._model = _ErrorModel(
            sensors=sensor_spec(config),
            step=config.step,
            firing_variance=(_FIRING_ERROR * impulse_bit(config.vehicle)) ** 2,
        ).packed()
        self._per_thrust = 1 / np.array([thruster.thrust for thruster in config.vehicle.thrusters])
        self._errors = _ErrorBlock.allocate(batch.size)

    @staticmethod
    def is_needed(batch: Batch) -> bool:
        return batch.config.filters.emulated

    def restart(self, batch: Batch, envs: Ints) -> None:
        _begin(self._model, batch.drones, envs, self._errors, batch.beliefs, batch.valve_beliefs)

    def step(self, batch: Batch) -> None:
        truth = (batch.drones, batch.valves, batch.leaks, self._per_thrust)
        _advance(self._model, *truth, batch.size, self._errors, batch.beliefs, batch.valve_beliefs)

    def state_arrays(self) -> dict[str, Any]:
        return {"emulated errors": self._errors}


@kernel
def _begin(
    models: Packed[_ErrorModel],
    drones: Blocks[DroneBlock],
    envs: Ints,
    errors: Blocks[_ErrorBlock],
    beliefs: Blocks[BeliefBlock],
    valve_beliefs: BlockRows[ValveBeliefBlock],
) -> None:
    model = models[0]
    sd, along = model.sensors.initial_error, model.sensors.along
    for env in envs:
        b, i = env // LANES, env % LANES
        error, key = errors[b], stream(drones[b].noise_key[i], Stream.INITIAL_ERROR)
        put3(error.position, i, axis_noise(key, 0, sd[0], along))
        put3(error.velocity, i, axis_noise(key, 1, sd[1], along))
        error.pp[i], error.vv[i] = sd[0] ** 2, sd[1] ** 2
        error.pv[i] = error.undrawn[i] = beliefs[b].fix_age[i] = 0.0
        for k in range(len(valve_beliefs[b])):
            valve_beliefs[b][k].gain[i] = 1.0
            valve_beliefs[b][k].leak[i] = 0.0
    for b in range(len(drones)):  # the restart has made whole blocks believe the truth
        for i in range(LANES):
            _believe(drones[b], errors[b], i, beliefs[b])


@kernel
def _advance(
    models: Packed[_ErrorModel],
    drones: Blocks[DroneBlock],
    valves: BlockRows[ValveBlock],
    leaks: BlockRows[LeakBlock],
    per_thrust: Floats,
    size: int,
    errors: Blocks[_ErrorBlock],
    beliefs: Blocks[BeliefBlock],
    valve_beliefs: BlockRows[ValveBeliefBlock],
) -> None:
    model = models[0]
    for b in range(len(drones)):
        drone, error, belief, lanes = drones[b], errors[b], beliefs[b], lanes_in_use(size, b)
        step, firing_variance = model.step, model.firing_variance
        for i in range(lanes):
            _predict(error, i, step * flies(drone, i), firing_variance * drone.step_firings[i])
            belief.fix_age[i] += step * flies(drone, i)
        for i in range(lanes):
            if flies(drone, i) and np.int32(drone.steps[i]) % np.int32(model.sensors.camera.steps) == 0:
                _take_image(model.sensors, drone, i, error, belief)
        for i in range(lanes):
            _believe(drone, error, i, belief)
        for k in range(len(per_thrust)):
            _learn_valve(drone, valves[b][k], leaks[min(b, len(leaks) - 1)][k], k, per_thrust[k], valve_beliefs[b][k])


@inline
def _predict(error: _ErrorBlock, i: int, step: float, noise: float) -> None:
    put3(error.position, i, add_scaled(get3(error.position, i), step, get3(error.velocity, i)))
    error.pp[i] += step * (2.0 * error.pv[i] + step * error.vv[i])
    error.pv[i] += step * error.vv[i]
    error.vv[i] += noise
    error.undrawn[i] += noise


@routine
def _take_image(sensors: SensorSpec, drone: DroneBlock, i: int, error: _ErrorBlock, belief: BeliefBlock) -> None:
    """Draw what the firings since the last image have added, which is cheaper than at each, and absorb any fix."""
    camera, state = sensors.camera, get_state(drone.state, i)
    key = image_key(camera, drone.noise_key[i], drone.steps[i])
    position = get3(error.position, i)
    velocity = add(get3(error.velocity, i), axis_noise(key, 1, math.sqrt(error.undrawn[i]), camera.along))
    error.undrawn[i] = 0.0
    if is_in_view(camera, Instant(state.position_H, state.attitude, UNTURNED, UNTURNED)) and not is_dropped(
        camera, key
    ):
        sd = camera_sd(camera.position_noise, norm(state.position_H))
        innovation = sub(axis_noise(key, 0, sd, camera.along), position)
        weight = 1.0 / (error.pp[i] + sd * sd + TINY)
        position_gain, velocity_gain = weight * error.pp[i], weight * error.pv[i]
        position = add_scaled(position, position_gain, innovation)
        velocity = add_scaled(velocity, velocity_gain, innovation)
        error.vv[i] -= velocity_gain * error.pv[i]
        error.pv[i] *= 1.0 - position_gain
        error.pp[i] *= 1.0 - position_gain
        belief.fix_age[i] = 0.0
    put3(error.position, i, position)
    put3(error.velocity, i, velocity)


@inline
def _believe(drone: DroneBlock, error: _ErrorBlock, i: int, belief: BeliefBlock) -> None:
    state = get_state(drone.state, i)
    put3(belief.state, i, add(state.position_H, get3(error.position, i)))
    put3(belief.state[3:], i, add(state.velocity_H, get3(error.velocity, i)))
    belief.position_sd[i] = math.sqrt(max(error.pp[i], 0.0))
    belief.velocity_sd[i] = math.sqrt(max(error.vv[i], 0.0))


@inline
def _learn_valve(
    drone: DroneBlock, valve: ValveBlock, leak: LeakBlock, k: int, per_thrust: float, belief: ValveBeliefBlock
) -> None:
    for i in range(LANES):
        gain = per_thrust * valve.valve_thrust[i]
        belief.gain[i] += _LEARNING * (drone.command[i] >> k & 1) * (gain - belief.gain[i])
        leaked = gain * max(leak.leak[i], 1.0 * (drone.stuck_open[i] >> k & 1))
        belief.leak[i] += _LEAK_LEARNING * flies(drone, i) * (leaked - belief.leak[i])
