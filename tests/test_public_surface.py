"""What is promised keeps working: a release may add to public_surface.json, and never take from it.

To promise what is new, run this file: python tests/test_public_surface.py
"""

import dataclasses
import importlib
import inspect
import json
import pkgutil
from pathlib import Path

import gymnasium
import pytest
import typer

import bandit_gym
from bandit_gym._config.navigators import NAVIGATORS
from bandit_gym.agents._registry import AGENTS
from bandit_gym.tasks._registry import TASKS
from bandit_gym.training._cli.main import app
from bandit_gym.training._learning.recipe_files import built_in_recipes

PROMISES = Path(__file__).with_name("public_surface.json")
PACKAGES = ["bandit_gym", "bandit_gym.agents", "bandit_gym.models", "bandit_gym.tasks", "bandit_gym.training"]


def public_modules():
    names = set(PACKAGES)
    for package in PACKAGES:
        found = pkgutil.iter_modules(importlib.import_module(package).__path__)
        names |= {f"{package}.{module.name}" for module in found if not module.name.startswith("_")}
    return [importlib.import_module(name) for name in sorted(names)]


def signature(function):
    """As in "a b= * c=": `=` marks a default, and those after `*` go by keyword. Private ones are left out."""
    words = []
    for name, parameter in inspect.signature(function).parameters.items():
        if name == "self" or name.startswith("_"):
            continue
        if parameter.kind == parameter.KEYWORD_ONLY and "*" not in words:
            words.append("*")
        prefix = {parameter.VAR_POSITIONAL: "...", parameter.VAR_KEYWORD: "**"}.get(parameter.kind, "")
        words.append(prefix + name + "=" * (bool(prefix) or parameter.default is not parameter.empty))
    return " ".join(words)


def members(cls):
    """Those that Bandit Gym defines, and not those of a library's base class."""
    for base in reversed(cls.__mro__):
        if base.__module__.startswith("bandit_gym"):
            for name in {*vars(base), *inspect.get_annotations(base)}:
                if not name.startswith(("_", "model_", "set_")):  # pydantic and scikit-learn generate the last two
                    member = getattr(cls, name, None)
                    yield name, signature(member) if inspect.isfunction(member) or inspect.ismethod(member) else None


def python_names():
    for module in public_modules():
        for name in module.__all__:
            value, full_name = getattr(module, name), f"{module.__name__}.{name}"
            is_class = inspect.isclass(value)
            is_result = dataclasses.is_dataclass(value) and any(f.name[0] == "_" for f in dataclasses.fields(value))
            called = inspect.isfunction(value) or (is_class and not issubclass(value, Exception) and not is_result)
            yield full_name, signature(value) if called else None
            if is_class:
                yield from ((f"{full_name}.{member}", words) for member, words in members(value))


def command_line():
    group = typer.main.get_command(app)
    for title, command in {"bandit-gym": group, **{f"bandit-gym {n}": c for n, c in group.commands.items()}}.items():
        arguments = [each for each in command.params if each.param_type_name == "argument"]
        options = [each for each in command.params if each not in arguments]
        words = [each.name + "=" * (not each.required) for each in arguments]
        flags = [flag + "=" * (not each.required) for each in options for flag in each.opts]
        yield title, " ".join([*words, "*", *flags])


def surface():
    names = {
        "environment": [name for name in gymnasium.registry if name.startswith("Bandit/")],
        "task": [name for name in TASKS if name.startswith("Bandit/")],
        "agent": AGENTS,
        "navigator": NAVIGATORS,
        "recipe": built_in_recipes(),
    }
    listed = {f"{kind} {name}": None for kind, each in names.items() for name in each}
    return dict(python_names()) | dict(command_line()) | listed


def still_takes(promised, now):
    """Whether every call that fitted the promised signature fits the present one."""
    if promised is None or now is None:
        return promised is None
    old, new = ({word.rstrip("="): word.endswith("=") for word in words.split()} for words in (promised, now))
    old_order, new_order = (words.replace("=", "").split(" ") for words in (promised, now))
    positional = [name for name in old_order[: [*old_order, "*"].index("*")] if name and not name.startswith("**")]
    kept = all(name in new and new[name] >= optional for name, optional in old.items() if name != "*")
    added_are_optional = all(optional for name, optional in new.items() if name not in old and name != "*")
    return kept and added_are_optional and new_order[: len(positional)] == positional


def broken(promises, now):
    return {
        name: now.get(name, "gone")
        for name, words in promises.items()
        if name not in now or not still_takes(words, now[name])
    }


def test_every_promised_name_signature_and_flag_still_works():
    assert broken(json.loads(PROMISES.read_text("utf-8")), surface()) == {}


def test_nothing_becomes_public_by_accident():
    assert surface().keys() - json.loads(PROMISES.read_text("utf-8")).keys() == set()


@pytest.mark.parametrize(
    ("now", "fits"),
    [
        ("a b= * c=", True),
        ("a= b= d= c= * e=", True),
        ("a * b= c=", False),
        ("a b * c=", False),
        ("a d= b= * c=", False),
        ("a b=", False),
        ("a b= * c= d", False),
    ],
)
def test_a_signature_may_grow_but_not_shrink(now, fits):
    assert still_takes("a b= * c=", now) == fits


if __name__ == "__main__":
    present = surface()
    if lost := broken(json.loads(PROMISES.read_text("utf-8")), present):
        raise SystemExit(f"bandit-gym {bandit_gym.__version__} breaks these promises: {lost}")
    PROMISES.write_text(json.dumps(present, indent=0, sort_keys=True) + "\n", "utf-8")
