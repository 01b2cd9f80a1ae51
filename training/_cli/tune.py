"""`bandit-gym tune`."""

from typing import Annotated

import typer

from bandit_gym._io.errors import InputError, suggest
from bandit_gym._io.files import write_together

from .._reports.output import ProgressBar, output_folder
from .._reports.report import answer
from .._reports.tables import TextTable
from .options import (
    ConfigOption,
    EnvId,
    Json,
    NavigationOption,
    Out,
    Overwrite,
    Seed,
    Settings,
    ThrusterModelOption,
    count_option,
    document,
    flown_config,
    say_next_benchmark,
)


def tune(
    env_id: EnvId,
    agent: Annotated[
        str, typer.Option(metavar="NAME", help="Tune this controller: potential, or on Pose and Track also pd or mpc.")
    ] = "potential",
    config: ConfigOption = None,
    settings: Settings = None,
    navigation: NavigationOption = None,
    thruster_model: ThrusterModelOption = None,
    generations: Annotated[
        int, count_option(min=1, max=1000, help="Run each of the two CMA-ES searches for N generations.")
    ] = 24,
    seed: Seed = 0,
    out: Out = None,
    overwrite: Overwrite = False,
    json: Json = False,
) -> None:
    """Tune a controller's gains for a task and a config, to make it a fair baseline.

    On Pose and Track it raises the task's own return, and elsewhere it lowers the cost. Both put a price on failures.

    Example: bandit-gym tune dock --set vehicle.mass=5 --out runs/tuned
    """
    from bandit_gym._config.files import config_to_toml
    from bandit_gym._physics.controllability import require_controllable
    from bandit_gym.tasks._registry import command_name, holds_pose, is_swarm

    from ...agents._gains import USERS_GAINS_FILE
    from ...agents._registry import TUNABLE
    from .._evaluation.setup import load_world
    from .._evaluation.users_code import named_task
    from .._tuning.gains import GainsScore, tune_gains

    if is_swarm(task := named_task(env_id)):
        raise InputError("a swarm flies Neubauer's controller, whose gains follow from the task's tolerances")
    if (agent := agent.lower()) not in TUNABLE:
        raise InputError(f"--agent {agent!r:.60} has no gains to tune; {suggest(agent, TUNABLE)}")
    given = flown_config(task, config, navigation, settings, [thruster_model])
    world, done = load_world(task, given, navigation, thruster_model=thruster_model), []
    require_controllable(world.vehicle)
    with output_folder(out, "tune", overwrite) as folder, ProgressBar("Tuning", 2 * generations) as bar:

        def progress(best: GainsScore) -> None:
            done.append(best)
            bar.update(len(done), f"({best.failures:.0%} fail, {best.time:.0f} s, {best.firings:.0f} firings)")

        gains, tuned, shipped = tune_gains(TUNABLE[agent], task, world, generations, seed, progress)
        write_together({folder / USERS_GAINS_FILE: gains._to_toml(), folder / "config.toml": config_to_toml(world)})
    scores = {"shipped": shipped, "tuned": tuned}
    on_pose = holds_pose(task)
    rows = [
        [
            name,
            f"{failures:.1%}",
            f"{time:.1f}",
            f"{firings:,.0f}",
            f"{score:.1f}" if on_pose else f"{time * firings:,.0f}",
        ]
        for name, (failures, time, firings, score) in scores.items()
    ]
    caption = (
        "These results are from the validation seeds that selected the gains, so a benchmark may show a "
        "smaller improvement."
    )
    table = TextTable(["gains", "fail", "time, s", "firings", "return" if on_pose else "time × firings"], rows, caption)
    body = {"env_id": task, "gains": gains.model_dump(), "shipped": shipped._asdict(), "tuned": tuned._asdict()}
    answer(json, document("tune", body | {"out": folder}), table)
    arguments = [command_name(task), str(folder), agent, "--config", f"{folder}/config.toml"]
    say_next_benchmark(folder, arguments, world.navigation)
