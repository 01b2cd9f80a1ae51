"""Large batches and threads, each against a smaller case in the same run; and memory over a long run."""

import itertools
import mmap
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from bandit_gym._compute.threads import Threads
from bandit_gym._envs.vector import BanditVectorEnv
from bandit_gym._io.errors import InputError
from bandit_gym.config import Vehicle
from bandit_gym.tasks._registry import default_steps

from ..._reports.output import ProgressBar
from .cases import Burst, Case, burst_of

_SMALL, _MEDIUM, _LARGE = 2**10, 2**14, 2**16
_MOST_APART = 16  # batches, of 25 MB each
_ACTION_PERIOD = 4096  # steps
_MEMORY_STEPS = 10**8
_MEMORY_READINGS = 10


def scaling_cases(env_id: str, threads: int) -> list[Case]:
    """All fly episodes of every age, so that resets and fast tumbling count alike at each size."""
    seasoned = _seasoned(env_id)

    def case(size: int, count: int, baseline: Case | None) -> Case:
        burst = _burst(_repeated(seasoned, size, count))
        return Case(f"{size:,} on {count} thread{'s' * (count > 1)}", size, burst, baseline, threads=count)

    small = case(_SMALL, 1, None)
    medium = case(_MEDIUM, 1, small)
    # Cores that a host shares out give less than their number. Batches that never wait for each other show how much.
    pool, bursts = Threads(threads), [_burst(_repeated(seasoned, _MEDIUM, 1)) for _ in range(min(threads, _MOST_APART))]
    name = f"{len(bursts)} separate batches of {_MEDIUM:,} at once"
    apart = Case(name, len(bursts) * _MEDIUM, burst_of(lambda: pool.run(bursts), times=1), medium, threads=len(bursts))
    return [small, case(_LARGE, 1, small), medium, case(_MEDIUM, threads, medium), apart]


def _burst(env: BanditVectorEnv) -> Burst:
    actions = _random_actions(env.num_envs)
    return burst_of(lambda: env.step(next(actions)))


def measure_memory(env_id: str) -> dict[str, Any]:
    """The resident memory after each tenth of a long run, and the ratio of the last to the first."""
    env, actions = BanditVectorEnv(_SMALL, env_id), _random_actions(_SMALL)
    env.reset(seed=0)
    _resident_bytes()  # may refuse
    steps, readings = -(-_MEMORY_STEPS // (_SMALL * _MEMORY_READINGS)), []
    with ProgressBar("Watching memory", _MEMORY_READINGS) as bar:
        for done in range(1, _MEMORY_READINGS + 1):
            for action in itertools.islice(actions, steps):
                env.step(action)
            readings.append(_resident_bytes())
            bar.update(done)
    return {"steps": steps * _SMALL * _MEMORY_READINGS, "resident_bytes": readings, "ratio": readings[-1] / readings[0]}


def _random_actions(size: int) -> Iterator[Any]:
    """A window that slides over one pool, so that no size repeats its actions sooner than another."""
    pool = np.random.default_rng(0).integers(2, size=(size + _ACTION_PERIOD, Vehicle().valve_count), dtype=np.int8)
    return itertools.cycle([pool[start : start + size] for start in range(_ACTION_PERIOD)])


def _seasoned(env_id: str) -> BanditVectorEnv:
    """A small batch whose episodes began at evenly spread times."""
    env, length = BanditVectorEnv(_SMALL, env_id), default_steps(env_id)
    env.reset(seed=0)
    starts = np.arange(_SMALL) * length // _SMALL
    for step, action in zip(range(length), _random_actions(_SMALL), strict=False):
        env.step(action)
        if (due := starts == step).any():
            env.reset(options={"reset_mask": due})
    return env


def _repeated(source: BanditVectorEnv, size: int, threads: int) -> BanditVectorEnv:
    """A batch filled with copies of another's drones, since flying a large one to that age would take a minute."""
    env = BanditVectorEnv(size, source.task, threads=threads)
    env.restore(source.snapshot()[np.arange(size) % source.num_envs])
    return env


def _resident_bytes() -> int:
    """Now, on Linux; elsewhere at the most so far."""
    if sys.platform == "linux":
        return int(Path("/proc/self/statm").read_text("ascii").split()[1]) * mmap.PAGESIZE
    if sys.platform == "darwin":
        import resource

        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    raise InputError("--memory works on Linux and macOS only")
