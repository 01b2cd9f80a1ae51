"""The settings of a task, of a swarm, of the reward and of velocity actions."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from bandit_gym._config.numbers import NonNegative, Number, Positive, Vector
from bandit_gym._io.validation import Section, Whole

_MAX_WAYPOINTS = 1000
FARTHEST = 1000  # m from the host's centre, for any goal


class Start(Section):
    """Where episodes begin. What is not set follows the task."""

    docked: bool | None = None  # whether on the dock, which lets the drone go; then no other key applies
    centre: Vector | None = None  # m
    distance: tuple[NonNegative, NonNegative] | None = None  # m from the centre, uniform between the two
    cone: Annotated[Number, Field(ge=0, le=math.pi)] | None = (
        None  # rad from the dock's axis, uniform over those directions
    )
    speed: Annotated[Number, Field(ge=0, le=100)] | None = None  # m/s, the standard deviation on each axis
    rate: Annotated[Number, Field(ge=0, le=10)] | None = None  # rad/s, the same
    pointing: Annotated[Number, Field(ge=0, le=math.pi)] | None = None  # rad that the camera may be off the host

    @field_validator("distance", mode="before")
    @classmethod
    def _from_one(cls, distance: Any) -> Any:
        return (distance, distance) if isinstance(distance, int | float) else distance

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.distance and self.distance[0] > self.distance[1]:
            raise ValueError(f"distance is [nearest, farthest], not {list(self.distance)}")
        if self.docked and (others := self.model_dump(exclude_none=True, exclude={"docked"})):
            raise ValueError(f"a docked start takes no {' or '.join(others)}")
        return self


class TaskSettings(Section):
    """The settings of the mission. What is not set follows the task."""

    range: Annotated[Number, Field(gt=0, le=10_000)] | None = None  # m; a drone farther from the host is lost
    time_limit: Positive | None = None  # s
    waypoints: Annotated[tuple[Vector, ...], Field(min_length=1, max_length=_MAX_WAYPOINTS)] | None = None  # m
    distance: Annotated[Number, Field(gt=0, le=FARTHEST)] | None = None  # m: standoff, or imaging
    tolerance: Positive = 0.25  # m
    pointing_tolerance: Annotated[Number, Field(gt=0, le=math.pi)] = math.radians(15)  # rad
    dwell: NonNegative | None = None  # s within the tolerances that count as a visit, or as on station
    settling_time: NonNegative | None = None  # s before a drone that is to stay must be within them
    start: Start | None = None


class Swarm(Section):
    """The settings of the swarm missions."""

    drones: Annotated[Whole, Field(ge=1, le=4096)] = 6
    neighbours: Annotated[Whole, Field(ge=1, le=32)] = 4  # how many of the nearest each drone observes
    target: Vector = (0.0, 100.0, 0.0)  # m
    spacing: NonNegative = 1.0  # m that drones on station keep between them

    @field_validator("target")
    @classmethod
    def _is_in_reach(cls, target: Vector) -> Vector:
        if not 2 <= math.hypot(*target) <= FARTHEST:
            raise ValueError(f"must be 2 to {FARTHEST:,} m from the host")
        return target


class Reward(Section):
    """The weights of the score, and the shaping on top of it."""

    success: Number = 10.0
    failure: Number = -10.0
    waypoint: Number = 25.0  # for each waypoint or station on the way
    firing: Number = -0.01  # for each valve commanded open for a step
    second: Number = -0.05
    shaping: bool = True
    progress: Number | None = None  # for each metre toward the goal, as the whole shaping; 10 with velocity actions
    shaping_discount: Annotated[Number, Field(gt=0, le=1)] = 1.0


RuleSetting = Literal[
    "eagerness", "deadband", "camera_rate", "pointing_weight", "pointing_limit", "roll_weight", "roll_rate"
]


class Guidance(Section):
    """The valve rule, by which `action_type="velocity"` flies a change of velocity."""

    # A valve fires if it pushes within arccos(1 / eagerness) of a large change. By default 1.8, and 2.6 while pointing.
    eagerness: Positive | None = None
    deadband: Positive = 1.6  # impulse bits
    doubt: NonNegative = 3.0  # more deadband, in the navigator's σ of velocity
    point: bool | None = None  # whether to keep the camera on the host; by default if a navigator or the task needs it
    camera_rate: NonNegative = 0.15  # rad/s for each radian between camera and host
    pointing_weight: NonNegative = 80.0  # s/rad: the worth of an error in that rate
    pointing_limit: Positive = 10.0  # the most that it counts, beside `eagerness`
    roll_weight: NonNegative = 10.0  # s/rad, about the camera's axis
    roll_rate: NonNegative = 0.2  # rad/s, while a valve has under half its thrust
    varied: tuple[RuleSetting, ...] = ()  # each adds a number a to the action, and is then multiplied by 4^a

    @field_validator("varied")
    @classmethod
    def _are_distinct(cls, varied: tuple[str, ...]) -> tuple[str, ...]:
        if len(set(varied)) < len(varied):
            raise ValueError("names a setting twice")
        return varied
