"""What the drone believes: models of its thrusters, learned in flight or from a log, and the navigation filters.

Importing this package loads nothing heavy: scikit-learn comes with the first estimator that is asked for.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ._bayes_linear import BayesLinearRegression
    from ._gaussian_process import GaussianProcessRegression
    from ._logs.identification import Identification
    from ._logs.identify import identify
    from ._logs.valve_estimates import ValveEstimate

__all__ = ["BayesLinearRegression", "GaussianProcessRegression", "Identification", "ValveEstimate", "identify"]

_HOMES = {
    "BayesLinearRegression": "_bayes_linear",
    "GaussianProcessRegression": "_gaussian_process",
    "Identification": "_logs.identification",
    "ValveEstimate": "_logs.valve_estimates",
    "identify": "_logs.identify",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
