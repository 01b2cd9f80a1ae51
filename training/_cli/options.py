"""The arguments that several commands share."""

import inspect
import re
import shlex
import tomllib
from collections.abc import Callable, Iterable
from decimal import Decimal
from pathlib import Path
from typing import Annotated, Any

import typer

from bandit_gym._config.navigators import NAVIGATORS, TRUTH, names_code
from bandit_gym._config.thruster_model import DESIGN, EXACT
from bandit_gym._io.errors import InputError
from bandit_gym._io.formats import Format

from .._evaluation.seeds import MAX_EPISODES, MAX_USER_SEED
from .._reports.output import say

_COUNT = re.compile(r"([+-]?\d+(?:_\d+)*(?:\.\d+)?(?:[eE]\+?\d{1,2})?)([kKM]?)", re.ASCII)
_MULTIPLES = {"": 1, "k": 10**3, "K": 10**3, "M": 10**6}


def count_option(*names: str, min: int | None = None, max: int | None = None, help: str) -> Any:
    """`typer.Option` for a whole number, which may also be written as 1e5, 100k, 2M or 1_000."""

    def count(text: str | int) -> int:
        match = _COUNT.fullmatch(str(text).strip())
        if not match or (value := Decimal(match[1]) * _MULTIPLES[match[2]]) != int(value):
            raise typer.BadParameter(f"{text!r:.60} is not a whole number such as 500, 1e5, 100k or 2M")
        if min is not None and value < min:
            raise typer.BadParameter(f"{text} is not in the range: it must be at least {min:,}")
        if max is not None and value > max:
            raise typer.BadParameter(f"{text} is not in the range: it must be at most {max:,}")
        return int(value)

    return typer.Option(*names, parser=count, metavar="N", help=help)


def call_with_options(function: Callable[..., Any], context: typer.Context, **given: Any) -> Any:
    """Call a public function with the command's options of the same names, and with errors that name the flags."""
    parameters = inspect.signature(function).parameters
    options = {name: value for name, value in context.params.items() if name in parameters}
    return inspect.unwrap(function)(**options | given)


def document(kind: str, body: dict[str, Any]) -> dict[str, Any]:
    return Format(f"bandit-gym-{kind}").document(body)


def say_next_benchmark(folder: Path, arguments: list[str], navigation: str) -> None:
    command = ["bandit-gym", "benchmark", *arguments, *["--navigation", navigation] * names_code(navigation)]
    say(f"Saved in {folder}. Next: {shlex.join(command)}")


def parse_settings(pairs: Iterable[str] | None) -> dict[str, Any]:
    """What `--set` gave, as nested dicts: `a.b=1` is `{"a": {"b": 1}}`. A value that is not TOML is a string."""
    settings: dict[str, Any] = {}
    for pair in pairs or ():
        key, equals, text = (part.strip() for part in pair.partition("="))
        *tables, last = names = key.split(".")
        if not (equals and text and all(names)):
            raise InputError(f"--set takes KEY=VALUE, such as errors.calibration=0.3, not {pair!r:.80}")
        table = settings
        for name in tables:
            if not isinstance(table := table.setdefault(name, {}), dict):
                raise InputError(f"--set {key}: an earlier --set gave {name} a value, so it holds no keys")
        try:
            table[last] = tomllib.loads(f"value = {text}")["value"]
        except (ValueError, RecursionError) as error:
            if text[0] in "[{\"'":
                raise InputError(f"--set {key}: {text!r:.80} is not a TOML value: {error}") from None
            table[last] = text
    return settings


def with_settings(config: Any, settings: dict[str, Any]) -> Any:
    """`--config`, with the keys of `--set` laid over it."""
    from bandit_gym._config.files import load_config, merged, settings_of

    if not settings:
        return config
    load_config(config, settings.get("navigation"))  # which refuses a file that names code
    return merged(settings_of(config)[0], settings)


def with_learning_kind(settings: dict[str, Any], models: Iterable[str | None]) -> dict[str, Any]:
    """Add the kind that `--thruster-model` names, without which `--set thruster_model.prior=none` is refused."""
    kinds = [name for name in models if name not in (None, DESIGN, EXACT)]
    if kinds and isinstance(table := settings.get("thruster_model"), dict):
        return settings | {"thruster_model": table | {"kind": kinds[0]}}
    return settings


def split_names(options: list[str] | None) -> list[str]:
    """Return the names in an option that can be repeated, or hold several with commas between them."""
    return [name.strip() for names in options or () for name in names.split(",")]


def flown_config(
    task: str, config: Any, navigation: Any, pairs: list[str] | None, models: Iterable[str | None] = ()
) -> Any:
    """Lay `--set` over `--config`, or over the config of a run that is given as the task."""
    from .._functions.shared import subject

    settings = with_learning_kind(parse_settings(pairs), models)
    _, config, _ = subject(task, config)
    return with_settings(config, settings | ({"navigation": navigation} if navigation and settings else {}))


EnvId = Annotated[
    str,
    typer.Argument(
        metavar="ENV_ID",
        help="Name a task that `bandit-gym list` shows, such as dock or Bandit/Dock-v0, or give your own as module:Id.",
    ),
]
TaskOrRun = Annotated[
    str,
    typer.Argument(
        metavar="ENV_ID",
        help="Name a task, such as dock, Bandit/Dock-v0 or module:Id, or give a training run to use its task and "
        "config.",
    ),
]
ConfigOption = Annotated[
    str | None,
    typer.Option("--config", metavar="TOML", help="Use this config file, or a preset such as ideal or atmos."),
]
NAVIGATOR_NAMES = f"{', '.join([TRUTH, *NAVIGATORS])} or module:Class"
NavigationOption = Annotated[
    str | None,
    typer.Option(
        "--navigation",
        metavar="NAME",
        help=f"Choose the navigator that supplies the agent's state estimate: {NAVIGATOR_NAMES}. The default is the "
        "config's.",
    ),
]
THRUSTER_MODEL_HELP = "Choose what the drone knows of its valves: design, blr, gp, or on the true state, exact."
ThrusterModelOption = Annotated[
    str | None,
    typer.Option("--thruster-model", metavar="NAME", help=f"{THRUSTER_MODEL_HELP} The default is the config's."),
]
Drones = Annotated[
    int | None,
    count_option(min=1, max=4096, help="Use N drones on a swarm mission. The default is the config's number."),
]
Seed = Annotated[int, typer.Option(min=0, max=MAX_USER_SEED, help="Seed all random draws with this number.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON document instead of text.")]
Out = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="Write the output files to this folder. The default is a new folder in runs/."),
]
OptionalOut = Annotated[Path | None, typer.Option("--out", metavar="DIR", help="Also save the result in this folder.")]
Episodes = Annotated[int, count_option(min=1, max=MAX_EPISODES, help="Evaluate each agent on N episodes.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace the files of an earlier run in --out.")]
Workers = Annotated[
    int | None,
    count_option(min=1, max=1024, help="Share the work among N local processes. The results do not depend on N."),
]
Scheduler = Annotated[
    str | None,
    typer.Option(
        metavar="ADDRESS",
        help="Share the work on the Dask cluster whose scheduler is at this address, such as tcp://HOST:8786.",
    ),
]
Resume = Annotated[bool, typer.Option("--resume", help="Continue the interrupted work in --out.")]
AllowPickle = Annotated[
    bool,
    typer.Option(
        "--allow-pickle", help="Allow Stable-Baselines3 zip files to be loaded. Loading one can run arbitrary code."
    ),
]
Settings = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="KEY=VALUE",
        help="Override one config setting, such as errors.calibration=0.3. The option can be repeated.",
    ),
]
Device = Annotated[
    str, typer.Option("--device", metavar="NAME", help="Run PyTorch on this device: cpu, cuda, cuda:1 or auto.")
]
DecisionInterval = Annotated[
    int | None,
    count_option(
        "--decision-interval",
        min=1,
        help="Hold each action for N simulation steps. The default is the agent's or recipe's own interval, or else 1.",
    ),
]
ActionType = Annotated[
    str | None,
    typer.Option(
        "--action-type",
        metavar="NAME",
        help="Choose the action space: binary, discrete, box, velocity or twist. The default is the agent's or "
        "recipe's own, or else binary.",
    ),
]
ObservationType = Annotated[
    str | None,
    typer.Option(
        "--observation-type",
        metavar="NAME",
        help="Choose the observation: estimate, readings (raw sensor data), guidance or oriented. The default is the "
        "agent's or recipe's own, or else estimate.",
    ),
]
