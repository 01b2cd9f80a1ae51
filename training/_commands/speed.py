from typing import Annotated, Any

import typer

from bandit_gym._files import write_atomically

from .._output import optional_folder, print_table, to_json
from .options import Json, OptionalOut, Overwrite


def speed(
    envs: Annotated[int, typer.Option(min=1, max=2**16, help="The size of the batch.")] = 1024,
    seconds: Annotated[float, typer.Option(min=0, max=600, help="How long to time each row.")] = 1.0,
    out: OptionalOut = None,
    overwrite: Overwrite = False,
    json: Json = False,
) -> None:
    """Time the environments and navigators against CartPole and FilterPy, and swarms by their size, on one thread.

    Example: bandit-gym speed --envs 1024
    """
    from .._timing.speed import measure_speed

    with optional_folder(out, overwrite) as folder:
        result = {"format": "bandit-gym-speed", "version": 1, **measure_speed(envs, seconds)}
        if folder is not None:
            write_atomically(folder / "speed.json", to_json(result))
    if json:
        print(to_json(result), end="")
        return
    rows = [
        [
            row["name"],
            f"{row['num_envs']:,}",
            f"{row['steps_per_s']:,.0f}",
            f"{row['ratio']:#.3g}×",
            "{:#.3g} to {:#.3g}".format(*row["ratio_quartiles"]),
        ]
        for row in result["rows"]
    ]
    caption = (
        "Default config, public step, resets included; random actions unless an agent is named.\n"
        "In the rows on a navigator the potential agent flies, off the clock, so that the camera sees the host.\n"
        f"{_against_filterpy(result['ukf_over_filterpy'])}\n"
        f"From starting Python to the first step, with a warm cache: {result['first_step_s']:.2f} s."
    )
    print_table(["environment", "envs", "steps/s", "of CartPole", "quartiles"], rows, caption)
    _print_swarms(result["swarm"])


def _print_swarms(swarms: list[dict[str, Any]]) -> None:
    rows = [
        [
            f"{row['drones']:,}",
            f"{1e6 * row['step_s']:,.1f}",
            f"{1e6 * row['drone_step_s']:,.2f}",
            f"{row['ratio']:#.3g}×",
            "{:#.3g} to {:#.3g}".format(*row["ratio_quartiles"]),
        ]
        for row in swarms
    ]
    caption = "The PettingZoo step, with all drones in flight on their station sphere and their agent off the clock."
    print_table(["drones", "µs a step", "µs a drone", f"of that at {swarms[0]['drones']}", "quartiles"], rows, caption)


def _against_filterpy(comparison: dict[str, Any] | None) -> str:
    if comparison is None:
        return "FilterPy is not installed, so ukf is not compared with its UKF; pip install filterpy adds that row."
    low, high = comparison["ratio_quartiles"]
    return (
        f"For each environment, a whole step on ukf is {comparison['ratio']:.1f}× as fast as FilterPy's UKF alone, "
        f"with 9 states and 6 measured (quartiles {low:.1f} to {high:.1f})."
    )
