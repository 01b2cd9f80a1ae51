"""Filling the templates with a controller's numbers, and with the flights that its test program replays."""

import functools
import math
import warnings
from pathlib import Path
from types import ModuleType
from typing import Any

import jinja2
import numpy as np

from bandit_gym import __version__
from bandit_gym._compute import vectors
from bandit_gym._config.thruster_model import DESIGN
from bandit_gym._config.vehicle import MOST_VALVES
from bandit_gym._flight import beliefs, body_beliefs, guidance, observations, precision, valve_rule, velocity_actions
from bandit_gym._flight.allocators import Allocator, SetSearch, threshold_rule
from bandit_gym._flight.scales import scales_of
from bandit_gym._flight.thruster_effects import FULL_SUPPLY, units_of
from bandit_gym._io.errors import InputError, Note
from bandit_gym._physics import dynamics, valve_timing
from bandit_gym._physics.host import host_shape
from bandit_gym._stages import calibration
from bandit_gym._stages.navigation import Estimation
from bandit_gym.config import Guidance
from bandit_gym.tasks._registry import has_attitude_goal, holds_pose

from ...models._filters import pose_samples, tracker
from ...models._thrusters import explanations, gaussian
from .._labs import pose_agent
from .._labs.pd import PdAgent
from .._onboard import inputs, limits, tracking
from .._onboard.chain import Chain
from .._onboard.controller import Controller
from .._policy import agent as policy_agent
from .._policy import network
from .._policy.guided import GuidedAgent
from . import recording

FORMAT_VERSION = 1  # of the header's types and functions; additions leave it as it is
FILES = ("bandit_controller.h", "bandit_controller.c", "test_controller.c")
AGREEMENT = 99  # percent of the replayed steps
TOLERANCE = 0.01  # of a duty
_TEST_STEPS = 250
_FRAMES_PER_PERIOD = 3
_SINGLE_ROUNDING = 1e-5  # of a number near 1, after some arithmetic
_LONGEST_PAUSE = 15  # calibrations, after which the pause would overflow 32 bits

# The templates read their constants from these, by the last part of each name.
_MODULES = (
    *(vectors, dynamics, valve_timing, beliefs, body_beliefs, guidance, observations, precision, valve_rule),
    *(velocity_actions, calibration, pose_samples, tracker, explanations, gaussian),
    *(pose_agent, inputs, limits, tracking, network, recording),
)
_KINDS = {PdAgent: "pd", GuidedAgent: "guided", policy_agent.PolicyAgent: "valves"}
_CAUSES = {
    "NO_CAUSE": limits.FLYING,
    "NO_POSE": limits.WAITING,
    "NO_ATTITUDE": "the quaternion is no attitude of this vehicle; give it as x, y, z, w",
    "BAD_INPUT": "the input has a number that is not finite, or is out of its range",
    "SILENT": tracking.SILENT,
    "FROZEN": tracking.FROZEN,
    "JUMPED": tracking.JUMPED,
    "OTHER_CLOCK": tracking.OTHER_CLOCK,
    "POSE_NOT_FINITE": "a pose is not finite",
    "BAD_GOAL": "the goal is not finite, or is not one that this task takes",
    "BAD_TIME": limits.BAD_TIME,
    "PAUSED": limits.PAUSED,
    "OLD_FIX": "the last fix is too old",
    "OUTSIDE_FENCE": "the position is outside the fence",
    "TOO_FAST": "the speed is over the limit",
    "SPINNING": "the spin is over the limit",
    "LOST_ESTIMATE": "the estimate is not finite",
}


def c_sources(
    controller: Controller,
    single: bool = False,
    test_steps: int = _TEST_STEPS,
    frames_per_period: int = _FRAMES_PER_PERIOD,
    seed: int = 0,
) -> dict[str, str]:
    """Return the text of each file. The last three arguments describe the flights of the test program."""
    _check_config(controller)
    steps = not controller._learns and controller._interface["action_type"] == "binary"
    # The controller gave its notes when it was made. Those of `step` would advise an action type, which C has not.
    with warnings.catch_warnings(action="ignore", category=Note):
        chains = [controller._chain(tracked=True), *([controller._chain(tracked=False)] if steps else [])]
    content: dict[str, Any] = {
        "release": __version__,
        "version": FORMAT_VERSION,
        "single": single,
        "steps": steps,
        "causes": _CAUSES,
        "agreement": AGREEMENT,
        "tolerance": TOLERANCE,
        "policy_agent": policy_agent,
        **{module.__name__.rpartition(".")[2]: module for module in _MODULES},
        **_agent_content(controller, chains, single),
        **_vehicle_content(controller, chains[0], single),
        **_filter_content(controller, chains[0]),
    }
    with warnings.catch_warnings(action="ignore", category=Note):
        content["tracked_flight"] = recording.record_commands(controller, test_steps, frames_per_period, seed)
        content["stepped_flight"] = recording.record_steps(controller, test_steps, seed) if steps else None
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        keep_trailing_newline=True,
    )
    environment.filters |= {
        "c": functools.partial(_literal, single=single),
        "effects": functools.partial(_effects, single=single),
        "real": _real,
        "allocator": _allocator_name,
    }
    return {name: environment.get_template(f"{name}.jinja").render(content, define=_define) for name in FILES}


def _check_config(controller: Controller) -> None:
    model, plume = controller.config.thruster_model, controller.config.plume
    if plume and plume.weight:
        raise InputError("the C's allocators do not weigh the plume on the host, so plume.weight must be 0")
    if model.kind not in (DESIGN, "blr"):
        raise InputError(f'the C covers the thruster models "design" and "blr", and not "{model.kind}"')
    if controller._learns and model.prior != DESIGN:
        raise InputError(f'the C covers "blr" only with thruster_model.prior = "design", and not "{model.prior}"')


def _agent_content(controller: Controller, chains: list[Chain], single: bool) -> dict[str, Any]:
    """There is an agent for `command`, and perhaps another for `step`."""
    agents = [chain.agent for chain in chains]
    agent, brakes = agents[0], [chain._brake for chain in chains]
    kind = _KINDS.get(type(agent))
    if kind is None:
        raise InputError(f"only pd or a learned policy can be written as C, and {controller._name} is neither")
    own_rule = agent._policy.guidance if kind == "guided" else None
    if controller.config.guidance not in (Guidance(), own_rule):
        reason = "keeps the valve rule that it was trained with" if kind == "guided" else "has no valve rule"
        note = f"The config's [guidance] settings have no effect on the C, since this agent {reason}."
        warnings.warn(note, Note, stacklevel=1)
    allocators = [getattr(each, "_allocate", None) for each in (*agents, *brakes)]
    content = {
        "kind": kind,
        "agent": agent,
        "agents": agents,
        "brakes": brakes,
        "has_frame": False,
        "pulse_widths": next((each for each in allocators if isinstance(each, precision.PulseWidths)), None),
        "search": precision.precise_allocator(agent.config, may_pulse=False, fine=0.0),
        # Python keeps a set's mask in the lowest bits of its merit.
        "tied": _SINGLE_ROUNDING if single else 2.0**MOST_VALVES * np.finfo(np.float64).eps,
    }
    return content if kind == "pd" else content | _policy_content(controller, agents, single)


def _policy_content(controller: Controller, agents: list[Any], single: bool) -> dict[str, Any]:
    agent, policy = agents[0], agents[0]._policy
    on_estimate = policy.observation_type == "estimate"
    if policy.turns:
        raise InputError("the C does not cover es on raw valves with the oriented observation; use --format onnx")
    if controller._learns and not (policy.guided or on_estimate):
        raise InputError('with "blr", the C covers a policy on raw valves only if it has the "estimate" observation')
    if len({(type(each), each._policy.observation_type, scales_of(each.config)) for each in agents}) > 1:
        raise InputError(f"{controller._name} stands for two unlike policies here, so name the folder of one")
    shown = agent._inputs if policy.guided else agent._layout
    model_size = (shown if on_estimate else shown._estimate).model_size
    networks = [each._policy.layers for each in agents]
    if policy.to_bytes() == agents[-1]._policy.to_bytes():
        networks = networks[:1]
    arrays = [array for layers in networks for layer in layers for array in layer]
    gives_duties = "action_type" in policy.needs and not policy.guided
    return {
        "networks": networks,
        "weight_type": "float" if single or all(array.itemsize <= 4 for array in arrays) else "double",
        "widest": max(shown.size, *map(len, arrays)),
        "shapes": None if on_estimate else shown._shapes[0],
        "padding": 0 if on_estimate else len(shown._padding),
        "has_frame": policy.guided or not on_estimate,
        "shows_model": model_size > 0,
        "setting_names": velocity_actions._SETTINGS,
        "gives_duties": gives_duties,
        "translates": model_size > 0 and policy.inputs <= shown.size - model_size and not gives_duties,
    }


def _vehicle_content(controller: Controller, chain: Chain, single: bool) -> dict[str, Any]:
    batch, bounds, task = chain.batch, controller._bounds, controller.task
    vehicle, host = batch.config.vehicle, host_shape(batch.config)
    timing = valve_timing.ValveTiming.of(vehicle)
    return {
        "vehicle": vehicle,
        "units": units_of(vehicle)[::3],
        "period": controller.period,
        "held": batch.decision_interval,
        "gives_pulses": batch.action_type == "box",
        "timing": timing,
        "remembered_pulses": int(timing.delay) + 2,
        "rounding": _SINGLE_ROUNDING * single,
        "share_per_firing": batch.stage(Estimation).share_per_firing,
        "host": host,
        "dock": np.array(controller.config.dock_position, np.float64),
        "holds_pose": holds_pose(task),
        "has_goal": has_attitude_goal(task),
        "faces_rod": has_attitude_goal(task) and not holds_pose(task) and host.capture_roll == math.inf,
        "bounds": bounds,
        "fence": [(axis, ends) for axis, ends in zip("xyz", bounds.box, strict=True) if np.isfinite(ends).all()],
        "watchdog": controller._watchdog,
        "oldest_fix": controller._oldest_fix,
        "limits_step": controller._limits_step,
    }


def _filter_content(controller: Controller, chain: Chain) -> dict[str, Any]:
    batch = chain.batch
    navigator = tracker.TrackerNavigator(batch.config, 1, batch.decision_interval)
    return {
        "model": navigator.model,
        "inverse_inertia": np.linalg.inv(navigator.model.inertia),
        "supply": FULL_SUPPLY if controller._learns else navigator._valves.supply[0],
        "remembered_commands": navigator._memory.starts.shape[1],
        "tracked_point": recording.tracked_point(controller),
        "learns": controller._learns,
        "thrusters": batch.thrusters,
        "sample_points": navigator.samples.memory.points.shape[1],
        "calibrating": next((stage for stage in batch.stages if isinstance(stage, calibration.Calibration)), None),
        "pauses": [calibration._pause(count, 1) for count in range(_LONGEST_PAUSE + 1)],
    }


def _allocator_name(allocator: Allocator) -> str:
    names = {precision.PulseWidths: "PULSE_WIDTHS", SetSearch: "SET_SEARCH"}
    return "THRESHOLD_RULE" if allocator is threshold_rule else names[type(allocator)]


def _define(module: ModuleType, names: str) -> str:
    """Write a module's constants as macros of the same names."""
    return "\n".join(f"#define {name.lstrip('_')} {_real(getattr(module, name))}" for name in names.split())


def _real(value: Any) -> str:
    return f"R({float(value)!r})"


def _effects(value: Any, single: bool) -> str:
    """Write a row of Δv and Δω, or a table of them, as the initialiser of `bandit_effect`."""
    if np.ndim(value) > 1:
        return "{\n    " + ",\n    ".join(_effects(row, single) for row in value) + "\n}"
    return "{{" + ", ".join(_literal(part, single) for part in (value[:3], value[3:])) + "}}"


def _literal(value: Any, single: bool) -> str:
    """Write a number or an array as a C initialiser that keeps every bit of its precision."""
    array = np.asarray(value)
    if array.ndim > 1:
        return "{\n    " + ",\n    ".join(_literal(row, single) for row in array) + "\n}"
    if array.dtype.kind != "f":
        numbers = [str(int(number)) for number in array.flat]
    elif single or array.itemsize <= 4:
        numbers = [f"{number!s}f" for number in array.astype(np.float32).flat]
    else:
        numbers = [repr(float(number)) for number in array.flat]
    return "{" + ", ".join(numbers) + "}" if array.ndim else numbers[0]
