"""The observation of the raw sensors."""

from collections.abc import Sequence

from bandit_gym._flight.goals import GOAL_TURN
from bandit_gym._flight.layout import FieldLayout, Slot
from bandit_gym._flight.observations import GOAL_FIELDS, HOST_FIELDS, KIND, POSITION_SCALE, RATE_SCALE
from bandit_gym._physics.leds import LEDS_A_PATTERN
from bandit_gym.config import Config

ACCELERATION_SCALE = 0.01  # m/s²


HILL_GOAL_FIELDS = (
    *GOAL_FIELDS[:GOAL_TURN],
    Slot("goal_x", 3, "the body's x axis in the goal's attitude"),
    Slot("goal_z", 3, "its z axis; these five are in the Hill frame"),
)


def readings_layout(config: Config, extras: Sequence[Slot]) -> FieldLayout:
    valves, sensors = config.vehicle.valve_count, config.sensors
    fields = (
        Slot("valves", valves, "as commanded for the last step"),
        Slot("accelerometer", 3, "in the body frame", ACCELERATION_SCALE, "m/s²"),
        Slot("gyro", 3, "in the body frame", RATE_SCALE, "rad/s"),
        Slot("camera_fix", 1, "1 if the camera reports now; if not, its three vectors are zero"),
        Slot("camera_position", 3, "from the host to the drone, in the body frame", POSITION_SCALE, "m"),
        Slot("camera_hill_x", 3, "the Hill frame's x axis, in the body frame"),
        Slot("camera_hill_z", 3, "its z axis"),
        Slot("goal", 3, "the goal's position in the Hill frame", POSITION_SCALE, "m"),
        KIND._replace(low=-1.0),
    )
    leds = LEDS_A_PATTERN * sensors.leds.patterns
    pixels = (
        Slot("led_pixels", 2 * leds, "x and y of each LED in the image, from −1 to 1; zero for one that is not seen"),
        Slot("led_seen", leds, "1 for each LED that is"),
    )
    tracked = [field._replace(name=f"host_{field.name}") for field in fields if field.name.startswith("camera")]
    host = (
        Slot("host_x", 3, "the host's own x axis in the Hill frame, as it reports it"),
        *HOST_FIELDS[1:],
    )
    optional = (
        *pixels * (sensors.camera.preset == "leds"),
        *tracked * (sensors.host_camera is not None),
        *host * config.host._has_attitude,
    )
    return FieldLayout(fields, [*optional, *extras])
