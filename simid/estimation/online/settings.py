"""The online identifier's settings."""

from typing import Annotated, Literal

from pydantic import Field

from simid.base.settings import Integer, NonNegative, Number, Positive, Settings

Hold = Literal["zero", "linear"]


class OnlineSettings(Settings):
    """`uncertainty` and `drift` (per √s) are fractions of each parameter's scale.

    What is None is left to the identifier.
    """

    window: Positive | None = None
    iterations: Annotated[Integer, Field(ge=1, le=100)] = 4
    hold: Hold | tuple[Hold, ...] | None = None
    form: Literal["output-error", "predictor"] | None = None
    process_noise: dict[str, NonNegative] = {}
    uncertainty: Annotated[Number, Field(ge=1e-12, le=1e12)] = 0.5
    drift: Annotated[NonNegative, Field(le=1e12)] = 0.002
    excitation: Annotated[NonNegative, Field(le=1e12)] = 4.0
    change: Annotated[Positive, Field(gt=1)] = 4.0
