"""`bandit-gym identify`."""

from typing import Annotated

import typer

from .options import ConfigOption, Json, Out, Overwrite, Seed


def identify(
    seeds: Annotated[int, typer.Option(help="How many flights, on the seeds from --seed on.")] = 5,
    samples: Annotated[int, typer.Option(help="The firings in each flight.")] = 500,
    window: Annotated[int, typer.Option(help="How many of the latest firings a model learns from.")] = 50,
    seed: Seed = 0,
    config: ConfigOption = None,
    json: Json = False,
    out: Out = None,
    overwrite: Overwrite = False,
) -> None:
    """Compare thruster models on random firings: Bayes linear regression against a Gaussian process.

    Both learn from the simulated accelerometer and gyro, and predict each firing before they see it.
    The main result is at the noise of Alarfaj and Rogers-Marcovitz, whose accelerometer has no noise
    floor. The same flights are also scored with the config's floor, 5 mm/s² by default.

    Example: bandit-gym identify --seeds 3 --window 100 --out runs/thrusters
    """
    from bandit_gym._files import write_atomically

    from .._identification import compare_models
    from .._identification_views import comparison_figure, comparison_table
    from .._output import output_folder, print_table, say, to_json
    from .._plotting import to_png

    with output_folder(out, "identify", overwrite) as folder:
        comparison = compare_models(config, seed=seed, seeds=seeds, samples=samples, window=window, progress=True)
        document = to_json(comparison.to_dict())
        write_atomically(folder / "identification.json", document)
        write_atomically(folder / "identification.png", to_png(comparison_figure(comparison)))
    if json:
        print(document, end="")
    else:
        print_table(*comparison_table(comparison))
    say(f"Saved identification.json and identification.png in {folder}")
