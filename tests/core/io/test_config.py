"""Presets, overrides, files, and the refusal of impossible worlds."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from pydantic import ValidationError

from bandit_gym import Config, InputError, load_config
from bandit_gym._config.files import config_to_dict, config_to_toml
from bandit_gym._io.files import write_atomically
from bandit_gym.config import Errors

SAMPLE = """base = "ideal"
[vehicle]
mass = 4.3
[orbit]
radius = inf
[[faults]]
valve = "random"
kind = "weak"
factor = 0.5
# café"""
SAMPLE_SETTINGS = {
    "base": "ideal",
    "vehicle": {"mass": 4.3},
    "orbit": {"radius": np.inf},
    "faults": [{"valve": "random", "kind": "weak", "factor": 0.5}],
}
THRUSTER = {"position": [0.1, 0, 0], "direction": [0, 1, 0]}
FAULT = {"valve": 1, "kind": "open"}
MANUAL = Path(__file__).parents[3] / "docs/reference/config.md"


def test_default_is_the_documented_world():
    config = load_config()
    errors = config.errors
    assert config == load_config("default") == load_config({}) == Config()
    assert (config.vehicle.mass, config.vehicle.propellant, config.vehicle.isp) == (3, 0.1, 40)
    assert (errors.calibration, errors.jitter, errors.inertia, errors.mass_loss) == (0.1, 0.05, 0.05, True)
    assert np.degrees(errors.misalignment) == pytest.approx(1)
    assert 2 * np.pi / config.orbit.rate / 60 == pytest.approx(92.56, abs=0.01)


def test_ideal_preset_has_no_error_of_any_kind():
    assert not any(load_config("ideal").errors.model_dump().values())


def test_overrides_go_key_by_key_over_their_base():
    settings = {"base": "ideal", "errors": {"jitter": 0.2}, "sensors": {"gyro": {"bias": 0.01}}}
    config = load_config(settings)
    assert (config.errors.jitter, config.errors.calibration) == (0.2, 0)
    assert (config.sensors.gyro.bias, config.sensors.gyro.relative) == (0.01, 0.05)
    assert settings["base"] == "ideal"
    assert load_config("ideal").errors.jitter == 0


def test_config_cannot_be_edited():
    with pytest.raises(ValidationError, match="frozen"):
        load_config().vehicle.mass = 1


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"])
def test_file_reads_the_same_however_it_was_saved(tmp_path, encoding, newline):
    path = tmp_path / "world.toml"
    path.write_text(SAMPLE, encoding, newline=newline)
    assert load_config(path) == load_config(str(path)) == load_config(SAMPLE_SETTINGS)


def test_path_may_start_at_the_home_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    (tmp_path / "world.toml").write_text(SAMPLE, "utf-8")
    assert load_config("~/world.toml").vehicle.mass == 4.3


@pytest.mark.parametrize("source", ["default", SAMPLE_SETTINGS, {"vehicle": {"thrusters": [THRUSTER] * 8}}])
def test_config_survives_toml_and_strict_json(tmp_path, source):
    config, path = load_config(source), tmp_path / "saved.toml"
    path.write_text(config_to_toml(config))
    assert load_config(path) == config
    assert load_config(json.loads(json.dumps(config_to_dict(config), allow_nan=False))) == config


@pytest.mark.parametrize(
    ("source", "cause"),
    [
        ({"vehical": {}}, "unknown key vehical; did you mean 'vehicle'"),
        ({"sensors": {"gyro": {"flor": 1}}}, "sensors.gyro.flor; did you mean 'floor'"),
        ({"mass": 4}, "belongs in [vehicle]"),
        ({"vehicle": {"base": "ideal"}}, "belongs at the top"),
        ({"base": "idael"}, "did you mean 'ideal'"),
        ({"version": 2, "novelty": 1}, "format version 2"),
        ({"navigation": "sextant"}, "navigation"),
        ({"vehicle": 3}, "vehicle: should be a table"),
        ({"swarm": {"neighbours": True}}, "swarm.neighbours"),
        *[({"filters": {key: True}}, f"filters.{key}") for key in ("blr_window", "blr_warm_up")],
        *[({"vehicle": {"mass": mass}}, "vehicle.mass") for mass in (0, -3, np.inf, "4,3", True, None)],
        ({"vehicle": {"mass": np.nan}}, "vehicle.mass: cannot be nan"),
        ({"vehicle": {"propellant": 1e-320}}, "vehicle.propellant: should be at least 1e-12"),
        ({"vehicle": {"propellant": 3}}, "less than mass"),
        ({"vehicle": {"tank_position": [0, 0, 1]}}, "vehicle.tank_position"),
        ({"vehicle": {"tank_position": [0, 0, 0, 0]}}, "at most 3 items, not 4"),
        ({"vehicle": {"inertia": [1, [0, 1, 0], [0, 0, 1]]}}, "vehicle.inertia[0]: should be a list"),
        ({"vehicle": {"inertia": np.diag([1, 1, 2.01])}}, "triangle inequality"),
        ({"vehicle": {"inertia": np.diag([1, 1, -1])}}, "positive definite"),
        ({"vehicle": {"inertia": 1e-150 * np.eye(3)}}, "positive definite"),
        ({"vehicle": {"inertia": [[1, 0.1, 0], [0, 1, 0], [0, 0, 1]]}}, "symmetric"),
        ({"vehicle": {"thrusters": [THRUSTER] * 3}}, "4 to 24 thrusters, not 3"),
        ({"vehicle": {"thrusters": [{**THRUSTER, "direction": [0, 0, 0]}] * 8}}, "thrusters[0].direction"),
        ({"vehicle": {"thrusters": [{"direction": [1, 0, 0]}] * 8}}, "thrusters[0].position is missing"),
        ({"vehicle": {"thrusters": [{**THRUSTER, "thrust": 7.5}] * 8}}, "too strong"),
        *[({"orbit": {"radius": radius}}, "orbit.radius") for radius in (6778, -np.inf, np.nan)],
        ({"errors": {"calibration": 10}}, "errors.calibration"),
        ({"errors": {"misalignment": 1}}, "errors.misalignment"),
        ({"errors": Errors().model_copy(update={"jitter": -1})}, "errors.jitter"),
        (Config().model_copy(update={"navigation": "sextant"}), "navigation"),
        *[({"faults": [{**FAULT, "valve": valve}]}, "faults[0].valve") for valve in (8, -1, True, 1.5)],
        ({"faults": [{"valv": 1, "kind": "open"}]}, "faults[0].valv; did you mean 'valve'"),
        ({"faults": [FAULT, {**FAULT, "kind": "leaky"}]}, "faults[1].kind"),
        ({"faults": [{**FAULT, "kind": "weak"}]}, "needs a factor"),
        ({"faults": [{**FAULT, "factor": 0.5}]}, "no other kind takes one"),
        ({"faults": FAULT}, "faults: should be a list"),
        ({"faults": [FAULT] * 257}, "at most 256 items"),
        ({"task": {"range": 0}}, "task.range"),
        ({"reward": {"shaping_discount": 1.1}}, "reward.shaping_discount"),
        (42, "a dict, a path or a preset"),
        *[(name, "neither a file nor a preset") for name in ("idael", "", "long" * 2000)],
    ],
    ids=lambda value: value[:40] if isinstance(value, str) else "",
)
def test_impossible_config_is_refused_in_one_line_that_names_the_cause(source, cause):
    with pytest.raises(InputError, match=re.escape(cause)) as raised:
        load_config(source)
    assert "\n" not in str(raised.value)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"[vehicle]\nmass = 4,3\n", "line 2"),
        (b"[vehicle]\nmas = 4\n", "vehicle.mas"),
        (b"\xff\xfe\x00", "not text"),
        (b"x = " + b"9" * 5000, "not valid TOML"),
        (b"x = " + b"[" * 5000, "not valid TOML"),
        (b"#" * (2**20 + 1), "larger than"),
    ],
    ids=["syntax", "key", "binary", "long number", "deep list", "huge"],
)
def test_bad_file_is_refused_by_name(tmp_path, content, cause):
    path = tmp_path / "world.toml"
    path.write_bytes(content)
    with pytest.raises(InputError, match=f"world.toml.*{cause}"):
        load_config(path)


def test_failed_write_names_the_file_and_leaves_no_draft(tmp_path):
    write_atomically(tmp_path / "file", "kept")
    (tmp_path / "folder").mkdir()
    for path in (tmp_path / "file" / "inside", tmp_path / "folder"):
        with pytest.raises(OSError) as raised:
            write_atomically(path, "lost")
        assert raised.value.filename == str(path)
    assert {path.name for path in tmp_path.iterdir()} == {"file", "folder"}
    assert (tmp_path / "file").read_text() == "kept"


def test_manual_names_every_key():
    schema = Config.model_json_schema()
    keys = {key for table in (schema, *schema["$defs"].values()) for key in table["properties"]}
    assert keys <= set(re.findall(r"\w+", " ".join(re.findall(r"`([^`\n]+)`", MANUAL.read_text("utf-8")))))


@pytest.mark.parametrize("page", ["configure", "hard-conditions"])
def test_the_files_in_the_manual_load(tmp_path, page):
    text, path = (MANUAL.parents[1] / f"how-to/{page}.md").read_text("utf-8"), tmp_path / "example.toml"
    for example in re.findall(r"```toml(.*?)```", text, re.DOTALL):
        path.write_text(example, "utf-8")
        assert load_config(path) != load_config()


def test_three_moments_stand_for_a_diagonal_inertia():
    assert load_config({"vehicle": {"inertia": [3, 2.5, 1]}}).vehicle.inertia == ((3, 0, 0), (0, 2.5, 0), (0, 0, 1))
