"""The codes that the stages of a step pass to each other."""

from enum import IntEnum


class Outcome(IntEnum):
    """These are the ways in which an episode ends. `info["outcome"]` is the name in lower case, or else the number."""

    RUNNING = 0
    DOCKED = 1
    MISSED = 2
    COLLIDED = 3
    LOST = 4
    OUT_OF_FUEL = 5
    TIMEOUT = 6
    HELD = 7  # time ran out on a drone that was to stay, and did
    STRAYED = 8  # it did not
    INCOMPLETE = 9  # it docked without having visited every waypoint
    ON_STATION = 10
    ABORTED = 11  # another drone of the swarm failed
    SUCCEEDED = 12  # by a task's own rule
    FAILED = 13
    OUT_OF_POWER = 14


OUTCOME_NAMES = tuple(outcome.name.lower() for outcome in Outcome)
SUCCESSES = frozenset({Outcome.DOCKED.value, Outcome.HELD.value, Outcome.ON_STATION.value, Outcome.SUCCEEDED.value})
UNSAFE = frozenset({Outcome.MISSED.value, Outcome.COLLIDED.value, Outcome.LOST.value})
TRUNCATIONS = frozenset({Outcome.TIMEOUT.value, Outcome.HELD.value})


class Mode(IntEnum):
    """Whether the plant moves a drone."""

    FLYING = 0
    STOWED = 1  # in the host or on its dock, while the clock runs on
    FROZEN = 2  # its episode ended part-way through a decision


class GoalKind(IntEnum):
    """What the drone is to do at its goal."""

    DOCK = 0
    WAYPOINT = 1
    STANDOFF = 2
