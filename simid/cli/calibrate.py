"""simid calibrate."""

from typing import Annotated

import typer

from simid.cli import options


def calibrate(
    repeats: Annotated[
        int, typer.Option(min=1, max=100, metavar="N", help="How often to time each workload.")
    ] = 5,
    out: options.Out = None,
) -> None:
    """Measure this machine and write its processor profile."""
    folder = options.result_folder(out, "calibrate", "host")

    from simid.report import terminal
    from simid.studies import calibration

    terminal.say("Timing random models; keep the machine otherwise idle.")
    options.deliver(calibration.calibrate(repeats=repeats), folder)
