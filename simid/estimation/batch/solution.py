"""One fit to screened manoeuvres, as the review of their marks needs it."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from simid.base.arrays import Floats
from simid.data.recording import Manoeuvre
from simid.data.screening import marks_of
from simid.estimation.batch.descent import Minimum
from simid.estimation.batch.likelihood import Likelihood


class Solution(NamedTuple):
    """A fit to `manoeuvres` without their marked samples, and what it `predicted` for each."""

    manoeuvres: Sequence[Manoeuvre]
    likelihood: Likelihood
    minimum: Minimum
    predicted: Sequence[Floats]

    def residuals(self) -> Floats:
        """Those of all the manoeuvres in a row, with NaN where a sample did not count."""
        parts = [
            np.where(marks_of(each)[:, each.u.shape[1] :], np.nan, each.y - predicted)
            for each, predicted in zip(self.manoeuvres, self.predicted, strict=True)
        ]
        return np.concatenate(parts)
