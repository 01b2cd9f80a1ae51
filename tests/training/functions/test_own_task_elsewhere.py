"""A task of the user's own reaches spawned workers, and its cost reaches a benchmark."""

import sys
from functools import partial

import gymnasium
import numpy as np
import pytest
from gymnasium.wrappers import vector

from bandit_gym.agents import make_agent
from bandit_gym.tasks import Approach, cost
from bandit_gym.training import benchmark

MODULE = """
from bandit_gym.tasks import Dock, register_task
class Filed(Dock):
    time_limit = 0.1
register_task("Mine/Filed-v0", Filed)
"""


@pytest.mark.long
@pytest.mark.parametrize("in_a_module", [False, True])
def test_a_task_of_ones_own_steps_in_a_spawned_worker(register, tmp_path, monkeypatch, in_a_module):
    class Typed(Approach):
        time_limit = 0.1

    (tmp_path / "filed_task.py").write_text(MODULE)
    monkeypatch.syspath_prepend(tmp_path)
    name = "filed_task:Mine/Filed-v0" if in_a_module else register(Typed)
    envs = gymnasium.make_vec(name, 1, vectorization_mode="async", vector_kwargs={"context": "spawn"})
    try:
        assert np.array_equal(envs.reset(seed=0)[0][0], gymnasium.make(name).reset(seed=0)[0])
        assert envs.step(envs.action_space.sample())[3].all()
    finally:
        envs.close()
        sys.modules.pop("filed_task", None)


@pytest.mark.parametrize("wrappers", [None, partial(vector.TransformReward, func=np.negative)])
def test_a_benchmark_sums_the_cost_of_each_episode_as_the_numeric_info_gives_it(register, wrappers):
    class Wary(Approach):
        @cost
        def nearness(self, drones):
            return 1 / np.linalg.norm(drones.position, axis=1)

    result = benchmark(name := register(Wary), "potential", 2, wrappers=wrappers)
    env = gymnasium.make(name, info_type="numeric")
    agent = make_agent("potential", env)
    expected = [0.0, 0.0]
    for seed in range(2):
        observation, _ = env.reset(seed=seed)
        ended = [False]
        while not any(ended):
            observation, _, *ended, info = env.step(agent.predict(observation)[0])
            expected[seed] += info["cost"]
    assert result.episodes.time_s.nunique() == 2 and result.episodes.cost.tolist() == pytest.approx(expected)
    assert result.summary.cost["potential"] == pytest.approx(np.mean(expected)) and "mean cost" in repr(result)
