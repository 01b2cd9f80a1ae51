"""Filling the templates with a controller's numbers, and with a flight that its test program replays."""

from pathlib import Path
from typing import Any

import jinja2
import numpy as np

from bandit_gym import __version__
from bandit_gym._compute.blocks import gather
from bandit_gym._compute.records import Floats
from bandit_gym._envs.single import BanditEnv
from bandit_gym._flight import guidance, observations
from bandit_gym._flight.beliefs import MOST_GAIN
from bandit_gym._flight.valve_rule import DEGRADED_BELOW
from bandit_gym._flight.velocity_actions import LARGEST_FACTOR
from bandit_gym._io.errors import InputError
from bandit_gym._physics.outcomes import GoalKind
from bandit_gym._physics.valve_timing import SLACK, ValveTiming

from .._onboard.controller import Controller
from .._policy.network import OPENINGS

FORMAT_VERSION = 1  # of the header's types and functions
FILES = ("bandit_controller.h", "bandit_controller.c", "test_controller.c")
_TEST_STEPS = 1000


def c_sources(controller: Controller) -> dict[str, str]:
    """The text of each file."""
    agent, config = controller._chain(tracked=False).agent, controller.config
    if not hasattr(agent, "_policy"):
        raise InputError(
            f"only a learned policy can be written as C, and a {type(agent).__name__} is not one; train a policy first"
        )
    policy, guided = agent._policy, agent._policy.guided
    if policy.observation_type == "oriented" or policy.output == OPENINGS:
        raise InputError("the C export covers neither the oriented observation nor es on raw valves; use --format onnx")
    if guided and agent._guidance.constants.precise:
        raise InputError("the C export covers neither twist actions nor a dock that limits the attitude")
    shown = agent._inputs if guided else agent._layout
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters["c"] = _literal
    content = {
        "release": __version__,
        "version": FORMAT_VERSION,
        "config": config,
        "period": controller.period,
        "policy": policy,
        "widest": max(shown.size, *(len(biases) for _, biases in policy.layers)),
        "guided": guided,
        "agent": agent,
        "rule": agent._guidance.constants if guided else None,
        "meaning": agent._guidance.meaning[0] if guided else None,
        "forces": config.vehicle.impulses[:, :3] / agent._guidance.constants.bit if guided else None,
        "torques": config.vehicle.impulses[:, 3:] / agent._guidance.constants.turn_bit if guided else None,
        "shapes": shown._shapes[0] if policy.observation_type == "guidance" else None,
        "timing": ValveTiming.of(config.vehicle) if guided and config.vehicle._lags else None,
        "scales": observations,
        "constants": {
            "ON_AXIS": guidance.ON_AXIS,
            "BOUND": guidance.BOUND,
            "LARGEST_FACTOR": LARGEST_FACTOR,
            "DEGRADED_BELOW": DEGRADED_BELOW,
            "MOST_GAIN": MOST_GAIN,
            "SLACK": SLACK,
        },
        "flight": _test_flight(controller),
    }
    return {name: environment.get_template(f"{name}.jinja").render(content) for name in FILES}


def _literal(value: Any) -> str:
    """A number or an array as a C initialiser that keeps every bit."""
    array = np.asarray(value)
    if array.ndim > 1:
        return "{\n    " + ",\n    ".join(map(_literal, array)) + "\n}"
    if array.ndim == 1:
        return "{" + ", ".join(map(_literal, array)) + "}"
    if array.dtype.kind != "f":
        return str(int(array))
    return np.format_float_scientific(array.flat[0], trim="0") + "f" * (array.dtype == np.float32)


def _test_flight(controller: Controller) -> Floats:
    """A row for each step: whether a flight starts, the state, the goal and its kind, and the mask of the valves."""
    interval = round(controller.period / controller.config.step)
    env, rows, ended = (
        BanditEnv(controller.task, controller.config, navigation="truth", decision_interval=interval),
        [],
        True,
    )
    for step in range(_TEST_STEPS):
        if ended:
            env.reset(seed=step)
            controller.reset()
        goal, kind = (gather(env._simulator.missions, name, 1)[0] for name in ("goal_H", "goal_kind"))
        state, goal, kind = env.state.round(7), goal.round(7), GoalKind(kind)
        valves = controller.step(state[:3], state[3:6], state[6:10], state[10:], goal, goal_kind=kind.name.lower())
        rows.append([ended, *state, *goal, kind.value, valves @ 2.0 ** np.arange(len(valves))])
        ended = any(env.step(valves)[2:4])
    controller.reset()
    return np.array(rows, np.float64)
