"""The stage that flies the true drones through a step."""

from bandit_gym._physics.parameters import parameters_of
from bandit_gym._physics.plant import fly
from bandit_gym._physics.valves import PlantWork
from bandit_gym._stages.base import Batch, Stage


class Plant(Stage):
    def __init__(self, batch: Batch) -> None:
        self._parameters = parameters_of(batch.config).packed()
        self._work = PlantWork.allocate(1)

    def step(self, batch: Batch) -> None:
        vehicles = (batch.drones, batch.valves, batch.mounts, batch.leaks, self._parameters)
        batch.threads.over_blocks(fly, *vehicles, batch.commands, batch.spans, batch.hosts, self._work)
