"""`bandit-gym speed`."""

from typing import Annotated, Any

import typer

from bandit_gym._compute.threads import MAX_THREADS
from bandit_gym._io.formats import Format

from .._reports.output import optional_folder
from .._reports.report import Report
from .._reports.tables import TextTable
from .options import Json, OptionalOut, Overwrite


def speed(
    envs: Annotated[
        int, typer.Option(min=1, max=2**16, help="Use this many sub-environments in each vector environment.")
    ] = 1024,
    seconds: Annotated[float, typer.Option(min=0, max=600, help="Time each case for this many seconds.")] = 1.0,
    threads: Annotated[
        int, typer.Option(min=2, max=MAX_THREADS, help="Compare this many threads with a single thread.")
    ] = 2,
    memory: Annotated[
        bool, typer.Option("--memory", help="Also measure memory growth over 100 million steps.")
    ] = False,
    out: OptionalOut = None,
    overwrite: Overwrite = False,
    json: Json = False,
) -> None:
    """Measure the simulator's speed on this machine.

    The environments are compared with CartPole, and the UKF with FilterPy's. The command also times larger batches,
    several threads, swarms and PPO training.

    Example: bandit-gym speed --envs 1024
    """
    from .._studies.speed.speed import measure_speed

    with optional_folder(out, overwrite) as folder:
        result = Format("bandit-gym-speed").document(measure_speed(envs, seconds, threads, memory))
        Report("speed.json", result, _tables(result), {}).publish(folder, json)


def _tables(result: dict[str, Any]) -> list[TextTable]:
    steps = (
        "Times are for step() on the default config, with resets. Actions are random unless an agent is named.\n"
        "A ratio is to CartPole. From numeric info on, it is to the vector Dock, with its agent if the row has one.\n"
        "The ratio for late LEDs is to the row above it.\n"
        "In the rows with a navigator, the potential agent keeps the host in view; its time is not counted.\n"
        f"{_against_filterpy(result['ukf_over_filterpy'])}\n"
        f"From starting Python to the first step, with a warm cache: {result['first_step_s']:.2f} s."
    )
    swarms = (
        "Times are for the PettingZoo step, with all drones in flight on their station sphere. The agent's "
        "time is not counted."
    )
    scaling = (
        "The task is Dock with random actions, and episodes are at every stage.\n"
        f"{_in_ppo(result['ppo'])}\n{_over_a_long_run(result['memory'])}"
    )
    swarm_rows = [row | {"step": 1e6 * row["step_s"], "drone": 1e6 * row["drone_step_s"]} for row in result["swarm"]]
    swarm_columns = {"drones": "{drones:,}", "µs a step": "{step:,.1f}", "µs a drone": "{drone:,.2f}"}
    rate = "{steps_per_s:,.0f}"
    return [
        _table(result["rows"], {"environment": "{name}", "envs": "{num_envs:,}", "steps/s": rate}, steps),
        _table(swarm_rows, swarm_columns, swarms, f"of that at {swarm_rows[0]['drones']}"),
        _table(result["scaling"], {"environments": "{name}", "steps/s": rate, "against": "{baseline}"}, scaling),
    ]


def _table(rows: list[dict[str, Any]], columns: dict[str, str], caption: str, ratio: str = "ratio") -> TextTable:
    """Fill each column's format from each row, and add the row's ratio and its quartiles."""
    columns = columns | {ratio: "{ratio:#.3g}×", "quartiles": "{ratio_quartiles[0]:#.3g} to {ratio_quartiles[1]:#.3g}"}
    return TextTable(list(columns), [[cell.format(**row) for cell in columns.values()] for row in rows], caption)


def _in_ppo(ppo: dict[str, Any] | None) -> str:
    if ppo is None:
        return "The train extra is not installed, so PPO is not timed."
    low, high = ppo["ratio_quartiles"]
    return (
        f"The environment takes {ppo['ratio']:.1%} of PPO's time (quartiles {low:.1%} to {high:.1%}), "
        f"at {ppo['steps_per_s']:,.0f} steps/s with {ppo['num_envs']:,} environments."
    )


def _over_a_long_run(memory: dict[str, Any] | None) -> str:
    if memory is None:
        return "--memory adds the growth of memory over a long run."
    first, *_, last = (size / 1e6 for size in memory["resident_bytes"])
    return (
        f"Memory after {memory['steps']:,} steps is {memory['ratio']:.3f}× that after a tenth of them "
        f"({last:,.1f} MB and {first:,.1f} MB)."
    )


def _against_filterpy(comparison: dict[str, Any] | None) -> str:
    if comparison is None:
        return "FilterPy is not installed, so ukf is not compared with its UKF; pip install filterpy adds that row."
    low, high = comparison["ratio_quartiles"]
    return (
        f"For each environment, a whole step on ukf is {comparison['ratio']:.1f}× as fast as FilterPy's UKF alone, "
        f"with 9 states and 6 measured (quartiles {low:.1f} to {high:.1f})."
    )
