"""How the joint filter follows a thruster model, whose errors last from one firing to the next."""

from bandit_gym._compute.jit import routine
from bandit_gym._compute.records import Floats
from bandit_gym._compute.vectors import dot, sub, vec3

from .base import POSITION, VELOCITY, Learned
from .joint_states import GAINS, JointMemory, JointModel, JointWork, first_bias, first_inertia
from .jump_detection import forget_evidence

RECENT, HISTORY_SIZE = 6, 7  # a valve's history is the effect that was last assumed, and its recent firings
_MEMORY = 10.0  # s after which the camera has undone most of what a wrong force did
_NEW_VALVE = 0.25  # a change of its effect, in mean firings, after which a valve's scale factor is learned afresh
_DISAGREEMENT = 0.4  # between the scale factors of the filter and the model, after which the model's holds
_SMALL = 0.05  # keeps the scale factor of a valve with no effect at 1
_STRAY = 0.05  # the design's noise lies along the design's valves, so this share of a difference is added to it


@routine
def follow_model(
    model: JointModel, learned: Learned, env: int, valves: Floats, history: Floats, memory: JointMemory, work: JointWork
) -> None:
    """Widen the covariance for what the model has changed, and note the noise that its uncertainty adds."""
    M, noise = memory.M, work.model_noise
    noise[:] = 0.0
    for k in range(len(valves)):
        effect, past = learned.effects[env, k], history[k]
        change_v, change_w = sub(vec3(effect), vec3(past)), sub(vec3(effect[3:]), vec3(past[3:]))
        # The recent firings were flown with the wrong force.
        error = dot(change_v, change_v) * (past[RECENT] * model.units[0] * model.step) ** 2
        for axis in range(3):
            M[VELOCITY + axis, VELOCITY + axis] += error
            M[POSITION + axis, POSITION + axis] += error * (0.3 * _MEMORY) ** 2
        along = square = 0.0
        for axis in range(6):
            along += effect[axis] * learned.means[env, k, axis]
            square += effect[axis] ** 2
        gain = (along + _SMALL) / (square + _SMALL)
        is_new = dot(change_v, change_v) + dot(change_w, change_w) > _NEW_VALVE**2
        if is_new or abs(memory.values[GAINS + k] - gain) > _DISAGREEMENT:
            for j in range(len(M)):
                M[GAINS + k, j] = M[j, GAINS + k] = 0.0
            M[GAINS + k, GAINS + k] = model.gain_variance
            memory.values[GAINS + k] = gain
            memory.values[first_inertia(len(valves)) : first_bias(len(valves))] = 0.0  # the model covers it
            forget_evidence(memory)
        apart = 0.0
        for axis in range(6):
            past[axis] = effect[axis]
            apart += (_STRAY * (effect[axis] - model.design[k, axis])) ** 2 / 6
        force = valves[k] * model.units[0] ** 2 * learned.sd[env, k, 0] ** 2
        noise[0] += force * (1.0 + 2.0 * past[RECENT]) + valves[k] * model.units[0] ** 2 * apart
        noise[1] += valves[k] * model.units[1] ** 2 * (4.0 * learned.sd[env, k, 1] ** 2 + apart)
        noise[2] += force * (1.0 + 2.0 * past[RECENT])
        past[RECENT] = (1.0 - model.step / _MEMORY) * past[RECENT] + valves[k]
