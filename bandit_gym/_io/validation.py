"""What the validated files share, on top of pydantic: strict tables and numbers, and a fault as one line."""

import math
from typing import Annotated, Any, get_args

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError

from bandit_gym._io.errors import suggest

_WANTED = {"tuple_type": "a list", "model_type": "a table"}  # pydantic's faults, in TOML's words


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)


def no_truth_value(value: Any) -> Any:
    """pydantic would read `true` as 1."""
    if isinstance(value, bool):
        raise ValueError(f"must be a number, not {value}")
    return value


Whole = Annotated[int, BeforeValidator(no_truth_value)]


def describe_invalid(error: ValidationError, model: type[BaseModel], top_keys: tuple[str, ...] = ()) -> str:
    """The first fault that pydantic found, as one line that names the key.

    `top_keys` are those that a file may have above its first table, beside the model's own fields.
    """
    first, *others = error.errors()
    if first["type"] == "missing":  # a misspelt key is missing too, but the misspelling is the cause
        first = next((other for other in others if other["type"] == "extra_forbidden"), first)
    location = first["loc"]
    key = "".join(f"[{part}]" if isinstance(part, int) else f".{part}" for part in location).lstrip(".")
    if first["type"] == "extra_forbidden":
        return f"unknown key {key}; {_hint(model, location, top_keys)}"
    if first["type"] == "missing":
        return f"{key} is missing"
    if location == ("version",):
        return describe_version(first["input"])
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


def describe_version(version: object) -> str:
    """Say why a format version cannot be read. Only a whole number can be that of a later release."""
    if type(version) is int and version > 1:
        return f"format version {version} is not one that this release reads; upgrade bandit-gym"
    return f"version must be a whole number such as 1, without quotes, not {version!r:.60}"


def _hint(model: type[BaseModel], location: tuple[int | str, ...], top_keys: tuple[str, ...]) -> str:
    """What an unknown key may have meant: the same key in another table, or a similar one in its own."""
    name = str(location[-1])
    homes = [
        f"[{table}]"
        for table, field in model.model_fields.items()
        if name in getattr(field.annotation, "model_fields", ())
    ]
    if len(location) > 1 and name in (*model.model_fields, *top_keys):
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
