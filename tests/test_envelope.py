"""The envelope that all stored results share."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
from pydantic import BaseModel, ConfigDict

from bandit_gym._config.files import load_config
from bandit_gym._io.errors import InputError
from bandit_gym._io.formats import Format

SAMPLE = Format("bandit-gym-sample", 2)


class Sample(BaseModel):
    model_config = ConfigDict(extra="forbid")

    values: list[float | None]
    out: str = ""


def test_a_result_is_strict_json_that_reads_back(tmp_path):
    path = tmp_path / "sample.json"
    SAMPLE.write(path, {"values": np.array([1.5, math.nan, math.inf]), "out": Path("runs")})
    stored = json.loads(path.read_text("utf-8"))
    assert (stored["format"], stored["version"]) == ("bandit-gym-sample", 2)
    assert stored["versions"]["numpy"] == np.__version__
    assert SAMPLE.read(path, Sample) == Sample(values=[1.5, None, None], out="runs")


def test_an_earlier_version_opens_and_keeps_the_libraries_that_made_it(tmp_path):
    path = tmp_path / "sample.json"
    Format(SAMPLE.name, 1).write(path, {"values": [], "versions": {"numpy": "1.0"}})
    assert json.loads(path.read_text("utf-8"))["versions"] == {"numpy": "1.0"}
    assert SAMPLE.read(path, Sample).values == []


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "is not valid JSON"),
        ("[" * 100_000, "is not valid JSON"),
        ("[]", "is not a Bandit Gym sample"),
        ('{"format": "bandit-gym-run", "version": 1}', "is not a Bandit Gym sample"),
        ('{"format": "bandit-gym-sample", "version": 3}', "upgrade"),
        ('{"format": "bandit-gym-sample", "version": "1"}', "whole number"),
        ('{"format": "bandit-gym-sample", "version": true}', "whole number"),
        ('{"format": "bandit-gym-sample", "version": 1}', "values is missing"),
    ],
    ids=lambda value: value[:60],
)
def test_a_file_that_cannot_be_read_is_named_with_the_cause(tmp_path, text, cause):
    path = tmp_path / "sample.json"
    path.write_text(text, "utf-8")
    with pytest.raises(InputError, match=f"sample.json.*{cause}"):
        SAMPLE.read(path, Sample)


def test_a_quoted_version_in_a_config_is_not_blamed_on_the_release():
    with pytest.raises(InputError, match="without quotes"):
        load_config({"version": "1"})
