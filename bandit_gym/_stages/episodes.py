"""The stage that begins each episode with a new drone, and reports what the episode has come to."""

import secrets
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from bandit_gym._compute.blocks import LANES, BlockRows, Blocks, Keys, fill, gather, put3, scatter
from bandit_gym._compute.jit import inline, kernel
from bandit_gym._compute.random_numbers import (
    MAX_SEED,
    Stream,
    derive,
    drone_seeds,
    episode_key,
    normal3,
    seeds_of_episodes,
    stream,
)
from bandit_gym._compute.records import Floats, Ints, Packed
from bandit_gym._compute.vectors import ZERO, add_outer, from_rotation_vector, rotate, scale, vec3
from bandit_gym._io.errors import InputError, whole_number
from bandit_gym._physics.outcomes import OUTCOME_NAMES, SUCCESSES, Mode, Outcome
from bandit_gym._physics.parameters import Parameters
from bandit_gym._physics.vehicle import DroneBlock, ValveBlock
from bandit_gym._stages.base import Batch, InfoColumns, Stage

_MIN_INERTIA_FACTOR = 0.2
_TOTALS = ("firings", "delta_v", "closing_speed")

_SUCCEEDS = np.isin(np.arange(len(Outcome)), list(SUCCESSES))


class VehicleChoice(NamedTuple):
    """The reset option `vehicle`, as lists of sub-environments."""

    kept: Ints
    released: Ints
    seeded: Ints
    seeds: Keys


def checked_vehicles(vehicle: Any, envs: Ints, size: int, group: int) -> VehicleChoice:
    """Read one choice for all sub-environments, or a list with one for each."""
    is_list = isinstance(vehicle, list | tuple | range) or np.ndim(vehicle) > 0
    if is_list and len(vehicle) != size:
        raise InputError(f"a list of vehicles needs one for each of {size} environments, not {len(vehicle)}")
    named: dict[str, list[int]] = {"keep": [], "new": []}
    seeds: dict[int, int] = {}
    for env in envs.tolist():
        choice = vehicle[env] if is_list else vehicle
        if isinstance(choice, int | np.integer):
            seeds[env] = whole_number("the vehicle's seed", choice, 0, MAX_SEED)
        elif isinstance(choice, str) and choice in named:
            named[choice].append(env)
        elif choice is not None:
            raise InputError(f'the reset option "vehicle" must be a seed, "keep" or "new", not {choice!r:.60}')
    kept, released, seeded = (np.array(list(rows), np.int64) for rows in (named["keep"], named["new"], seeds))
    return VehicleChoice(kept, released, seeded, drone_seeds(np.array([*seeds.values()], np.uint64), seeded % group))


class NewEpisodes(Stage):
    """Each drone has its design, with the errors that its seed draws, and a full tank."""

    def __init__(self, batch: Batch) -> None:
        thrusters = batch.config.vehicle.thrusters
        self._thrusts = np.array([thruster.thrust for thruster in thrusters], np.float64)
        self._directions = np.array([thruster.force / thruster.thrust for thruster in thrusters])
        self._steps_per_second = 1 / batch.config.step
        self._seeds = batch.everyone.astype(np.uint64) + np.uint64(secrets.randbits(63))
        self._counts = np.zeros(batch.size, np.int64)  # of the episodes since each was seeded
        self._keeps_vehicle = np.zeros(batch.size, np.bool_)
        # The noise keys of the next step. The present readings still come from those in the blocks.
        self._next_noise = np.zeros(batch.size, np.uint64)

    def seed(self, envs: Ints, seeds: Keys) -> None:
        self._seeds[envs], self._counts[envs] = seeds, 0
        self._keeps_vehicle[envs] = False

    def choose_vehicles(self, batch: Batch, choice: VehicleChoice, started: bool) -> None:
        """Set the vehicles of the coming episodes. Before the first episode, the one to keep is the one it draws."""
        if not started:
            scatter(batch.drones, "vehicle_key", choice.kept, episode_key(self._seeds[choice.kept], 0))
        scatter(batch.drones, "vehicle_key", choice.seeded, episode_key(choice.seeds, 0))
        self._keeps_vehicle[choice.kept] = True
        self._keeps_vehicle[choice.seeded] = True
        self._keeps_vehicle[choice.released] = False

    def seed_noise(self, envs: Ints, seeds: Keys) -> None:
        """Give the present episodes new noise from the next step on. The episodes after them are those of the seeds."""
        self._seeds[envs], self._counts[envs] = seeds, 1
        self._next_noise[envs] = derive(episode_key(seeds, 0), np.full_like(seeds, Stream.NEW_NOISE))

    def switch_noise(self, batch: Batch) -> None:
        fill(batch.drones, "noise_key", self._next_noise)

    def present_seeds(self, batch: Batch) -> Keys | None:
        """Return the seeds with which a reset begins the present episodes again.

        A swarm's later episodes have none, and nor have episodes with the noise or the vehicle of another seed.
        """
        keys, vehicle_keys = (gather(batch.drones, name, batch.size) for name in ("key", "vehicle_key"))
        if (self._next_noise != keys).any() or (vehicle_keys != keys).any():
            return None
        past = np.maximum(self._counts - 1, 0)
        return None if batch.rules.group > 1 and past.any() else seeds_of_episodes(self._seeds, past)

    def restart(self, batch: Batch, envs: Ints) -> None:
        design = (batch.parameters, self._thrusts, self._directions)
        streams = (self._seeds, self._counts, self._keeps_vehicle, self._next_noise)
        _build_drones(batch.drones, batch.valves, *design, envs, *streams)

    def state_arrays(self) -> dict[str, Any]:
        return {
            "seeds": self._seeds,
            "episodes": self._counts,
            "keeps vehicle": self._keeps_vehicle,
            "next noise": self._next_noise,
        }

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
    keeps_vehicle: NDArray[np.bool_],
    next_noise: Keys,
) -> None:
    p = parameters[0]
    for env in envs:
        drone, i = drones[env // LANES], env % LANES
        drone.key[i] = drone.noise_key[i] = next_noise[env] = episode_key(seeds[env], counts[env])
        if not keeps_vehicle[env]:
            drone.vehicle_key[i] = drone.key[i]
        key = drone.vehicle_key[i]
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
    x, y, z = scale(p.inertia_error, normal3(stream(drone.vehicle_key[i], Stream.INERTIA), 0))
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
