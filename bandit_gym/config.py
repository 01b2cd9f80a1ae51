"""These classes are the tables of a config. All units are SI.

`bandit_gym.load_config` builds a `Config` from a preset's name, a dict or a TOML file.
"""

from bandit_gym._config.config import Config
from bandit_gym._config.limits import Limits
from bandit_gym._config.mission import Guidance, Reward, Start, Swarm, TaskSettings
from bandit_gym._config.navigation import (
    Camera,
    Filters,
    Gyro,
    HostCamera,
    HostTelemetry,
    InitialError,
    Leds,
    SensorNoise,
    Sensors,
)
from bandit_gym._config.resources import Battery, Plume
from bandit_gym._config.thruster_model import ThrusterModel
from bandit_gym._config.vehicle import Thruster, Vehicle
from bandit_gym._config.world import Errors, Fault, Host, Orbit, Randomize, Table, Thermal

__all__ = [
    "Battery",
    "Camera",
    "Config",
    "Errors",
    "Fault",
    "Filters",
    "Guidance",
    "Gyro",
    "Host",
    "HostCamera",
    "HostTelemetry",
    "InitialError",
    "Leds",
    "Limits",
    "Orbit",
    "Plume",
    "Randomize",
    "Reward",
    "SensorNoise",
    "Sensors",
    "Start",
    "Swarm",
    "Table",
    "Task",
    "TaskSettings",
    "Thermal",
    "Thruster",
    "ThrusterModel",
    "Vehicle",
]

Task = TaskSettings  # its first name, which `bandit_gym.tasks.Task` shares
