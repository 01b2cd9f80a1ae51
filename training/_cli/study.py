"""`bandit-gym study`."""

from typing import Annotated

import typer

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
    from bandit_gym._io.files import write_atomically
    from bandit_gym._io.formats import to_json

    from .._reports.output import output_folder, print_table, say
    from .._studies.identification.study import run_study
    from .._studies.identification.study_parts import PARTS
    from .._studies.identification.study_report import write_report
    from .._studies.identification.study_views import findings, method, part_table, speed_table

    with output_folder(out, "study", overwrite) as folder:
        result = run_study(parts, seed, seeds, progress=True)
        document = to_json(result.to_dict() | {"findings": findings(result)})
        write_atomically(folder / "study.json", document)
        write_report(folder, result)
    if json:
        print(document, end="")
    else:
        for name, results in result.parts.items():
            print(f"{PARTS[name].title}. {PARTS[name].setup}")
            header, rows, caption = part_table(name, results)
            print_table(header, [[cell.partition("\n")[0] for cell in row] for row in rows], caption + "\n")
        if result.parts:
            print(method(result), "The report and the JSON have the intervals.")
        if result.races:
            print_table(*speed_table(result))
        print("", *findings(result), sep="\n")
    say(f"Saved report.html and study.json in {folder}")
