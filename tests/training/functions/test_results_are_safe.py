"""Resuming, and two commands at once, never cost a user's results."""

import shutil
from pathlib import Path

import pytest

from bandit_gym import InputError
from bandit_gym.agents._policy.pretrained import FOLDER
from bandit_gym.training import benchmark, train
from bandit_gym.training._cli.main import main
from bandit_gym.training._reports.output import named_folder, output_folder

BRIEF = {"task": {"time_limit": 1}}
TINY = {"steps": 256, "n_envs": 16, "n_steps": 8, "checkpoint_steps": 128, "validation_episodes": 2, "n_epochs": 1}

pytestmark = pytest.mark.usefixtures("cli")


def files(folder="run"):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def stopped(task="dock", out="run", **given):
    return train(task, out=out, callback=lambda _: False, **TINY | {"config": BRIEF} | given)


@pytest.mark.parametrize(
    "given",
    [
        {"config": BRIEF | {"errors": {"calibration": 0.2}}},
        {"config": BRIEF | {"base": "free-flyer"}},
        {"config": BRIEF | {"base": "free-flyer"}, "recipe": "dock"},
        {"config": BRIEF, "task": "deploy", "drones": 3, "stages": []},  # which rounds n_envs to whole swarms
        {"config": BRIEF, "initial_policy": "first"},  # which the run records as a whole path
    ],
    ids=["dict", "preset", "recipe", "swarm", "initial policy"],
)
def test_the_same_call_resumes_and_another_config_does_not(given):
    if "initial_policy" in given:
        stopped(out="first")
    given = {"task": "dock", "out": "run"} | given
    first = stopped(**given).curve.steps.tolist()
    with pytest.raises(InputError, match="another config"):
        train(resume=True, **TINY | given | {"config": given["config"] | {"errors": {"jitter": 0.3}}})
    steps = train(resume=True, **TINY | given).curve.steps.tolist()
    assert steps[:1] == first and len(steps) > 1


def test_a_policy_without_a_checkpoint_is_not_trained_over(cli):
    shutil.copytree(FOLDER / "dock-joint-ppo", "run")
    before = files()
    assert "initial_policy=run" in cli.error("train", "dock", "--out", "run", "--resume")
    assert files() == before


def test_a_damaged_run_is_refused_and_left_as_it_is(cli, capsys):
    stopped()
    capsys.readouterr()
    whole = files()
    for name in ("policy.safetensors", "checkpoint.safetensors", "config.toml", "run.json"):
        path = Path("run", name)
        first_line = whole[path].partition(b"\n")[0][:100]
        for content in (first_line, b"", None):
            path.unlink() if content is None else path.write_bytes(content)
            before = files()
            assert name in cli.error("train", "dock", "--out", "run", "--resume")
            assert files() == before
        path.write_bytes(whole[path])


@pytest.mark.parametrize(
    "command",
    [
        "benchmark dock potential",
        "train dock",
        "train dock --seeds 2",
        "fly dock",
        "tune dock",
        "demo",
        "study",
        "reproduce",
        "layout",
        "speed",
    ],
)
def test_a_folder_that_another_command_holds_is_refused(cli, command):
    with output_folder(Path("out"), ""):
        for flags in ((), ("--overwrite",)):
            assert "another command is writing to out" in cli.error(*command.split(), "--out", "out", *flags)
        assert list(Path("out").iterdir()) == []


def test_a_live_run_is_neither_overwritten_nor_resumed_but_may_hold_a_benchmark():
    def meddle(checkpoint):
        for flag in ("overwrite", "resume"):
            with pytest.raises(InputError, match="another command is writing"):
                train("dock", out="run", **{flag: True})
        benchmark("run", episodes=1, out=f"run/at-{checkpoint.steps}")

    assert train("dock", out="run", callback=meddle, config=BRIEF, **TINY).curve.steps.tolist() == [128, 256]
    assert Path("run/at-256/episodes.csv").exists()


def test_one_seed_of_a_live_set_of_runs_is_not_overwritten(cli):
    with output_folder(Path("run"), "") as folder:
        (folder / "seeds.json").touch()
        assert "another command is writing" in cli.error("train", "dock", "--out", "run/seed-0", "--overwrite")


@pytest.mark.usefixtures("tiny_recipe")
def test_commands_without_out_get_a_folder_each_before_either_writes():
    with named_folder(None, "train") as first:
        assert main(["train", "dock", "--steps", "1", "--set", "task.time_limit=1"]) == 0
        assert (first, list(first.iterdir())) == (Path("runs/train-1"), [])
    assert [path.parent for path in Path("runs").glob("*/run.json")] == list(Path("runs").iterdir())
    assert Path("runs/train-2/run.json").exists()
