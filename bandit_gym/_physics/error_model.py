"""A new drone for each episode: its design, with the errors and faults that its seed draws."""

from bandit_gym._compute.blocks import LANES, Blocks, Keys, put3
from bandit_gym._compute.jit import inline, kernel
from bandit_gym._compute.random_numbers import Stream, episode_key, normal3, stream, uniform
from bandit_gym._compute.records import Ints, Packed
from bandit_gym._compute.vectors import ZERO, add_outer, from_rotation_vector, rotate, scale, vec3
from bandit_gym._physics.outcomes import Mode, Outcome
from bandit_gym._physics.parameters import NO_VALVE, RANDOM_VALVE, Parameters
from bandit_gym._physics.vehicle import DroneBlock

_MIN_INERTIA_FACTOR = 0.2


@kernel
def build_drones(
    drones: Blocks[DroneBlock],
    parameters: Packed[Parameters],
    envs: Ints,
    seeds: Keys,
    episodes: Ints,
) -> None:
    """Begin the next episode of these sub-environments, with full tanks. The task then places them."""
    p = parameters[0]
    for env in envs:
        block, i = drones[env // LANES], env % LANES
        block.key[i] = episode_key(seeds[env], episodes[env])
        episodes[env] += 1
        block.propellant[i] = p.vehicle.propellant
        block.steps[i] = block.firings[i] = block.command[i] = block.stuck_open[i] = 0
        block.delta_v[i], block.mode[i] = 0.0, Mode.FLYING.value
        block.contact[i] = Outcome.RUNNING.value
        put3(block.acceleration_B, i, ZERO)
        _draw_valves(block, i, p)
        _draw_inertia(block, i, p)
        _draw_faults(block, i, p)


@inline
def _draw_valves(block: DroneBlock, i: int, p: Parameters) -> None:
    for k in range(len(block.thrust)):
        error = normal3(stream(block.key[i], Stream.CALIBRATION), k)[0]
        block.valve_thrust[k, i] = p.vehicle.valve_thrust[k] * max(1.0 + p.calibration * error, 0.0)
        tilt = from_rotation_vector(scale(p.misalignment, normal3(stream(block.key[i], Stream.MISALIGNMENT), k)))
        put3(block.valve_direction[k], i, rotate(tilt, vec3(p.vehicle.valve_direction[k])))
        block.thrust[k, i] = 0.0


@inline
def _draw_inertia(block: DroneBlock, i: int, p: Parameters) -> None:
    x, y, z = scale(p.inertia_error, normal3(stream(block.key[i], Stream.INERTIA), 0))
    a = p.vehicle.dry_moments[0] * max(1.0 + x, _MIN_INERTIA_FACTOR)
    b = p.vehicle.dry_moments[1] * max(1.0 + y, _MIN_INERTIA_FACTOR)
    c = p.vehicle.dry_moments[2] * max(1.0 + z, _MIN_INERTIA_FACTOR)
    # The errors may not break the triangle inequality. A flat design less its propellant may, and is kept.
    slack = max(
        p.vehicle.dry_moments[2] - p.vehicle.dry_moments[0] - p.vehicle.dry_moments[1], 0.0
    )  # the moments ascend
    moments = (min(a, b + c), min(b, a + c), min(c, a + b + slack))
    inertia = (ZERO, ZERO, ZERO)
    for axis in range(3):
        inertia = add_outer(inertia, moments[axis], vec3(p.vehicle.dry_axes[axis]))
    for row in range(3):
        put3(block.dry_inertia[row], i, inertia[row])


@inline
def _draw_faults(block: DroneBlock, i: int, p: Parameters) -> None:
    """A random fault strikes a valve that no other fault does."""
    taken = 0
    for fault in range(p.fault_count):
        if p.fault_valve[fault] != RANDOM_VALVE:
            taken |= 1 << p.fault_valve[fault]
    draws = 0
    for fault in range(p.fault_count):
        valve = p.fault_valve[fault]
        while valve == RANDOM_VALVE:
            candidate = int(len(block.thrust) * uniform(stream(block.key[i], Stream.FAULTS), draws))
            draws += 1
            if not taken >> candidate & 1:
                valve = candidate
        taken |= 1 << valve
        strikes = uniform(stream(block.key[i], Stream.FAULT_CHANCE), fault) < p.fault_chance[fault]
        block.fault_valve[fault, i] = valve if strikes else NO_VALVE
