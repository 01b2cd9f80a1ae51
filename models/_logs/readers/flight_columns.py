"""The columns of our own flight log that its writer and its reader share."""

LOG_VERSION = 1

TIME_COLUMN = "time_s"
VERSION_COLUMN = "log_version"
GYRO_COLUMNS = ("gyro_x", "gyro_y", "gyro_z")
ACCELEROMETER_COLUMNS = ("accel_x", "accel_y", "accel_z")


def valve_columns(count: int) -> tuple[str, ...]:
    return tuple(f"valve_{valve}" for valve in range(count))
