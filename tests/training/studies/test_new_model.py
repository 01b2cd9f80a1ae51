"""A thruster model or a part of the study takes one class, and one line in a table."""

from pathlib import Path
from types import SimpleNamespace

from bandit_gym.training._reports.tables import TextTable
from bandit_gym.training._studies.identification.accuracy import StudyCondition
from bandit_gym.training._studies.identification.part import Part
from bandit_gym.training._studies.identification.study import PARTS, Study
from bandit_gym.training._studies.identification.study_models import MODELS, Model, NominalModel


def test_a_new_thruster_model_is_scored_and_reported(monkeypatch):
    monkeypatch.setitem(MODELS, "doubled", Model("twice the design", lambda dv, window: NominalModel(2 * dv, window)))
    result = PARTS["samples"].run(StudyCondition("brief", window=10, learned=10, scored=5), range(2))
    assert result.rmse_ratio("doubled", "nominal").value > 2
    assert "twice the design" in Study(range(2), {"samples": [result]}).report().files["report.html"]


def test_a_new_part_reaches_the_terminal_the_json_and_the_page(cli, monkeypatch):
    class Sums(Part):
        def run(self, condition, seeds):
            return SimpleNamespace(to_dict=lambda: {"sum": condition * sum(seeds)})

        def table(self, results):
            return TextTable(["sum"], [[f"total {each.to_dict()['sum']}"] for each in results], "")

        def findings(self, results):
            return ["Seeds add up."]

    monkeypatch.setitem(PARTS, "sums", Sums("Sums", "The seeds are added.", "factor", (1, 10)))
    assert cli.json("study", "sums", "--seeds", 3)["parts"] == {"sums": [{"sum": 3}, {"sum": 30}]}
    text = cli.text("study", "sums", "--seeds", 3, "--out", "here")
    for output in (text, Path("here/report.html").read_text("utf-8")):
        assert all(words in output for words in ("The seeds are added.", "total 30", "Seeds add up."))
