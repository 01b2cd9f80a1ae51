"""`bandit-gym reproduce`."""

from typing import Annotated

import typer

from .._reports.output import say
from .options import Json, Out, Overwrite, Resume, Scheduler, Seed, Workers

_MAX_SEEDS = 10_000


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
