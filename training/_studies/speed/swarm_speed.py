"""A swarm to be timed: all in free flight, since stowed drones cost less."""

import math
import time

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

from bandit_gym.swarm import parallel_env
from bandit_gym.tasks._swarm_missions import station_radius

from ....agents import make_agent

_FOR_EVER = 1e6  # s on station that would end the mission


class SwarmOnStation:
    """Drones that the potential agent keeps on their sphere around the host."""

    def __init__(self, drones: int) -> None:
        self._env = env = parallel_env("deploy", drones, {"task": {"dwell": _FOR_EVER}})
        self._agent = make_agent("potential", env)
        self._options = {"state": spread_on_sphere(drones, station_radius(env.config))}
        self._observations = env.reset(0, self._options)[0]

    def seconds(self, steps: int) -> float:
        """How long so many calls of `step` take, without the agent."""
        env, seconds = self._env, 0.0
        for _ in range(steps):
            actions, _ = self._agent.predict(self._observations)
            start = time.perf_counter()
            self._observations = env.step(actions)[0]
            seconds += time.perf_counter() - start
            if not env.agents:
                self._observations = env.reset(options=self._options)[0]
        return seconds


def spread_on_sphere(drones: int, radius: float) -> NDArray[np.float64]:
    """States at rest on a Fibonacci lattice, with each camera on the centre."""
    index = np.arange(drones)
    azimuths, polar_angles = math.pi * (3 - math.sqrt(5)) * index, np.arccos(1 - (2 * index + 1) / drones)
    attitudes = Rotation.from_euler("ZY", np.column_stack([azimuths, polar_angles]))
    at_rest = np.zeros((drones, 3))
    return np.hstack([attitudes.apply((0.0, 0.0, radius)), at_rest, attitudes.as_quat(), at_rest])
