"""Configs from presets, dicts and TOML files, and back."""

import math
import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import tomli_w
from pydantic import BaseModel, ValidationError

from bandit_gym._config.config import Config
from bandit_gym._config.navigation import WIDEST_LENS
from bandit_gym._config.navigators import names_code
from bandit_gym._config.thruster_model import DESIGN, EXACT, REGRESSOR, ThrusterModel
from bandit_gym._config.world import Orbit
from bandit_gym._io.errors import InputError, suggest
from bandit_gym._io.files import read_text
from bandit_gym._io.validation import describe_invalid

ConfigLike = Config | Mapping[str, Any] | str | os.PathLike[str] | None

MAX_FILE_BYTES = 2**20
_IN_MEMORY = "config"
_NEWER_TABLES = ("thruster_model", "limits")
_NEWER_KEYS = {
    "filters": ["emulated"],
    "guidance": ["any_task"],
    "vehicle": ["dead_time"],
    "orbit": Orbit.model_fields.keys() - {"radius"},
}


def load_config(source: ConfigLike = None, navigation: str | None = None) -> Config:
    """Build a validated `Config`.

    A dict or a file overrides its `base` preset key by key, and a list is replaced whole. An unknown key or an
    impossible value raises `InputError`, which names the key.

    Args:
        source: A preset's name such as `"atmos"`, a dict, the path of a TOML file, or a `Config`. None gives the
            defaults.
        navigation: A navigator that replaces the source's.
    """
    settings, origin = settings_of(source)
    if navigation is not None:
        settings = {**settings, "navigation": navigation}
    config = _from_overrides(settings, origin)
    if navigation is None and origin != _IN_MEMORY and names_code(config.navigation):
        raise InputError(
            f"{origin} names the navigator {config.navigation!r}, and a file may not run code by itself; "
            "if you trust it, pass that name as --navigation or navigation="
        )
    return config


def settings_of(source: ConfigLike) -> tuple[Mapping[str, Any], str]:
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


def with_thruster_model(config: Config, model: Any) -> Config:
    """Return the config with this name, table or regressor laid over its thruster model."""
    if model is None:
        return config
    if isinstance(model, ThrusterModel | Mapping):
        table = plain(model)
    else:
        table = {"kind": model if isinstance(model, str) else REGRESSOR}
    if table.get("kind") in (DESIGN, EXACT):  # the other keys are those of learning
        table = ThrusterModel().model_dump() | table
    return load_config(merged(config.model_dump(), {"thruster_model": table}))


def _stored(config: Config) -> dict[str, Any]:
    """Leave out newer options that are off, so that a config keeps the digest by which stored campaigns know it."""
    unused: Any = {name: True for name in _NEWER_TABLES if getattr(config, name) == Config.model_fields[name].default}
    for name, keys in _NEWER_KEYS.items():
        table = getattr(config, name)
        unused[name] = {key for key in keys if getattr(table, key) == type(table).model_fields[key].default}
    return config.model_dump(exclude_none=True, exclude=unused)


def config_to_dict(config: Config) -> dict[str, Any]:
    """Every setting, as strict JSON that `load_config` reads back."""
    settings = _stored(config)
    if math.isinf(config.orbit.radius):
        settings["orbit"]["radius"] = "inf"
    return plain(settings)


def config_to_toml(config: Config) -> str:
    return tomli_w.dumps(_stored(config))


def merged(base: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    """`base` with `overrides` laid over it, table by table."""
    result = dict(base)
    for key, value in overrides.items():
        table: Any = base.get(key)
        if key == "thruster_model" and isinstance(table, str):
            table = {"kind": table}
        nested = isinstance(value, Mapping) and isinstance(table, Mapping)
        result[key] = merged(_inherited(table, value), value) if nested else value
    return result


def _inherited(table: Mapping[str, Any], overrides: Mapping[str, Any]) -> Mapping[str, Any]:
    """An LED camera that takes another's place leaves behind what only that one can have."""
    if overrides.get("preset") != "leds":
        return table
    unfit = ["position_noise", "attitude_noise"]
    if isinstance(angle := table.get("half_angle"), int | float) and angle > WIDEST_LENS:
        unfit.append("half_angle")
    return {key: value for key, value in table.items() if key not in unfit}


def _read_presets() -> dict[str, dict[str, Any]]:
    """A preset may name an earlier one as its base."""
    presets: dict[str, dict[str, Any]] = {}
    for name, table in tomllib.loads(Path(__file__).with_name("presets.toml").read_text("utf-8")).items():
        presets[name] = merged(presets[table.pop("base")], table) if "base" in table else table
    return presets


PRESETS = _read_presets()


def _from_overrides(overrides: Mapping[str, Any], origin: str) -> Config:
    settings = plain(overrides)
    base = settings.pop("base", "default")
    if not isinstance(base, str) or base not in PRESETS:
        raise InputError(f"{origin}: base {base!r} is not a preset; {suggest(str(base), PRESETS)}")
    try:
        return Config.model_validate(merged(merged(Config().model_dump(), PRESETS[base]), settings))
    except ValidationError as error:
        raise InputError(f"{origin}: {describe_invalid(error, Config, ('base',))}") from None


def plain(value: Any) -> Any:
    """A copy in dicts, lists and Python numbers."""
    if isinstance(value, BaseModel):  # pydantic would take a section on trust
        return plain(value.model_dump(warnings=False))
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return value
