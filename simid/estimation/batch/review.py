"""The model's verdict on what screening found.

A surface on its stop looks like a clipped sensor, and a short pulse like a wild value: only the
aircraft's response tells them apart. So the fit first does without every suspect sample. An input's
samples come back unless they make the others fit worse, by a likelihood-ratio test. An output's
come back if the model agrees with them, and its residuals show wild values that its own motion hid.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from simid.base.arrays import Bools, Floats
from simid.data.faults import (
    CLIPPED,
    FROZEN,
    OUTLIER,
    WILD,
    is_noisy,
    outliers,
    resolution,
    stretches,
)
from simid.data.recording import Manoeuvre, Marks
from simid.data.screening import marks_of, with_marks
from simid.estimation.batch.descent import Minimum
from simid.estimation.batch.likelihood import Likelihood

_BEND = np.array([1.0, -2.0, 1.0])
_ROUNDS = 3
_LONG_BURST = 15
# Once this share of an output is wild, smaller departures are more likely wild than noise.
_MANY, _SMALL_OUTLIER = 0.005, 3.3
_FINEST = 2e-4  # of an output's range; smaller residuals may be the rounding of a text file
_MOST_SUSPECT = 0.7  # of a manoeuvre; the rest would be too little to judge by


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


def reviewed(
    manoeuvres: Sequence[Manoeuvre], solve: Callable[[Sequence[Manoeuvre]], Solution]
) -> Solution:
    """The solution once every suspicion has been confirmed or dropped."""
    found = solve([_within_reason(each) for each in manoeuvres])
    for j in range(manoeuvres[0].u.shape[1]):
        present = np.unique(np.concatenate([marks_of(each)[:, j] for each in found.manoeuvres]))
        for code in present[present != 0].tolist():
            trial = solve([_unmarked(each, j, code) for each in found.manoeuvres])
            worse = _worsening(found, trial)
            if worse < (-1 if code == WILD else 1):
                found = trial
    for _ in range(_ROUNDS):
        marks = [_by_residuals(found, i) for i in range(len(manoeuvres))]
        changed = any(
            ((new != 0) != (marks_of(old) != 0)).any()
            for old, new in zip(found.manoeuvres, marks, strict=True)
        )
        settled = [with_marks(*each) for each in zip(found.manoeuvres, marks, strict=True)]
        if not changed:
            return found._replace(manoeuvres=settled)
        found = solve(settled)
    return found


def _within_reason(manoeuvre: Manoeuvre) -> Manoeuvre:
    marks = marks_of(manoeuvre)
    for j in np.flatnonzero((marks < 0).mean(axis=0) > _MOST_SUSPECT):
        marks = np.where((marks < 0) & (np.arange(marks.shape[1]) == j), 0, marks)
    if (marks < 0).any(axis=1).mean() > _MOST_SUSPECT:
        marks = np.maximum(marks, 0)
    return with_marks(manoeuvre, marks)


def _unmarked(manoeuvre: Manoeuvre, j: int, code: int) -> Manoeuvre:
    marks = marks_of(manoeuvre).copy()
    marks[marks[:, j] == code, j] = 0
    return with_marks(manoeuvre, marks)


def _worsening(without: Solution, restored: Solution) -> float:
    """The rise in χ² over the samples that both fits use, as a share of what chance could give.

    Chance gives about one for each unknown that `without` could set as it liked, and more if the
    residuals are coloured, by the factor (1 + ρ)/(1 - ρ) for their correlation ρ.
    """
    before, after = without.residuals(), restored.residuals()
    shared = np.isfinite(before + after)
    before, after = np.where(shared, before, 0.0), np.where(shared, after, 0.0)
    variance = without.minimum.point.variance
    rho = np.clip((before[1:] * before[:-1]).sum(axis=0) / shared.sum(axis=0) / variance, 0, 0.999)
    rise = (after**2 - before**2).sum(axis=0) / variance * (1 - rho) / (1 + rho)
    unknowns = np.count_nonzero(without.likelihood.free)
    return float(np.nansum(rise)) / (unknowns + 5 * math.sqrt(2 * unknowns))


def _by_residuals(found: Solution, index: int) -> Marks:
    """A manoeuvre's marks, with no suspicion left among them."""
    manoeuvre, variances = found.manoeuvres[index], found.minimum.point.variance
    marks, errors = marks_of(manoeuvre).copy(), manoeuvre.y - found.predicted[index]
    for own, y, error, noise in zip(
        marks.T[manoeuvre.u.shape[1] :], manoeuvre.y.T, errors.T, variances**0.5, strict=True
    ):
        known = np.isfinite(error)
        if np.isin(own, (CLIPPED, -CLIPPED, FROZEN)).any() and not is_noisy(y[own != WILD]):
            for code in (CLIPPED, -CLIPPED, FROZEN):
                judged = error[(own == code) & known]
                agrees = np.mean(judged**2) < 4 * noise**2 if len(judged) else code < 0
                own[own == code] *= not agrees
        rows = np.flatnonzero(known & ((own == 0) | (own == WILD)))
        wild = own[rows] == WILD
        if noise < 0.5 * np.std(y[rows[~wild]]):  # else the residuals show no more than y did
            own[rows] = WILD * _wild(y[rows], error[rows], wild)
    return np.abs(marks)


def _wild(y: Floats, error: Floats, before: Bools) -> Bools:
    """The wild samples of an output, from its residuals and those that were wild `before`."""
    if len(y) < 4 * _LONG_BURST:
        return before
    departure = error - ndimage.median_filter(error, 2 * _LONG_BURST + 1, mode="mirror")
    rounding = max(resolution(y) / 2, _FINEST * float(np.ptp(y[~before])))
    scatter = max(1.4826 * float(np.median(np.abs(departure))), rounding)
    threshold = _SMALL_OUTLIER if before.mean() > _MANY else OUTLIER
    least = threshold * scatter
    found = before & (np.abs(departure) > _SMALL_OUTLIER * scatter)
    if not (np.abs(departure[~found]) > least).any():
        return found
    # A model's own errors are larger in a manoeuvre, but they do not come as jumps in y.
    candidates = outliers(error, threshold, _LONG_BURST, least=least, most=3 * least)
    for first, stop in stretches(candidates | found):
        outward = np.arange(first, first - 3, -1), np.arange(stop - 1, stop + 2)
        edges = [k for k in outward if 0 <= k[-1] < len(y)]
        sudden = all(abs(error[a] - error[b]) > 0.5 * abs(departure[a]) for a, b, _ in edges)
        in_y = any(abs(_BEND @ y[k]) > 2 * abs(_BEND @ (y[k] - error[k])) for k in edges)
        found[first:stop] |= sudden and in_y
    return found
