"""What each drone believes about itself, which is all that an observation may show."""

from typing import Annotated

from bandit_gym._compute.blocks import Block
from bandit_gym._compute.records import Floats
from bandit_gym._physics.dynamics import STATE_SIZE


class BeliefBlock(Block):
    state: Annotated[Floats, STATE_SIZE]
    gains: Annotated[Floats, "valves"]  # as `shown_health` gives them
    position_sd: Floats  # m
    velocity_sd: Floats  # m/s
    fix_age: Floats  # s since the camera last saw the host
    propellant: Floats  # the share of a full tank
