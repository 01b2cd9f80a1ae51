"""The stages that every step has in compiled code: the plant, the true belief, the scoring and the observation.

Neighbours in the list share one pass, in which a block takes them all while it is in the processor's cache.
"""

import itertools
from typing import Any

from bandit_gym._compute.blocks import LANES, BlockRows, Blocks, Bytes, Singles, lanes_in_use
from bandit_gym._compute.jit import kernel
from bandit_gym._compute.matrix_rows import local_copy
from bandit_gym._compute.records import Floats, Ints, Packed
from bandit_gym._flight.beliefs import BeliefBlock, ValveBeliefBlock, believe_truth
from bandit_gym._flight.encoders import BLANK_COLUMNS, encode_block
from bandit_gym._flight.missions import MissionBlock
from bandit_gym._physics.outcomes import Outcome
from bandit_gym._physics.parameters import Parameters
from bandit_gym._physics.plant import SpanBlock, fly
from bandit_gym._physics.valve_masks import Masks
from bandit_gym._physics.valves import PlantWork
from bandit_gym._physics.vehicle import DroneBlock, LeakBlock, MountBlock, ValveBlock
from bandit_gym._stages.base import Batch, Stage
from bandit_gym.tasks._scoring import Scoring, begin_scoring, score

FLY, BELIEVE, SCORE, ENCODE = 1, 2, 4, 8
_CACHED_BLOCKS = 32  # a batch up to this size stays in the cache, and prefetching would only slow it
_BLANK_WORK: Any = PlantWork.allocate(1)


class Pass(Stage):
    parts = 0

    def step(self, batch: Batch) -> None:
        batch.ended += batch.threads.over_blocks(_run, self._arguments(batch))

    def run_on(self, batch: Batch, envs: Ints) -> None:
        """Take the blocks of these sub-environments through the parts, outside a step."""
        if len(envs) < len(batch.drones):
            _run(envs // LANES, *self._arguments(batch))
        else:
            batch.threads.over_blocks(_run, self._arguments(batch))

    def _arguments(self, batch: Batch) -> tuple[Any, ...]:
        return (
            self.parts, batch.drones, batch.valves, batch.mounts, batch.leaks, batch.parameters, batch.commands,
            batch.spans, batch.hosts, batch.beliefs, batch.valve_beliefs, batch.missions, batch.scoring,
            batch.max_steps, batch.outcomes, batch.rewards, batch.terms, batch.encoded,
        )  # fmt: skip


class Plant(Pass):
    parts = FLY


class Scores(Pass):
    parts = SCORE

    def restart(self, batch: Batch, envs: Ints) -> None:
        begin_scoring(batch.drones, batch.missions, batch.scoring, envs)
        batch.outcomes[envs] = Outcome.RUNNING.value

    def resume(self, batch: Batch) -> None:
        """The snapshot may have been taken with another shaping."""
        begin_scoring(batch.drones, batch.missions, batch.scoring, batch.everyone)


def with_joint_passes(batch: Batch, stages: list[Stage]) -> list[Stage]:
    """Replace each run of neighbouring passes by one."""
    joined = []
    for are_passes, run in itertools.groupby(stages, lambda stage: isinstance(stage, Pass)):
        members: list[Any] = list(run)
        if are_passes:
            parts = sum(stage.parts for stage in members)
            members = [Pass(batch)]
            members[0].parts = parts
        joined += members
    return joined


@kernel
def _run(
    blocks: Ints,
    parts: int,
    drones: Blocks[DroneBlock],
    valves: BlockRows[ValveBlock],
    mounts: BlockRows[MountBlock],
    leaks: BlockRows[LeakBlock],
    parameters: Packed[Parameters],
    commands: Masks,
    spans: BlockRows[SpanBlock],
    hosts: Floats,
    beliefs: Blocks[BeliefBlock],
    valve_beliefs: BlockRows[ValveBeliefBlock],
    missions: Blocks[MissionBlock],
    scoring: Packed[Scoring],
    max_steps: int,
    outcomes: Bytes,
    rewards: Floats,
    terms: Floats,
    encoded: Singles,
) -> int:
    """Take these blocks through the given parts, and count the episodes that end."""
    p, s = local_copy(parameters[0]), local_copy(scoring[0])
    work, columns = local_copy(_BLANK_WORK[0]), local_copy(BLANK_COLUMNS[0]).columns
    ended, count = 0, int(len(blocks) > _CACHED_BLOCKS)
    for turn, b in enumerate(blocks):
        drone, first, lanes = drones[b], b * LANES, lanes_in_use(len(outcomes), b)
        if parts & FLY:
            own = (valves[b], mounts[min(b, len(mounts) - 1)], leaks[min(b, len(leaks) - 1)])  # one may serve all
            then = blocks[min(turn + 1, len(blocks) - 1)]
            upcoming = (drones[then:][:count], valves[then:][:count], beliefs[b:][:count], valve_beliefs[b:][:count])
            fly(drone, own, lanes, p, commands[first:], spans[min(b, len(spans) - 1)], hosts[first:], work, upcoming)
        if parts & BELIEVE:
            believe_truth(beliefs[b], drone, lanes, p.vehicle.propellant)
        if parts & SCORE:
            ended += score(drone, missions[b], lanes, s, max_steps, outcomes[first:], rewards[first:], terms[:, first:])
        if parts & ENCODE and len(encoded):
            encode_block(beliefs[b], valve_beliefs[b], missions[b], lanes, encoded[first:], columns)
    return ended
