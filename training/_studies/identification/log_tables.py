"""What a log says of its valves, as text for the terminal and the report."""

import math
from collections.abc import Sequence

from ....models._logs.estimation.valve_estimates import ValveEstimate
from ....models._logs.identification import Identification
from ..._reports.tables import TextTable

MODEL_NAMES = {"blr": "BLR", "gp": "GP", "blr_on_gp_subset": "BLR, subset"}
UNITS = {"translation": "m/s²", "rotation": "rad/s²"}


def thrust_unit(result: Identification) -> tuple[str, float]:
    """The unit that suits these valves, and its factor from newtons."""
    largest = max(valve.thrust_n or valve.group_thrust_n or 0.0 for valve in result.valves)
    return ("mN", 1000.0) if 0 < largest < 0.1 else ("N", 1.0)


def valve_table(result: Identification, narrow: bool = False) -> TextTable:
    """Columns that the log has nothing for are left out. A `narrow` table suits 80 characters."""
    unit, factor = thrust_unit(result)
    valves = result.valves
    columns = {
        "valve": [str(valve.valve) for valve in valves],
        "status": [_status(valve) for valve in valves],
        f"thrust, {unit}": [_measured(valve.thrust_n, valve.thrust_sd_n, factor) for valve in valves],
        "relative, %": [_measured(valve.relative_thrust, valve.relative_thrust_sd, 100) for valve in valves],
        f"group's net, {unit}": [_measured(valve.group_thrust_n, valve.group_thrust_sd_n, factor) for valve in valves],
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
    for kind, fit in result._channels.items():
        if fit.held_out is not None:
            for name, model in fit.held_out.models.items():
                rows.append(
                    [
                        kind,
                        MODEL_NAMES[name],
                        f"±{fit.held_out.half_width_s:.2f} s",
                        "-" if model.r2 is None else f"{model.r2:.3f}",
                        f"{model.rmse:.3g} {UNITS[kind]}",
                        f"{model.coverage:.0%}",
                        f"{model.training_samples:,}",
                    ]
                )
    header = ["held out", "model", "width", "R²", "RMSE", "in 95%", "samples"]
    caption = (
        "Each model is fitted on the listed number of samples from the earlier part of the log, "
        "and scored on the later part. "
        "R² rises with the width that the motion is differenced over, so compare it only at equal widths."
    )
    if any(row[1] == MODEL_NAMES["blr_on_gp_subset"] for row in rows):
        caption += " The subset is the one that the GP learns from."
    return TextTable(header, rows, caption)


def timing_sentence(result: Identification) -> str:
    widths = ", and ".join(
        f"{kind} from the {fit.source} over ±{fit.half_width_s:.2f} s" for kind, fit in result._channels.items()
    )
    return f"{delay_sentence(result)} The estimates take {widths}. {rows_sentence(result)}"


def delay_sentence(result: Identification) -> str:
    """With the tracked point, unless that was given as the centre of mass."""
    sentence = f"Valve delay {result.delay_s:z.3f}{f' ± {result.delay_sd_s:.3f}' if result.delay_sd_s else ''} s."
    point, sd = result.tracked_point_m or [], max(result.tracked_point_sd_m or [0.0])
    if any(point):
        where = _vector([1000 * part for part in point], 1) + (f" ± {1000 * sd:.1f}" if sd else "")
        sentence += f" The tracked point is {where} mm from the centre of mass."
    return sentence


def rows_sentence(result: Identification) -> str:
    gaps = "1 gap" if result.gaps == 1 else f"{result.gaps:,} gaps"
    return f"{result.rows:,} rows about {result.step_s:.3g} s apart, {result.dropped_rows:,} dropped, {gaps}."


def _status(valve: ValveEstimate) -> str:
    return valve.status + (f" from {', '.join(map(str, valve.fires_with))}" if valve.fires_with else "")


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
