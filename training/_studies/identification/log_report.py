"""What a log says of its valves, as a report: the JSON, tables, a page, and a config for the simulator."""

from typing import Any

from bandit_gym._config.files import config_to_toml
from bandit_gym._io.errors import InputError

from ....models._logs.estimation.held_out import TRAINING_SHARE
from ....models._logs.identification import Identification
from ..._reports.output import say
from ..._reports.pages import render_page
from ..._reports.report import Report
from .log_figures import DRAWN_SAMPLES, STATUS_COLOURS, fit_figure, over_time_figure, residuals_figure, valves_figure
from .log_tables import delay_sentence, rows_sentence, score_table, timing_sentence, valve_table

_POOR_R2 = 0.2  # below it, the page says what a low score means


def identification_report(result: Identification, log_name: str, narrow: bool) -> Report:
    """Report on a log, with a vehicle.toml where the log allows it. The notes go to stderr at once."""
    vehicle, notes = None, list(result.notes)
    try:
        vehicle = config_to_toml(result.vehicle_config())
    except InputError as error:
        if result.inertia is not None:  # given or from a design, so the user expects a vehicle
            notes.append(f"No vehicle.toml: {error}.")
    unseen = ", ".join(str(valve.valve) for valve in result.valves if valve.status in ("inseparable", "unobserved"))
    if vehicle is not None and unseen:
        notes.append(f"In vehicle.toml, the valves that the log did not show are as designed: {unseen}.")
    for note in notes:
        say(note)
    r2s = [fit.held_out.models["blr"].r2 for fit in result._channels.values() if fit.held_out is not None]
    poor_fit = any(r2 is not None and r2 < _POOR_R2 for r2 in r2s)
    if poor_fit:
        say(
            "A low R² means that noise swamps single samples, or that the later part fires other valves. "
            "The thrusts pool the whole log, and have error bars of their own."
        )
    scores = score_table(result)
    page = render_page(
        "log",
        name=log_name.encode(errors="replace").decode(),  # a file's name need not be valid Unicode
        result=result,
        rows=rows_sentence(result),
        timing=delay_sentence(result),
        notes=notes,
        groups=_by_status(result),
        valve_table=valve_table(result),
        valves_figure=valves_figure(result),
        score_table=scores,
        poor_fit=poor_fit,
        designed=result._design is not None,
        training_share=TRAINING_SHARE,
        channels=[_channel(result, kind) for kind in result._channels],
        drawn_samples=DRAWN_SAMPLES,
        vehicle=vehicle,
    )
    text = [valve_table(result, narrow), *([scores] if scores.rows else []), f"\n{timing_sentence(result)}"]
    return Report("identification.json", result.to_dict(), text, {"report.html": page, "vehicle.toml": vehicle})


def _by_status(result: Identification) -> list[dict[str, Any]]:
    return [
        {"status": status, "colour": shade, "valves": valves}
        for status, shade in STATUS_COLOURS.items()
        if (valves := [valve.valve for valve in result.valves if valve.status == status])
    ]


def _channel(result: Identification, kind: str) -> dict[str, Any]:
    fit = result._channels[kind]
    return {
        "kind": kind,
        "fit": fit,
        "held_out": fit.held_out,
        "fit_figure": None if fit.held_out is None else fit_figure(kind, fit.held_out),
        "residuals_figure": residuals_figure(result, kind),
        "over_time_figure": over_time_figure(result, kind),
    }
