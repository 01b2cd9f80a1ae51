"""Whether the filters know how wrong they are, and stay sound when everything goes wrong."""

import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from bandit_gym import BanditEnv, BanditVectorEnv

NAVIGATORS = ["kalman", "ukf", "ukf-blr", "joint"]


@pytest.fixture(scope="module")
def script():
    return runpy.run_path(str(Path(__file__).parents[3] / "scripts" / "stress_navigation.py"))


@pytest.mark.parametrize("task", ["Bandit/Approach-v0", "Bandit/Dock-v0"])
@pytest.mark.parametrize("navigation", ["ukf", "joint"])
def test_the_mean_nees_is_near_six(pilot, navigation, task):
    env = BanditVectorEnv(64, task, navigation=navigation, max_episode_steps=600)
    agent, (observations, _), nees = pilot(env), env.reset(seed=0), np.full(64, np.nan)
    while np.isnan(nees).any():
        observations, *_, info = env.step(agent.predict(observations)[0])
        if info:
            nees = np.where(np.isnan(nees) & info["_nees"], info["nees"], nees)
    assert 4.5 < nees.mean() < 8


@pytest.mark.parametrize("navigation", NAVIGATORS)
def test_info_reports_the_errors_of_the_episode_so_far(navigation):
    env = BanditEnv("Bandit/Approach-v0", navigation=navigation)
    env.action_space.seed(0)
    for seed in range(2):
        env.reset(seed=seed)
        rows = []
        for _ in range(25):
            info = env.step(env.action_space.sample())[-1]
            error = (env.estimate - env.state)[:6]
            turn = (Rotation.from_quat(env.estimate[6:10]) * Rotation.from_quat(env.state[6:10]).inv()).magnitude()
            nees = error @ np.linalg.solve(env.covariance[:6, :6], error)
            rows.append([error[:3] @ error[:3], error[3:] @ error[3:], turn**2, nees])
        reported = [info[f"{name}_error"] ** 2 for name in ("position", "velocity", "attitude")] + [info["nees"]]
        assert reported == pytest.approx(np.mean(rows, axis=0), rel=1e-6)


@pytest.mark.parametrize("navigation", NAVIGATORS)
def test_a_short_stress_run_breaks_nothing(script, navigation):
    counts = script["stress"](navigation, 24_000, size=8, seed=0)
    assert counts.steps >= 24_000
    assert 0 < counts.fixes < counts.steps / 2
    assert counts.covariances_checked > 0
    assert counts.problems == 0


def test_the_stress_run_fails_on_a_broken_filter(script, monkeypatch, capsys):
    from bandit_gym.models._filters.kalman import KalmanNavigator

    def update(self, readings):
        self.estimate[0], self.covariance[1] = np.nan, -np.eye(6)
        self.failures[2] += 1

    monkeypatch.setattr(KalmanNavigator, "update", update)
    counts = script["stress"]("kalman", 200, size=4, seed=0)
    assert min(counts.bad_estimates, counts.bad_covariances, counts.restarts) > 0
    assert script["main"](["kalman", "--steps", "200", "--envs", "4"]) == 1
    assert "kalman" in capsys.readouterr().out
