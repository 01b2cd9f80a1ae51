"""A config's physics as one record, which is how compiled code reads it."""

from bandit_gym._compute.records import Record
from bandit_gym._physics.coasting import Surroundings
from bandit_gym._physics.host import HostShape, host_shape
from bandit_gym._physics.vehicle import VehicleDesign, vehicle_design
from bandit_gym.config import Config


class Parameters(Record):
    vehicle: VehicleDesign
    host: HostShape
    surroundings: Surroundings
    # The config's `errors`.
    calibration: float
    jitter: float
    misalignment: float
    inertia_error: float
    thrust_decay: float
    droop: float


def parameters_of(config: Config) -> Parameters:
    errors = config.errors
    return Parameters(
        vehicle=vehicle_design(config),
        host=host_shape(config),
        surroundings=Surroundings.of(config),
        calibration=errors.calibration,
        jitter=errors.jitter,
        misalignment=errors.misalignment,
        inertia_error=errors.inertia,
        thrust_decay=errors.thrust_decay,
        droop=errors.droop,
    )
