"""What a thruster model believes of the valves, and what one must offer."""

import math
from typing import Any, NamedTuple, Protocol

import numpy as np

from bandit_gym._compute.jit import inline
from bandit_gym._compute.records import Floats, Ints
from bandit_gym._compute.vectors import TINY
from bandit_gym._flight.layout import Slot
from bandit_gym._flight.scales import impulse_bit, turn_bit
from bandit_gym.config import Config, Vehicle

SUPPLY_COUNTS = (2, 4)  # the numbers of open valves at which the supply is given
NO_SUPPLY = np.empty((0, 2))
FULL_SUPPLY = (1.0, 1.0)
_SAMPLE_NOISE = 1.0  # of a sample from poses, in valves
_WIDEST_WINDOW = 6


class ThrusterEffects(NamedTuple):
    """This is what the thruster model believes that the valves do. A batch adds a leading axis.

    Attributes:
        mean: A row for each valve: the Δv in m/s and the Δω in rad/s of one firing by itself, in the body frame.
        sd: The standard deviation of each of those numbers.
        supply: The share of its effect that a valve keeps while two are open, and while four are.
    """

    mean: Floats
    sd: Floats
    supply: Floats


class FiringSamples(NamedTuple):
    """One step of the drones that fired. Δv and Δω are in `units_of` the vehicle."""

    envs: Ints
    shares: Floats  # (n, valves): the share of the step for which each valve thrusts
    changes: Floats  # (n, 6): the measured Δv and Δω
    variances: Floats  # (n, 2): of the sensors' noise on each axis of Δv, and of Δω


class OnlineThrusters(Protocol):
    """A thruster model of a batch of N drones, built as `factory(config, N)`. It works in `units_of` the vehicle."""

    mean: Floats  # (N, valves, 6)
    sd: Floats  # (N, valves, 2): on each axis of Δv, and of Δω
    supply: Floats  # (N, 2)
    # The same for the navigator, which learns a thrust scale factor by itself, and so is best given the design's valve
    # wherever that fits.
    assumed: Floats
    assumed_sd: Floats

    def reset(self, envs: Ints) -> None: ...

    def update(self, samples: FiringSamples) -> None: ...

    def state_arrays(self) -> dict[str, Any]:
        """Return all that changes in flight, with a row for each drone."""
        ...


def units_of(vehicle: Vehicle) -> Floats:
    """Return the mean Δv of one firing three times, and then its mean Δω three times."""
    return np.repeat([max(impulse_bit(vehicle), TINY), max(turn_bit(vehicle), TINY)], 3)


def pose_window(config: Config) -> int:
    """Count the steps to either side over which poses are differenced, so that one valve stands out from the noise."""
    camera, (push, turn) = config.sensors.camera, units_of(config.vehicle)[::3] / config.step
    noise = max(sum(camera.position_noise or ()) / push, sum(camera.attitude_noise or ()) / turn)
    seconds = math.sqrt(math.sqrt(6) * noise / _SAMPLE_NOISE)
    return min(max(math.ceil(seconds / max(config.step, camera.period or 0.0)), 1), _WIDEST_WINDOW)


@inline
def crowding(count: Any) -> Any:
    """Return the share of the supply that the other open valves would take, if all shared it equally."""
    return 1.0 - 1.0 / np.maximum(count, 1.0)


@inline
def supply_share(with_two: Any, with_four: Any, count: Any) -> Any:
    """Return what a valve keeps while so many are open: a parabola in the `crowding`, through the two given shares."""
    u = crowding(count)
    two, four = 2.0 * (with_two - 1.0), (with_four - 1.0) / 0.75
    return np.maximum(1.0 + u * (two + 4.0 * (u - 0.5) * (four - two)), 0.0)


def model_fields(vehicle: Vehicle) -> list[Slot]:
    """Return the fields that a learned model appends to an observation."""
    bit, turn = units_of(vehicle)[::3].tolist()
    own = (
        Slot("delta_v", 3, "the learned Δv of one firing", bit, "m/s", gain=2.0),
        Slot("delta_w", 3, "its Δω", turn, "rad/s", gain=2.0),
        Slot("delta_v_sd", 1, "the σ of each part of that Δv", bit, "m/s", low=0.0, gain=2.0),
        Slot("delta_w_sd", 1, "the σ of each part of that Δω", turn, "rad/s", low=0.0, gain=2.0),
    )
    valves = [field._replace(name=f"valve_{k}_{field.name}") for k in range(vehicle.valve_count) for field in own]
    meaning = "the share of its effect that a valve keeps while two are open, and while four are"
    return [*valves, Slot("valve_supply", 2, meaning, low=0.0, high=2.0, centre=1.0)]
