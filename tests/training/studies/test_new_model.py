"""A thruster model takes one class, and one line in a table."""

from bandit_gym.training._studies.identification.study import Study, run_condition
from bandit_gym.training._studies.identification.study_models import MODELS, Model, NominalModel
from bandit_gym.training._studies.identification.study_parts import StudyCondition
from bandit_gym.training._studies.identification.study_report import write_report


def test_a_new_thruster_model_is_scored_and_reported(monkeypatch, tmp_path):
    monkeypatch.setitem(MODELS, "doubled", Model("twice the design", lambda dv, window: NominalModel(2 * dv, window)))
    result = run_condition(StudyCondition("brief", window=10, learned=10, scored=5), range(2))
    assert result.rmse_ratio("doubled", "nominal").value > 2
    page = write_report(tmp_path, Study(range(2), {"samples": [result]}, []))
    assert "twice the design" in page.read_text("utf-8")
