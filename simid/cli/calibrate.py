"""simid calibrate."""

from typing import Annotated

import typer

from simid.cli import options, output


def calibrate(
    repeats: Annotated[
        int, typer.Option(min=1, max=100, metavar="N", help="How often to time each workload.")
    ] = 5,
    out: options.Out = None,
) -> None:
    """Measure this machine and write its processor profile."""
    folder = options.result_folder(out, "calibrate", "host")

    from simid.studies import calibration

    if not output.invocation.get().quiet:
        print("Timing random models; keep the machine otherwise idle.", flush=True)
    options.deliver(calibration.calibrate(repeats=repeats), folder)
