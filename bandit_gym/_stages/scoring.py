"""The stages of a task's compiled rules: its goals move on, and then the step is scored."""

from bandit_gym._compute.records import Ints
from bandit_gym._physics.outcomes import Outcome
from bandit_gym._stages.base import Batch, Stage
from bandit_gym.tasks._scoring import begin_scoring, score


class Goals(Stage):
    def restart(self, batch: Batch, envs: Ints) -> None:
        batch.rules.aim(batch.world, envs)

    def step(self, batch: Batch) -> None:
        batch.rules.advance(batch.world)


class Scores(Stage):
    def restart(self, batch: Batch, envs: Ints) -> None:
        begin_scoring(batch.drones, batch.missions, batch.rules.scoring, envs)
        batch.outcomes[envs] = Outcome.RUNNING.value

    def step(self, batch: Batch) -> None:
        given = (batch.drones, batch.missions, batch.rules.scoring, batch.max_steps)
        batch.ended = batch.threads.over_blocks(score, *given, batch.outcomes, batch.rewards, batch.terms)

    def resume(self, batch: Batch) -> None:
        """The snapshot may have been taken with another shaping."""
        begin_scoring(batch.drones, batch.missions, batch.rules.scoring, batch.everyone)
