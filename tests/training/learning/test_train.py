import subprocess
import sys
from pathlib import Path

import pytest
import torch
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from bandit_gym import Config, load_config
from bandit_gym.agents._policy.network import Policy
from bandit_gym.training._cli.main import main
from bandit_gym.training._learning import algorithms, trainer
from bandit_gym.training._learning.recipe_files import default_recipe
from bandit_gym.training._learning.recipes import with_keys
from bandit_gym.training._learning.run import Run, create_run

APPROACH = "Bandit/Approach-v0"
TRAIN = ("train", APPROACH, "--out", "run")


def test_a_run_reports_to_tensorboard(tmp_path):
    recipe = with_keys(default_recipe(APPROACH), {"steps": 4096, "n_envs": 16, "validation_episodes": 2})
    trainer.train_run(tmp_path, create_run(tmp_path, APPROACH, Config(), 0, recipe))
    tags = EventAccumulator(str(tmp_path / "tensorboard")).Reload().Tags()["scalars"]
    assert {"rollout/success_rate", "rollout/firings", "rollout/time_s", "time/fps", "validation/score"} <= set(tags)


@pytest.mark.usefixtures("tiny_recipe")
class TestCommand:
    def test_a_run_records_its_world_and_keeps_its_best_checkpoint(self, cli):
        run = cli.json(*TRAIN, "--seed", 5, "--config", "ideal", "--steps", 4096)
        assert (run["seed"], run["versions"]["torch"]) == (5, torch.__version__)
        assert load_config("run/config.toml") == load_config("ideal")
        assert [point["steps"] for point in run["curve"]] == [1024, 2048, 3072, 4096]
        best = max(run["curve"], key=lambda point: point["score"])
        assert Policy.load(Path("run")).notes["steps"] == best["steps"]

    def test_a_run_repeats_with_its_seed(self, cli):
        for out, seed in (("a", 1), ("b", 1), ("c", 2)):
            cli.text("train", APPROACH, "--out", out, "--seed", seed)
        a, b, c = (Policy.load(Path(out)).layers[-1][0] for out in "abc")
        assert (a == b).all() and (a != c).any()

    def test_a_run_flies_without_torch(self, cli):
        cli.text(*TRAIN)
        program = (
            "import sys; sys.modules['torch'] = None\n"
            "import gymnasium; from bandit_gym.agents import make_agent\n"
            f"env = gymnasium.make({APPROACH!r}); print(make_agent('run', env).predict(env.reset()[0])[0].shape)"
        )
        assert subprocess.run([sys.executable, "-c", program], capture_output=True, text=True).stdout == "(8,)\n"

    @pytest.mark.parametrize("checkpoints", [0, 1])
    def test_an_interrupted_run_resumes_from_its_last_checkpoint(self, cli, capsys, monkeypatch, checkpoints):
        def interrupt(self):
            if self.num_timesteps > 1024 * checkpoints + 100:
                raise KeyboardInterrupt
            return True

        with monkeypatch.context() as patch:
            patch.setattr(algorithms.Monitor, "_on_step", interrupt)
            assert main(TRAIN) == 130
        assert "--resume" in capsys.readouterr().err
        before = Run.load(Path("run")).model_dump()["curve"]
        after = cli.json(*TRAIN, "--resume")["curve"]
        assert len(before) == checkpoints and after[:checkpoints] == before
        assert [point["steps"] for point in after] == [1024, 2048]

    def test_an_earlier_run_is_safe_from_mistakes(self, cli):
        cli.text(*TRAIN)
        before = {path: path.read_bytes() for path in Path("run").glob("*.*")}
        assert "--resume" in cli.error(*TRAIN)
        assert "seed 0" in cli.error(*TRAIN, "--resume", "--seed", 3)
        assert "another config" in cli.error(*TRAIN, "--resume", "--config", "ideal")
        assert "already at step 2,048" in cli.error(*TRAIN, "--resume", "--steps", 1000)
        assert "--steps" in cli.error(*TRAIN, "--overwrite", "--steps", 0)
        assert "not on Bandit/Dock-v0" in cli.error("train", "Bandit/Dock-v0", "--out", "run", "--resume")
        assert "not a training run" in cli.error("train", APPROACH, "--out", "elsewhere", "--resume")
        assert {path: path.read_bytes() for path in Path("run").glob("*.*")} == before

    def test_overwriting_starts_afresh(self, cli):
        cli.text(*TRAIN)
        assert len(cli.json(*TRAIN, "--overwrite", "--steps", 1024)["curve"]) == 1

    def test_without_torch_it_says_what_to_install(self, cli, monkeypatch):
        monkeypatch.setitem(sys.modules, "torch", None)
        assert ".[train]" in cli.error(*TRAIN)
