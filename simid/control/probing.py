"""Probing on demand: on while it narrows the estimate, and off until that has widened again."""

import math

import numpy as np

from simid.base.arrays import Floats
from simid.estimation.online.interface import Estimate

ENOUGH = 0.03  # of the scales: with smaller standard errors the gains would hardly improve
PROGRESS = 0.85  # what a spell of probing must bring the errors down to, to be worth another
STALE = 2.0  # how much they may then widen: well beyond their scatter from cycle to cycle


class Demand:
    """Judges every `spell` seconds. An estimator that states no errors always needs probing."""

    def __init__(self, scales: Floats, spell: float) -> None:
        self._scales = scales
        self._spell = spell
        self._level = math.inf
        self._since = 0.0
        self.on = True

    def update(self, time: float, estimate: Estimate) -> bool:
        """Whether to probe from now on."""
        level = self._relative_error(estimate)
        is_stale = not self.on and level > max(STALE * self._level, ENOUGH)
        if is_stale or estimate.status == "change detected":
            self._level = math.inf
            self._since = time
            self.on = True
        elif not self.on:
            self._level = min(self._level, level)
        elif time - self._since >= self._spell:
            self.on = not (level < ENOUGH or level > PROGRESS * self._level)
            self._level = level
            self._since = time
        return self.on

    def _relative_error(self, estimate: Estimate) -> float:
        """The free parameters' standard errors over their sizes. It is the geometric mean, so that
        a parameter that nothing can reveal does not hide the others."""
        shares = estimate.stderr / np.maximum(self._scales, np.abs(estimate.theta))
        shares = shares[estimate.stderr != 0]
        if not len(shares):
            return 0.0
        return float(np.exp(np.log(shares).mean()))
