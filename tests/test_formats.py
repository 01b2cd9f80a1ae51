"""Files that an earlier release saved must open whole in every later one."""

import csv
import json
import math
import re
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pytest

from bandit_gym import BanditEnv, InputError, load_config
from bandit_gym.agents import make_agent
from bandit_gym.agents._policy.network import Policy
from bandit_gym.models import identify
from bandit_gym.training import benchmark, fly, score
from bandit_gym.training._campaigns.campaign import ChunkFiles
from bandit_gym.training._cli.main import main
from bandit_gym.training._learning.multi_seed import Spread
from bandit_gym.training._learning.recipe_files import load_recipe
from bandit_gym.training._learning.run import Run

V1 = Path(__file__).parent / "formats" / "v1"
APPROACH = "Bandit/Approach-v0"
RUNS = {  # the steps and the phase of each checkpoint
    "algorithms/a2c": [(32, "a2c"), (64, "a2c")],
    "algorithms/dqn": [(32, "dqn"), (64, "dqn")],
    "algorithms/sac": [(32, "sac"), (64, "sac")],
    "algorithms/imitation": [(32, "imitation"), (64, "imitation")],
    "seeds/seed-7": [(32, "imitation"), (64, "warm-up"), (96, "stage 1"), (128, "ppo"), (160, "ppo")],
}


def read(path):
    return (tomllib.loads if path.suffix == ".toml" else json.loads)(path.read_text("utf-8"))


def assert_kept(saved, opened):
    """Every saved value is there. A later release may add keys, and a direction may be normalised again."""
    if isinstance(saved, dict):
        for key in saved.keys() - {"version"}:
            assert_kept(saved[key], opened[key])
    elif isinstance(saved, list):
        for pair in zip(saved, opened, strict=True):
            assert_kept(*pair)
    else:
        assert opened == (pytest.approx(saved, rel=1e-12) if isinstance(saved, float) else saved)


def test_a_users_config_opens():
    config = load_config(V1 / "config.toml")
    assert (config.vehicle.mass, config.orbit.radius, config.errors.calibration) == (4.3, 7378000.0, 0.0)
    assert np.diag(config.vehicle.inertia).tolist() == [0.03, 0.025, 0.016]
    assert [(fault.valve, fault.kind, fault.time) for fault in config.faults] == [(3, "closed", 0.0)]


def test_a_config_with_the_later_tables_opens():
    assert_kept(read(V1 / "options.toml"), load_config(V1 / "options.toml").model_dump())


def test_tuned_gains_open():
    saved = read(V1 / "gains.toml")
    del saved["format"]
    assert_kept(saved, make_agent(V1 / "gains.toml", BanditEnv()).gains.model_dump())


def test_a_quoted_version_of_gains_is_not_blamed_on_the_release(tmp_path):
    path = tmp_path / "gains.toml"
    path.write_text((V1 / "gains.toml").read_text("utf-8").replace("version = 1", 'version = "1"'), "utf-8")
    with pytest.raises(InputError, match="without quotes"):
        make_agent(path, BanditEnv())


def test_a_policy_of_version_2_keeps_its_rule_and_docks():
    path = V1.with_name("v2") / "policy.safetensors"
    policy = Policy.load(path)
    assert (policy.output, policy.observation_type) == ("velocity_change", "guidance")
    assert policy.guidance.varied == ("eagerness", "deadband")
    assert benchmark(APPROACH, [path], episodes=16).episodes["is_success"].all()


def test_a_users_recipe_opens():
    recipe = load_recipe(str(V1 / "recipe.toml"))
    assert (recipe.algo, recipe.layers, recipe.learning_rate, recipe.total_steps) == ("ppo", (2,), 0.001, 160)
    assert_kept(read(V1 / "recipe.toml"), recipe.model_dump())


@pytest.mark.parametrize(
    ("name", "output", "inputs", "outputs"),
    [
        ("log_odds", "log_odds", 33, 8),
        ("set_values", "set_values", 33, 256),
        ("duties", "duties", 33, 8),
        ("swarm", "log_odds", 47, 8),
    ],
)
def test_a_policy_of_each_kind_gives_the_same_outputs(name, output, inputs, outputs):
    """Each has one hidden unit, tanh(2 × first input − last input + 0.25). Output 5 is 40 times that, less 10."""
    policy = Policy.load(V1 / "policies" / f"{name}.safetensors")
    assert (policy.output, policy.inputs, policy.notes) == (output, inputs, {"seed": 7})
    expected = np.full((1, outputs), -10.0)
    expected[0, 5] += 40 * math.tanh(2 * 0.5 - 0.125 + 0.25)
    np.testing.assert_allclose(policy.outputs(np.linspace([0.5], [0.125], inputs, dtype=np.float32).T), expected)


@pytest.mark.parametrize(("name", "valves"), [("log_odds", [5]), ("set_values", [0, 2]), ("duties", [5])])
def test_a_policy_of_each_kind_opens_the_same_valves(name, valves):
    agent = make_agent(V1 / "policies" / f"{name}.safetensors", BanditEnv(), seed=0)
    action, _ = agent.predict(np.linspace(0.5, 0.125, 33, dtype=np.float32), deterministic=True)
    assert np.flatnonzero(action).tolist() == valves


@pytest.mark.parametrize("name", RUNS)
def test_a_run_opens_whole(name):
    folder = V1 / name
    run = Run.load(folder)
    assert (run.env_id, run.seed, run.navigation) == (APPROACH, 7, "truth")
    assert [(point.steps, point.phase) for point in run.curve] == RUNS[name]
    assert_kept(read(folder / "run.json"), run.to_dict())
    assert_kept(read(folder / "recipe.toml"), load_recipe(str(folder)).model_dump())
    assert_kept(read(folder / "config.toml"), load_config(folder / "config.toml").model_dump())
    assert Policy.load(folder).layers[0][0].shape == (2, 33)


@pytest.mark.filterwarnings("ignore:You have specified a mini-batch size")
@pytest.mark.parametrize("name", RUNS)
def test_training_goes_on_from_a_checkpoint(name, tmp_path):
    folder = shutil.copytree(V1 / name, tmp_path / "run")
    assert main(["train", APPROACH, "--out", str(folder), "--resume", "--steps", "96"]) == 0
    before, after = read(V1 / name / "run.json")["curve"], read(folder / "run.json")["curve"]
    assert len(after) > len(before)
    assert_kept(before, after[: len(before)])


def test_the_record_of_several_seeds_opens_whole():
    spread = Spread.load(V1 / "seeds")
    assert (spread.env_id, spread.seeds, spread.episodes, spread.runs[0]["kept_steps"]) == (APPROACH, [7], 2, 96)
    assert_kept(read(V1 / "seeds" / "seeds.json"), spread.to_dict())


def test_a_score_opens_whole_and_keeps_its_value():
    saved, result = read(V1 / "score.json"), score("control", V1 / "score.json")
    assert result.score == pytest.approx(saved.pop("summary")["score"]["value"]) and result.rank is None
    assert_kept(saved, result.to_dict())


def test_a_chunk_of_a_campaign_opens_whole():
    chunks = ChunkFiles(V1 / "campaign", {"seed": 7}).load(2)
    assert {key: column.tolist() for key, column in chunks[1].items()} == {
        "outcome": ["docked", "lost"],
        "firings": [12, 345],
        "time_s": [1.5, 60.0],
        "is_success": [True, False],
    }


def test_a_flight_log_is_identified_with_no_flags():
    result = identify(V1 / "flight" / "flight.csv")
    assert (result.rows, result.dropped_rows, result.mass) == (120, 0, 4.3)
    assert result.step_s == pytest.approx(0.1)
    # The sums of the valve columns; the last row's step lies beyond the log.
    assert [valve.open_s for valve in result.valves] == pytest.approx(
        [6.4, 6.1, 5.9, 4.9, 6.1, 5.9, 6.3, 6.5], abs=0.11
    )
    for valve, thrust in zip(result.valves, [0.0075] * 3 + [0.0] + [0.0075] * 4, strict=True):
        assert abs(valve.thrust_n - thrust) < 3 * valve.thrust_sd_n < 0.0075


def test_a_swarm_log_is_known_for_one():
    with pytest.raises(InputError, match="is a swarm's log"):
        identify(V1 / "swarm-flight" / "flight.csv")


@pytest.mark.parametrize(("name", "task"), [("flight", "dock"), ("swarm-flight", "deploy")])
def test_a_log_keeps_its_columns_and_its_world(name, task):
    columns = fly(task, "random", config={"task": {"time_limit": 1}}).log.columns
    first = next(csv.DictReader((V1 / name / "flight.csv").read_text("utf-8").splitlines()))
    description = read(V1 / name / "flight.json")
    assert first.keys() <= set(columns) and (first["log_version"], description["log_version"]) == ("1", 1)
    assert_kept(description["config"], load_config(description["config"]).model_dump())


def test_every_sample_carries_a_version_and_no_path_of_a_machine():
    for path in V1.rglob("*.*"):
        assert re.search(rb'version(\\?": | = )1\b|,log_version\n', path.read_bytes()), path
        assert not re.search(rb"/(home|root|tmp|work|Users)/", path.read_bytes()), path
