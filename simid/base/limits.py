"""Sizes beyond which simid refuses at once, rather than run out of memory or time."""

from simid.base.errors import InputError

STATES = 100
SIGNALS = 100
PARAMETERS = 2_000
SAMPLES = 20_000_000
ARRAY_ENTRIES = 250_000_000
FLIGHT_STEPS = 2_000_000
FAULTS = 1_000
TRIALS = 1_000_000
WORKERS = 1_024
TOML_BYTES = 5_000_000
LOG_BYTES = 2_000_000_000
EXPRESSION_DEPTH = 100
EXPRESSION_LENGTH = 20_000
MODEL_OPERATIONS = 500_000
MODEL_DERIVATIVES = 5_000_000


def check(what: str, count: float, limit: int, remedy: str) -> None:
    """Refuse `count` of `what` when it is above `limit`."""
    if count > limit:
        shown = f"{count:,.0f}" if count < 1e15 else "too many"
        raise InputError(f"{what}: {shown}, and the limit is {limit:,}; {remedy}")
