"""The fixed facts of the world, in SI units."""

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
