"""What a log says of its valves, as a report: the JSON, tables, a page, and a config for the simulator."""

import math
from collections.abc import Sequence
from typing import Any

from bandit_gym._config.files import config_to_toml
from bandit_gym._io.errors import InputError, listed

from ....models._logs.estimation.held_out import TRAINING_SHARE
from ....models._logs.estimation.valve_estimates import VERDICTS, ValveEstimate
from ....models._logs.identification import Identification
from ..._reports.output import say
from ..._reports.pages import render_page
from ..._reports.report import Report
from ..._reports.tables import TextTable
from . import log_figures as figures

_POOR_R2 = 0.2  # below it, the page says what a low score means


def identification_report(result: Identification, log_name: str, narrow: bool) -> Report:
    """Report on a log, with a vehicle.toml where the log allows it. The notes go to stderr at once."""
    vehicle, notes = None, list(result.notes)
    try:
        vehicle = config_to_toml(result.vehicle_config())
    except InputError as error:
        if result.inertia is not None:  # given or from a design, so the user expects a vehicle
            notes.append(f"No vehicle.toml: {error}.")
    unseen = listed(valve.valve for valve in result.valves if valve.status not in VERDICTS)
    if vehicle is not None and unseen:
        assumed = "like the others" if result._design is None else "as designed"
        notes.append(f"In vehicle.toml, the valves that the log did not show well are {assumed}: {unseen}.")
    if (flight := result.calibration_flight()) is not None:
        notes.append(
            f"To settle valve{'s' * (',' in unseen)} {unseen}, fly the {flight.iloc[-1, 0]:.0f} s of commands in "
            "calibration.csv from rest, with room around the vehicle, and identify that log."
        )
    for note in notes:
        say(note)
    r2s = [fit.held_out.models["blr"].r2 for fit in result._fit.channels.values() if fit.held_out is not None]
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
        score_table=scores,
        poor_fit=poor_fit,
        designed=result._design is not None,
        training_share=TRAINING_SHARE,
        channels=result._fit.channels,
        figures=figures,
        vehicle=vehicle,
    )
    text = [valve_table(result, narrow), *([scores] if scores.rows else []), f"\n{timing_sentence(result)}"]
    commands = None if flight is None else flight.to_csv(index=False, lineterminator="\n")
    files = {"report.html": page, "vehicle.toml": vehicle, "calibration.csv": commands}
    return Report("identification.json", result.to_dict(), text, files)


def _by_status(result: Identification) -> list[dict[str, Any]]:
    return [
        {"status": status, "colour": shade, "valves": valves}
        for status, shade in figures.STATUS_COLOURS.items()
        if (valves := [valve.valve for valve in result.valves if valve.status == status])
    ]


def valve_table(result: Identification, narrow: bool = False) -> TextTable:
    """Columns that the log has nothing for are left out. A `narrow` table suits 80 characters."""
    unit, factor = figures.thrust_unit(result)
    valves = result.valves
    columns = {
        "valve": [str(valve.valve) for valve in valves],
        "status": [_status(valve) for valve in valves],
        f"thrust, {unit}": [_measured(valve.thrust_n, valve.thrust_sd_n, factor) for valve in valves],
        "relative, %": [_measured(valve.relative_thrust, valve.relative_thrust_sd, 100) for valve in valves],
        f"group's net, {unit}": [_measured(valve.group_thrust_n, valve.group_thrust_sd_n, factor) for valve in valves],
        "leak, %": [_measured(valve.leak, valve.leak_sd, 100) for valve in valves],
        "direction": [_direction(valve) for valve in valves],
        "angular effect, rad/s²": [_turn(valve) for valve in valves],
        "open, s": [f"{valve.open_s:,.1f}" for valve in valves],
    }
    columns = {title: cells for title, cells in columns.items() if any(cells)}
    if narrow:
        spare = {"open, s", "relative, %"} if f"thrust, {unit}" in columns else {"open, s"}
        columns = {title: cells for title, cells in columns.items() if title not in spare}
        for title in columns.keys() & {"direction", "angular effect, rad/s²"}:
            columns[title] = [cell.partition(" ±")[0] for cell in columns[title]]
    rows = [[cell or "-" for cell in row] for row in zip(*columns.values(), strict=True)]
    caption = (
        "± is one σ; the report gives the vectors' σ too."
        if narrow
        else "± is one σ; for a vector, it is the largest component σ."
    )
    caption += " Vectors are in the body frame, and the direction is that of the force on the vehicle."
    if "relative, %" in columns:
        caption += " Relative thrust is against the nominal or designed one, or else the median valve."
    return TextTable(list(columns), rows, caption)


def score_table(result: Identification) -> TextTable:
    rows = []
    for kind, fit in result._fit.channels.items():
        if fit.held_out is not None:
            width = f"±{fit.held_out.half_width_s:.2f} s"
            for name, model in fit.held_out.models.items():
                r2 = "-" if model.r2 is None else f"{model.r2:.3f}"
                scores = [r2, f"{model.rmse:.3g} {figures.UNITS[kind]}", f"{model.coverage:.0%}"]
                rows.append([kind, figures.MODEL_NAMES[name], width, *scores, f"{model.training_samples:,}"])
    header = ["held out", "model", "width", "R²", "RMSE", "in 95%", "samples"]
    caption = (
        "Each model is fitted on the listed number of samples from the earlier part of the log, "
        "and scored on the later part. "
        "R² rises with the width that the motion is differenced over, so compare it only at equal widths."
    )
    if any(row[1] == figures.MODEL_NAMES["blr_on_gp_subset"] for row in rows):
        caption += " The subset is the one that the GP learns from."
    return TextTable(header, rows, caption)


def timing_sentence(result: Identification) -> str:
    widths = ", and ".join(
        f"{kind} from the {fit.source} over ±{fit.half_width_s:.2f} s" for kind, fit in result._fit.channels.items()
    )
    return f"{delay_sentence(result)} The estimates take {widths}. {rows_sentence(result)}"


def delay_sentence(result: Identification) -> str:
    """With the rest of the valves' model, and the tracked point unless that was given as the centre of mass."""

    def number(value: float, sd: float) -> str:
        return f"{value:z.3f}" + f" ± {sd:.3f}" * (sd > 0)

    sentence = f"Valve delay {number(result.delay_s, result.delay_sd_s)} s"
    if result.closing_delay_s != result.delay_s:
        sentence += f" to open and {number(result.closing_delay_s, result.closing_delay_sd_s)} s to shut"
    if result.dead_time_s:
        sentence += f", dead time {number(result.dead_time_s, result.dead_time_sd_s)} s"
    sentence += f", droop {number(result.droop, result.droop_sd)}." if result.droop else "."
    point, sd = result.tracked_point_m or [], max(result.tracked_point_sd_m or [0.0])
    if any(point):
        where = _vector([1000 * part for part in point], 1) + (f" ± {1000 * sd:.1f}" if sd else "")
        sentence += f" The tracked point is {where} mm from the centre of mass."
    return sentence


def rows_sentence(result: Identification) -> str:
    gaps = "1 gap" if result.gaps == 1 else f"{result.gaps:,} gaps"
    return f"{result.rows:,} rows about {result.step_s:.3g} s apart, {result.dropped_rows:,} dropped, {gaps}."


def _status(valve: ValveEstimate) -> str:
    return valve.status + (f" from {listed(valve.fires_with)}" if valve.fires_with else "")


def _decimals(sd: float) -> int:
    """Enough for two digits of σ."""
    return min(max(1 - math.floor(math.log10(sd)), 0), 6) if 0 < sd < math.inf else 3


def _measured(value: float | None, sd: float | None, factor: float) -> str:
    if value is None or sd is None:
        return ""
    decimals = _decimals(factor * sd)
    return f"{factor * value:.{decimals}f} ± {factor * sd:.{decimals}f}"


def _vector(values: Sequence[float], decimals: int) -> str:
    return " ".join(f"{value:+z.{decimals}f}" for value in values)


def _direction(valve: ValveEstimate) -> str:
    return "" if valve.direction is None else f"{_vector(valve.direction, 2)} ± {valve.direction_sd_deg:.0f}°"


def _turn(valve: ValveEstimate) -> str:
    if valve.angular_acceleration is None or valve.angular_acceleration_sd is None:
        return ""
    sd = max(valve.angular_acceleration_sd)
    return f"{_vector(valve.angular_acceleration, _decimals(sd))} ± {sd:.{_decimals(sd)}f}"
