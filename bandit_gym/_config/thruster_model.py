"""The config's table of the thruster model, and the table of the models."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from bandit_gym._io.errors import suggest
from bandit_gym._io.validation import Section, Whole

DESIGN, EXACT, REGRESSOR = "design", "exact", "regressor"
# Entry points, so that the core never imports `models`. To add a model, write it there and name it here.
THRUSTER_MODELS = {
    "blr": "bandit_gym.models._thrusters.gaussian:LinearThrusters",
    "gp": "bandit_gym.models._thrusters.gaussian:GaussianProcessThrusters",
    REGRESSOR: "bandit_gym.models._thrusters.regressor:RegressorThrusters",
}


class ThrusterModel(Section):
    """The thruster model says what each valve does. The allocator, the safety filter and the navigator all use it.

    `thruster_model = "gp"` is short for a table with only a `kind`.

    Attributes:
        kind: `"design"` trusts the vehicle's design. `"blr"` learns each valve's effect in flight, and `"gp"` also how
            that changes with the number of open valves. `"exact"` reads the true valves, on the true state only. An
            environment that is given a regressor records `"regressor"`.
        prior: Whether learning starts from the `"design"`, or from `"none"` of it but the mean size of a firing.
        calibration: How often each valve fires by itself at the start of a flight, in place of the agent's commands.
            The default is never with a prior, and otherwise 1 to 12 times, as the accelerometer's noise needs.
            On `"tracker"` it is once with a prior and twice without, for up to six steps each.
            All valves also fire once when an estimate has changed much, unless this is 0.
        observed: Whether the observation types `"guidance"` and `"readings"` show the estimates and their σ, as
            `"estimate"` always does.
    """

    kind: str = DESIGN
    prior: Literal["design", "none"] = DESIGN
    calibration: Annotated[Whole, Field(ge=0, le=1000)] | None = None
    observed: bool = False

    @model_validator(mode="before")
    @classmethod
    def _from_a_name(cls, given: Any) -> Any:
        return {"kind": given} if isinstance(given, str) else given

    @field_validator("kind")
    @classmethod
    def _names_a_model(cls, kind: str) -> str:
        if kind not in (known := [DESIGN, *THRUSTER_MODELS, EXACT]):
            raise ValueError(f"unknown thruster model {kind!r}; {suggest(kind, known)}")
        return kind

    @model_validator(mode="after")
    def _something_learns(self) -> Self:
        if self.kind in (DESIGN, EXACT) and (self.prior != DESIGN or self.calibration):
            raise ValueError(f'"{self.kind}" learns nothing, so it takes no prior or calibration; choose "blr" or "gp"')
        if self.kind == DESIGN and self.observed:
            raise ValueError('"design" has no estimates to observe; choose "blr" or "gp"')
        return self
