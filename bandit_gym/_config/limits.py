"""The limits of a flight on a real vehicle."""

from typing import Annotated, Any

from pydantic import Field, field_validator

from bandit_gym._config.numbers import Number, Positive
from bandit_gym._io.validation import Section

_Box = Annotated[tuple[tuple[Number, Number], ...], Field(min_length=2, max_length=3)]


class Limits(Section):
    """Past one of these limits, a `Controller` brakes on its own estimate, and shuts the valves until it is reset.

    Environments ignore them.

    Attributes:
        fence: Where the centre of mass must stay, in m: a distance from the origin, or the least and the most of x, y
            and perhaps z, as in `[[-1, 2], [-1.5, 1.5]]`. Leave room to brake outside it. The default is the task's
            range.
        speed: The top speed, in m/s. The default is that of full thrust over the task's range.
        spin: The top body rate, in rad/s. The default is that of full torque over a whole turn.
        silence: The greatest age of the last good pose, in s, including its latency. The default is five periods of
            `sensors.camera`, and at least 0.5.
    """

    fence: Positive | _Box | None = None
    speed: Positive | None = None
    spin: Positive | None = None
    silence: Annotated[Positive, Field(le=3600)] | None = None

    @field_validator("fence")
    @classmethod
    def _has_room(cls, fence: Any) -> Any:
        if isinstance(fence, tuple) and any(least >= most for least, most in fence):
            raise ValueError(
                f"must give the least and then the most of each axis, not {[list(each) for each in fence]}"
            )
        return fence
