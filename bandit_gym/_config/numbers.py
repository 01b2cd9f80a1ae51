"""The kinds of number that a config holds."""

from typing import Annotated

from pydantic import BeforeValidator, Field

from bandit_gym._io.validation import no_truth_value

SMALLEST = 1e-12  # of a mass, thrust or moment; far smaller ones underflow into NaN

Number = Annotated[float, BeforeValidator(no_truth_value), Field(allow_inf_nan=False, ge=-1e9, le=1e9)]
Positive = Annotated[Number, Field(ge=SMALLEST)]
NonNegative = Annotated[Number, Field(ge=0)]
Fraction = Annotated[Number, Field(ge=0, le=1)]
Vector = tuple[Number, Number, Number]
