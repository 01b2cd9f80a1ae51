"""The errors that a user can mend, and the checks that many callers share."""

import difflib
import math
import numbers
from collections.abc import Iterable


class InputError(ValueError):
    """This `ValueError` is raised when an argument, a file or an action cannot be used. Its message names the cause."""


class Note(UserWarning):
    """Something that a user should know, though nothing is wrong."""


class ActionError(InputError):
    """An action that an environment refuses, which a caller may want to blame on its agent."""


class WriteError(OSError):
    """A file could not be saved."""

    def __str__(self) -> str:
        return f"cannot write to {self.filename}: {self.strerror}"


def suggest(word: str, choices: Iterable[str]) -> str:
    """The end of a message about an unknown name: the likely one, or else all of them."""
    by_lower_case = {choice.lower(): choice for choice in choices}
    close = difflib.get_close_matches(word.lower(), by_lower_case, n=1)
    if close:
        return f"did you mean {by_lower_case[close[0]]!r}?"
    return f"choose from {', '.join(by_lower_case.values())}"


def whole_number(name: str, value: object, lowest: int, highest: int) -> int:
    """`value` as an int, if it is a whole number within the limits."""
    if isinstance(value, numbers.Integral) and not isinstance(value, bool) and lowest <= int(value) <= highest:
        return int(value)
    raise InputError(f"{name} must be a whole number from {lowest:,} to {highest:,}, not {value!r}")


def positive_number(name: str, value: object, or_zero: bool = False) -> float:
    if isinstance(value, numbers.Real) and 0 <= float(value) < math.inf and (or_zero or value != 0):
        return float(value)
    raise InputError(f"{name} must be a positive number{' or zero' if or_zero else ''}, not {value!r}")


def listed(items: Iterable[object], most: int | None = None) -> str:
    """Join items with commas for a message, and only count those beyond the first `most`."""
    texts = [str(item) for item in items]
    rest = 0 if most is None else len(texts[most:])
    return ", ".join(texts[:most]) + (f" and {rest:,} more" if rest else "")
