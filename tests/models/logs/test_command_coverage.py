"""Motion is kept only while the valves are known."""

import numpy as np
import pandas as pd
import pytest

from bandit_gym.models._logs.reading import LogFormat, read_logs

TIME = np.arange(3000) / 50
MOTION = pd.DataFrame({"t": TIME, "x": 1 + TIME, "y": TIME**2, "yaw": TIME / 100})
BURSTS = np.repeat(np.random.default_rng(0).random((120, 2)) < 0.5, 5, axis=0)
STREAM = pd.DataFrame(BURSTS.astype(int), columns=["a", "b"]).assign(t=np.arange(600) / 10)
CHANGES = STREAM[STREAM[["a", "b"]].diff().ne(0).any(axis=1)]


def read(commands, motion=MOTION, **names):
    reading = read_logs(motion, commands, LogFormat(time="t", valves="a,b", pose="x,y,yaw", **names))
    return reading.log, " ".join(reading.notes)


def ending_with(commands, time, state):
    return pd.concat([commands[commands.t < time], pd.DataFrame({"a": [state], "b": [state], "t": [time]})])


@pytest.mark.parametrize("state", [0, 1])
@pytest.mark.parametrize("commands", [STREAM, CHANGES])
def test_motion_after_the_commands_stop_is_left_out(commands, state):
    log, notes = read(ending_with(commands, 45.0, state))
    assert 45 <= log.time[-1] <= 45.51
    assert "The commands stop at 45.0 s" in notes


@pytest.mark.parametrize("state", [0, 1])
def test_no_fit_reaches_into_a_dropout(state):
    log, notes = read(pd.concat([ending_with(STREAM, 20.0, state), STREAM[STREAM.t >= 30]]))
    assert log.covers(np.array([19.9, 20.3, 29.9, 30.1])).tolist() == [True, False, False, True]
    assert "from 20.0 to 30.0 s" in notes


def test_a_log_of_changes_may_coast_but_not_fire_through_a_long_silence():
    for state, kept in ((0, True), (1, False)):
        log, notes = read(pd.concat([ending_with(CHANGES, 10.0, state), CHANGES[CHANGES.t >= 45]]))
        assert log.covers(np.array([30.0]))[0] == kept
        assert "from 10.0 to" in notes


def test_commands_that_are_complete_lose_no_motion():
    idle_between_bursts = STREAM.assign(a=(STREAM.t % 5 < 0.95) * 1, b=0)[STREAM.t % 5 < 1.05]
    one_pulse = pd.DataFrame({"t": [0, 1, 2], "a": [0, 1, 0], "b": 0})
    for commands in (STREAM, CHANGES, idle_between_bursts, one_pulse):
        log, notes = read(commands)
        assert (len(log.time), notes) == (len(TIME), "")


def test_spans_that_hardly_meet_are_named():
    assert "leaves 10.0 s in common; check that they share a clock" in read(STREAM, MOTION[TIME <= 10])[1]
    assert "999 times as long as the other, so check their time units" in read(STREAM.assign(t=STREAM.t * 1000))[1]
