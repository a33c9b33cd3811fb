"""The [log] table of a model file: where each signal is found in a recording."""

from simid.base.settings import Settings


class LogSettings(Settings):
    """How a recording maps on to the model's signals."""

    time: str | None = None
