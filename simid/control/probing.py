"""Probing on demand: on while it narrows the estimate, and off until that has widened again."""

import math

import numpy as np

from simid.base.arrays import Floats
from simid.estimation.online.interface import Estimate

_ENOUGH = 0.03  # of the scales: standard errors below this need no probing
_PROGRESS = 0.85  # what a spell of probing must bring the errors down to, to be worth another
_STALE = 2.0  # how much they may then widen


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
        # The geometric mean, so that a parameter that nothing can reveal does not hide the others.
        shares = (estimate.stderr / np.maximum(self._scales, np.abs(estimate.theta)))[
            estimate.stderr != 0
        ]
        level = float(np.exp(np.log(shares).mean())) if len(shares) else 0.0
        if estimate.status == "change detected" or (
            not self.on and level > max(_STALE * self._level, _ENOUGH)
        ):
            self._level = math.inf
            self._since = time
            self.on = True
        elif self.on and time - self._since >= self._spell:
            self.on = not (level < _ENOUGH or level > _PROGRESS * self._level)
            self._level = level
            self._since = time
        elif not self.on:
            self._level = min(self._level, level)
        return self.on
