"""Allowing for valves that answer late, so that an agent does not ask again for what is already on its way."""

import numpy as np
from numpy.typing import ArrayLike

from bandit_gym._compute.blocks import Singles
from bandit_gym._compute.jit import kernel
from bandit_gym._compute.records import Floats
from bandit_gym._compute.vectors import add, store3, vec3
from bandit_gym._flight.guidance import plain3
from bandit_gym._flight.layout import squeezed
from bandit_gym._flight.observations import RATE, RATE_SCALE, VELOCITY, VELOCITY_SCALE
from bandit_gym._physics.valve_masks import Masks, to_valves
from bandit_gym._physics.valve_timing import NominalValves
from bandit_gym.config import Vehicle


class Anticipation:
    """Remembers each row's commands, as a Smith predictor does. If the design has no lag, it does nothing."""

    def __init__(self, vehicle: Vehicle, held_steps: int) -> None:
        self._vehicle, self._held_steps = vehicle, held_steps
        self._valves = NominalValves(vehicle, 0) if vehicle._lags else None

    @property
    def remembers(self) -> bool:
        return self._valves is not None

    def ahead(self, observations: Singles) -> Singles:
        """Default observations, with the velocity and body rate that the commands so far will leave."""
        if self._valves is None:
            return observations
        if len(self._valves.memory) != len(observations):
            self._valves = NominalValves(self._vehicle, len(observations))
        _add_changes(observations := observations.copy(), self._valves.still_to_come())
        return observations

    def note(self, masks: Masks) -> None:
        if self._valves is not None and len(self._valves.memory) == len(masks):
            for _ in range(self._held_steps):
                self._valves.advance(to_valves(masks, self._vehicle.valve_count))

    def forget(self, starts: ArrayLike | None) -> None:
        """In the rows that begin an episode."""
        if self._valves is not None and starts is not None and np.size(starts) in (1, len(self._valves.memory)):
            self._valves.memory[np.broadcast_to(np.ravel(starts), len(self._valves.memory)).astype(np.bool_)] = 0.0


@kernel
def _add_changes(observations: Singles, changes: Floats) -> None:
    for row in range(len(changes)):
        x = observations[row]
        velocity_B = add(plain3(x, VELOCITY, VELOCITY_SCALE), vec3(changes[row]))
        store3(x[VELOCITY:], squeezed(velocity_B, VELOCITY_SCALE))
        store3(x[RATE:], squeezed(add(plain3(x, RATE, RATE_SCALE), vec3(changes[row, 3:])), RATE_SCALE))
