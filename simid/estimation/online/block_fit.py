"""Fit one block of samples: an iterated Kalman update, which is Gauss-Newton under a prior."""

import math
from typing import NamedTuple

from simid.base.arrays import Floats
from simid.base.errors import InputError
from simid.base.jit import direct
from simid.estimation.online import belief, conflict
from simid.estimation.online.cost import Fit
from simid.estimation.online.innovations import linearise, predict
from simid.estimation.online.memory import Memory, Tuning
from simid.estimation.online.unknowns import Layout, free_parameters, lanes
from simid.model.model import Model
from simid.model.system import System
from simid.sensitivity.forced.engine import ForcedEngine
from simid.sensitivity.forced.problem import Forced
from simid.sensitivity.forced.work import Pass

_predict = direct(predict)
_linearise = direct(linearise)
_solve_for_step = direct(belief.solve_for_step)
_examine = direct(conflict.examine)
_absorb = direct(belief.absorb)
_RAMP_SHOWS = 0.6  # s: in a shorter block the unknowns count as constant


class Block(NamedTuple):
    """So many of the `rows` from `first` on, the predictor's gains, and each residual's weight."""

    rows: Floats
    first: int
    samples: int
    gains: Floats
    weight: float
    excited: bool


class Outcome(NamedTuple):
    """The `verdict` of `conflict`. Unless that is BROKEN or the fit has overflowed, the block is
    in the memory, and `left` holds the system's matrix, its `sample` and the innovations."""

    verdict: int
    converged: bool
    work: Fit
    left: tuple[Floats, Floats, Floats] | None


class BlockFitter:
    """Runs the sensitivity passes of a cycle."""

    def __init__(
        self, model: Model, layout: Layout, tuning: Tuning, method: str, iterations: int
    ) -> None:
        self._model = model
        self._layout = layout
        self._tuning = tuning
        self._engine = ForcedEngine(method)
        self._iterations = iterations
        self._free = free_parameters(model)
        self._theta = model.start.copy()
        self._lanes = [lanes(layout, model.system(model.start), ramp) for ramp in (False, True)]

    def system(self, point: Floats) -> System:
        """The model at the θ of these unknowns. Raises InputError outside its expressions'
        domain."""
        self._theta[self._free] = point[: self._layout.free]
        return self._model.system(self._theta)

    def fit(self, memory: Memory, system: System, block: Block, examine: bool) -> Outcome:
        """Take the block into the `memory`, whose model is `system`, testing it if `examine`."""
        layout = self._layout
        tuning = self._tuning
        rows, first, samples, gains, weight, excited = block
        source, shares, unknowns, distinct, fed_through, ramp = self._lanes[
            samples * layout.dt > _RAMP_SHOWS
        ]
        where = gains, rows, first, samples, ramp
        point = memory.mean.copy()
        verdict = conflict.AGREED
        solves = 0
        predictions = 1
        passes: list[Pass] = []
        innovations, signals, x, step, squares = _predict(
            layout, point, system.matrix, system.slopes, *where
        )
        converged = False
        while not converged and len(passes) < self._iterations:
            recurrence = _linearise(
                layout, source, fed_through, system.matrix, system.slopes, gains, step
            )
            sums, work = self._engine.sums(
                Forced(*recurrence, source, signals, innovations), distinct
            )
            passes.append(work)
            made_at = point
            heed = weight
            while True:
                normal = belief.normal_equations(
                    sums.products, shares, unknowns, made_at - memory.mean, heed
                )
                point, after, inverse, promised = _solve_for_step(
                    layout, memory, tuning, normal, excited
                )
                solves += 1
                if examine and math.isfinite(promised):
                    examine = False
                    verdict = _examine(layout, memory, tuning, normal, inverse, samples)
                    if verdict not in (conflict.AGREED, conflict.BROKEN):
                        continue
                if verdict == conflict.BROKEN or not math.isfinite(promised):
                    return Outcome(
                        verdict, False, Fit(tuple(passes), unknowns, solves, predictions), None
                    )
                point, system = self._inside(made_at, point)
                innovations, signals, x, step, squares = _predict(
                    layout, point, system.matrix, system.slopes, *where
                )
                predictions += 1
                converged = converged or abs(heed * squares - promised) < 1.0 + 0.05 * promised
                # A block that fits far worse than its noise allows counts for less, as under
                # Student's distribution.
                excess = heed * squares / (2 * innovations.size + 8)
                if (
                    not excess > 1.0
                    or heed < weight
                    or not (converged or len(passes) == self._iterations)
                ):
                    break
                heed /= excess
        found = Fit(tuple(passes), unknowns, solves, predictions)
        if not math.isfinite(squares):
            return Outcome(verdict, False, found, None)
        _absorb(layout, memory, point, after, x, sums.final, shares)
        return Outcome(verdict, converged, found, (system.matrix, step, innovations))

    def _inside(self, before: Floats, point: Floats) -> tuple[Floats, System]:
        """The step, shortened until the model's expressions are defined at its end."""
        for _ in range(8):
            try:
                return point, self.system(point)
            except InputError:
                point = (3 * before + point) / 4
        return before, self.system(before)
