"""Processor profiles. The built-in ones are round figures for a class of machine, not products."""

from typing import Annotated

from pydantic import Field

from simid.base import limits
from simid.base.settings import Integer, Number, Settings

MOST_JITTER = 10  # times a task's own time; beyond it, the operation counts would say nothing

Workers = Annotated[Integer, Field(ge=1, le=limits.WORKERS)]
Speed = Annotated[Number, Field(ge=1)]
Gain = Annotated[Number, Field(ge=1)]
Bytes = Annotated[Number, Field(ge=1)]
Seconds = Annotated[Number, Field(ge=0, le=3600)]
Jitter = Annotated[Number, Field(ge=0, le=MOST_JITTER)]


class Profile(Settings):
    """What a processor takes to run a task.

    `speed` is one worker's sustained rate of scalar floating-point operations per second, and
    `simd` how many times faster it runs long loops. `overhead` is paid each time that a worker is
    handed work, and `stage_overheads` by every task of the stages named. Each task takes longer
    by a random share of its time, exponentially distributed with mean `jitter`. `memory` is the
    bytes that an estimator may use, if a budget is to check that.
    """

    name: str = "custom"
    assumptions: str = ""
    workers: Workers = 1
    speed: Speed
    simd: Gain = 1.0
    overhead: Seconds = 0.0
    stage_overheads: dict[str, Seconds] = {}
    jitter: Jitter = 0.0
    memory: Bytes | None = None


PROFILES = {
    profile.name: profile
    for profile in (
        Profile(
            name="1970s",
            assumptions="Three processors that share a memory, as in Seyler's Figure 2. A "
            "floating-point operation takes 4 µs with its operands. There is no cache and no "
            "vector unit, so times hardly vary. Dispatch takes 50 operations' time.",
            workers=3,
            speed=0.25e6,
            overhead=200e-6,
            jitter=0.01,
        ),
        Profile(
            name="1990s",
            assumptions="Two 25 MHz processors with floating-point units, at 5 clock cycles an "
            "operation and with no vector unit. A real-time kernel dispatches in 1,000 cycles.",
            workers=2,
            speed=5e6,
            overhead=40e-6,
            jitter=0.03,
        ),
        Profile(
            name="microcontroller",
            assumptions="One 400 MHz core with a double-precision unit, at 8 clock cycles an "
            "operation and with no vector unit. A real-time kernel dispatches in 2,000 cycles.",
            workers=1,
            speed=50e6,
            overhead=5e-6,
            jitter=0.03,
        ),
        Profile(
            name="embedded",
            assumptions="Four 1.5 GHz application cores, at 3 clock cycles a scalar operation. "
            "128-bit fused multiply-add makes long loops 4 times faster. Waking a core takes "
            "5 µs, and shared caches add 5% on average.",
            workers=4,
            speed=500e6,
            simd=4.0,
            overhead=5e-6,
            jitter=0.05,
        ),
    )
}
