"""This package holds thruster models, identification from logs, and the navigation filters.

Importing it is fast, because scikit-learn is loaded only when an estimator is first used.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ._logs.estimation.valve_estimates import ValveEstimate
    from ._logs.identification import Identification, identify
    from ._logs.validation import Validation, validate
    from ._regression.bayes_linear import BayesLinearRegression
    from ._regression.gaussian_process import GaussianProcessRegression

__all__ = [
    "BayesLinearRegression",
    "GaussianProcessRegression",
    "Identification",
    "Validation",
    "ValveEstimate",
    "identify",
    "validate",
]

_HOMES = {
    "BayesLinearRegression": "_regression.bayes_linear",
    "GaussianProcessRegression": "_regression.gaussian_process",
    "Identification": "_logs.identification",
    "ValveEstimate": "_logs.estimation.valve_estimates",
    "Validation": "_logs.validation",
    "identify": "_logs.identification",
    "validate": "_logs.validation",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
