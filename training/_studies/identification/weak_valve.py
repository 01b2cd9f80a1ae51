"""Finding a weak valve that the design knows nothing of: the demo's comparison of BLR and a GP."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from threadpoolctl import threadpool_limits

from ..._reports.plotting import GREY, colour, new_figure
from ..._reports.tables import TextTable
from .accuracy import StudyCondition
from .firings import Floats
from .harness import run_trial
from .study_models import MODELS

_VALVE, _FACTOR = 3, 0.5
_SHOWN = ("nominal", "blr", "gp_linear_rbf", "blr_design", "gp_design")
_CONDITION = StudyCondition(
    "weak", {"faults": [{"valve": _VALVE, "kind": "weak", "factor": _FACTOR}]}, learned=50, scored=100
)


@dataclass(frozen=True)
class WeakValve:
    """By model, with a row for each seed."""

    seeds: range
    factors: dict[str, Floats]  # each valve's thrust scale factor, as the model has it in the end
    rmse_mm_s: dict[str, Floats]
    true_factors: Floats

    def to_dict(self) -> dict[str, Any]:
        models = {name: {"factors": self.factors[name], "rmse_mm_s": self.rmse_mm_s[name]} for name in _SHOWN}
        return {"seeds": list(self.seeds), "valve": _VALVE, "true_factors": self.true_factors, "models": models}

    def table(self) -> TextTable:
        rows = [
            [
                MODELS[name].label,
                f"{np.median(factors[:, _VALVE]):.2f}",
                "-" if name == "nominal" else f"{(factors.argmin(axis=1) == _VALVE).sum()} of {len(factors)}",
                f"{1e3 * np.median(self.rmse_mm_s[name]):.0f}",
            ]
            for name, factors in self.factors.items()
        ]
        caption = (
            f"Valve {_VALVE} has lost half its thrust, and is truly at {np.median(self.true_factors[:, _VALVE]):.2f} "
            f"of the design. Medians over {len(self.seeds)} seeds of random firing, with a window of "
            f"{_CONDITION.window}, and the paper's 25% of accelerometer noise with no floor. Nominal is the design. "
            "The next two models have a prior mean of zero, as in the paper."
        )
        return TextTable(["model", f"valve {_VALVE}'s thrust", "finds it the weakest", "RMSE, µm/s"], rows, caption)

    def figure(self) -> Figure:
        figure, ((ax,),) = new_figure(height=3.2)
        valves = np.arange(self.true_factors.shape[1])
        ax.bar(valves, self.true_factors[0], 0.8, color="#D9DDE3", label="truth")
        ax.axhline(1, color=GREY, linestyle="--", linewidth=1, label="the design")
        for index, name in enumerate(_SHOWN[1:]):
            style = {"color": colour(index), "label": MODELS[name].label}
            ax.plot(valves + 0.16 * (index - 1.5), self.factors[name][0], "osD^"[index], **style)
        ax.set(xlabel=f"valve, on seed {self.seeds[0]}", ylabel="thrust over nominal", xticks=valves, ylim=(0, None))
        figure.legend(loc="outside upper center", ncols=3, frameon=False)
        return figure


def find_weak_valve(seeds: range) -> WeakValve:
    effects = _CONDITION.effects()

    def as_factors(changes: Any) -> Floats:
        return (changes * effects).sum(axis=-1) / (effects**2).sum(axis=1)

    flights = _CONDITION.fly(seeds)
    alone = np.eye(len(effects))  # each valve by itself
    factors, errors = {}, {}
    with threadpool_limits(1):
        for name in _SHOWN:
            models = _CONDITION.models(name, len(seeds))
            errors[name] = run_trial(models, flights, _CONDITION.learned, _CONDITION.batch).rmse
            factors[name] = as_factors([model.predict(alone, return_std=True)[0] for model in models])
    truth = as_factors([np.linalg.lstsq(flight.valves, flight.true)[0] for flight in flights])
    return WeakValve(seeds, factors, errors, truth)
