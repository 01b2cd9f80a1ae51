"""The stage for a force and a torque of the user's own."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bandit_gym._compute.blocks import LANES, Blocks, gather, get3, put3
from bandit_gym._compute.jit import kernel
from bandit_gym._compute.records import Floats, Ints, Packed
from bandit_gym._compute.vectors import add, invert_symmetric, matvec, rotate_back, scale, vec3
from bandit_gym._io.errors import InputError
from bandit_gym._physics.dynamics import get_state
from bandit_gym._physics.outcomes import Mode
from bandit_gym._physics.outside_forces import accelerate, is_free, true_inertia
from bandit_gym._physics.parameters import Parameters
from bandit_gym._physics.vehicle import DroneBlock, mass_and_centre
from bandit_gym._stages.base import Batch, Stage
from bandit_gym._stages.drone_view import DroneView, checked_rows
from bandit_gym.tasks._task import Drones

DisturbanceFunction = Callable[[Drones], tuple[ArrayLike, ArrayLike]]


class Disturbance(Stage):
    """The accelerometer feels it, but no navigator or agent is told of it."""

    may_raise = True

    def __init__(self, batch: Batch) -> None:
        if not callable(batch.disturbance):
            raise InputError(
                f"disturbance must be a function from drones to (force, torque), not {batch.disturbance!r:.60}"
            )
        self._name = f"the disturbance {getattr(batch.disturbance, '__name__', type(batch.disturbance).__name__)}"

    @staticmethod
    def is_needed(batch: Batch) -> bool:
        return batch.disturbance is not None

    def step(self, batch: Batch) -> None:
        envs = np.flatnonzero(gather(batch.drones, "mode", batch.size) == Mode.FLYING.value)
        if len(envs):
            drones = DroneView(batch.world, batch.config.vehicle, envs, believed=False)
            drones._method = "disturbance"
            _push(batch.drones, batch.parameters, envs, self._loads(batch.disturbance, drones))

    def _loads(self, function: Any, drones: DroneView) -> Floats:
        try:
            answer = function(drones)
        except InputError:
            raise
        except Exception as error:
            raise InputError(f"{self._name} raised {type(error).__name__}: {error}") from error
        if not (isinstance(answer, tuple | list) and len(answer) == 2):
            raise InputError(f"{self._name} must return the pair (force, torque), not {answer!r:.60}")
        parts = zip(answer, ("force", "torque"), strict=True)
        return np.hstack(
            [checked_rows(each, drones, (3,), f"{self._name} returns as its {name}") for each, name in parts],
            dtype=np.float64,
        )


@kernel
def _push(drones: Blocks[DroneBlock], parameters: Packed[Parameters], envs: Ints, loads: Floats) -> None:
    p = parameters[0]
    for row, env in enumerate(envs):
        drone, i = drones[env // LANES], env % LANES
        if not is_free(drone, i):
            continue
        mass, inertia = (
            drone.mass_factor[i] * mass_and_centre(p.vehicle, drone.propellant[i])[0],
            true_inertia(drone, i, p.vehicle),
        )
        x, y, z = scale(1.0 / mass, vec3(loads[row]))
        acceleration_H, turn_B = (x, y, z), matvec(invert_symmetric(inertia), vec3(loads[row, 3:]))
        if p.surroundings.on_table:  # which takes the rest
            acceleration_H, turn_B = (x, y, 0.0), (0.0, 0.0, loads[row, 5] / inertia[2][2])
        accelerate(drone, i, p.vehicle.step, acceleration_H, turn_B)
        felt_B = rotate_back(get_state(drone.state, i).attitude, acceleration_H)
        put3(drone.acceleration_B, i, add(get3(drone.acceleration_B, i), felt_B))
