import pytest


@pytest.fixture
def unscored(monkeypatch):
    """The GP takes most of an identification's time."""
    monkeypatch.setattr("bandit_gym.models._logs.estimation.fitting.score_models", lambda *_: None)
