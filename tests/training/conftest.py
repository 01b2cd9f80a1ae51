import json

import pytest

from bandit_gym.training._cli.main import main
from bandit_gym.training._learning import recipe_files
from bandit_gym.training._learning.recipes import Recipe


@pytest.fixture
def cli(capsys, monkeypatch, tmp_path):
    """The command line, run in an empty folder."""
    monkeypatch.chdir(tmp_path)

    class Cli:
        def text(self, *arguments):
            status, captured = main([str(argument) for argument in arguments]), capsys.readouterr()
            assert status == 0, captured.err
            return captured.out

        def json(self, *arguments):
            return json.loads(self.text(*arguments, "--json"))

        def error(self, *arguments):
            """The one line that a mistake gets."""
            status, captured = main([str(argument) for argument in arguments]), capsys.readouterr()
            assert (status, captured.out) == (2, "")
            (line,) = (line for line in captured.err.splitlines() if "compiling" not in line)
            return line

    return Cli()


@pytest.fixture
def tiny_recipe(monkeypatch):
    recipe = Recipe(steps=2048, n_envs=16, n_steps=32, batch_size=256, checkpoint_steps=1024, validation_episodes=8)
    monkeypatch.setattr(recipe_files, "default_recipe", lambda *_: recipe)
    return recipe
