"""`bandit-gym study`."""

from typing import Annotated

import typer

from .._reports.output import output_folder
from .options import Json, Out, Overwrite, Seed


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
    """Compare the accuracy of three thruster models under a range of conditions.

    The models are the nominal design, Bayes linear regression (BLR) and a Gaussian process. Each predicts a simulated
    firing before it learns from it. Running all parts takes two to three minutes.

    \b
    samples      10 to 200 firings to learn from
    window       windows of 20 to 200, while thrust decays
    noise        accelerometer noise of 2% to 50%, and a noise floor
    decay        thrust that falls as the tank drains
    temperature  gas that cools as it flows, with and without a sliding window
    fault        a valve that suddenly sticks closed
    closed-loop  the potential agent's firings, in place of random ones
    droop        a plant that is not linear: pressure drops when many valves open
    speed        one BLR update against refitting scikit-learn's BayesianRidge

    Example: bandit-gym study droop speed --seeds 5 --out runs/droop
    """
    from .._studies.identification.study import run_study

    with output_folder(out, "study", overwrite) as folder:
        run_study(parts, seed, seeds, progress=True).report().publish(folder, json)
