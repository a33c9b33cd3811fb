"""The [fit] table of a model file."""

from typing import Literal

from simid.base.settings import Settings


class FitSettings(Settings):
    """How a model is fitted to recordings."""

    hold: Literal["zero", "linear"] = "linear"
    x0: Literal["estimate", "first-sample", "zero"] = "estimate"
