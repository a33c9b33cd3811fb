"""The report on a calibration, with the profile that it found."""

from functools import partial

import numpy as np
from matplotlib.figure import Figure

from simid.files.profiles import profile_text
from simid.report import style
from simid.report.document import Frames, Plot, Report, Table, columns_of
from simid.report.text import percent
from simid.studies.calibration import Calibration, Comparison

_FILE = "host.toml"
_DISTURBED = 0.2  # a median error or a jitter above this share points to a busy machine


def describe(calibration: Calibration) -> Report:
    """The report: the profile, and how well it explains the flights that were timed."""
    profile = calibration.profile
    comparisons = calibration.comparisons
    errors = np.abs([each.error for each in comparisons])
    typical = float(np.median(errors))
    conclusion = [
        f"This machine does {profile.speed / 1e6:,.0f} Mflop/s in simid's scalar code and "
        f"{profile.speed * profile.simd / 1e6:,.0f} Mflop/s in its vector loops, with "
        f"{percent(profile.jitter)} jitter.",
        f"The profile fits {len(errors)} flights of random models within {percent(typical)} at "
        f"the median and {percent(errors.max())} at worst.",
        f"It is {_FILE}, beside the report. Give its path to simid budget --profile, or as profile "
        "in a scenario's [computer] table.",
    ]
    overheads = [(stage, 1e6 * time) for stage, time in profile.stage_overheads.items()]
    warnings = []
    if max(typical, profile.jitter) > _DISTURBED:
        warnings.append("The times scatter widely. Calibrate again when the machine is idle.")
    return Report(
        command="calibrate",
        title="Calibration of this machine",
        conclusion=conclusion,
        sections=[
            Plot("Predicted and measured cycles", partial(_agreement, comparisons)),
            Table(
                "Fixed cost of a task",
                ["Stage", "Overhead (µs)"],
                overheads,
                "Stages that always run together cannot be told apart: only their sum is measured.",
                brief=True,
            ),
        ],
        summary={"profile": profile, "median_error": typical, "worst_error": errors.max()},
        settings={"repeats": calibration.repeats},
        warnings=warnings,
        notes=[profile.assumptions],
        series={name: columns for name, (_, columns) in frames(calibration).items()},
        files={_FILE: profile_text(profile)},
    )


def frames(calibration: Calibration) -> Frames:
    """The measured and the predicted mean cycle of each flight."""
    rows = [each._asdict() for each in calibration.comparisons]
    return {"cycles": (["name", "method"], columns_of(rows))}


def _agreement(comparisons: list[Comparison]) -> Figure:
    figure, (axes,) = style.panels(height=4.0)
    for method in ("cm", "clde"):
        own = [(each.measured_s, each.predicted_s) for each in comparisons if each.method == method]
        colour = style.METHOD_COLOURS[method]
        axes.loglog(*(1e3 * np.array(own).T), "o", color=colour, label=method)
    ends = np.array(axes.get_xlim())
    axes.plot(ends, ends, color=style.TRUTH, label="exact")
    axes.fill_between(ends, 0.7 * ends, 1.3 * ends, color=style.MUTED, alpha=0.2, label="±30%")
    axes.set(xlabel="Measured mean cycle (ms)", ylabel="Predicted mean cycle (ms)")
    style.legend(figure)
    return figure
