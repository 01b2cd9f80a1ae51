import shutil
import warnings

import gymnasium
import numpy as np
import pytest

from bandit_gym import InputError, load_config
from bandit_gym._io.errors import Note
from bandit_gym.agents import make_agent
from bandit_gym.agents._policy.pretrained import FOLDER, RUNS, pretrained_folder
from bandit_gym.training._cli.main import main
from bandit_gym.training._evaluation.episodes import fly_episodes
from bandit_gym.training._learning.recipe_files import load_recipe
from bandit_gym.training._learning.run import Run, run_config

DOCK = "Bandit/Dock-v0"


def dead(valve):
    return {"navigation": "joint", "faults": [{"valve": valve, "kind": "closed"}]}


def fly(task, name, config, episodes):
    return fly_episodes(task, lambda env, seed: make_agent(name, env, seed), config, 0, episodes)


@pytest.mark.parametrize("name", [name for name, run in RUNS.items() if "vehicle" in run.flies])
def test_each_is_picked_for_the_world_of_its_recipe_and_docks_there(name):
    run, config = Run.load(FOLDER / name), run_config(FOLDER / name)
    agent = RUNS[name].agent
    assert load_recipe(name) == run.recipe
    assert run.curve[-1].steps >= run.recipe.total_steps
    assert pretrained_folder(gymnasium.make(run.env_id, config=config), agent) == FOLDER / name
    if name == "service-joint":  # whose missions take too long on the filter itself
        config = load_config(config.model_dump() | {"filters": {"emulated": True}}, "truth")
    assert fly(run.env_id, agent, config, 32)["is_success"].sum() >= (27 if len(config.faults) > 1 else 30)
    while agent == "pretrained" and name:  # no teacher, all the way back
        assert not load_recipe(name).imitation
        name = load_recipe(name).initial_policy


@pytest.mark.parametrize("task", ["Dock", "PreciseDock", "Pose", "Track"])
def test_the_generalist_flies_each_task_on_a_vehicle_that_it_never_met(task):
    assert "spot" not in load_recipe("any-task").presets
    assert fly(f"Bandit/{task}-v0", "generalist", load_config("spot"), 16)["is_success"].sum() >= 13


def test_it_beats_the_baseline_on_dock():
    learned, baseline = (fly(DOCK, name, load_config(None), 128) for name in ("pretrained", "potential"))
    products = [np.median(flown["time_s"]) * np.median(flown["firings"]) for flown in (learned, baseline)]
    assert products[0] < 0.6 * products[1]


def test_one_policy_serves_healthy_and_faulty_vehicles():
    envs = [
        gymnasium.make_vec(DOCK, 64, config=config) for config in ({"navigation": "joint"}, dead(0), dead("random"))
    ]
    observations, _ = envs[0].reset(seed=0)
    first, *others = (make_agent("pretrained", env, 0).predict(observations)[0] for env in envs)
    assert first.any() and all(np.array_equal(first, other) for other in others)
    assert fly(DOCK, "pretrained", load_config(dead("random")), 32)["is_success"].sum() >= 30


@pytest.mark.parametrize(
    ("task", "arguments", "cause"),
    [
        ("Bandit/Hold-v0", {}, "Bandit/Hold-v0 on truth;"),
        (DOCK, {"navigation": "ukf"}, "Bandit/Dock-v0 on ukf;"),
        (DOCK, {"config": {"vehicle": {"mass": 4}}}, "another vehicle"),
        (DOCK, {"decision_interval": 2}, "a decision_interval"),
    ],
)
def test_where_none_fits_it_says_which_exist(task, arguments, cause):
    with pytest.raises(InputError, match=f"no pretrained policy for {cause}.*Approach.*Dock.* on truth and joint"):
        make_agent("cloned", gymnasium.make(task, **arguments))


def test_its_export_is_from_the_observation_to_the_valves(tmp_path, capsys):
    import onnxruntime

    assert main(["export", "pretrained", "--env", DOCK, "--out", str(tmp_path / "dock.onnx")]) == 0
    assert "dock-truth, a clone of `planner-cautious`" in " ".join(capsys.readouterr().err.split())
    env = gymnasium.make_vec(DOCK, 256)
    observations, _ = env.reset(seed=0)
    (valves,) = onnxruntime.InferenceSession(tmp_path / "dock.onnx").run(["valves"], {"observation": observations})
    expected = make_agent("cloned", env).predict(observations, deterministic=True)[0]
    assert 0.05 < expected.mean() < 0.5 and np.mean(valves != expected) < 0.001


def test_all_of_them_take_under_two_megabytes():
    assert {path.name for path in FOLDER.iterdir()} == {*RUNS, "manifest.toml"}
    assert sum(path.stat().st_size for path in FOLDER.glob("*/*")) < 2e6


@pytest.mark.parametrize("name", RUNS)
def test_the_manifest_names_the_teacher_and_the_first_weights_of_each_recipe(name):
    recipe = load_recipe(name)
    assert RUNS[name].teacher == (recipe.imitation and recipe.imitation.teacher)
    assert RUNS[name].fine_tuned_from == recipe.initial_policy


@pytest.mark.parametrize(
    ("run", "config", "what"),
    [
        ("dock-truth-ppo", {"step": 0.5}, "step"),
        ("dock-truth", "free-flyer", "vehicle"),
        ("dock-truth-ppo", {"host": {"spin": [0, 0, 0.01]}}, "host"),
        ("dock-truth-ppo", {"navigation": "joint"}, "navigator"),
    ],
)
def test_a_run_that_flies_in_another_world_gives_a_note(run, config, what):
    with pytest.warns(Note, match=f"{run} was trained with another .*{what}"):
        make_agent(FOLDER / run, gymnasium.make(DOCK, config=config))


def test_a_run_gives_no_note_in_a_world_that_it_was_trained_for(tmp_path):
    shutil.copy(FOLDER / "dock-truth" / "policy.safetensors", tmp_path)
    with warnings.catch_warnings(record=True) as notes:
        warnings.simplefilter("always", Note)
        make_agent(FOLDER / "dock-joint-ppo", gymnasium.make(DOCK, config=dead(0)))
        make_agent(FOLDER / "dock-joint-ppo", gymnasium.make(DOCK))
        make_agent(FOLDER / "dock-any-vehicle", gymnasium.make(DOCK, config="free-flyer"))
        make_agent(tmp_path / "policy.safetensors", gymnasium.make(DOCK))
    assert [str(note.message) for note in notes if note.category is Note] == []
