"""The online identifier's settings."""

from typing import Annotated, Literal

from pydantic import Field

from simid.base.settings import Integer, NonNegative, Number, Positive, Settings


class OnlineSettings(Settings):
    """`uncertainty` and `drift` (per √s) are fractions of each parameter's scale."""

    window: Positive = 3.0
    iterations: Annotated[Integer, Field(ge=1, le=100)] = 4
    hold: Literal["zero", "linear"] = "zero"
    form: Literal["output-error", "predictor"] = "output-error"
    process_noise: dict[str, NonNegative] = {}
    uncertainty: Annotated[Number, Field(ge=1e-12, le=1e12)] = 0.5
    drift: Annotated[NonNegative, Field(le=1e12)] = 0.002
    excitation: Annotated[NonNegative, Field(le=1e12)] = 4.0
    change: Annotated[Positive, Field(gt=1)] = 4.0
