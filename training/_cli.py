"""The `bandit-gym` command."""

import sys
from collections.abc import Sequence

import typer

from bandit_gym._errors import InputError

from ._commands import benchmark, demo, export, fly, identify, layout, recipes, reproduce, speed, study, train

app = typer.Typer(
    help="Fly, train and benchmark agents for Bandit, identify its thrusters, and reproduce its papers.",
    epilog="Example: bandit-gym demo",
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
for _command in (
    demo.demo,
    fly.fly,
    train.train,
    recipes.recipes,
    export.export,
    benchmark.benchmark,
    identify.identify,
    study.study,
    reproduce.reproduce,
    layout.layout,
    speed.speed,
):
    app.command()(_command)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status. A user's mistake gets one line, and status 2."""
    arguments = sys.argv[1:] if arguments is None else arguments
    try:
        return app(args=list(arguments) or ["--help"], prog_name="bandit-gym", standalone_mode=False) or 0
    except typer.TyperException as error:
        message = error.format_message()
    except InputError as error:
        message = str(error)
    except OSError as error:
        message = f"{error.filename}: {error.strerror}" if error.filename else str(error)
    print(f"error: {' '.join(message.split())}", file=sys.stderr)
    return 2
