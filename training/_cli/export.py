from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from bandit_gym._io.errors import InputError
from bandit_gym._io.extras import require_extra
from bandit_gym._io.files import write_atomically, write_together
from bandit_gym._io.formats import to_json

from .._reports.output import output_folder, say
from .options import ConfigOption, Drones, Json, NavigationOption

if TYPE_CHECKING:
    from ...agents._policy.network import Policy


def export(
    policy: Annotated[
        str,
        typer.Argument(
            metavar="POLICY",
            help="Give a training run, a policy file, or pretrained for a shipped one. C also takes pd.",
        ),
    ],
    out: Annotated[
        Path, typer.Option(metavar="PATH", help="Write the ONNX model to this file, or the C source to this folder.")
    ],
    kind: Annotated[
        str,
        typer.Option(
            "--format",
            metavar="NAME",
            help="Choose onnx for the policy network, or c for a complete controller in C99.",
        ),
    ] = "onnx",
    env: Annotated[
        str | None,
        typer.Option(
            metavar="ENV_ID", help="Name the task that the policy will fly. The ONNX export of pretrained requires it."
        ),
    ] = None,
    config: ConfigOption = None,
    navigation: NavigationOption = None,
    drones: Drones = None,
    single: Annotated[
        bool,
        typer.Option("--single", help="Write the C in single precision, for a microcontroller. Times stay double."),
    ] = False,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the existing files at --out.")] = False,
    json: Json = False,
) -> None:
    """Export a learned policy to ONNX, or a whole controller as C99 source for an onboard computer.

    The C code takes a tracker's raw poses or a state estimate, keeps to the config's limits, and gives valve commands.
    It flies pd or a learned policy, and comes with a header and a test program. It has not been tested on hardware.
    For pretrained, the C is the policy that learned from reward alone, with its valve rule, and the ONNX model is a
    clone of the planner, which needs no such rule.

    \b
    Examples:
      bandit-gym export runs/approach --out approach.onnx
      bandit-gym export runs/dock --format c --out controller
      bandit-gym export pd --env pose --config free-flyer --format c --single --out controller
    """
    if kind.lower() == "c":
        if drones is not None:
            raise InputError("--drones is for a swarm, and the C controller flies one vehicle")
        return _export_c(policy, out, env, config, navigation, single, overwrite, json)
    if kind.lower() != "onnx":
        raise InputError(f"--format must be onnx or c, not {kind!r}")
    if single:
        raise InputError("--single goes with --format c")
    require_extra("onnx", "export")
    from ...agents._policy.onnx_export import signature, to_onnx

    if out.is_dir():
        raise InputError(f"{out} is a folder, and --out names the file to write")
    if out.exists() and not overwrite:
        raise InputError(f"{out} exists; choose another --out, or pass --overwrite")
    model = to_onnx(*_policy_and_width(policy, env, config, navigation, drones))
    write_atomically(out, model.SerializeToString())
    ends = signature(model)
    if json:
        print(to_json({"format": "bandit-gym-export", "version": 1, "out": out, **ends}), end="")
    else:
        inputs, outputs = (", ".join(f"{name} (N, {size})" for name, size in end.items()) for end in ends.values())
        print(f"Saved {out}: from {inputs} to {outputs}")


def _export_c(
    spec: str,
    out: Path,
    env_id: str | None,
    config: str | None,
    navigation: str | None,
    single: bool,
    overwrite: bool,
    json: bool,
) -> None:
    from bandit_gym._config.files import load_config

    from ...agents import Controller
    from ...agents._c_export.sources import FILES, c_sources
    from .._evaluation.users_code import named_task

    with output_folder(out, "", overwrite) as folder:
        task = env_id and named_task(env_id)
        controller = Controller(spec, config and load_config(config, navigation), task)
        if navigation and not config:
            controller = Controller(spec, load_config(controller.config, navigation), task)
        write_together({folder / name: text for name, text in c_sources(controller, single).items()})
    if json:
        facts = {"files": FILES, "period_s": controller.period, "valves": controller.config.vehicle.valve_count}
        print(to_json({"format": "bandit-gym-export", "version": 1, "out": out, **facts}), end="")
    else:
        print(f"Saved {', '.join(FILES)} in {out}. It has never flown. To test it, run this in that folder:")
        print(f"cc -std=c99 -O2 {' '.join(FILES[1:])} -lm -o test_controller && ./test_controller")


def _policy_and_width(
    spec: str, env_id: str | None, config: str | None, navigation: str | None, drones: int | None
) -> tuple["Policy", int]:
    """The policy, and the size of the observations that it will be given."""
    from bandit_gym._flight.scales import scales_of

    from ...agents._policy.network import Policy
    from ...agents._policy.pretrained import FOLDER, RUNS, pretrained_folder
    from ...agents._registry import AGENTS, find_builder
    from .._evaluation.agent_specs import agent_factory, setup_for
    from .._evaluation.setup import load_world
    from .._evaluation.users_code import named_task

    builder = find_builder(spec)
    if env_id is None:
        if spec in AGENTS or not Path(spec).exists():
            raise InputError(f"{spec} depends on the task; name one, as in --env Bandit/Dock-v0")
        if (config, navigation, drones) != (None, None, None):
            raise InputError("--config, --navigation and --drones go with --env")
        policy = Policy.load(Path(spec))
        return policy, policy.inputs
    env_id = named_task(env_id)
    world = load_world(env_id, config, navigation, drones)
    batch = setup_for(env_id, world, agent_factory(spec)).batch(1)
    if spec == "pretrained":  # whose graph has always been from the default observation to the valves
        dead_valve = any(fault.kind == "closed" for fault in world.faults)
        builder = find_builder(spec := "pretrained-dead-valve" if dead_valve else "cloned")
        name = pretrained_folder(batch, spec).name
        say(
            f"Note: this is the agent {spec}, which needs no valve rule: {name}, {RUNS[name].origin}. "
            f"The agent pretrained, which --format c writes, had no teacher. For that, name its folder in {FOLDER}."
        )
    agent: Any = builder(batch, 0)
    if not hasattr(agent, "_policy"):
        raise InputError(f"{spec} is not a neural network; clone it first: train --recipe imitation --teacher {spec}")
    learned = getattr(agent._layout, "model_size", 0)
    if learned and not agent._policy.guided and agent._policy.inputs <= agent._layout.size - learned:
        say(f"Note: {spec} does not observe the thruster model, so its network alone chooses valves for the design.")
    policy = agent._policy
    if hasattr(agent, "_interval"):  # which stretches with the vehicle's pace
        policy = replace(policy, decision_interval=agent._interval, pace=scales_of(world).pace)
    return policy, getattr(agent, "_inputs", agent._layout).size
