"""Campaigns, in one process and on real schedulers and workers, all on 127.0.0.1."""

import asyncio
import importlib.util
import json
import logging
import os
import pickle
import signal
import socket
import subprocess
import sys
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
import pytest
from distributed import Client, LocalCluster
from stable_baselines3 import PPO

from bandit_gym import Config, training
from bandit_gym._io.errors import InputError
from bandit_gym.agents import make_agent
from bandit_gym.agents._policy.network import Policy
from bandit_gym.tasks import Approach, metric
from bandit_gym.training import make_vec_env
from bandit_gym.training._campaigns import cluster as _cluster
from bandit_gym.training._campaigns.campaign import Campaign, ChunkFiles
from bandit_gym.training._cli.main import main
from bandit_gym.training._evaluation import episodes as _episodes
from bandit_gym.training._evaluation.agent_specs import agent_factory
from bandit_gym.training._evaluation.benchmarks import benchmark

APPROACH = "Bandit/Approach-v0"
PATIENCE = 300  # s, after which a wait has failed
BRIEF = "[task]\ntime_limit = 1\n"
# Three chunks. While the file `gate` names a port, the last reports its process there and waits.
GATED = ("benchmark", APPROACH, "flyers:Gated", "--episodes", "2053", "--config", "brief.toml")
FLYERS = """
import os, pathlib, socket
from bandit_gym.agents import make_agent

def Gated(env):
    gate = pathlib.Path(os.environ.get("GATE", "gate"))
    if env.num_envs == 5 and gate.exists():
        with socket.create_connection(("127.0.0.1", int(gate.read_text()))) as line:
            line.sendall(b"%d\\n" % os.getpid())
            line.recv(1)
    return make_agent("potential", env)

def Late(env):
    return make_agent("potential", env) if env.num_envs == 2 else 1 / 0
"""
PROGRAM = """
import signal, sys
from bandit_gym.training._cli.main import main

signal.signal(signal.SIGINT, signal.default_int_handler)  # tests that run in the background hand down SIG_IGN
sys.exit(main())
"""


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """A folder with the user's module, in which the workers run. No test's own files are there."""
    folder = tmp_path_factory.mktemp("site")
    (folder / "flyers.py").write_text(FLYERS)
    return folder


@pytest.fixture(autouse=True)
def _users_files(cli, site, monkeypatch):
    monkeypatch.setattr(sys, "path", [str(site), *sys.path])
    monkeypatch.setenv("PYTHONPATH", str(site), prepend=os.pathsep)
    monkeypatch.setenv("GATE", str(site / "gate"))
    Path("brief.toml").write_text(BRIEF)
    yield
    sys.modules.pop("flyers", None)


def scheduler_alone():
    options = {"dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    return LocalCluster(n_workers=0, host="127.0.0.1", silence_logs=logging.CRITICAL, **options)


@pytest.fixture(scope="module")
def cluster(site):
    """The address of a scheduler with two workers, of which a test may kill one."""
    with scheduler_alone() as scheduler, Client(scheduler, set_as_default=False) as client:
        command = [sys.executable, "-m", "distributed.cli.dask_worker", scheduler.scheduler_address, "--no-nanny"]
        command += ["--nthreads", "1", "--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
        workers = [subprocess.Popen(command, cwd=site, stderr=subprocess.DEVNULL) for _ in range(2)]
        try:
            client.wait_for_workers(2, timeout=PATIENCE)
            yield scheduler.scheduler_address
        finally:
            for worker in workers:
                worker.kill()
                worker.wait()


@contextmanager
def held_in_the_last_chunk(site, *flags):
    """The command, with two chunks kept; the process that flies the third; and a line that closes when that ends."""
    with socket.create_server(("127.0.0.1", 0)) as server:
        (site / "gate").write_text(str(server.getsockname()[1]))
        server.settimeout(PATIENCE)
        command = [sys.executable, "-c", PROGRAM, *GATED, "--out", "out", *flags]
        pipes = {"stdout": subprocess.DEVNULL, "stderr": subprocess.PIPE, "text": True}
        with subprocess.Popen(command, start_new_session=True, **pipes) as process:
            try:
                assert any("67%" in text for text in process.stderr)
                with server.accept()[0] as line, line.makefile() as reader:
                    (site / "gate").unlink()
                    line.settimeout(PATIENCE)
                    yield process, int(reader.readline()), line
            finally:
                (site / "gate").unlink(missing_ok=True)
                process.kill()


def files(folder):
    return {path.name: path.is_file() and path.read_bytes() for path in Path(folder).iterdir()}


def assert_undisturbed(cli):
    cli.text(*GATED, "--out", "undisturbed")
    assert files("out") == files("undisturbed") and set(files("out")) == {"benchmark.json", "episodes.csv"}
    assert pd.read_csv("out/episodes.csv")["seed"].tolist() == list(range(2053))


@pytest.mark.long
def test_a_killed_worker_costs_only_its_chunk(cli, site, cluster):
    with held_in_the_last_chunk(site, "--scheduler", cluster) as (process, worker, _):
        os.kill(worker, signal.SIGKILL)
        assert process.stderr.read().splitlines() == ["Benchmark: 100%", "Saved in out"]
        assert process.wait(PATIENCE) == 0
    assert_undisturbed(cli)


@pytest.mark.long
def test_a_campaign_whose_main_process_is_killed_resumes_on_the_same_cluster(cli, site, cluster):
    with held_in_the_last_chunk(site, "--scheduler", cluster) as (process, _, _):
        for flags in ((), ("--resume",), ("--overwrite",)):
            assert "another command is writing to out" in cli.error(*GATED, "--out", "out", *flags)
        process.kill()
    assert len(files("out/chunks")) == 2
    cli.text(*GATED, "--out", "out", "--resume", "--scheduler", cluster)
    assert_undisturbed(cli)


@pytest.mark.long
def test_local_workers_listen_only_on_this_machine_and_end_with_a_killed_main_process(cli, site):
    with held_in_the_last_chunk(site, "--workers", "1") as (process, worker, line):
        sockets = [each for pid in (process.pid, worker) for each in psutil.Process(pid).net_connections()]
        assert {each.laddr.ip for each in sockets} == {"127.0.0.1"}
        process.kill()
        assert line.recv(1) == b""
    cli.text(*GATED, "--out", "out", "--resume")
    assert_undisturbed(cli)


@pytest.mark.long
def test_ctrl_c_stops_local_workers_and_says_only_how_to_go_on(site):
    with held_in_the_last_chunk(site, "--workers", "1") as (process, _, line):
        os.killpg(process.pid, signal.SIGINT)
        (said,) = process.stderr.read().strip().splitlines()
        assert said.endswith("--out out --resume") and process.wait(PATIENCE) == 130 and line.recv(1) == b""


@pytest.mark.long
def test_a_suite_on_workers_that_lack_the_policys_file_is_the_serial_one(cli, cluster):
    save_policy("policy", 0)
    command = ("benchmark", APPROACH, "safe:policy", "--suite", "--episodes", 3, "--config", "brief.toml")
    cli.text(*command, "--navigation", "truth", "--out", "serial")
    cli.text(*command, "--navigation", "truth", "--out", "shared", "--scheduler", cluster)
    assert files("serial") == files("shared")


@pytest.mark.long
def test_an_experiment_on_workers_finds_what_it_finds_here(cli, cluster):
    command = ("reproduce", "ukf-docking", "--seeds", 2)
    (serial,), (shared,) = (cli.json(*command, *flags)["experiments"] for flags in ((), ("--scheduler", cluster)))
    assert serial | {"seconds": 0} == shared | {"seconds": 0}


@pytest.mark.long
def test_seeds_trained_on_workers_come_back_as_the_serial_runs(cli, cluster, monkeypatch):
    Path("tiny.toml").write_text("steps = 256\nn_envs = 8\nbatch_size = 128\nvalidation_episodes = 2\n")
    command = ("train", APPROACH, "--recipe", "tiny.toml", "--config", "brief.toml", "--seeds", 2, "--episodes", 2)
    serial = cli.json(*command, "--out", "serial")
    shared = cli.json(*command, "--out", "shared", "--scheduler", cluster)
    untimed = {"seconds": 0, "cpu_seconds": 0}
    assert [row | untimed for row in serial["runs"]] == [row | untimed for row in shared["runs"]]
    for seed in ("seed-0", "seed-1"):
        here, there = files(f"serial/{seed}"), files(f"shared/{seed}")
        assert here.keys() == there.keys() and here["policy.safetensors"] == there["policy.safetensors"]
        assert files(f"shared/{seed}/tensorboard")
    monkeypatch.setattr("bandit_gym.training._functions.train.release", lambda: "9.9")
    assert "this is 9.9" in cli.error(*command, "--out", "shared", "--resume")


@pytest.mark.long
def test_seeds_on_workers_can_start_from_a_pretrained_run(cluster):
    keys = {"steps": 1, "n_envs": 2, "n_steps": 2, "value_warm_up": 0, "validation_episodes": 1, "config": "brief.toml"}
    keys |= {"recipe": "dock-joint-ppo", "initial_policy": "dock-joint-ppo", "navigation": "truth"}
    result = training.train(APPROACH, seeds=1, episodes=1, scheduler=cluster, **keys)
    assert result.runs[0].best.steps == 4


@pytest.mark.long
def test_a_result_that_takes_longer_to_arrive_than_a_poll_still_arrives(cluster, monkeypatch):
    monkeypatch.setattr(_cluster, "_POLL_S", 0.002)
    ((_, result),) = Campaign(scheduler=cluster).as_finished({0: partial(os.urandom, 2**26)})
    assert len(result) == 2**26


@pytest.mark.long
def test_a_task_and_an_agent_of_a_script_reach_the_workers(cluster, register):
    class Low(Approach):
        time_limit = 1

        @metric
        def height(self, drones):
            return drones.position[:, 2]

    Low.__module__ = "__main__"
    given = (register(Low), {"mine": lambda env: make_agent("planner", env)}, 3)
    pd.testing.assert_frame_equal(
        training.benchmark(*given, scheduler=cluster).episodes, training.benchmark(*given).episodes
    )


@pytest.mark.long
def test_a_scheduler_is_reached_from_inside_an_event_loop_as_in_a_notebook(cluster):
    given = {"task": APPROACH, "agents": "potential", "episodes": 2, "config": "brief.toml"}

    async def cell():
        return training.benchmark(**given, scheduler=cluster)

    pd.testing.assert_frame_equal(asyncio.run(cell()).episodes, training.benchmark(**given).episodes)


def test_a_zip_travels_with_its_agent():
    PPO("MlpPolicy", make_vec_env(APPROACH, 2), n_steps=32, seed=0).save("model.zip")
    here = agent_factory("model.zip", allow_pickle=True)
    Path("model.zip").unlink()
    there = pickle.loads(pickle.dumps(here))
    np.testing.assert_equal(*(_episodes.fly_episodes(APPROACH, each, Config(), 0, 2, 10) for each in (here, there)))


@pytest.mark.long
def test_a_users_error_on_a_worker_is_the_line_of_a_serial_run(cli, cluster):
    command = ("benchmark", APPROACH, "flyers:Late", "--episodes", 3, "--out", "out")
    assert "ZeroDivisionError" in (line := cli.error(*command))
    assert cli.error(*command, "--scheduler", cluster) == line and not Path("out").exists()


@pytest.mark.long
def test_workers_without_the_users_module_or_with_another_are_refused(cli, cluster):
    command = ("--episodes", 3, "--scheduler", cluster)
    Path("only_here.py").write_text(FLYERS)
    assert "own copy of the module only_here" in cli.error("benchmark", APPROACH, "only_here:Gated", *command)
    del sys.modules["only_here"]
    Path("flyers.py").write_text(FLYERS + "# changed\n")
    assert "another version of the module flyers" in cli.error("benchmark", APPROACH, "flyers:Gated", *command)


@pytest.mark.long
def test_another_release_is_refused_at_the_start_and_on_a_worker_that_joins_later(cli, cluster, monkeypatch):
    monkeypatch.setattr(_cluster, "release", lambda: "9.9")
    assert "this machine has 9.9" in cli.error(*GATED, "--scheduler", cluster)
    with pytest.raises(InputError, match=r"worker .* this machine has 9\.9"):
        list(Campaign(scheduler=cluster).as_finished({0: partial(abs, 1)}))


def test_a_cluster_that_cannot_work_gets_one_line_and_leaves_nothing(cli, monkeypatch):
    for name in ("_CONNECT_S", "_FIRST_WORKER_S", "_NEXT_WORKER_S"):
        monkeypatch.setattr(_cluster, name, 0.2)
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        command = (*GATED, "--scheduler", f"127.0.0.1:{deaf.getsockname()[1]}")
        assert "cannot reach" in cli.error(*command)
        deaf.listen()
        assert "no answer" in cli.error(*command)
    monkeypatch.setattr(_cluster, "_CONNECT_S", PATIENCE)
    with scheduler_alone() as empty:
        assert "has no workers" in cli.error("reproduce", "--scheduler", empty.scheduler_address)
        with pytest.raises(InputError, match="has had no workers"):
            list(Campaign(scheduler=empty.scheduler_address).as_finished({0: partial(abs, 1)}))
    assert not Path("runs").exists()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("reproduce --scheduler 127.0.0.1", "tcp://HOST:8786"),
        ("reproduce --scheduler tcp://127.0.0.1:99999", "tcp://HOST:8786"),
        ("reproduce --scheduler=", "tcp://HOST:8786"),
        ("reproduce --workers 2 --scheduler=", "only one"),
        ("reproduce --workers 0", "--workers"),
        ("reproduce --resume", "--out"),
        ("reproduce --resume --out .", "no unfinished campaign"),
        (f"train {APPROACH} --workers 2", "--seeds"),
    ],
)
def test_a_mistaken_flag_gets_one_line(cli, arguments, cause):
    assert cause in cli.error(*arguments.split())


def test_only_workers_need_dask(cli, monkeypatch):
    find = importlib.util.find_spec
    monkeypatch.setattr(importlib.util, "find_spec", lambda name, *rest: None if name == "dask" else find(name, *rest))
    for name in ("dask", "distributed"):
        monkeypatch.setitem(sys.modules, name, None)
    assert "[cluster]" in cli.error(*GATED, "--workers", 2)
    cli.text(*GATED, "--episodes", 3)


def save_policy(path, seed):
    Policy([(np.random.default_rng(seed).normal(size=(8, 33)), np.zeros(8))]).save(Path(path))


@pytest.fixture
def interrupted(cli, capsys, monkeypatch):
    """A serial benchmark in `out`, with four of its five chunks kept, and the first seeds of those flown later."""
    command, flown = ["benchmark", APPROACH, "policy", "--episodes", "10", "--config", "brief.toml"], []

    def fly_chunk(setup, factory, seeds):
        flown.append(seeds.start)
        if flown == [0, 2, 4, 6, 8] and not Path("stopped").exists():
            Path("stopped").touch()
            raise KeyboardInterrupt
        return _episodes.fly_chunk(setup, factory, seeds)

    save_policy("policy", 0)
    monkeypatch.setattr(_episodes, "_BATCH", 2)
    monkeypatch.setattr(benchmark, "fly_chunk", fly_chunk)
    assert main([*command, "--out", "out"]) == 130 and "--out out --resume" in capsys.readouterr().err
    flown.clear()
    return command, flown


def test_resuming_flies_only_what_is_missing_or_damaged(cli, interrupted):
    (command, flown), (_, cut, flipped, _) = interrupted, sorted(Path("out/chunks").iterdir())
    cut.write_bytes(cut.read_bytes()[:100])
    flipped.write_bytes(flipped.read_bytes()[:-1] + b"\xff")
    Path("out/chunks/.chunk-000004.safetensors.0123abcd.part").touch()
    cli.text(*command, "--out", "out", "--resume")
    assert flown == [2, 4, 8]
    cli.text(*command, "--out", "undisturbed")
    assert files("out") == files("undisturbed")


def test_chunks_of_another_campaign_are_refused_and_left_alone(cli, interrupted, monkeypatch):
    (command, flown), kept = interrupted, files("out/chunks")
    resume = (*command, "--out", "out", "--resume")
    assert "pass --resume" in cli.error(*command, "--out", "out")
    changes = {"--seed 1": "--seed", "--episodes 9": "--episodes", "random": "agents", "--config ideal": "config"}
    for flags, cause in (changes | {"--suite --navigation truth": "--suite"}).items():
        assert cause in cli.error(*resume, *flags.split())
    assert "command" in cli.error("reproduce", "--out", "out", "--resume")
    with monkeypatch.context() as patch:
        patch.setattr(_cluster, "release", lambda: "9.9")
        assert "release" in cli.error(*resume)
    save_policy("policy", 1)
    assert "content of a policy" in cli.error(*resume)
    assert files("out/chunks") == kept and not flown
    cli.text(*command, "--out", "out", "--overwrite")
    assert flown == [0, 2, 4, 6, 8]


def test_a_chunk_comes_back_with_its_order_its_types_and_its_text(tmp_path):
    columns = {"z": np.array([["é", "docked"], ["", "b"]]), "ok": np.array([True, False]), "a": np.array([np.nan, 1])}
    ChunkFiles(tmp_path, {}).save(1, columns)
    (found,) = ChunkFiles(tmp_path, {}).load(2).values()
    np.testing.assert_equal(found, columns)
    assert [(key, each.dtype) for key, each in found.items()] == [(key, each.dtype) for key, each in columns.items()]


@pytest.mark.parametrize("flags", [(), ("--suite",)])
def test_a_formula_as_an_agents_name_stays_text_through_the_command(cli, flags):
    save_policy("=1+1", 0)
    command = ("benchmark", APPROACH, "=1+1", "--episodes", 1, "--config", "brief.toml", "--navigation", "truth")
    assert "=1+1" in json.dumps(cli.json(*command, *flags, "--out", "out"))
    assert set(pd.read_csv("out/episodes.csv")["agent"]) == {"'=1+1"}
