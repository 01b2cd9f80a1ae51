"""A task in NumPy of the size that a user would write, with one method of each kind."""

import numpy as np
from numpy.typing import NDArray

from bandit_gym.tasks import Drones, Outcome, Task, observation, reward


class Visit(Task):
    """Stay near a random point for five seconds, without spinning."""

    memory = {"point": np.zeros(3), "dwell": 0}  # noqa: RUF012

    def reset(self, drones: Drones) -> None:
        drones.memory["point"] = drones.uniform(0.5, 1.5, size=3)

    def update(self, drones: Drones) -> None:
        near = np.linalg.norm(drones.position - drones.memory["point"], axis=1) < 0.2
        drones.memory["dwell"] = np.where(near, drones.memory["dwell"] + 1, 0)

    def goal(self, drones: Drones) -> NDArray[np.float64]:
        return drones.memory["point"]

    def outcome(self, drones: Drones) -> NDArray[np.integer]:
        return np.where(drones.memory["dwell"] >= 50, Outcome.SUCCEEDED, drones.outcome)

    @reward
    def spin(self, drones: Drones) -> NDArray[np.float64]:
        return -0.01 * np.linalg.norm(drones.rate, axis=1)

    @observation(size=1, scale=50)
    def dwell(self, drones: Drones) -> NDArray[np.int64]:
        return drones.memory["dwell"]
