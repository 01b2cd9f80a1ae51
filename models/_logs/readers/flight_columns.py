"""The columns of our own flight log that its writer and its reader share."""

LOG_VERSION = 1

TIME_COLUMN = "time_s"
VERSION_COLUMN = "log_version"
STATE_COLUMNS = ("x", "y", "z", "vx", "vy", "vz", "qx", "qy", "qz", "qw", "wx", "wy", "wz")
POSE_COLUMNS = (*STATE_COLUMNS[:3], *STATE_COLUMNS[6:10])
GYRO_COLUMNS = ("gyro_x", "gyro_y", "gyro_z")
ACCELEROMETER_COLUMNS = ("accel_x", "accel_y", "accel_z")

FROM_A_CONTROLLER = "controller"  # the `source` of a real flight, whose raw poses are in a file of their own
POSES_FILE = "poses.csv"


def valve_columns(count: int) -> tuple[str, ...]:
    return tuple(f"valve_{valve}" for valve in range(count))
