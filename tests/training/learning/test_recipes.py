"""Recipe files, curricula and imitation."""

import sys
from pathlib import Path

import numpy as np
import pytest

from bandit_gym import load_config
from bandit_gym.agents._policy.network import Policy
from bandit_gym.tasks._registry import TASKS
from bandit_gym.training._cli.main import main
from bandit_gym.training._learning import imitation, trainer
from bandit_gym.training._learning.learning_curve import learning_figure
from bandit_gym.training._learning.recipe_files import built_in_recipes, default_recipe, load_recipe
from bandit_gym.training._learning.run import Run
from bandit_gym.training._learning.sb3_env import BanditVecEnv

APPROACH, DOCK = "Bandit/Approach-v0", "Bandit/Dock-v0"
TRAIN = ("train", APPROACH, "--out", "run")
MINE = ("--recipe", "mine.toml")
TINY = "steps = 256\nn_envs = 16\nn_steps = 8\nlayers = [16, 16, 16]\nvalidation_episodes = 2\n"
FREE_SPACE = "config.orbit.radius = inf\n"
BRIEF = "[config.task]\ntime_limit = 2\n"
CLONING = "[imitation]\nsteps = 1024\ncheckpoint_steps = 512\nbatch_size = 64\nbuffer_size = 100\n"
ODD_VALVES = """
import numpy as np
class Teacher:
    def __init__(self, env): pass
    def predict(self, observation, state, episode_start):
        assert (state is None) <= episode_start.all()
        return np.tile([0, 1], (len(observation), 4)), "remembered"
"""


def write(*parts):
    Path("mine.toml").write_text("".join(parts))


def phases(run):
    return [(point["steps"], point["phase"]) for point in run["curve"]]


def test_a_built_in_recipe_is_listed_and_copied_whole(cli):
    listed = [line.split()[0] for line in cli.text("recipes").splitlines()]
    assert listed == list(built_in_recipes()) and {"curriculum", "imitation", "a2c", "dqn", "sac"} < set(listed)
    cli.text("recipes", "imitation", "--out", "mine.toml")
    assert Path("mine.toml").read_text() == cli.text("recipes", "imitation")
    assert "--overwrite" in cli.error("recipes", "dqn", "--out", "mine.toml")
    assert load_recipe("mine.toml") == load_recipe("imitation")


def test_a_new_task_has_a_recipe_for_every_algorithm(monkeypatch):
    monkeypatch.setitem(TASKS, "Bandit/New-v0", TASKS["Bandit/Standoff-v0"])
    for algo in ("ppo", "a2c", "dqn", "sac"):
        recipe = default_recipe("Bandit/New-v0", algo)
        assert (recipe.algo, recipe.validation_episodes) == (algo, 16)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_recipe_reads_as_windows_saves_it(tmp_path, encoding):
    (tmp_path / "mine.toml").write_bytes('description = "café"\r\nsteps = 2e6\r\nalgo = "DQN"\r\n'.encode(encoding))
    recipe = load_recipe(str(tmp_path / "mine.toml"))
    assert (recipe.description, recipe.steps, recipe.algo) == ("café", 2_000_000, "dqn")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "steps is missing"),
        ("steps = 0", "only after [imitation]"),
        ("steps = true", "must be a number"),
        ("steps = 1\nversion = 2", "upgrade"),
        ("steps = 1\nversion = '1'", "without quotes"),
        ("steps = 1\ngama = 0.9", "did you mean 'gamma'"),
        ("steps = 1\ntau = 0.1", "tau is a setting of dqn and sac, not of ppo"),
        ("steps = 1\ninitial_policy = 'none'", "initial_policy"),
        ("steps = 1\n[config.errors]\njiter = 0", "did you mean 'jitter'"),
        ("steps = 1\n[config]\nnavigation = 'trap:Run'", "--navigation"),
        ("steps = 1\n[imitation]\nsteps = 1\nteacher = 'trap:Run'", "--teacher"),
        ("steps = 1\n[imitation]\nsteps = 1\nteacher = 'safe:trap:Run'", "--teacher"),
        ("steps = 1\n[imitation]\nsteps = 1\nteacher = 'model.zip'", "--teacher"),
        ("steps = 1\n[imitation]\nsteps = 1\nteacher = 'potental'", "did you mean 'potential'"),
        ("steps = 1\n[imitation]\nsteps = 1\ngamma = 0.9", "belongs at the top"),
        ("steps = 1\n[[stages]]\nsteps = 1\ntask = 'Bandit/Dok-v0'", "stages[0].task"),
        ("steps = 1\n[[stages]]\nsteps = 1\ntask = 'deploy'", "as many drones"),
        ("steps = 1\n[[stages]]\nsteps = 1\nconfig.navigation = 'trap:Run'", "may not run code"),
    ],
)
def test_a_bad_recipe_gets_one_line_runs_no_code_and_leaves_nothing(cli, text, cause):
    write(text)
    Path("trap.py").write_text("open('sprung', 'w')")
    assert cause in cli.error(*TRAIN, *MINE, "--allow-pickle")
    assert sorted(path.name for path in Path().iterdir()) == ["mine.toml", "trap.py"]


def test_flags_that_contradict_the_recipe_are_refused(cli):
    assert "is for dqn" in cli.error(*TRAIN, "--recipe", "dqn", "--algo", "sac")
    assert "[imitation]" in cli.error(*TRAIN, "--recipe", "approach", "--teacher", "potential")
    assert "did you mean 'imitation'" in cli.error(*TRAIN, "--recipe", "imitate")
    assert "--seeds" in cli.error(*TRAIN, "--episodes", 5)


def test_flags_win_over_the_recipes_world_and_the_saved_recipe_repeats_the_run(cli):
    write(TINY, "[config]\nnavigation = 'ukf'\nerrors = {jitter = 0.2, droop = 0.1}\n", BRIEF)
    command = (*TRAIN, *MINE, "--config", "ideal", "--navigation", "truth")
    cli.text(*command)
    expected = load_config({"base": "ideal", "errors": {"droop": 0.1}, "task": {"time_limit": 2}})
    assert load_config("run/config.toml") == expected
    cli.text(*command, "--resume")
    for other in ("approach", "mine.toml"):  # the second lacks the flags' changes
        assert "another recipe" in cli.error(*TRAIN, "--resume", "--recipe", other)
    cli.text("train", APPROACH, "--recipe", "run/recipe.toml", "--out", "again")
    for name in ("config.toml", "recipe.toml", "policy.safetensors"):
        assert Path("again", name).read_bytes() == Path("run", name).read_bytes()


def test_a_curriculum_trains_in_each_stages_world_and_validates_in_the_last(cli, monkeypatch):
    write(TINY, BRIEF, f"[[stages]]\nsteps = 128\ntask = '{APPROACH}'\nconfig.errors.jitter = 0.3\n", FREE_SPACE)
    trained, validated, step, fly = [], [], BanditVecEnv.step_wait, trainer.fly_episodes

    def watched_step(env):
        trained.append((env.get_attr("task")[0], env.get_attr("config")[0].errors.jitter))
        return step(env)

    def watched_flight(env_id, factory, config, *others):
        validated.append((env_id, config.errors.jitter))
        return fly(env_id, factory, config, *others)

    monkeypatch.setattr(BanditVecEnv, "step_wait", watched_step)
    monkeypatch.setattr(trainer, "fly_episodes", watched_flight)
    assert phases(cli.json("train", DOCK, *MINE, "--out", "run")) == [(128, "stage 1"), (384, "ppo")]
    assert trained == 8 * [(APPROACH, 0.3)] + 16 * [(DOCK, 0.05)]
    assert validated == 2 * [(DOCK, 0.05)]
    assert phases(cli.json("train", DOCK, "--out", "run", "--resume", "--steps", 384))[2:] == [(512, "ppo")]


@pytest.mark.long
def test_a_clone_of_the_potential_agent_docks(cli):
    write("steps = 0\nn_envs = 64\nvalidation_episodes = 32\n[imitation]\nsteps = 200_000\ncheckpoint_steps = 200_000")
    assert cli.json(*TRAIN, *MINE)["best"]["successes"] >= 24


def test_a_users_teacher_comes_by_flag_and_is_needed_only_while_it_teaches(cli, capsys, monkeypatch):
    write(TINY, BRIEF, CLONING, "learning_rate = 0.05\n")
    Path("odd.py").write_text(ODD_VALVES)
    monkeypatch.setattr(sys, "path", list(sys.path))
    fit = imitation.Imitator._fit

    def interrupted(self):
        if self._done > 600:
            raise KeyboardInterrupt
        fit(self)

    with monkeypatch.context() as patch:
        patch.setattr(imitation.Imitator, "_fit", interrupted)
        assert main([*TRAIN, *MINE, "--teacher", "odd:Teacher", "--steps", "0"]) == 130
    assert "--resume --teacher odd:Teacher" in capsys.readouterr().err
    assert "may not run code" in cli.error(*TRAIN, "--resume")
    assert "odd:Teacher, not random" in cli.error(*TRAIN, "--resume", "--teacher", "random")
    assert phases(cli.json(*TRAIN, "--resume", "--teacher", "odd:Teacher")) == [(512, "imitation"), (1024, "imitation")]
    assert (Policy.load(Path("run")).outputs(np.ones((1, 33), np.float32)) > 0).tolist() == [4 * [False, True]]
    assert phases(cli.json(*TRAIN, "--resume", "--steps", 128))[2:] == [(1152, "ppo")]
    del sys.modules["odd"]


def test_the_warm_up_trains_the_value_network_and_leaves_the_clone_alone(cli, monkeypatch):
    write(TINY, "value_warm_up = 256\ncheckpoint_steps = 128\nvalue_layers = [4]\n", BRIEF, CLONING, "sharpness = 2")
    observations = np.random.default_rng(0).uniform(-1, 1, (20, 33)).astype(np.float32)
    seen, files = [], trainer._files

    def watched(run, learner):
        seen.append(
            (
                learner.policy().outputs(observations),
                learner.state().get("network.value_net.weight", np.zeros(1)).copy(),
            )
        )
        return files(run, learner)

    monkeypatch.setattr(trainer, "_files", watched)
    assert [name for _, name in phases(cli.json(*TRAIN, *MINE))] == 2 * ["imitation"] + 2 * ["warm-up"] + 2 * ["ppo"]
    _, (clone, _), (_, early_critic), (warmed, critic), (refined, _), _ = seen
    np.testing.assert_allclose(warmed, clone, atol=1e-5)
    assert critic.shape == (1, 4) and (critic != early_critic).all() and np.abs(refined - clone).max() > 1e-3
    marks = learning_figure({"run": Run.load(Path("run"))}, ["run"]).axes[1].texts
    assert len(marks) == 2


def test_imitation_repeats_with_its_seed_and_a_saved_policy_can_be_trained_on(cli):
    write(TINY, BRIEF, CLONING, "teacher_has_memory = false")
    for out, seed in (("a", 1), ("b", 1), ("c", 2)):
        cli.text("train", APPROACH, *MINE, "--steps", 0, "--out", out, "--seed", seed)
    a, b, c = (Policy.load(Path(out)).layers[1][0] for out in "abc")
    assert (a == b).all() and (a != c).any()
    write(TINY, "initial_policy = 'a'\nlearning_rate = 1e-9\n", BRIEF)
    cli.text(*TRAIN, *MINE)
    np.testing.assert_allclose(Policy.load(Path("run")).layers[1][0], a, atol=1e-6)
    write("steps = 1\ninitial_policy = 'a'")
    assert "[33, 64, 64, 8]" in cli.error(*TRAIN, *MINE, "--overwrite")
