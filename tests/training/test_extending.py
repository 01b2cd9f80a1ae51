"""A task, an agent, a filter and a thruster model each take one class, and one line in a table."""

import csv
from pathlib import Path

import gymnasium
import numpy as np
import pytest

from bandit_gym._compute.blocks import scatter
from bandit_gym._compute.matrix_rows import record_type
from bandit_gym._sim.navigators import NAVIGATORS
from bandit_gym._sim.outcomes import GoalKind
from bandit_gym.agents._agent import Agent
from bandit_gym.agents._registry import AGENTS
from bandit_gym.models._filters.base import Filter
from bandit_gym.tasks._landmarks import Landmarks
from bandit_gym.tasks._registry import TASKS
from bandit_gym.tasks._rules import Rules
from bandit_gym.tasks._task import Task
from bandit_gym.training._studies.identification.study import Study, run_condition
from bandit_gym.training._studies.identification.study_models import MODELS, Model, NominalModel
from bandit_gym.training._studies.identification.study_parts import Condition
from bandit_gym.training._studies.identification.study_report import write_report

PERCH, GOAL_H = "Bandit/Perch-v0", (0.0, 1.0, 0.0)


class Perch(Rules):
    def __init__(self, config):
        self.landmarks = Landmarks(np.array([GOAL_H]), tolerance=config.task.tolerance)

    def begin(self, drones, missions, members):
        scatter(drones, "state", members, [0, 0, 1, 0, 0, 0, 0, 0, 0, 1, 0, 0, 0])
        scatter(missions, "goal_H", members, GOAL_H)
        scatter(missions, "goal_kind", members, GoalKind.WAYPOINT)


class FirstValve(Agent):
    def _choose(self, observations, deterministic):
        return np.ones(len(observations), np.uint8)


class LastFix(Filter):
    def __init__(self, config, size):
        super().__init__(config, size, record_type(M=(9, 9)))

    def update(self, readings):
        self.estimate[readings.camera_fix, :3] = readings.camera_position[readings.camera_fix]


@pytest.fixture
def additions(monkeypatch):
    # Entry points name a module, and pytest gives this one no name that can be imported.
    monkeypatch.setattr("bandit_gym.tasks._docking.Perch", Perch, raising=False)
    monkeypatch.setattr("bandit_gym.models._filters.base.LastFix", LastFix, raising=False)
    monkeypatch.setitem(
        TASKS, PERCH, type("Perch", (Task,), {"_rules": "bandit_gym.tasks._docking:Perch", "time_limit": 0.3})
    )
    monkeypatch.setitem(NAVIGATORS, "last-fix", "bandit_gym.models._filters.base:LastFix")
    monkeypatch.setitem(AGENTS, "first-valve", lambda env, seed: FirstValve(env))
    # `import bandit_gym` registers the table as it is by then.
    gymnasium.register(PERCH, "bandit_gym._envs.single:BanditEnv", max_episode_steps=3, kwargs={"task": PERCH})
    yield
    del gymnasium.registry[PERCH]


def test_a_new_task_shows_its_own_landmarks(additions):
    env = gymnasium.make(PERCH, render_mode="rgb_array").unwrapped
    env.reset(seed=0)
    assert env._recorder.scene(0).landmarks.centres_H.tolist() == [list(GOAL_H)]


def test_the_baseline_flies_a_new_task_before_it_is_tuned(additions, cli):
    assert cli.json("fly", PERCH)["firings"] > 0


def test_a_new_agent_flies_a_new_task_on_a_new_filter(additions, cli):
    flown = cli.json("fly", PERCH, "first-valve", "--navigation", "last-fix")
    assert (flown["outcome"], flown["firings"], flown["navigation"]) == ("timeout", 3, "last-fix")
    cli.text("benchmark", PERCH, "first-valve", "--navigation", "last-fix", "--episodes", 2, "--report", "--out", "out")
    rows = csv.DictReader(Path("out/episodes.csv").read_text("utf-8").splitlines())
    assert [row["firings"] for row in rows] == ["3", "3"]


def test_a_new_thruster_model_is_scored_and_reported(monkeypatch, tmp_path):
    monkeypatch.setitem(MODELS, "doubled", Model("twice the design", lambda dv, window: NominalModel(2 * dv, window)))
    result = run_condition(Condition("brief", window=10, learned=10, scored=5), range(2))
    assert result.rmse_ratio("doubled", "nominal").value > 2
    page = write_report(tmp_path, Study(range(2), {"samples": [result]}, []))
    assert "twice the design" in page.read_text("utf-8")
