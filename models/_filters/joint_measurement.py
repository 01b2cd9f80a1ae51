"""The joint filter's corrections by the gyro, the accelerometer and a camera."""

from bandit_gym._compute.jit import inline, routine
from bandit_gym._compute.matrix_rows import get_row, keep_rolled, put_row
from bandit_gym._compute.records import Floats
from bandit_gym._compute.vectors import dot, vec3
from bandit_gym._physics.dynamics import State
from bandit_gym._physics.sensors import imu_variance

from .base import MIN_VARIANCE, absorb, safe_variance
from .fixes import fix_innovation, fix_row
from .joint_states import (
    GAINS,
    RATE,
    JointMemory,
    JointModel,
    JointWork,
    first_bias,
)
from .jump_detection import weigh_innovation, weigh_leaks


@inline
def _begin_row(memory: JointMemory, work: JointWork, i: int) -> None:
    put_row(work.row, get_row(memory.M, i))
    if memory.watch > 0.0:
        put_row(work.signature, get_row(memory.W, i))


@inline
def _add_to_row(memory: JointMemory, work: JointWork, i: int, weight: float) -> None:
    put_row(work.row, get_row(work.row) + weight * get_row(memory.M, i))
    if memory.watch > 0.0:
        put_row(work.signature, get_row(work.signature) + weight * get_row(memory.W, i))


@routine
def _measure(memory: JointMemory, work: JointWork, innovation: float, variance: float) -> float:
    """Absorb one measurement, given `work.row` = hᵀM. Returns its normalised innovation squared."""
    normalised = absorb(memory.M, work, innovation, variance)
    weigh_innovation(memory, work.row, normalised)
    if memory.watch > 0.0:
        weigh_leaks(memory, work, normalised, safe_variance(variance))
    return normalised * normalised


@routine
def measure_camera(memory: JointMemory, work: JointWork) -> None:
    for part in range(6):
        keep_rolled()
        put_row(work.row, fix_row(memory.M, work, part))
        if memory.watch > 0.0:
            put_row(work.signature, fix_row(memory.W, work, part))
        innovation, variance = fix_innovation(work.row, work.error, work, part)
        _measure(memory, work, innovation, variance)


@inline
def measure_gyro(model: JointModel, state: State, gyro: Floats, memory: JointMemory, work: JointWork) -> float:
    M, error, row, surprise = memory.M, work.error, work.row, 0.0
    for axis in range(3):
        i, b = RATE + axis, first_bias(len(memory.leaks)) + axis
        rate = state.rate_B[axis] + error[i]
        innovation, noise = gyro[axis] - rate, imu_variance(model.gyro, rate * rate + M[i, i])
        _begin_row(memory, work, i)
        if b < len(M) - 1:
            _add_to_row(memory, work, b, 1.0)
            innovation -= memory.values[b] + error[b]
            noise += row[b]
        surprise += _measure(memory, work, innovation, row[i] + noise)
    return surprise


@inline
def measure_acceleration(
    model: JointModel, valves: Floats, accelerometer: Floats, memory: JointMemory, work: JointWork
) -> None:
    M, count, leak = memory.M, len(memory.leaks), len(memory.M) - 1
    for axis in range(3):
        row = 0.0 * get_row(M, GAINS)
        expected = variance = leaked = 0.0
        for k in range(count):
            push = valves[k] * model.valve_acceleration[k, axis]
            row += push * get_row(M, GAINS + k)
            expected += push * (memory.values[GAINS + k] + work.error[GAINS + k])
            variance += (model.jitter**2 + model.tilt_variance) * push * push
            leaked += memory.leaking[k] * (model.valve_acceleration[k, axis] - push)
        put_row(work.row, row + leaked * get_row(M, leak) if leaked else row)
        for k in range(count):
            variance += valves[k] * model.valve_acceleration[k, axis] * work.row[GAINS + k]
        if memory.watch > 0.0:
            _sign_acceleration(model, valves, axis, leaked, memory, work)
        expected += leaked * (memory.values[leak] + work.error[leak])
        variance += leaked * work.row[leak] + (model.jitter * leaked * memory.values[leak]) ** 2
        variance += imu_variance(model.accelerometer, expected * expected) + work.model_noise[2]
        _measure(memory, work, accelerometer[axis] - expected, variance)


@routine
def _sign_acceleration(
    model: JointModel, valves: Floats, axis: int, leaked: float, memory: JointMemory, work: JointWork
) -> None:
    """A leak shows in the reading itself, and in the errors that it has left in the gains."""
    total = leaked * get_row(memory.W, len(memory.W) - 1)
    for k in range(len(memory.leaks)):
        total += valves[k] * model.valve_acceleration[k, axis] * get_row(memory.W, GAINS + k)
    put_row(work.signature, total)
    for k in range(len(memory.leaks)):
        work.signature[k] += (1.0 - valves[k]) * model.valve_acceleration[k, axis] - (1.0 - memory.leaking[k]) * leaked


@routine
def weigh_coasting(model: JointModel, accelerometer: Floats, memory: JointMemory) -> None:
    """With all valves shut, a reading says nothing of the state, and only speaks for or against each leak."""
    count, reading = len(memory.leaks), vec3(accelerometer)
    weight = 1.0 / (imu_variance(model.accelerometer, dot(reading, reading) / 3) + MIN_VARIANCE)
    for k in range(count):
        push = vec3(model.valve_acceleration[k])
        memory.match[count + k] += weight * dot(push, reading)
        memory.information[count + k] += weight * dot(push, push)
