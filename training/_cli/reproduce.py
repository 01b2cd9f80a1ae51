"""`bandit-gym reproduce`."""

from typing import Annotated

import typer

from .options import Json, Out, Overwrite, Resume, Scheduler, Seed, Workers

_MAX_SEEDS = 10_000


def reproduce(
    experiment: Annotated[
        str | None, typer.Argument(metavar="[EXPERIMENT]", help="One of those above; by default all.")
    ] = None,
    seeds: Annotated[
        int | None,
        typer.Option(
            min=1, max=_MAX_SEEDS, help="How many seeds, from --seed on. By default 20 to 500, by experiment."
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
    """Fly the experiments of the three Bandit papers again, and say which of their claims hold.

    Published and measured values stand side by side, with the set-up that we assumed. All nine take a few minutes.

    \b
    blr          Alarfaj and Rogers-Marcovitz: BLR and a GP on random firings
    ukf-docking  the same: docking on the UKF, with and without BLR
    sortie       Scarritt and Swartwout: to a waypoint and back, on the Kalman filter
    hold         the same: holding a waypoint
    orbits       Neubauer: distance keeping in four orbits
    calibration  the same: distance keeping with calibration error
    swarm        the same: deployment and rendezvous
    recon        the same: reconnaissance by six drones
    inspect      the same: six waypoints, then the dock

    Example: bandit-gym reproduce sortie --seeds 50 --out runs/sortie
    """
    from bandit_gym._io.files import write_atomically

    from .._campaigns.campaign import Campaign
    from .._reports.output import print_table, say, to_json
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
