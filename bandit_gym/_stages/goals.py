"""The stages in which a task's compiled rules set its goals, and move them on."""

from bandit_gym._compute.records import Ints
from bandit_gym._stages.base import Batch, Stage
from bandit_gym.tasks._rules import Rules


class FirstGoals(Stage):
    def restart(self, batch: Batch, envs: Ints) -> None:
        batch.rules.aim(batch.world, envs)


class NextGoals(Stage):
    @staticmethod
    def is_needed(batch: Batch) -> bool:
        return type(batch.rules).advance is not Rules.advance

    def step(self, batch: Batch) -> None:
        batch.rules.advance(batch.world)
