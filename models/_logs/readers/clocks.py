"""The column of times in each table of a run. Where a bag has two clocks, each is checked against the other."""

from collections.abc import Mapping, Sequence

import numpy as np

from bandit_gym._io.errors import InputError

from ..motion_log import Floats
from .table import LogTable
from .units import SECONDS

_OTHER_EPOCH = 1.0  # s; no message is on its way for longer
_NOTABLE = 0.1  # s, of an offset or a drift between clocks
_OTHER_PACE = 0.01  # the relative drift at which a thrust is wrong by 2%


def choose_clocks(files: Sequence[Sequence[LogTable]], names: Sequence[str], notes: list[str]) -> dict[LogTable, int]:
    """The place of the times in the tables of each file. A table that has none of the `names` keeps its own clock."""
    tables = [table for file in files for table in file]
    places = {table: _named_clock(table, names, tables) for table in tables}
    received = {table: table.find(name) for table in tables if (name := table.conventions.receive_time)}
    if not names and any(places[table] == received.get(table, places[table]) for table in tables):
        places |= received  # PX4's clock is the default only if every topic has it
    for table in received:
        if names and not any(map(table.has, names)):
            notes.append(f"{table.title} has no {names[0]}, so its receive time was used.")
        name = table.names[places[table]]
        stamped = places[table] != received[table] and name in table.conventions.clocks
        if stamped and (fault := _fault(_seconds(table, name))):
            notes.append(f"In {table.title}, {name} {fault}, so the bag's receive time was used.")
            places[table] = received[table]
    for file in files:  # two recorders need not agree, so only the topics of one bag are compared
        clocks = {table: table.names[places[table]] for table in file if table in received}
        apart = _offset(clocks)
        if apart > _OTHER_EPOCH:
            notes.append(f"The topics' clocks are {apart:,.1f} s apart, so the bag's receive time was used for all.")
            places |= {table: received[table] for table in clocks}
        elif apart > _NOTABLE:
            notes.append(
                f"Against the bag's receive time, the topics' clocks are {apart:.2f} s apart. "
                "Unless one topic takes that much longer to arrive, the delay is wrong by as much."
            )
    for table in received:
        notes += _drift_notes(table, table.names[places[table]])
    return places


def _offset(clocks: Mapping[LogTable, str]) -> float:
    """How far apart these topics' clocks are, in s, at the same receive times."""
    received = {
        table: _seconds(table, table.conventions.receive_time or name)
        for table, name in clocks.items()
        if name in table.conventions.clocks
    }
    if len(received) < 2:
        return 0.0
    moments = np.linspace(max(each[0] for each in received.values()), min(each[-1] for each in received.values()))
    lags = [np.interp(moments, time, _lag(table, clocks[table])) for table, time in received.items()]
    return float(np.median(np.ptp(lags, axis=0)))


def _named_clock(table: LogTable, names: Sequence[str], tables: Sequence[LogTable]) -> int:
    """Tables may call their time by different names, and each takes the one that it has."""
    own = list(dict.fromkeys(table.find(name) for name in names if table.has(name)))
    if len(own) > 1 and not table.conventions.receive_time:
        raise InputError(f"time is one column, not {len(own)}")
    if own:
        return own[0]
    if not names and table.clock is None:
        raise InputError(f"name the column of {table.title} that holds its time; {table.listing()}")
    if table.clock and all(any(other.has(name) for other in tables) for name in names):
        received = table.conventions.receive_time
        return table.find(received if names and received else table.clock)
    return table.find(next((name for name in names if not any(other.has(name) for other in tables)), names[0]))


def _seconds(table: LogTable, name: str) -> Floats:
    return table.conventions.clocks[name] * SECONDS[table.units[table.find(name)]]


def _lag(table: LogTable, name: str) -> Floats:
    """How long after its stamp each message was received."""
    return _seconds(table, table.conventions.receive_time or name) - _seconds(table, name)


def _fault(stamps: Floats) -> str | None:
    """Why these stamps are no clock. A simulation's first stamp may well be zero."""
    if (stamps[1:] == 0).any():
        return "is zero in some messages" if stamps.any() else "is zero"
    if len(stamps) > 1 and np.mean(np.diff(stamps) == 0) > 0.5:
        return "is frozen"
    return None


def _drift_notes(table: LogTable, used: str) -> list[str]:
    """Say if the stamps and the receive time part ways. Nothing in the bag tells which of them is right."""
    received = table.conventions.receive_time or used
    stamp = used if used != received else next((name for name in table.conventions.clocks if name != received), None)
    if stamp is None or stamp not in table.conventions.clocks or _fault(_seconds(table, stamp)):
        return []
    lag = _lag(table, stamp)
    few = len(lag) // 10 + 1
    drift = float(np.median(lag[-few:]) - np.median(lag[:few]))
    time = _seconds(table, received)
    span = float(np.median(time[-few:]) - np.median(time[:few]))
    if abs(drift) < _NOTABLE or (used == received and abs(drift) < _OTHER_PACE * span):
        return []
    taken, other = ("the receive time", stamp) if used == received else (stamp, received)
    return [
        f"In {table.title}, {stamp} {'loses' if drift > 0 else 'gains'} {abs(drift):,.2f} s against the receive time "
        f"in {span:,.1f} s. The log was read by {taken}; if the other clock is the true one, pass --time {other}."
    ]
