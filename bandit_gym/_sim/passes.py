"""Taking the blocks of a batch through the compiled stages, on one thread or several."""

import dataclasses
import functools
from typing import Any

import numpy as np

from bandit_gym._compute.blocks import LANES, Bytes, Singles
from bandit_gym._compute.records import Floats, Ints, Packed
from bandit_gym._compute.threads import Threads
from bandit_gym._flight.encoders import scratch_for
from bandit_gym._flight.layout import FieldLayout
from bandit_gym._physics.parameters import Parameters
from bandit_gym._physics.valve_masks import Masks
from bandit_gym._sim.general_plant import GeneralPlant
from bandit_gym._sim.stages import run_stages
from bandit_gym.tasks._rules import World
from bandit_gym.tasks._scoring import Scoring

_BLOCKS_A_THREAD = 64  # with fewer, waking a thread takes longer than its share of the work
# An empty array skips its stage.
NO_COMMANDS, NO_REWARDS, NO_OBSERVATIONS = np.empty(0, np.uint32), np.empty(0), np.empty((0, 0), np.float32)
NO_TERMS = np.empty((0, 0))


@dataclasses.dataclass(eq=False)
class Passes:
    world: World
    hosts: Floats
    parameters: Packed[Parameters]
    scoring: Packed[Scoring]
    plant: GeneralPlant | None
    on_truth: bool
    outcomes: Bytes
    layout: FieldLayout
    threads: Threads

    def __post_init__(self) -> None:
        self._blocks = np.arange(len(self.world.drones), dtype=np.int64)
        self._reversed_blocks = self._blocks[::-1].copy()
        self.__setstate__({})

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        # Two views of one memory, which a copy would part.
        scratch: Any = scratch_for(self.layout, self.threads.count)
        self._scratches = [(each, each.view(np.float32).reshape(-1, LANES)) for each in np.split(scratch, len(scratch))]

    def run(
        self, max_steps: int, commands: Masks, rewards: Floats, observations: Singles, terms: Floats = NO_TERMS
    ) -> int:
        """Take every block through the stages whose arrays are given. Returns how many episodes have ended."""
        # Each pass begins with the blocks that the last one left in the processor's cache.
        self._blocks, self._reversed_blocks = self._reversed_blocks, self._blocks
        count = min(self.threads.count, len(self._blocks) // _BLOCKS_A_THREAD)
        if count < 2:
            return self.run_on(self._blocks, 0, max_steps, commands, rewards, observations, terms)
        shares, given = (
            enumerate(np.array_split(self._blocks, count)),
            (max_steps, commands, rewards, observations, terms),
        )
        return sum(self.threads.run([functools.partial(self.run_on, blocks, i, *given) for i, blocks in shares]))

    def run_on(
        self,
        blocks: Ints,
        thread: int,
        max_steps: int,
        commands: Masks,
        rewards: Floats,
        observations: Singles,
        terms: Floats = NO_TERMS,
    ) -> int:
        drones, beliefs, missions, _ = self.world
        scratch, scratch_rows = self._scratches[thread]
        if self.plant and len(commands):
            self.plant.fly(drones, beliefs, self.hosts, self.on_truth, commands, blocks, thread)
            commands = NO_COMMANDS
        return run_stages(
            drones, beliefs, missions, self.hosts, self.parameters, self.scoring, max_steps, self.outcomes,
            self.on_truth, commands, rewards, terms, observations, blocks, scratch, scratch_rows,
        )  # fmt: skip
