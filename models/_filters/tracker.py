"""A navigator for a vehicle that has only a tracker's poses, which come late, unevenly or not at all.

The filter stands at the time of its last frame. It remembers the commands since then, and flies through them both to
the next frame and to the present. Each axis has a position, a velocity and an unknown acceleration. All three axes of
translation share one covariance, and so do those of rotation.
"""

import math
from enum import IntEnum
from typing import Any, NamedTuple

import numpy as np

from bandit_gym._compute.jit import inline, kernel, routine
from bandit_gym._compute.records import Floats, Ints, Packed, Record
from bandit_gym._compute.vectors import (
    Quat,
    Vec3,
    add,
    add_scaled,
    dot,
    invert_symmetric,
    mat3,
    matvec,
    norm,
    normalized,
    quat,
    rotate,
    rotate_back,
    scale,
    store3,
    sub,
    turn_between,
    turned,
    vec3,
)
from bandit_gym._flight.thruster_effects import FiringSamples, supply_share, units_of
from bandit_gym._io.errors import InputError
from bandit_gym._physics.coasting import Surroundings, ambient_of
from bandit_gym._physics.dynamics import STATE_SIZE, Load, State, read_state, write_state
from bandit_gym._physics.sensors import Readings
from bandit_gym._physics.valve_timing import NominalValves
from bandit_gym._physics.valves import supply_left
from bandit_gym.config import Config

from .base import propagated
from .pose_samples import PoseSamples, integrate_shares, note_frame

LONGEST_LATENCY = 0.5  # s; an older frame is of no use
# As shares of one valve's acceleration.
DESIGN_SD = 0.25  # of a valve that no model has learned
LEAST_SD = 0.1  # of one that a model has
FLOOR_SD = 0.03  # of what else pushes
BIAS_SD, BIAS_WALK = 0.1, 0.02  # of the unknown acceleration at first, and of its change in a second
LASTING = 0.2  # s for which an error of thrust counts as the same
IN_HAND = (0.1, 1.0)  # m/s² and rad/s², the σ of how a vehicle is moved before its flight
FIRST_SD = (0.05, 0.2)  # m/s and rad/s
JITTER = 0.003  # s, the σ of a frame's time
GATE = 8.0  # σ
ADAPTATION = 0.1  # of the mean innovation squared, in each frame
MOST_ADAPTED = 5.0
LEAST_NOISE = 1e-4  # m and rad
LEAST_INTERVAL = 1e-6  # s between two frames

_TRANSLATION, _ROTATION = range(2)


class Frame(IntEnum):
    """What became of a frame."""

    USED = 0
    OLD = 1  # it is no newer than the last
    OUTLYING = 2


class TrackerModel(Record):
    step: float  # s
    surroundings: Surroundings
    inertia: Floats
    units: Floats  # the mean acceleration of a valve [m/s²], and its mean angular acceleration [rad/s²]
    noise: Floats  # the σ of a position and of an attitude, each as c₀ + c₁r + c₂r² at the range r
    freedoms: Floats  # how many axes of translation and of rotation move

    @classmethod
    def of(cls, config: Config) -> "TrackerModel":
        vehicle, camera = config.vehicle, config.sensors.camera
        return cls(
            step=config.step,
            surroundings=Surroundings.of(config),
            inertia=vehicle._felt_inertia,
            units=units_of(vehicle)[::3] / config.step,
            noise=np.array([camera.position_noise, camera.attitude_noise], np.float64),
            freedoms=1.0 * vehicle._freedoms.reshape(2, 3).sum(axis=1),
        )


class _FrameMemory(NamedTuple):
    """Each has a row for each drone. Times are in s since the last frame."""

    state: Floats
    bias: Floats  # (N, 2, 3): the unknown acceleration in the Hill frame, and the angular one in the body frame
    covariance: Floats  # (N, 2, 3, 3)
    adaptation: Floats  # (N, 2): the recent mean of the normalised innovation squared
    now: Floats
    starts: Floats  # (N, H): of the last commands, the oldest first
    shares: Floats  # (N, H, valves): of each command's step, for which each valve thrusts
    in_hand: Floats  # 1 until the first command


class _Valves(NamedTuple):
    """As `OnlineThrusters` has them."""

    mean: Floats
    sd: Floats
    supply: Floats


class TrackerNavigator:
    """It is a `Navigator`, whose `update` is made of the same four calls that a vehicle's own loop makes."""

    def __init__(self, config: Config, size: int, held: int = 1) -> None:
        """Commands may be noted for `held` steps ahead."""
        sensors, vehicle = config.sensors, config.vehicle
        if sensors.camera.preset == "leds" or sensors.host_camera is not None:
            raise InputError('the navigator "tracker" takes the poses of one camera, and no LEDs or host camera')
        self.model = TrackerModel.of(config)
        self._model, self._step = self.model.packed(), config.step
        self._latency = config.step * vehicle._steps_in(sensors.camera.delay)
        self._first_sd = (sensors.initial_error.position, sensors.initial_error.attitude)
        self._timing = NominalValves(vehicle, size) if vehicle._lags else None
        remembered, valves = vehicle._steps_in(max(self._latency, LONGEST_LATENCY)) + 1 + held, vehicle.valve_count
        shapes = ((STATE_SIZE,), (2, 3), (2, 3, 3), (2,), (), (remembered,), (remembered, valves), ())
        self._memory = _FrameMemory(*(np.zeros((size, *shape)) for shape in shapes))
        self._valves = _Valves(
            np.tile(vehicle.impulses / units_of(vehicle), (size, 1, 1)),
            np.full((size, valves, 2), DESIGN_SD),
            np.tile(supply_left(config.errors.droop, np.array([1, 3])), (size, 1)),
        )
        self.samples = PoseSamples(config, size)
        self.estimate = np.zeros((size, STATE_SIZE))
        self.covariance = np.zeros((size, 9, 9))
        self._scratch = np.zeros((2, 3, 3))

    def reset(self, members: Ints, estimates: Floats) -> None:
        self.begin(members, estimates, self._first_sd)
        self._memory.in_hand[members] = 0.0

    def begin(self, members: Ints, estimates: Floats, pose_sd: tuple[float, float]) -> None:
        """Start from a pose with this σ, and a velocity and a rate that are only guessed."""
        memory = self._memory
        for array in (*memory, *([self._timing.memory] if self._timing else [])):
            array[members] = 0.0
        memory.state[members], memory.starts[members] = estimates, -np.inf
        memory.adaptation[members] = memory.in_hand[members] = 1.0
        sds = np.column_stack([pose_sd, FIRST_SD, BIAS_SD * self.model.units])
        memory.covariance[members] = sds[:, None] ** 2 * np.eye(3)
        self.samples.reset(members)
        self.look_ahead(members, 0.0)

    def update(self, readings: Readings) -> None:
        envs = readings.wanted.nonzero()[0]
        self.note_commands(envs, readings.valves)
        seen = envs[readings.camera_fix[envs]]
        self.take_frames(seen, self._step - self._latency, readings.camera_position, readings.camera_attitude)
        self.look_ahead(envs, self._step)

    def note_commands(self, envs: Ints, duties: Floats, later: float = 0.0) -> None:
        """Remember the commands of a step that starts so long after the present."""
        shares = self._timing.advance(duties) if self._timing else np.asarray(duties, np.float64)
        _note_commands(self._model, self._memory, self._valves, self.samples.memory, envs, shares, later)

    def take_frames(self, envs: Ints, later: float, positions: Floats, attitudes: Floats) -> Ints:
        """Correct by poses of the centre of mass, captured so long after the present. Returns each one's `Frame`."""
        fates, poses = np.empty(len(envs), np.int64), np.hstack([positions, attitudes])
        _take_frames(self._model, self._memory, self._valves, self.samples.memory, envs, later, poses, fates)
        return fates

    def look_ahead(self, envs: Ints, later: float) -> None:
        """Move the present on by so long, and predict the state then."""
        self._memory.now[envs] += later
        outputs = (self._scratch, self.estimate, self.covariance)
        _look_ahead(self._model, self._memory, self._valves, self.samples.memory, envs, *outputs)

    def firing_samples(self) -> FiringSamples:
        """Return what the frames since the last call show of the valves."""
        return self.samples.take()

    def _use_thrusters(self, assumed: Floats, assumed_sd: Floats, means: Floats, supply: Floats) -> None:
        self._valves.mean[:], self._valves.supply[:] = means, supply
        self._valves.sd[:] = np.hypot(assumed_sd, LEAST_SD)

    def state_arrays(self) -> dict[str, Any]:
        own = {"estimate": self.estimate, "present covariance": self.covariance, **self._memory._asdict()}
        own |= {"valves": self._timing.memory} if self._timing else {}
        return own | {f"samples {name}": array for name, array in self.samples.memory._asdict().items()}


@kernel
def _note_commands(
    models: Packed[TrackerModel],
    memory: _FrameMemory,
    valves: _Valves,
    samples: Any,
    envs: Ints,
    shares: Floats,
    later: float,
) -> None:
    for env in envs:
        starts, past = memory.starts[env], memory.shares[env]
        if starts[1] > 0.0:  # the oldest command is about to be forgotten, and no frame has passed it
            _move_on(models[0], memory, valves, samples, env, starts[1])
        for age in range(len(starts) - 1):
            starts[age] = starts[age + 1]
            for k in range(past.shape[1]):
                past[age, k] = past[age + 1, k]
        starts[-1], memory.in_hand[env] = memory.now[env] + later, 0.0
        for k in range(past.shape[1]):
            past[-1, k] = shares[env, k]


@kernel
def _take_frames(
    models: Packed[TrackerModel],
    memory: _FrameMemory,
    valves: _Valves,
    samples: Any,
    envs: Ints,
    later: float,
    poses: Floats,
    fates: Ints,
) -> None:
    for row, env in enumerate(envs):
        fates[row] = _take_frame(models[0], memory, valves, samples, env, later, vec3(poses[env]), quat(poses[env, 3:]))


@routine
def _take_frame(
    model: TrackerModel,
    memory: _FrameMemory,
    valves: _Valves,
    samples: Any,
    env: int,
    later: float,
    position: Vec3,
    attitude: Quat,
) -> int:
    seconds = memory.now[env] + later
    if seconds < LEAST_INTERVAL:
        return Frame.OLD.value
    _move_on(model, memory, valves, samples, env, seconds)
    state, P, distance = read_state(memory.state[env]), memory.covariance[env], norm(position)
    misses = (sub(position, state.position_H), rotate_back(state.attitude, turn_between(state.attitude, attitude)))
    noises = (
        _noise_variance(model.noise[_TRANSLATION], distance, state.velocity_H),
        _noise_variance(model.noise[_ROTATION], distance, state.rate_B),
    )
    for part in range(2):
        if dot(misses[part], misses[part]) > GATE**2 * (P[part, 0, 0] + noises[part]):
            return Frame.OUTLYING.value
    moved, faster = _correct(model, memory, env, _TRANSLATION, misses[_TRANSLATION], noises[_TRANSLATION])
    turn_B, spun_B = _correct(model, memory, env, _ROTATION, misses[_ROTATION], noises[_ROTATION])
    corrected = normalized(turned(state.attitude, rotate(state.attitude, turn_B)))
    motion = (add(state.position_H, moved), add(state.velocity_H, faster), corrected, add(state.rate_B, spun_B))
    write_state(memory.state[env], State(*motion))
    note_frame(samples, env, position, attitude, noises)
    return Frame.USED.value


@inline
def _noise_variance(law: Floats, distance: float, rate: Vec3) -> float:
    return max(law[0] + distance * (law[1] + distance * law[2]), LEAST_NOISE) ** 2 + JITTER**2 * dot(rate, rate)


@routine
def _correct(
    model: TrackerModel, memory: _FrameMemory, env: int, part: int, miss: Vec3, noise: float
) -> tuple[Vec3, Vec3]:
    """Take the Kalman update of one part, and return the corrections of its position and its velocity."""
    P, bias = memory.covariance[env, part], memory.bias[env, part]
    row, variance = vec3(P[0]), P[0, 0] + noise
    surprise = dot(miss, miss) / (variance * model.freedoms[part])
    memory.adaptation[env, part] += ADAPTATION * (surprise - memory.adaptation[env, part])
    for i in range(3):
        store3(P[i], add_scaled(vec3(P[i]), -row[i] / variance, row))
    store3(bias, add_scaled(vec3(bias), row[2] / variance, miss))
    return scale(row[0] / variance, miss), scale(row[1] / variance, miss)


@kernel
def _look_ahead(
    models: Packed[TrackerModel],
    memory: _FrameMemory,
    valves: _Valves,
    samples: Any,
    envs: Ints,
    P: Floats,
    estimates: Floats,
    covariances: Floats,
) -> None:
    for env in envs:
        for part in range(2):
            for i in range(3):
                store3(P[part, i], vec3(memory.covariance[env, part, i]))
        now = float(memory.now[env])
        write_state(estimates[env], _flown(models[0], memory, valves, samples, env, now, P, False))
        for axis in range(3):
            moves, turns = axis < models[0].freedoms[0], 2 - axis < models[0].freedoms[1]
            covariances[env, 6 + axis, 6 + axis] = turns * P[_ROTATION, 0, 0] + 1e-14
            for i in range(2):
                for j in range(2):
                    covariances[env, 3 * i + axis, 3 * j + axis] = moves * P[_TRANSLATION, i, j] + 1e-14 * (i == j)


@routine
def _move_on(
    model: TrackerModel, memory: _FrameMemory, valves: _Valves, samples: Any, env: int, seconds: float
) -> None:
    write_state(memory.state[env], _flown(model, memory, valves, samples, env, seconds, memory.covariance[env], True))
    memory.now[env] -= seconds
    for age in range(memory.starts.shape[1]):
        memory.starts[env, age] -= seconds


@routine
def _flown(
    model: TrackerModel,
    memory: _FrameMemory,
    valves: _Valves,
    samples: Any,
    env: int,
    end: float,
    P: Floats,
    is_kept: bool,
) -> State:
    """Return the state so long after the last frame, and let the covariances P grow on the way."""
    state, starts, reached = read_state(memory.state[env]), memory.starts[env], 0.0
    for age in range(len(starts)):
        until = min(starts[age + 1], end) if age + 1 < len(starts) else end  # a command holds until the next
        if until > reached:
            shares = memory.shares[env, age]
            load, doubts = _load(model, memory, valves, env, state, shares)
            state = propagated(state, load, until - reached)
            for part in range(2):
                unit, adapted = model.units[part], min(max(memory.adaptation[env, part], 1.0), MOST_ADAPTED)
                variance = (unit * adapted) ** 2 * (doubts[part] ** 2 + FLOOR_SD**2)
                variance += memory.in_hand[env] * IN_HAND[part] ** 2
                _grow(P[part], until - reached, LASTING * variance, (BIAS_WALK * unit) ** 2)
            if is_kept:
                integrate_shares(samples, env, shares, until - reached)
            reached = until
    return state


@inline
def _load(
    model: TrackerModel, memory: _FrameMemory, valves: _Valves, env: int, state: State, shares: Floats
) -> tuple[Load, tuple[float, float]]:
    """Return the mean load of a step, and its σ in valves."""
    push = turn = (0.0, 0.0, 0.0)
    total = longest = push_variance = turn_variance = 0.0
    for k in range(len(shares)):
        push = add_scaled(push, shares[k], vec3(valves.mean[env, k]))
        turn = add_scaled(turn, shares[k], vec3(valves.mean[env, k, 3:]))
        push_variance += (shares[k] * valves.sd[env, k, 0]) ** 2
        turn_variance += (shares[k] * valves.sd[env, k, 1]) ** 2
        total += shares[k]
        longest = max(longest, shares[k])
    supply = supply_share(valves.supply[env, 0], valves.supply[env, 1], total / max(longest, 1e-9))
    bias, inertia = memory.bias[env], mat3(model.inertia)
    acceleration_B = add_scaled(rotate_back(state.attitude, vec3(bias[_TRANSLATION])), supply * model.units[0], push)
    torque_B = matvec(inertia, add_scaled(vec3(bias[_ROTATION]), supply * model.units[1], turn))
    ambient = ambient_of(model.surroundings, model.surroundings.on_table)
    load = Load(acceleration_B, torque_B, inertia, invert_symmetric(inertia), ambient)
    return load, (math.sqrt(push_variance), math.sqrt(turn_variance))


@inline
def _grow(P: Floats, h: float, acceleration_density: float, bias_density: float) -> None:
    """P ← F P Fᵀ + Q, for a position, a velocity and an acceleration over h seconds."""
    for i in range(3):
        P[i, 0] += h * (P[i, 1] + 0.5 * h * P[i, 2])
        P[i, 1] += h * P[i, 2]
    for j in range(3):
        P[0, j] += h * (P[1, j] + 0.5 * h * P[2, j])
        P[1, j] += h * P[2, j]
    P[0, 0] += acceleration_density * h**3 / 3
    P[0, 1] += acceleration_density * h**2 / 2
    P[1, 0] += acceleration_density * h**2 / 2
    P[1, 1] += acceleration_density * h
    P[2, 2] += bias_density * h
