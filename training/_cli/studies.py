"""The commands that run a study and publish its report."""

from typing import Annotated, Any

import typer

from bandit_gym._compute.threads import MAX_THREADS
from bandit_gym._io.formats import Format

from .._reports.output import optional_folder, output_folder, say
from .._reports.report import Report
from .._reports.tables import TextTable
from .options import Json, OptionalOut, Out, Overwrite, Resume, Scheduler, Seed, Workers

_MAX_SEEDS = 10_000


def study(
    parts: Annotated[
        list[str] | None,
        typer.Argument(metavar="[PART]...", help="Name any of the parts listed above. By default all are run."),
    ] = None,
    seeds: Annotated[int, typer.Option(help="Run this many consecutive seeds (2 to 200), starting at --seed.")] = 15,
    seed: Seed = 0,
    json: Json = False,
    out: Out = None,
    overwrite: Overwrite = False,
) -> None:
    """Compare three thruster models, by their accuracy and by how well a drone docks on them.

    The models are the nominal design, Bayes linear regression (BLR) and a Gaussian process. Each predicts a simulated
    firing before it learns from it. Running all parts takes three to four minutes.

    \b
    samples      10 to 200 firings to learn from
    window       windows of 20 to 200, while thrust decays
    noise        accelerometer noise of 2% to 50%, and a noise floor
    decay        thrust that falls as the tank drains
    temperature  gas that cools as it flows, with and without a sliding window
    fault        a valve that suddenly sticks closed
    closed-loop  the potential agent's firings, in place of random ones
    droop        a plant that is not linear: pressure drops when many valves open
    docking      each model chooses the valves on Dock, with crossed wires, a bent valve, a payload or droop
    speed        one BLR update against refitting scikit-learn's BayesianRidge

    Example: bandit-gym study droop speed --seeds 5 --out runs/droop
    """
    from .._studies.identification.study import run_study

    with output_folder(out, "study", overwrite) as folder:
        run_study(parts, seed, seeds, progress=True).report().publish(folder, json)


def reproduce(
    experiment: Annotated[
        str | None,
        typer.Argument(
            metavar="[EXPERIMENT]", help="Name one of the experiments listed above. By default all are run."
        ),
    ] = None,
    seeds: Annotated[
        int | None,
        typer.Option(
            min=1,
            max=_MAX_SEEDS,
            help="Run this many consecutive seeds, starting at --seed. The default is 20 to 500, depending on the "
            "experiment.",
        ),
    ] = None,
    seed: Seed = 0,
    json: Json = False,
    workers: Workers = None,
    scheduler: Scheduler = None,
    out: Out = None,
    resume: Resume = False,
    overwrite: Overwrite = False,
) -> None:
    """Reproduce the experiments of the three Bandit papers, and report which of their claims hold.

    The output shows published and measured values side by side, with the assumed set-up. Running all the
    experiments takes a few minutes.

    \b
    blr          Alarfaj and Rogers-Marcovitz: BLR and a GP on random firings
    ukf-docking  Alarfaj and Rogers-Marcovitz: docking on the UKF, with and without BLR
    sortie       Scarritt and Swartwout: to a waypoint and back, on the Kalman filter
    hold         Scarritt and Swartwout: holding a waypoint
    led-hold     Scarritt and Swartwout: holding a waypoint on LED vision that arrives late
    orbits       Neubauer: distance keeping in four orbits
    calibration  Neubauer: distance keeping with calibration error
    swarm        Neubauer: deployment and rendezvous
    recon        Neubauer: reconnaissance by six drones
    inspect      Neubauer: six waypoints, then the dock

    Example: bandit-gym reproduce sortie --seeds 50 --out runs/sortie
    """
    from .._campaigns.campaign import Campaign
    from .._studies.reproduction.experiments import chosen_experiments, run_experiments
    from .._studies.reproduction.report import reproduction_report

    names, campaign = chosen_experiments(experiment), Campaign.from_flags(workers, scheduler)
    with campaign.kept_in(out, "reproduce", overwrite, resume) as (campaign, folder):
        report = reproduction_report(run_experiments(names, seed, seeds, campaign))
        saved = report.save(folder)
    report.show(json)
    say(saved)


def layout(
    config: Annotated[
        str | None,
        typer.Argument(
            metavar="[CONFIG]", help="Give a config file with a [vehicle] table. The default is the Bandit vehicle."
        ),
    ] = None,
    json: Json = False,
    out: Out = None,
    overwrite: Overwrite = False,
) -> None:
    """Draw a vehicle's thruster layout, and test its controllability with all valves and with each one lost.

    The measure is Scarritt and Swartwout's α, which runs from -1 to 1 and says how well the best set of valves opposes
    the worst error in velocity and body rate. A vehicle is controllable only if α is above zero.

    Example: bandit-gym layout my_vehicle.toml --out runs/my-vehicle
    """
    from bandit_gym._config.files import load_config
    from bandit_gym._config.navigators import TRUTH

    from .._studies.design.layout import assess_layout, layout_report

    # No navigator flies here, so one that the file names is of no concern.
    world = load_config(config, navigation=TRUTH)
    if world.faults:
        say("Note: this is the vehicle as designed, without the config's faults. Other rows have a valve lost.")
    with output_folder(out, "layout", overwrite) as folder:
        layout_report(assess_layout(world.vehicle)).publish(folder, json)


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
    several threads, swarms, and how soon PPO passes the baseline.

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
        "The ratios for late LEDs and for a thruster model are to the plain row on joint.\n"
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
        f"at {ppo['steps_per_s']:,.0f} steps/s with {ppo['num_envs']:,} environments.\n{_passing(ppo['passes'])}"
    )


def _passing(passes: dict[str, Any] | None) -> str:
    if passes is None:
        return "No checkpoint of the default recipe docked in 99% below the baseline's cost."
    return (
        f"With seed 0, a policy passes the baseline after {passes['seconds']:.1f} s and {passes['steps']:,} decisions: "
        f"it docks in {passes['success_rate']:.1%} of unseen episodes, at {passes['cost_ratio']:.2f}× the cost."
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
