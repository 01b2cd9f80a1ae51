"""The command that scores an entry under the protocol."""

from pathlib import Path
from typing import Annotated

import typer

from .._reports.output import named_folder, say
from .._reports.report import answer
from .options import AllowPickle, Json, Out, Overwrite, Workers, call_with_options


def score(
    context: typer.Context,
    track: Annotated[str, typer.Argument(metavar="TRACK", help="Name control, faults or identification.")],
    entry: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="ENTRY...",
            help="Name an agent as for benchmark, or several runs as the training seeds of one learner. On "
            "identification, name design, blr, gp, blr-design, gp-design or module:regressor. A score.json is "
            "reported without being run again.",
        ),
    ] = None,
    trainer: Annotated[
        str | None,
        typer.Option(
            metavar="MODULE:FUNCTION",
            help="Enter a training function instead. It is called with a seed and the budget for each of three seeds, "
            "is timed, and returns an agent.",
        ),
    ] = None,
    name: Annotated[str | None, typer.Option(metavar="TEXT", help="Give the entry this name in the table.")] = None,
    untrained: Annotated[
        bool,
        typer.Option(
            "--untrained", help="Declare that your agent has learned nothing beforehand, and needs no training seeds."
        ),
    ] = False,
    thruster_model: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Fly on design, blr or gp. The default is that of a run, or design."),
    ] = None,
    compare: Annotated[
        list[Path] | None,
        typer.Option(metavar="JSON", help="Show this result file in the table too. The option can be repeated."),
    ] = None,
    allow_pickle: AllowPickle = False,
    workers: Workers = None,
    out: Out = None,
    overwrite: Overwrite = False,
    json: Json = False,
) -> None:
    """Score an entry under the fixed protocol, and show its place on the leaderboard.

    It writes score.json, which you can share, and report.html.

    Example: bandit-gym score control mine:Agent --untrained
    """
    from .._functions import score as function
    from .._protocol.leaderboard import ranking_table

    with named_folder(out, "score") as folder:
        result = call_with_options(function.score, context, entry=entry or None, out=folder)
    answer(json, result.to_dict(), ranking_table(result._standings), *result._sentences())
    say(f"Saved score.json and report.html in {folder}")
