"""The settings of a task, of a swarm, of the reward and of the valve rule."""

import math
from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from bandit_gym._config.numbers import NonNegative, Number, Positive, Vector
from bandit_gym._io.validation import Section, Whole

_MAX_WAYPOINTS = 1000
FARTHEST = 1000  # m from the host's centre, for any goal


class Start(Section):
    """This table changes where episodes begin, on any task but a swarm's. A key that is not set follows the task.

    A start that could touch the host is refused.

    Attributes:
        docked: Whether the drone starts on the dock, which releases it at 1 cm/s. It goes with no other key.
        centre: The point around which starts are drawn, in m. On Dock it is the host's centre.
        distance: The distance from that point, in m: one number, or the ends of a uniform range. On Dock it is [1, 2].
        cone: The widest angle from the dock's axis, in rad. On Dock it is π.
        speed: The σ of velocity on each axis, in m/s. It is usually 0.002.
        rate: The σ of the body rate on each axis, in rad/s. It is usually 0.005.
        pointing: The widest angle between the camera and the host, in rad. It is usually 0.1, and the roll is uniform.
    """

    docked: bool | None = None
    centre: Vector | None = None
    distance: tuple[NonNegative, NonNegative] | None = None
    cone: Annotated[Number, Field(ge=0, le=math.pi)] | None = None
    speed: Annotated[Number, Field(ge=0, le=100)] | None = None
    rate: Annotated[Number, Field(ge=0, le=10)] | None = None
    pointing: Annotated[Number, Field(ge=0, le=math.pi)] | None = None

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
    """This table changes the task. A key that is not set follows the task, which ignores those that it does not use.

    Attributes:
        range: The distance from the host at which a drone is lost, in m. The default is 2.5 m more than 1.25 times that
            of the farthest goal or start, and at least 5 m. A swarm has twice that.
        time_limit: The length of an episode, in s.
        waypoints: The points that Sortie and Inspect visit in order, the one that Hold keeps, or those through which
            Track's closed path runs at even intervals, in m in the Hill frame.
        distance: The distance from the host of the default waypoints, of the standoff, of a swarm's station, of the
            centre of Track's path, or of the nearest goal of Pose, in m.
        tolerance: How near the drone must be to a waypoint, standoff or station, in m.
        pointing_tolerance: The widest angle between the camera and the host on Standoff and Inspect, in rad.
        dwell: For how long the drone must stay within the tolerances to make a visit, or at the end of Pose and
            Track, in s.
        settling_time: The time after which Hold and Standoff require the tolerances, in s.
        start: Where episodes begin.
        position_tolerance, attitude_tolerance: How near the drone must be to a pose, in m and rad. The defaults are
            5 cm and 5°.
        travel: The least and the most distance from the start of Pose to its goal, in m.
        path: The path of Track. By default each episode draws one of the two.
        period: The time that Track's goal takes for a lap, in s. The default is 100.
        leniency: A factor on each limit that PreciseDock adds to the host's, for the stages of a curriculum.
    """

    range: Annotated[Number, Field(gt=0, le=10_000)] | None = None
    time_limit: Positive | None = None
    waypoints: Annotated[tuple[Vector, ...], Field(min_length=1, max_length=_MAX_WAYPOINTS)] | None = None
    distance: Annotated[Number, Field(gt=0, le=FARTHEST)] | None = None
    tolerance: Positive = 0.25
    pointing_tolerance: Annotated[Number, Field(gt=0, le=math.pi)] = math.radians(15)
    dwell: NonNegative | None = None
    settling_time: NonNegative | None = None
    start: Start | None = None
    position_tolerance: Positive | None = None
    attitude_tolerance: Annotated[Number, Field(gt=0, le=math.pi)] | None = None
    travel: tuple[NonNegative, Annotated[Number, Field(ge=0, le=FARTHEST)]] | None = None
    path: Literal["circle", "eight"] | None = None
    period: Positive | None = None
    leniency: Annotated[Number, Field(ge=0.5, le=18)] | None = None

    @field_validator("travel")
    @classmethod
    def _ascends(cls, travel: tuple[float, float] | None) -> tuple[float, float] | None:
        if travel and travel[0] > travel[1]:
            raise ValueError(f"is [least, most], not {list(travel)}")
        return travel


class Swarm(Section):
    """These are the settings of a swarm's mission.

    Attributes:
        drones: The number of drones.
        neighbours: How many of the nearest drones each one observes.
        target: The position of the target in the Hill frame, in m, from 2 to 1,000 m away.
        spacing: The distance that drones on station keep between their centres, in m.
    """

    drones: Annotated[Whole, Field(ge=1, le=4096)] = 6
    neighbours: Annotated[Whole, Field(ge=1, le=32)] = 4
    target: Vector = (0.0, 100.0, 0.0)
    spacing: NonNegative = 1.0

    @field_validator("target")
    @classmethod
    def _is_in_reach(cls, target: Vector) -> Vector:
        if not 2 <= math.hypot(*target) <= FARTHEST:
            raise ValueError(f"must be 2 to {FARTHEST:,} m from the host")
        return target


class Reward(Section):
    """These are the weights of the reward.

    Attributes:
        success: The reward for docking, or for a swarm that ends on station.
        failure: The reward for any other termination. A truncation earns neither.
        waypoint: The reward for each waypoint, and for each station of a swarm.
        firing: The reward for each valve that is commanded open for a step.
        second: The reward for each second. Hold and Standoff reverse its sign, and swarms ignore it.
        shaping: Whether to add the shaping γ Φ(after) − Φ(before).
        progress: The reward for each metre toward the goal, which then replaces Φ. With velocity actions the default is
            10.
        shaping_discount: The γ of the shaping.
        cruise_speed: The speed at which Φ wants the drone to fly, in m/s.
        pointing: A factor on the terms of Φ that keep the camera on the host. A navigator needs them to see.
    """

    success: Number = 10.0
    failure: Number = -10.0
    waypoint: Number = 25.0
    firing: Number = -0.01
    second: Number = -0.05
    shaping: bool = True
    progress: Number | None = None
    shaping_discount: Annotated[Number, Field(gt=0, le=1)] = 1.0
    cruise_speed: Positive = 0.025
    pointing: NonNegative = 1.0


RuleSetting = Literal[
    "eagerness", "deadband", "camera_rate", "pointing_weight", "pointing_limit", "roll_weight", "roll_rate"
]


class Guidance(Section):
    """These settings tune the valve rule, which flies the action types `"velocity"` and `"twist"`.

    They are stated for the default vehicle, and are scaled for another.

    Attributes:
        eagerness: A valve fires if it pushes within arccos(1 / eagerness) of a large change of velocity. The default is
            1.8, or 2.6 while the camera is kept on the host.
        deadband: The change of velocity below which firing is worth less, in impulse bits.
        doubt: More deadband, in multiples of the navigator's σ of velocity.
        point: Whether the rule keeps the camera on the host. By default it does if a navigator or the task needs that.
        camera_rate: The body rate that is wanted for each radian between the camera and the host, in rad/s.
        pointing_weight: The worth of an error in that rate, in s/rad.
        pointing_limit: The most that this error counts, on the scale of `eagerness`.
        roll_weight: The worth of a rate about the camera's axis, in s/rad.
        roll_rate: The roll that brings the other valves around while one has under half its thrust, in rad/s.
        varied: The settings that the policy also chooses. Each adds a number a to the action, and is multiplied by 4^a.
        any_task: Whether the spaces are the same on every task, so that one network fits them all. Where the goal has
            no attitude, the observation then has zeros for it, and the rule ignores a twist's turn.
    """

    eagerness: Positive | None = None
    deadband: Positive = 1.6
    doubt: NonNegative = 3.0
    point: bool | None = None
    camera_rate: NonNegative = 0.15
    pointing_weight: NonNegative = 80.0
    pointing_limit: Positive = 10.0
    roll_weight: NonNegative = 10.0
    roll_rate: NonNegative = 0.2
    varied: tuple[RuleSetting, ...] = ()
    any_task: bool = False

    @field_validator("varied")
    @classmethod
    def _are_distinct(cls, varied: tuple[str, ...]) -> tuple[str, ...]:
        if len(set(varied)) < len(varied):
            raise ValueError("names a setting twice")
        return varied
