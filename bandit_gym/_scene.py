"""What one picture shows."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from bandit_gym.config import Vehicle


@dataclass(frozen=True)
class Scene:
    """One moment of one episode. A frame depends on this and on nothing else."""

    task: str
    vehicle: Vehicle
    state: NDArray[np.float64]  # (13,), as `env.unwrapped.state`
    trail_H: NDArray[np.float64]  # (n, 3), from the episode's start, which also sets the side seen from
    commanded: NDArray[np.bool_]  # (8,)
    thrust: NDArray[np.float64]  # (8,) N, as delivered
    time: float  # s
    firings: int
    delta_v: float  # m/s
    propellant: float  # kg left
    outcome: str  # one of OUTCOME_NAMES
    note: str = ""  # a line under the task's name

    @property
    def position_H(self) -> NDArray[np.float64]:
        return self.state[:3]

    @property
    def velocity_H(self) -> NDArray[np.float64]:
        return self.state[3:6]

    @property
    def attitude(self) -> NDArray[np.float64]:
        return self.state[6:10]
