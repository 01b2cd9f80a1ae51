"""`bandit-gym reproduce`."""

from typing import Annotated

import typer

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
    from bandit_gym._io.files import write_atomically
    from bandit_gym._io.formats import to_json

    from .._campaigns.campaign import Campaign
    from .._reports.output import print_table, say
    from .._studies.reproduction.experiments import chosen_experiments, run_experiments
    from .._studies.reproduction.report import write_report
    from .._studies.reproduction.views import claim_text, summary_table, to_document, to_markdown, values_table

    names, campaign = chosen_experiments(experiment), Campaign.from_flags(workers, scheduler)
    with campaign.kept_in(out, "reproduce", overwrite, resume) as (campaign, folder):
        results = run_experiments(names, seed, seeds, campaign)
        document = to_json(to_document(results))
        write_atomically(folder / "reproduction.json", document)
        write_atomically(folder / "reproduction.md", to_markdown(results))
        write_report(folder, results)
    if json:
        print(document, end="")
    else:
        for result in results:
            print(f"{result.name}: {result.experiment.title} ({result.experiment.paper})")
            print(f"Set-up: {result.experiment.setup}")
            header, rows, _ = values_table(result)
            print_table(header, rows, "\n".join(map(claim_text, result.finding.claims)) + "\n")
        print_table(*summary_table(results))
    say(f"Saved report.html, reproduction.json and reproduction.md in {folder}")
