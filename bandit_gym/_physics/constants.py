"""The fixed facts of the world, in SI units."""

from enum import IntEnum

STEPS_PER_SECOND = 10
STEP = 1 / STEPS_PER_SECOND  # a valve is open or shut for this long
VALVES = 8
EARTH_MU = 3.986004418e14
EARTH_RADIUS = 6.378e6
STANDARD_GRAVITY = 9.80665

DRONE_RADIUS = 0.10
HOST_RADIUS = 0.25
TIP_HEIGHT = 0.35  # the docking rod runs along the Hill frame's +z, up to here
DOCK_HEIGHT = TIP_HEIGHT + DRONE_RADIUS  # where the centre of a docked drone sits
CAMERA_AXIS_B = (0.0, 0.0, -1.0)
CAMERA_HALF_ANGLE_DEG = 30.0

# The capture envelope that Scarritt and Swartwout measured on an air-bearing table.
CAPTURE_OFFSET = 0.03
CAPTURE_ANGLE_DEG = 75.0
CAPTURE_MIN_SPEED = 0.005
CAPTURE_MAX_SPEED = 1.0

MAX_RATE = 1000.0  # rad/s; the integrator is accurate up to here, and a faster drone is lost
MAX_ENVS = 2**20
MAX_SEED = 2**64 - 1


class Outcome(IntEnum):
    """How an episode ended. `info["outcome"]` is the name in lower case."""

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


OUTCOME_NAMES = tuple(outcome.name.lower() for outcome in Outcome)
SUCCESSES = frozenset({Outcome.DOCKED.value, Outcome.HELD.value, Outcome.ON_STATION.value})
TRUNCATIONS = frozenset({Outcome.TIMEOUT.value, Outcome.HELD.value})


class Mode(IntEnum):
    """Whether the plant moves a drone."""

    FLYING = 0
    STOWED = 1  # in the host, while its swarm's clock runs on
    FROZEN = 2  # its episode ended part-way through a decision


class GoalKind(IntEnum):
    """What the drone is to do at its goal."""

    DOCK = 0
    WAYPOINT = 1
    STANDOFF = 2
