import gc

import gymnasium
import pytest

from bandit_gym.tasks import register_task
from bandit_gym.tasks._registry import TASKS

# Compiling makes millions of objects, and by default each few hundred would start a collection.
gc.set_threshold(100_000, 20, 20)


@pytest.fixture(autouse=True)
def _forget_own_tasks():
    before = set(TASKS)
    yield
    for name in set(TASKS) - before:
        del TASKS[name]
        gymnasium.registry.pop(name, None)


@pytest.fixture
def register():
    """Registers a task for one test, and returns its id."""

    def registered(task):
        register_task(name := f"Mine/{task.__name__}-v0", task)
        return name

    return registered
