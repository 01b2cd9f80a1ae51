"""Configs from presets, dicts and TOML files, and back."""

import math
import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, get_args

import numpy as np
import tomli_w
from pydantic import BaseModel, ValidationError

from bandit_gym._errors import InputError, suggest
from bandit_gym._files import read_text
from bandit_gym._navigators import names_code
from bandit_gym.config import Config

ConfigLike = Config | Mapping[str, Any] | str | os.PathLike[str] | None

MAX_FILE_BYTES = 2**20
_IN_MEMORY = "config"
_WANTED = {"tuple_type": "a list", "model_type": "a table"}  # pydantic's faults, in TOML's words
PRESETS: dict[str, dict[str, Any]] = {
    "default": {},
    "ideal": {
        "errors": {
            "calibration": 0,
            "jitter": 0,
            "misalignment": 0,
            "inertia": 0,
            "thrust_decay": 0,
            "mass_loss": False,
        }
    },
}


def load_config(source: ConfigLike = None, navigation: str | None = None) -> Config:
    """A validated config from a `Config`, a dict, the path of a TOML file, or "default" or "ideal".

    A dict or file overrides its `base` preset key by key, and a list is replaced whole. `navigation` replaces
    the source's. An unknown key or an impossible value raises `InputError`, with the key's name.
    """
    settings, origin = _settings_of(source)
    if navigation is not None:
        settings = {**settings, "navigation": navigation}
    config = _from_overrides(settings, origin)
    if navigation is None and origin != _IN_MEMORY and names_code(config.navigation):
        raise InputError(
            f"{origin} names the navigator {config.navigation!r}, and a file may not run code by itself; "
            "if you trust it, pass that name as --navigation or navigation="
        )
    return config


def _settings_of(source: ConfigLike) -> tuple[Mapping[str, Any], str]:
    """The overrides, and where they are from."""
    if source is None:
        return {}, _IN_MEMORY
    if isinstance(source, Config):
        # `model_copy(update=...)` skips validation, so even a Config is checked.
        return source.model_dump(warnings=False), _IN_MEMORY
    if isinstance(source, Mapping):
        return source, _IN_MEMORY
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"config must be a Config, a dict, a path or a preset's name, not {source!r}")
    if source in PRESETS:
        return {"base": source}, _IN_MEMORY
    # Unlike `Path`'s methods, these two raise nothing, whatever the name.
    name = os.path.expanduser(source)  # noqa: PTH111
    if not os.path.exists(name):  # noqa: PTH110
        raise InputError(f"config {name!r:.200} is neither a file nor a preset ({', '.join(PRESETS)})")
    path = Path(name)
    return read_toml(path), f"config {path}"


def read_toml(path: Path) -> dict[str, Any]:
    text = read_text(path, MAX_FILE_BYTES)
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}") from None


def config_to_dict(config: Config) -> dict[str, Any]:
    """Every setting, as strict JSON that `load_config` reads back."""
    settings = config.model_dump(exclude_none=True)
    if math.isinf(config.orbit.radius):
        settings["orbit"]["radius"] = "inf"
    return _plain(settings)


def config_to_toml(config: Config) -> str:
    return tomli_w.dumps(config.model_dump(exclude_none=True))


def merged(base: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """`base` with `overrides` laid over it, table by table."""
    result = dict(base)
    for key, value in overrides.items():
        nested = isinstance(value, Mapping) and isinstance(base.get(key), Mapping)
        result[key] = merged(base[key], value) if nested else value
    return result


def describe_invalid(error: ValidationError, model: type[BaseModel]) -> str:
    """The first fault that pydantic found, as one line that names the key."""
    first, *others = error.errors()
    if first["type"] == "missing":  # a misspelt key is missing too, but the misspelling is the cause
        first = next((other for other in others if other["type"] == "extra_forbidden"), first)
    location = first["loc"]
    key = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in location).lstrip(".")
    if first["type"] == "extra_forbidden":
        return f"unknown key {key}; {_hint(model, location)}"
    if first["type"] == "missing":
        return f"{key} is missing"
    if location == ("version",):
        return f"format version {first['input']!r} is not one that this release reads; upgrade bandit-gym"
    given, limits = first["input"], first.get("ctx", {})
    if first["type"] == "value_error":
        message = first["msg"].removeprefix("Value error, ")
    elif first["type"] == "too_long":
        message = f"should have at most {limits['max_length']} items, not {len(given)}"
    elif first["type"] in _WANTED:
        message = f"should be {_WANTED[first['type']]}, not {given!r:.60}"
    elif isinstance(given, float) and not math.isfinite(given):
        message = f"cannot be {given}"
    elif first["type"] == "greater_than_equal":  # pydantic writes a small limit out in full
        message = f"should be at least {limits['ge']:g}, not {given!r:.60}"
    else:
        message = f"{first['msg'].removeprefix('Input ')}, not {given!r:.60}"
    return f"{key}: {message}" if key else message


def _hint(model: type[BaseModel], location: tuple[int | str, ...]) -> str:
    """What an unknown key may have meant: the same key in another table, or a similar one in its own."""
    name = str(location[-1])
    homes = [
        f"[{table}]"
        for table, field in model.model_fields.items()
        if name in getattr(field.annotation, "model_fields", ())
    ]
    if len(location) > 1 and name in (*model.model_fields, *(["base"] if model is Config else [])):
        return "it belongs at the top, above the first table"
    if homes and len(location) <= 2:
        return f"it belongs in {' or '.join(homes)}"
    return suggest(name, _section_at(model, location[:-1]).model_fields)


def _section_at(model: type[BaseModel], location: tuple[int | str, ...]) -> type[BaseModel]:
    for part in location:
        if isinstance(part, str):
            annotation = model.model_fields[part].annotation
            kinds = (annotation, *get_args(annotation))
            model = next(kind for kind in kinds if isinstance(kind, type) and issubclass(kind, BaseModel))
    return model


def _from_overrides(overrides: Mapping[str, Any], origin: str) -> Config:
    settings = _plain(overrides)
    base = settings.pop("base", "default")
    if not isinstance(base, str) or base not in PRESETS:
        raise InputError(f"{origin}: base {base!r} is not a preset; {suggest(str(base), PRESETS)}")
    try:
        return Config.model_validate(merged(merged(Config().model_dump(), PRESETS[base]), settings))
    except ValidationError as error:
        raise InputError(f"{origin}: {describe_invalid(error, Config)}") from None


def _plain(value: Any) -> Any:
    """A copy in dicts, lists and Python numbers."""
    if isinstance(value, BaseModel):  # pydantic would take a section on trust
        return _plain(value.model_dump(warnings=False))
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return value
