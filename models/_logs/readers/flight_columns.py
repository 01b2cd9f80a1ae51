"""The columns of our own flight log that its writer and its reader share."""

from bandit_gym.config import Vehicle

LOG_VERSION = 1

TIME_COLUMN = "time_s"
VERSION_COLUMN = "log_version"
GYRO_COLUMNS = ("gyro_x", "gyro_y", "gyro_z")
VALVE_COLUMNS = tuple(f"valve_{valve}" for valve in range(Vehicle().valve_count))
ACCELEROMETER_COLUMNS = ("accel_x", "accel_y", "accel_z")
