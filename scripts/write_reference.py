"""Write the manual's reference pages from the code, and the first tutorial as a notebook. A test holds them current.

.venv/bin/python scripts/write_reference.py
"""

import importlib
import inspect
import json
import math
import re
import textwrap
import types
import typing
from collections.abc import Iterator
from enum import Enum
from pathlib import Path
from typing import Any

import typer
from pydantic import BaseModel

from bandit_gym import Config, load_config
from bandit_gym._config.files import PRESETS
from bandit_gym._io.files import write_atomically
from bandit_gym._stages.observation import layout_of
from bandit_gym.agents._policy.pretrained import RUNS, ShippedPolicy  # pyright: ignore[reportMissingImports]
from bandit_gym.tasks._registry import TASKS, is_swarm, profile, short_name
from bandit_gym.training._cli.main import app  # pyright: ignore[reportMissingImports]
from bandit_gym.training._learning import recipe_files, recipes  # pyright: ignore[reportMissingImports]
from bandit_gym.training._protocol import leaderboard, records, tracks  # pyright: ignore[reportMissingImports]

DOCS = Path(__file__).parents[1] / "docs"
MARK = "<!-- Written by scripts/write_reference.py; edit the code instead. -->\n\n"
PART_START = "<!-- From here, scripts/write_reference.py writes this page. -->\n\n"
PART_END = "\n\n<!-- The written part ends here. -->"
MODULES = ("", ".tasks", ".swarm", ".training", ".agents", ".agents.primitives", ".agents.design", ".models")
SECTION = re.compile(r"^(Args|Attributes|Examples|Returns|Raises):\n((?:(?: .*)?\n)*)", re.MULTILINE)


def entries(section: str) -> dict[str, str]:
    """Those of a docstring's `Args` or `Attributes`."""
    found = re.findall(r"^    (\S[^:\n]*): (.*(?:\n {8}.*)*)", section, re.MULTILINE)
    return {names: " ".join(text.split()) for names, text in found}


def as_markdown(docstring: str) -> str:
    def listed(match: re.Match[str]) -> str:
        title = {"Args": "Arguments"}.get(match[1], match[1])
        if title == "Examples":
            return f"```pycon\n{textwrap.dedent(match[2]).strip()}\n```\n\n"
        if title not in ("Arguments", "Attributes"):
            return f"**{title}:** {' '.join(match[2].split())}\n\n"
        items = (f"- `{names.replace(', ', '`, `')}`: {text}\n" for names, text in entries(match[2]).items())
        return f"**{title}**\n\n{''.join(items)}\n"

    return SECTION.sub(listed, docstring + "\n").strip()


def table(header: list[str], rows: Any) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(cell.replace("|", "\\|") for cell in line) + " |" for line in lines)


def own_doc(value: Any) -> str:
    text = inspect.cleandoc(getattr(value, "__doc__", None) or "")
    return "" if re.match(r"\w+\(.*\)$", text, re.DOTALL) else text  # a named tuple's is its signature


def call(name: str, function: Any) -> str:
    signature = inspect.signature(function)
    kept = [each for each in signature.parameters.values() if each.name != "self" and each.name[0] != "_"]
    simple = (type(None), str, int, float, bool, tuple, type)
    shown = [
        each.replace(annotation=each.empty, default=each.default if type(each.default) in simple else ...)
        for each in kept
    ]
    return name + str(inspect.Signature(shown)).replace("Ellipsis", "...").replace("'", '"')


def describe(name: str, value: Any, seen: dict[Any, str]) -> Iterator[str]:
    """`seen` has the name under which each object has been described, so that none is twice."""
    yield f"## {name}"
    if not (inspect.isclass(value) or inspect.isfunction(value)):
        yield f"This constant is `{value!r}`." if isinstance(value, str | int | float | tuple) else "This is a type."
        return
    if seen.setdefault(value, name) != name:
        yield f"This is another name for `{seen[value]}`."
        return
    plain = inspect.isclass(value) and (
        issubclass(value, Exception | Enum | BaseModel) or "_is_protocol" in vars(value)
    )
    if not (plain and getattr(value, "_is_protocol", True)) and not (text := call(name, value)).endswith("()"):
        yield f"```py\n{text}\n```"
    yield "[Config](../config.md) lists its keys." if value is Config else as_markdown(own_doc(value))
    if inspect.isclass(value) and issubclass(value, Enum):
        yield ", ".join(f"`{each.name}` = {each.value}" for each in value) + "."
    items = []
    for base in getattr(value, "__mro__", ()):
        if not base.__module__.startswith("bandit_gym") or seen.setdefault(base, name) != name:
            continue
        for member, each in vars(base).items():
            each = getattr(each, "__func__", each)
            is_method = inspect.isfunction(each)
            if member[0] != "_" and (is_method or hasattr(each, "fget") or hasattr(each, "attrname")) and own_doc(each):
                title = call(member, each).replace("(cls, ", "(") if is_method else member
                items.append(f"**`{name}.{title}`**\n\n{as_markdown(own_doc(each))}")
    yield from items


def api_pages() -> dict[str, str]:
    pages, seen = {}, {}
    for suffix in MODULES:
        module = importlib.import_module(f"bandit_gym{suffix}")
        parts = [f"# {module.__name__}", as_markdown(own_doc(module))]
        names = [name for name in module.__all__ if not (suffix and name == "InputError")]
        for name in sorted(names, key=lambda name: (name not in ("Task", "Agent", "SwarmEnv", "Field"), name.lower())):
            parts += describe(name, getattr(module, name), seen)
        pages[f"api/{module.__name__.rpartition('.')[2]}.md"] = "\n\n".join(filter(None, parts))
    return pages


def leaves(annotation: Any) -> Iterator[Any]:
    """Every type, literal and constraint that an annotation is made of."""
    yield annotation
    for part in (*typing.get_args(annotation), *getattr(annotation, "metadata", ())):
        yield from leaves(part)


def allowed(field: Any) -> str:
    found = [*leaves(field.annotation), *(leaf for each in field.metadata for leaf in leaves(each))]
    choices = [
        f"`{json.dumps(c)}`" for f in found if typing.get_origin(f) is typing.Literal for c in typing.get_args(f)
    ]
    bounds = {key: getattr(each, key) for each in found for key in ("ge", "gt", "le") if hasattr(each, key)}
    low, high = bounds.get("gt", bounds.get("ge", -1e9)), bounds.get("le", 1e9)
    if choices and int not in found:
        return ", ".join(choices)
    least = "> 0" if low == 1e-12 or bounds.get("gt") == 0 else f"≥ {low:.7g}" if low > -1e9 else ""
    return ", ".join(filter(None, (least, f"≤ {high:,.7g}".replace("1.570796", "π/2") if high < 1e9 else "")))


def shown_default(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.4g}" if abs(value) < 1e4 else f"{value:.0f}"
    if isinstance(value, tuple):
        return "[" + ", ".join(map(shown_default, value)) + "]"
    return "" if value is None or value == {} else json.dumps(value)


def key_tables(model: type[BaseModel], path: str, values: Any, level: str) -> Iterator[str]:
    if path:
        yield f"{level} {path}"
    yield SECTION.sub("", own_doc(model) + "\n").strip() if path or level == "###" else ""
    texts = {}
    for base in reversed(model.__mro__):
        for match in SECTION.finditer(own_doc(base) + "\n") if base.__module__.startswith("bandit_gym") else ():
            texts |= {key: text for keys, text in entries(match[2]).items() for key in keys.split(", ")}
    rows, inner = [], []
    for key, field in model.model_fields.items():
        whole, default = f"{path}.{key}".lstrip("."), getattr(values, key, field.get_default(call_default_factory=True))
        kinds = [
            each
            for each in leaves(field.annotation)
            if inspect.isclass(each) and not isinstance(each, types.GenericAlias)
        ]
        if section := next((each for each in kinds if issubclass(each, BaseModel)), None):
            rows.append([f"[`{key}`](#{whole.replace('.', '')})", "", "", texts[key]])
            inner += key_tables(section, whole, default if isinstance(default, section) else None, level)
        else:
            only = recipes._TAKEN_BY.get(key) if model is recipes.Recipe else None
            text = texts[key] + (f" For {', '.join(only)}." if only else "")
            rows.append(
                [f"`{key}`", "required" if field.is_required() else shown_default(default), allowed(field), text]
            )
    yield table(["key", "default", "allowed", "meaning"], rows)
    yield from inner


def config_page() -> str:
    intro = (
        "# Config\n\nThese are all the keys of a config, whose units are SI. "
        "[Change the world](../how-to/configure.md) shows how to write one. "
        "Beside them, `base` names the preset to start from: " + ", ".join(f'`"{name}"`' for name in PRESETS) + "."
    )
    return "\n\n".join(filter(None, [intro, *key_tables(Config, "", Config(), "##")]))


def recipe_page() -> str:
    rows = [[f"`{name}`", recipe_files.load_recipe(name).description] for name in recipe_files.built_in_recipes()]
    return "\n\n".join(
        [
            "# Recipes",
            "`bandit-gym recipes NAME` prints a built-in recipe, and `train --recipe` takes a name or a file.",
            table(["name", "what it does"], rows),
            "## Keys",
            *key_tables(recipes.Recipe, "", None, "###"),
        ]
    )


def pretrained_page() -> str:
    def world(run: ShippedPolicy) -> str:
        parts = [f"{key}: {' or '.join(values)}" for key, values in run.flies.items()]
        return "; ".join(parts) or ("everything else, with a note" if run.agent else "")

    rows = [[f"`{name}`", f"`{r.agent}`" if r.agent else "", world(r), r.origin, r.met] for name, r in RUNS.items()]
    return "\n\n".join(
        [
            "# Pretrained policies",
            "An agent flies the first of its policies that fits the world, and faults play no part in the choice. "
            "A `still` or `turning` host is the default sphere, and `box` has `panels = [0.4, 0.3]`.",
            table(["run", "agent", "is chosen for", "training", "met in training"], rows),
            "`bandit-gym train TASK --recipe RUN` trains one again. The result is similar, but not identical.",
        ]
    )


def command_page() -> str:
    group: Any = typer.main.get_command(app)
    parts = ["# Commands\n\nEach is run as `bandit-gym COMMAND`, and prints this text with `--help`."]
    for name, command in group.commands.items():
        parts.append(f"## {name}")
        for paragraph in inspect.cleandoc(command.help).split("\n\n"):
            if paragraph.startswith(("\b", "Example")):
                code = re.sub(r"^(\x08\n|Examples?:\s*)+", "", paragraph)
                paragraph = f"```text\n{code}\n```"
            parts.append(re.sub(r"(?<![`\w])--[a-z-]+", r"`\g<0>`", paragraph) if paragraph[0] != "`" else paragraph)
        rows = []
        for each in command.params:
            is_option = each.param_type_name == "option"
            value = "" if getattr(each, "is_flag", False) else each.metavar or each.name.upper()
            title = f"{', '.join(each.opts)} {value}".strip() if is_option else value
            default = "" if each.default in (None, False) or callable(each.default) else str(each.default)
            rows.append([f"`{title}`", default, re.sub(r"(?<![`\w])--[a-z-]+", r"`\g<0>`", each.help or "")])
        parts.append(table(["argument", "default", "meaning"], rows))
    return "\n\n".join(parts)


def observation_page() -> str:
    def fields(kind: str, task: str = "Bandit/Dock-v0", common: bool = True, **config: Any) -> str:
        layout = layout_of(task, load_config(config), kind)
        lines = layout.table().splitlines()
        return "\n".join(lines if common else lines[:2] + lines[2 + len(layout.common) :])

    turning = {"common": False, "host": {"random_spin": 0.01}}
    return "\n\n".join(
        [
            "# Observations",
            "An observation is an array of float32. Where a scale s is given, the quantity x is shown as "
            "x / (s + ‖x‖), which is fine near zero and stays within ±1. "
            "A task's own observations come after the built-in ones.",
            "## estimate",
            "This is the default. Its vectors are in the body frame, and `bandit_gym.decode_observation` returns them "
            "in SI units. With N valves it has 25 + N numbers.",
            fields("estimate"),
            "A host that turns or is a box appends these fields.",
            fields("estimate", **turning),
            "PreciseDock, Pose, Track and a task with its own `goal_state` append these.",
            fields("estimate", "Bandit/Pose-v0", False),
            "In a swarm, each of the nearest neighbours appends these.",
            fields("estimate", "Bandit/Deploy-v0", False, swarm={"neighbours": 1}),
            "A battery appends its charge. A policy that was trained without one does not read it.",
            fields("estimate", common=False, battery={}),
            "A thruster model other than the design appends these for each valve, and then the supply, after all "
            "other fields. The other types of observation show them if `thruster_model.observed` is set.",
            "\n".join(
                line
                for line in fields("estimate", common=False, thruster_model="blr").splitlines()
                if not re.search("valve_[1-9]", line)
            ),
            "## guidance",
            "This goes with velocity and twist actions, and its vectors are in their frame. Its axis runs through the "
            "host's centre and the goal. Lengths, speeds and rates are first scaled to those of the default vehicle.",
            fields("guidance"),
            "A host that turns or is a box appends these fields.",
            fields("guidance", **turning),
            "A goal with an attitude appends all but the last of these. With `guidance.any_task`, every task has all.",
            fields("guidance", "Bandit/Pose-v0", False, guidance={"any_task": True}),
            "## oriented",
            "This is the `guidance` observation, with the attitude after all other fields.",
            fields("oriented", common=False),
            "## readings",
            "These are the raw sensors, for a policy with a memory.",
            fields("readings"),
            "An LED camera, a camera on the host and a turning host each append their share of these fields.",
            fields("readings", **turning, sensors={"camera": "leds", "host_camera": "leds"}),
            "A goal with an attitude appends these.",
            fields("readings", "Bandit/Pose-v0", False),
        ]
    )


def environment_pages() -> dict[str, str]:
    pages = {}
    for task_id, task in TASKS.items():
        name, swarm = short_name(task_id), is_swarm(task_id)
        made = f'bandit_gym.swarm.parallel_env("{name}")' if swarm else f'gymnasium.make("bandit_gym:{task_id}")'
        minutes = task.time_limit / 60
        agents = ["potential", *["pd", "mpc"] * profile(task_id).holds_pose, *["planner"] * profile(task_id).has_curve]
        learned = {run.agent for run in RUNS.values() if profile(task_id).policies in run.tasks}
        agents += [each for each in ("pretrained", "generalist") if each in learned]
        rows = [
            ["created by", f"`{made}`"],
            ["action", "`MultiBinary(8)`" + " for each drone" * swarm],
            ["[observation](../observations.md)", f"{layout_of(task_id, Config()).size} numbers"],
            ["time limit", f"{math.floor(minutes / 60)} h" if minutes >= 60 else f"{task.time_limit:g} s"],
            ["camera", f"`{task.camera}`"],
            ["agents", ", ".join(f"`{each}`" for each in agents)],
        ]
        more = "[Fly a swarm](../../how-to/swarms.md) has the rules. " * swarm
        parts = [f"# {task_id}", f"![The baseline flies {task.__name__}](../../images/{name}.png)", own_doc(task)]
        parts += [
            table(["property", "default"], rows),
            f"{more}[Episodes](../episodes.md) describes the reward and the outcomes.",
        ]
        pages[f"environments/{name}.md"] = "\n\n".join([*parts, f"```sh\nbandit-gym fly {name}\n```"])
    return pages


def leaderboard_part() -> str:
    parts = []
    for track in tracks.TRACKS.values():
        standings = leaderboard.ranked(records.shipped_records(track))
        parts += [f"## {track.name.title()}", leaderboard.ranking_table(standings).to_markdown().strip()]
        parts.append("\n".join(f"- {remark}" for remark in leaderboard.remarks(standings)))
    return "\n\n".join(filter(None, parts))


def conditions_part() -> str:
    cells = [cell for track in tracks.TRACKS.values() for cell in track.cells if cell.vehicle == "default"]
    rows = {
        cell.condition.name: [f"`{cell.condition.name}`", cell.condition.meaning, "yes" if cell.held_out else "no"]
        for cell in cells
    }
    return table(["condition", "meaning", "held out"], rows.values())


def with_part(page: Path, part: str) -> str:
    """Return a page of prose with its marked part replaced."""
    before, rest = page.read_text("utf-8").split(PART_START)
    return before + PART_START + part + PART_END + rest.split(PART_END)[1]


def notebook(page: Path) -> str:
    """Its pictures come from running it, so those of the page are left out."""
    text = re.sub(r"^!\[.*\n| You can also run it as a .*", "", page.read_text("utf-8"), flags=re.MULTILINE)
    cells = []
    for index, part in enumerate(re.split(r"^```(?:python)?\n", text, flags=re.MULTILINE)):
        source = part.strip().replace('.savefig("learned-flight.png")', "").splitlines(keepends=True)
        kind = {"cell_type": "code", "execution_count": None, "outputs": []} if index % 2 else {"cell_type": "markdown"}
        cells.append(kind | {"id": f"cell-{index}", "metadata": {}, "source": source})
    kernel = {"kernelspec": {"display_name": "Python 3", "language": "python", "name": "python3"}}
    return json.dumps({"cells": cells, "metadata": kernel, "nbformat": 4, "nbformat_minor": 5}, indent=1) + "\n"


def generated_files() -> dict[Path, str]:
    pages = api_pages() | environment_pages()
    pages |= {"config.md": config_page(), "recipes.md": recipe_page(), "commands.md": command_page()}
    pages["pretrained.md"] = pretrained_page()
    pages["observations.md"] = observation_page()
    files = {DOCS / "reference" / name: MARK + text + "\n" for name, text in pages.items()}
    for name, part in (("results/leaderboard.md", leaderboard_part()), ("protocol.md", conditions_part())):
        files[DOCS / "reference" / name] = with_part(DOCS / "reference" / name, part)
    return files | {DOCS / "tutorials/train.ipynb": notebook(DOCS / "tutorials/train.md")}


if __name__ == "__main__":
    for path, content in generated_files().items():
        path.parent.mkdir(exist_ok=True)
        write_atomically(path, content)
