"""A calibration from its folder."""

from simid.computer.profiles import Profile
from simid.files.results.saved import Saved
from simid.studies.calibration import Calibration, Comparison


def restore(saved: Saved) -> Calibration:
    """The calibration."""
    rows = saved.frame("cycles")[list(Comparison._fields)].itertuples(index=False)
    return Calibration(
        Profile.parse(saved.summary["profile"]),
        [Comparison(*row) for row in rows],
        saved.summary["settings"]["repeats"],
    )
