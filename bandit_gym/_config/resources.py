"""The battery, and the plume of the valves."""

from typing import Annotated

from pydantic import Field

from bandit_gym._config.numbers import Fraction, NonNegative, Number, Positive
from bandit_gym._io.validation import Section


class Battery(Section):
    """The battery's charge is shown as the observation `charge`, and an empty one ends the episode as `out_of_power`.

    The first paper gives no figures, so all of these are our assumptions. The capacity is far below a real drone's,
    so that a mission of under an hour needs several sorties.

    Attributes:
        capacity: The energy of a full battery, in J.
        avionics: The power that the drone always draws in flight, in W.
        camera: The power of the camera while it navigates, in W.
        imaging: The further power of the camera and its lamp while the drone dwells at a waypoint, in W.
        valve: The power of each valve while it is commanded open, in W.
        reserve: On Service, the share of the capacity below which the goal becomes the dock. With 0, the agent must
            decide by itself when to turn home.
        charging: The power with which Service's dock charges, in W.
        refuelling: The share of the tank that it fills in each second.
    """

    capacity: Positive = 1500.0
    avionics: NonNegative = 1.0
    camera: NonNegative = 0.5
    imaging: NonNegative = 12.0
    valve: NonNegative = 1.0
    reserve: Annotated[Fraction, Field(lt=1)] = 0.4
    charging: Positive = 15.0
    refuelling: Annotated[Positive, Field(le=1)] = 0.01


class Plume(Section):
    """With this table, the info has the impulse that the valves' gas delivers to the host and to other drones.

    Attributes:
        exponent: The plume's momentum in each direction goes with this power of the cosine from its axis. The default
            is our assumption, and halves the flux at 24°.
        weight: How the allocators weigh the plume on the host. A valve whose whole plume hits it costs 1 + `weight`
            times as much to open. By default the plume is only measured.
    """

    exponent: Annotated[Number, Field(ge=2, le=100)] = 8.0
    weight: NonNegative = 0.0
