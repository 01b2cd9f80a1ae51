"""A task of your own, trained and benchmarked: fly to a random perch above the host, and stop there."""

import numpy as np

from bandit_gym.tasks import Outcome, Task, metric, register_task, reward
from bandit_gym.training import benchmark, train


class Perch(Task):
    time_limit = 120.0
    start = {"distance": (1.0, 1.2), "cone": 0.3}
    memory = {"perch": np.zeros(3)}

    def reset(self, drones):
        drones.memory["perch"] = drones.uniform([-0.5, -0.5, 1.0], [0.5, 0.5, 1.5], size=3)

    def goal(self, drones):
        return drones.memory["perch"]

    def outcome(self, drones):
        at_rest = np.linalg.norm(drones.velocity, axis=1) < 0.01
        return np.where(at_rest & (self.miss(drones) < 0.1), Outcome.SUCCEEDED, drones.outcome)

    @metric
    def miss(self, drones):
        return np.linalg.norm(drones.position - drones.memory["perch"], axis=1)

    @reward
    def calm(self, drones):
        return -0.01 * np.linalg.norm(drones.rate, axis=1)


register_task("Mine/Perch-v0", Perch)

if __name__ == "__main__":
    run = train("Mine/Perch-v0", steps=150_000, checkpoint_steps=50_000)
    print(benchmark("Mine/Perch-v0", {"baseline": "potential", "mine": run}, episodes=200))
