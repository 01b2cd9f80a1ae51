"""How far each drone's mission has come: what a task's rules keep, and what they tell the scoring."""

from typing import Annotated

from bandit_gym._compute.blocks import LANES, Block, Blocks, put3
from bandit_gym._compute.jit import inline, kernel
from bandit_gym._compute.records import Floats, Ints
from bandit_gym._compute.vectors import Vec3
from bandit_gym._physics.outcomes import GoalKind, Outcome

NO_VERDICT = -1


class MissionBlock(Block):
    goal_H: Annotated[Floats, 3]
    goal_kind: Ints
    # The stage by the drone's belief and by the truth, and the steps spent at the next goal.
    stage: Ints
    dwell: Ints
    true_stage: Ints
    true_dwell: Ints
    verdict: Ints  # the Outcome of this step, or NO_VERDICT to leave it to the physics
    at_timeout: Ints  # the Outcome, should time run out now
    bonuses: Floats  # waypoints reached in this step
    potential: Floats  # of the shaping, now; or else this step's progress [m]
    last_potential: Floats


@kernel
def clear_missions(missions: Blocks[MissionBlock], envs: Ints) -> None:
    for env in envs:
        mission, i = missions[env // LANES], env % LANES
        mission.stage[i] = mission.dwell[i] = mission.true_stage[i] = mission.true_dwell[i] = 0
        mission.verdict[i], mission.at_timeout[i], mission.bonuses[i] = NO_VERDICT, Outcome.TIMEOUT.value, 0.0


@inline
def set_goal(mission: MissionBlock, i: int, goal_H: Vec3, kind: GoalKind) -> None:
    put3(mission.goal_H, i, goal_H)
    mission.goal_kind[i] = kind.value
