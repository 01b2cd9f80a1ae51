"""One network on several tasks: the same spaces everywhere, and worlds that share a batch."""

import gymnasium
import numpy as np
import pytest

from bandit_gym import InputError, load_config
from bandit_gym.training import train
from bandit_gym.training._learning.fleet import discounts_of, worlds_of
from bandit_gym.training._learning.recipe_files import load_recipe

ANY_TASK = {"guidance": {"any_task": True}}
TWIST = {"action_type": "twist", "observation_type": "oriented", "decision_interval": 5}


def first_step(task, config, action, **interface):
    env = gymnasium.make(f"Bandit/{task}-v0", config=config, **TWIST | interface)
    env.reset(seed=0)
    return env.step(np.array(action, np.float32))[0]


def test_where_the_goal_has_no_attitude_a_twist_is_a_change_of_velocity():
    shown = first_step("Dock", ANY_TASK, [1, 0, -1, 1, 1, 1])
    plain = first_step("Dock", None, [1, 0, -1], action_type="velocity")
    assert np.array_equal(np.delete(shown, range(30, 43)), plain) and not shown[30:43].any()
    assert not np.array_equal(first_step("Dock", None, [1, 0, -1, 1, 1, 1]), plain)


def test_where_it_has_one_only_a_flag_is_added():
    shown, plain = (first_step("Pose", config, [1, 0, -1, 1, 1, 1]) for config in (ANY_TASK, None))
    assert np.array_equal(np.delete(shown, 42), plain) and shown[42] == 1


def test_each_world_of_a_fleet_has_its_own_discount():
    recipe = load_recipe("generalist")
    worlds = worlds_of(recipe, "Bandit/Dock-v0", load_config(recipe.config), 0)
    discounts = discounts_of(recipe).reshape(len(worlds), -1)
    for (task, _), own in zip(worlds, discounts, strict=True):
        assert set(own) == {recipe.gamma if "Dock" in task else recipe.companions[0].gamma}


def test_the_generalist_meets_each_task_on_a_table_and_on_new_vehicles_in_orbit():
    recipe = load_recipe("generalist")
    worlds = worlds_of(recipe, "Bandit/Dock-v0", load_config(recipe.config), 0)
    on_tables = {task for task, config in worlds[: len(recipe.presets)] if config.vehicle.planar}
    in_orbit = {task for task, config in worlds[len(recipe.presets) :] if not config.vehicle.planar}
    assert len(on_tables) == len(in_orbit) == 4


def test_a_companion_trains_beside_the_run_only_if_it_has_the_same_spaces(tmp_path):
    keys = {"steps": 256, "n_envs": 16, "n_steps": 4, "batch_size": 64, "validation_episodes": 2}
    keys |= TWIST | {"companions": [{"task": "pose", "gamma": 0.9}]}
    with pytest.raises(InputError, match=r"companions\[0\].*any_task"):
        train("approach", out=tmp_path / "refused", **keys)
    run = train("approach", config=ANY_TASK, out=tmp_path / "run", **keys)
    assert (run.path / "policy.safetensors").exists()
