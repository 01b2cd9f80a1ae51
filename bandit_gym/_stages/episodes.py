"""The stage that begins each episode with a new drone, and reports what the episode has come to."""

import secrets
from typing import Any

import numpy as np

from bandit_gym._compute.blocks import LANES, BlockRows, Blocks, Keys, gather, put3
from bandit_gym._compute.jit import inline, kernel
from bandit_gym._compute.random_numbers import Stream, episode_key, normal3, seeds_of_episodes, stream
from bandit_gym._compute.records import Floats, Ints, Packed
from bandit_gym._compute.vectors import ZERO, add_outer, from_rotation_vector, rotate, scale, vec3
from bandit_gym._physics.outcomes import OUTCOME_NAMES, SUCCESSES, Mode, Outcome
from bandit_gym._physics.parameters import Parameters
from bandit_gym._physics.vehicle import DroneBlock, ValveBlock
from bandit_gym._stages.base import Batch, InfoColumns, Stage

_MIN_INERTIA_FACTOR = 0.2
_TOTALS = ("firings", "delta_v", "closing_speed")

_SUCCEEDS = np.isin(np.arange(len(Outcome)), list(SUCCESSES))


class NewEpisodes(Stage):
    """Each drone has its design, with the errors that its seed draws, and a full tank."""

    def __init__(self, batch: Batch) -> None:
        thrusters = batch.config.vehicle.thrusters
        self._thrusts = np.array([thruster.thrust for thruster in thrusters], np.float64)
        self._directions = np.array([thruster.force / thruster.thrust for thruster in thrusters])
        self._steps_per_second = 1 / batch.config.step
        self._seeds = batch.everyone.astype(np.uint64) + np.uint64(secrets.randbits(63))
        self._counts = np.zeros(batch.size, np.int64)  # of the episodes since each was seeded

    def seed(self, envs: Ints, seeds: Keys) -> None:
        self._seeds[envs], self._counts[envs] = seeds, 0

    def present_seeds(self, group: int) -> Keys | None:
        """Return the seeds with which a reset begins the present episodes again. A swarm's later episodes have none."""
        past = np.maximum(self._counts - 1, 0)
        return None if group > 1 and past.any() else seeds_of_episodes(self._seeds, past)

    def restart(self, batch: Batch, envs: Ints) -> None:
        design = (batch.parameters, self._thrusts, self._directions)
        _build_drones(batch.drones, batch.valves, *design, envs, self._seeds, self._counts)

    def state_arrays(self) -> dict[str, Any]:
        return {"seeds": self._seeds, "episodes": self._counts}

    def summary(self, batch: Batch, env: int) -> dict[str, Any]:
        steps, firings, delta_v, closing_speed = totals(batch.drones, env)
        outcome = batch.outcomes.item(env)
        return {
            "is_success": outcome in SUCCESSES,
            "outcome": OUTCOME_NAMES[outcome],
            "time_s": steps / self._steps_per_second,
            "firings": firings,
            "delta_v": delta_v,
            "closing_speed": closing_speed,
        }

    def info(self, batch: Batch) -> InfoColumns:
        outcomes = batch.outcomes.astype(np.int64)
        steps, *others = (gather(batch.drones, key, batch.size) for key in ("steps", *_TOTALS))
        info = {"is_success": _SUCCEEDS[outcomes], "outcome": outcomes, "time_s": batch.config.vehicle._seconds(steps)}
        return info | dict(zip(_TOTALS, others, strict=True))

    def truths(self, batch: Batch) -> InfoColumns:
        gains = gather(batch.valves, "valve_thrust", batch.size) / self._thrusts
        return {"state": gather(batch.drones, "state", batch.size), "gains": gains}


@kernel
def totals(drones: Blocks[DroneBlock], env: int) -> tuple[int, int, float, float]:
    """Return an episode's steps, firings and Δv, and its speed at contact."""
    drone, i = drones[env // LANES], env % LANES
    return drone.steps[i], drone.firings[i], drone.delta_v[i], drone.closing_speed[i]


@kernel
def _build_drones(
    drones: Blocks[DroneBlock],
    valves: BlockRows[ValveBlock],
    parameters: Packed[Parameters],
    thrusts: Floats,
    directions: Floats,
    envs: Ints,
    seeds: Keys,
    counts: Ints,
) -> None:
    p = parameters[0]
    for env in envs:
        drone, i = drones[env // LANES], env % LANES
        drone.key[i] = key = episode_key(seeds[env], counts[env])
        counts[env] += 1
        drone.mode[i] = Mode.FLYING.value
        drone.contact[i] = Outcome.RUNNING.value
        drone.propellant[i] = p.vehicle.propellant
        drone.valve_delay[i] = p.vehicle.valve_delay
        drone.steps[i] = drone.firings[i] = drone.command[i] = drone.stuck_open[i] = 0
        drone.delta_v[i] = drone.closing_speed[i] = 0.0
        drone.mass_factor[i] = drone.inertia_factor[i] = drone.thrust_factor[i] = 1.0
        drone.sensor_noise_factor[i] = drone.vapour_pressure[i] = 1.0
        put3(drone.acceleration_B, i, ZERO)
        _draw_inertia(drone, i, p)
        for k in range(len(thrusts)):
            valve = valves[env // LANES][k]
            error = normal3(stream(key, Stream.CALIBRATION), k)[0]
            valve.valve_thrust[i] = thrusts[k] * max(1.0 + p.calibration * error, 0.0)
            tilt = from_rotation_vector(scale(p.misalignment, normal3(stream(key, Stream.MISALIGNMENT), k)))
            put3(valve.valve_direction, i, rotate(tilt, vec3(directions[k])))
            valve.thrust[i] = 0.0


@inline
def _draw_inertia(drone: DroneBlock, i: int, p: Parameters) -> None:
    x, y, z = scale(p.inertia_error, normal3(stream(drone.key[i], Stream.INERTIA), 0))
    a = p.vehicle.dry_moments[0] * max(1.0 + x, _MIN_INERTIA_FACTOR)
    b = p.vehicle.dry_moments[1] * max(1.0 + y, _MIN_INERTIA_FACTOR)
    c = p.vehicle.dry_moments[2] * max(1.0 + z, _MIN_INERTIA_FACTOR)
    # The errors may not break the triangle inequality. A flat design less its propellant may, and is kept.
    least, middle, most = vec3(p.vehicle.dry_moments)
    slack = max(most - least - middle, 0.0)
    moments = (min(a, b + c), min(b, a + c), min(c, a + b + slack))
    inertia = (ZERO, ZERO, ZERO)
    for axis in range(3):
        inertia = add_outer(inertia, moments[axis], vec3(p.vehicle.dry_axes[axis]))
    for row in range(3):
        put3(drone.dry_inertia[row], i, inertia[row])
