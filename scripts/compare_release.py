"""Compare this tree with another on the time of a first use, and on the speed of a step.

    python scripts/compare_release.py OTHER/.venv/bin/python

Both start from an empty compile cache, and take short turns, so that a busy machine cancels from the ratios.
"""

import contextlib
import itertools
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from typing import Any

RANDOMIZED = {
    **dict.fromkeys(("mass", "inertia", "thrust", "sensor_noise"), (0.5, 2.0)),
    "valve_delay": (0.0, 0.15),
    "valve_position": 0.005,
    "valve_direction": 0.05,
}
FIRST_USES = {"default": {}, "joint": {"navigation": "joint"}, "spheres": {"navigation": "joint", "config": "spheres"}}
# The number of environments, or None for a single one, the steps of a turn, and any other arguments.
STEPS: dict[str, tuple[int | None, int, dict[str, Any]]] = {
    "1,024": (1024, 100, {}),
    "1,024 randomised": (1024, 100, {"config": {"randomize": RANDOMIZED}}),
    "1,024 on joint": (1024, 5, {"navigation": "joint"}),
    "1,024 with velocity actions": (1024, 100, {"action_type": "velocity"}),
    "64": (64, 500, {}),
    "65,536": (65536, 2, {}),
    "single": (None, 1000, {}),
}
ROUNDS = 31


def stepper(size: int | None, steps: int, arguments: dict[str, Any]) -> Callable[[], None]:
    from bandit_gym import BanditEnv, BanditVectorEnv

    env: Any = BanditEnv(**arguments) if size is None else BanditVectorEnv(size, **arguments)
    env.reset(seed=0)
    env.action_space.seed(0)
    actions = itertools.cycle([env.action_space.sample() for _ in range(min(4 * steps, 256))])

    def turn() -> None:
        for action in itertools.islice(actions, steps):
            if env.step(action)[2] is True:
                env.reset()

    return turn


def serve() -> None:
    """Take a turn at each case that is named on the input, and print the processor's seconds."""
    cases = {name: (None, 1, arguments) for name, arguments in FIRST_USES.items()} | STEPS
    turns = {}
    for line in sys.stdin:
        name, start = line.strip(), time.process_time()
        if name not in turns:
            turns[name] = stepper(*cases[name])
        turns[name]()
        print(time.process_time() - start, flush=True)


def seconds(server: Any, name: str) -> float:
    print(name, file=server.stdin, flush=True)
    return float(server.stdout.readline())


def report(name: str, ratios: list[float]) -> None:
    low, median, high = statistics.quantiles(ratios[1:])  # the first round compiles
    print(f"{name}: {median:.2f}× (quartiles {low:.2f} to {high:.2f})")


def main(other_python: str) -> None:
    with contextlib.ExitStack() as stack:
        servers = []
        for python in (sys.executable, other_python):
            variables = os.environ | {"NUMBA_CACHE_DIR": stack.enter_context(tempfile.TemporaryDirectory())}
            pipes: Any = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
            servers.append(stack.enter_context(subprocess.Popen([python, __file__], env=variables, **pipes)))
        firsts = {name: [seconds(server, name) for server in servers] for name in FIRST_USES}
        firsts["together"] = [sum(each) for each in zip(*firsts.values(), strict=True)]
        for name, (ours, theirs) in firsts.items():
            print(f"first use, {name}: {ours:.1f} s against {theirs:.1f} s, {ours / theirs:.2f}×")
        rounds = [{name: [seconds(server, name) for server in servers] for name in STEPS} for _ in range(ROUNDS)]
    for name in STEPS:
        report(f"speed, {name}", [each[name][1] / each[name][0] for each in rounds])
    report("randomised against the default", [each["1,024"][0] / each["1,024 randomised"][0] for each in rounds])


if __name__ == "__main__":
    if len(sys.argv) > 1:
        main(sys.argv[1])
    else:
        serve()
