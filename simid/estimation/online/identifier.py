"""The online identifier: a recursive prediction-error method, one block of samples a cycle.

docs/identifier.md gives the method in equations.
"""

from collections import deque
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from simid.base import limits
from simid.base.arrays import Floats, positive_number, whole_number
from simid.base.errors import InputError, require_known
from simid.base.jit import direct
from simid.estimation.online import belief, conflict, noise
from simid.estimation.online.block_fit import Block, BlockFitter
from simid.estimation.online.cost import Fit, IdentifierCost
from simid.estimation.online.findings import Extras, Findings, summarise
from simid.estimation.online.innovations import lookahead
from simid.estimation.online.interface import Estimate, Status
from simid.estimation.online.memory import AGILITY, DOUBT, LEVEL, LOST, Tuning, allocate
from simid.estimation.online.settings import OnlineSettings
from simid.estimation.online.unknowns import free_parameters, lay_out, scales
from simid.estimation.online.window import Window, linear_holds, sample_rows, statistics
from simid.model.model import Model, require_model

_lookahead = direct(lookahead)
_advance = direct(belief.advance)
_find_state = direct(belief.find_state)
_predictor_gains = direct(noise.predictor_gains)
_weight = direct(noise.weight)
_judge_fit = direct(noise.judge_fit)
_adapt_noise = direct(noise.adapt_noise)
_summarise = direct(summarise)
_WINDOW, _FEWEST = 3.0, 30  # the span of the statistics in seconds, and at least in samples
_LONGEST_BLOCK = 30.0  # s
_COMMON_DELAY = 0.04  # s, or two samples if that is longer: the standard deviation of the prior
_OWN_DELAY = 0.02  # of a sample: a sensor has no delay of its own until the data insists


class OnlineIdentifier:
    """Estimates θ from samples as they arrive: `add` each as it comes, and `update` once a cycle.

    It also finds the noise, the offsets, the delays and the rate at which θ moves, so no setting
    is needed.

    Parameters
    ----------
    model : Model
        The model, whose start values are the first guess.
    dt : float
        The time between samples, in seconds.
    method : {"cm", "clde"}, default "cm"
        How the sensitivities are computed. Both give the same estimates.
    threads : int, default 1
        Has no effect: a cycle is too short to gain from threads.
    window : float, optional
        Seconds of recent samples that each cycle fits. By default it fits the new ones.
    iterations : int, default 4
        The most Gauss-Newton steps in one fit.
    hold : {"zero", "linear"} or a sequence of them, optional
        How the inputs move between samples. A wrong hold is taken up by the estimated delay.
    form : {"predictor", "output-error"}, optional
        "output-error" assumes that nothing disturbs the states.
    process_noise : mapping of str to float, optional
        Known disturbances by state, in state units per √s. The others are estimated.
    uncertainty : float, default 0.5
        The first guess's standard deviation, as a share of each parameter's scale.
    drift : float, default 0.002
        How far θ may wander unnoticed in a second, as a share of the scale.
    excitation : float, default 4
        The ratio of signal to noise that some output must reach.
    change : float, default 4
        The ratio of a fit's cost to its usual value that counts as an abrupt change.

    Attributes
    ----------
    estimate : Estimate
        The outcome of the last cycle.

    Examples
    --------
    >>> import numpy as np
    >>> import simid
    >>> scenario = simid.load_scenario("f4e-damage")
    >>> measured = simid.simulate(scenario, methods=["fixed"]).flights["fixed"].measured
    >>> identifier = simid.OnlineIdentifier(scenario.model, dt=0.02)
    >>> for rows in np.array_split(measured, 200):
    ...     identifier.add(u=rows[:, 3:], y=rows[:, :3])
    ...     estimate = identifier.update()
    >>> estimate.status, round(float(estimate.theta[2]), -1)  # a13 was halved, to 48
    ('updated', 50.0)
    """

    def __init__(
        self,
        model: Model,
        dt: float,
        *,
        method: str = "cm",
        threads: int = 1,
        window: float | None = None,
        iterations: int = 4,
        hold: str | Sequence[str] | None = None,
        form: str | None = None,
        process_noise: Mapping[str, float] | None = None,
        uncertainty: float = 0.5,
        drift: float = 0.002,
        excitation: float = 4.0,
        change: float = 4.0,
        **unknown: Any,
    ) -> None:
        require_model(model)
        whole_number("threads", threads, 1, limits.WORKERS)
        given = {"window": window, "iterations": iterations, "hold": hold, "form": form}
        given |= {
            "uncertainty": uncertainty,
            "drift": drift,
            "excitation": excitation,
            "change": change,
        }
        settings = OnlineSettings.parse(given | unknown | {"process_noise": process_noise or {}})
        self._model = model
        dt = positive_number("dt", dt)
        span, self._longest, kept = _spans(model, settings, dt)
        self._layout = layout = lay_out(model, dt, linear_holds(model, settings.hold))
        self._free = free = free_parameters(model)
        ranges = np.array([scales(model)[free], model.lower[free], model.upper[free]])
        shares = settings.uncertainty, settings.drift, settings.excitation, settings.change
        self._tuning = Tuning(*shares, settings.form == "output-error", span, ranges)
        self._buffer, self._memory = allocate(layout, span)
        self._first_belief(settings)
        self._window = Window(kept, layout.q + layout.r)
        self._fitter = BlockFitter(model, layout, self._tuning, method, settings.iterations)
        self._findings = Findings(model, layout)
        # The posteriors of the cycles within the window: each can be the prior of a later refit.
        self._anchors: deque[tuple[int, Floats, Floats]] = deque(maxlen=span if window else 0)
        self._theta = model.start.copy()
        self._fitted = 0
        self._discards = 0
        self._before = self._buffer.copy(), self._theta.copy(), 0
        self.estimate = self._report("filling", ())

    def add(self, u: ArrayLike, y: ArrayLike) -> None:
        """Take new samples.

        Parameters
        ----------
        u, y : array_like
            One sample of the inputs and of the outputs, or several as rows. NaN is a missing value.
        """
        self._window.extend(sample_rows(self._model, u, y))

    def update(self) -> Estimate:
        """Run one cycle.

        Returns
        -------
        Estimate
            Its `theta` has moved only if its `status` is "updated".
        """
        window = self._window
        levels = self._memory.levels
        self._discards = self._discards if self.estimate.status == "failed" else 0
        self._before = self._buffer.copy(), self._theta.copy(), self._fitted
        end = window.total - _lookahead(self._layout, self._memory.mean)
        start = max(self._fitted, end - self._longest, window.total - window.count)
        if 3 * window.count < self._tuning.span or end <= start:
            self.estimate = self._report("filling", ())
            return self.estimate
        if start > self._fitted:
            _advance(
                self._layout,
                self._memory,
                self._tuning,
                (start - self._fitted) * self._layout.dt,
                False,
            )
            levels[LOST] = 1.0
        self._fitted = end
        try:
            status, fits = self._identify(start, end)
        except InputError:  # a ramp has carried θ out of the domain of an expression
            status = None
            fits = ()
        if status is None:
            self._buffer[:] = self._before[0]
            self._memory.mean[self._layout.state :] = 0.0
            levels[LOST] = 1.0
            if np.isnan(window.rows[start - window.total - 1 :, self._layout.q :]).any():
                status = "filling"  # the inputs have a gap that is too long to bridge
        self.estimate = self._report(status or "failed", fits)
        return self.estimate

    def discard(self) -> None:
        """Forget what the last `update` found, as when the computer abandons the cycle.

        The next cycle fits those samples too, unless the cycle before was abandoned as well.

        Examples
        --------
        >>> import simid
        >>> lag = simid.Model.from_function(lambda p: ([[p[0]]], [[1]]), {"a": -2})
        >>> identifier = simid.OnlineIdentifier(lag, dt=0.02)
        >>> estimate = identifier.update()
        >>> identifier.discard()
        >>> identifier.estimate.status
        'failed'
        """
        self._buffer[:], self._theta[:], fitted = self._before
        self._anchors.clear()
        self._discards += 1
        if self._discards > 1:
            self._memory.levels[LOST] = 1.0
        else:
            self._fitted = fitted
        self.estimate = self._report("failed", ())

    def restart(self) -> None:
        """Empty the window, as after a gap in the data. θ̂ and its uncertainty are kept.

        Examples
        --------
        >>> import simid
        >>> lag = simid.Model.from_function(lambda p: ([[p[0]]], [[1]]), {"a": -2})
        >>> identifier = simid.OnlineIdentifier(lag, dt=0.02)
        >>> identifier.restart()
        >>> identifier.update().status
        'filling'
        """
        self._window.clear()
        self._memory.levels[LOST] = 1.0

    def _identify(self, start: int, end: int) -> tuple[Status | None, tuple[Fit, ...]]:
        """Fit the samples from `start` to `end`. The status is None if the fit has overflowed."""
        layout = self._layout
        memory = self._memory
        tuning = self._tuning
        rows = self._window.rows
        first = start - self._window.total + len(rows)
        samples = end - start
        new = rows[first : first + samples]
        half = samples * layout.dt / 2
        if memory.levels[LOST]:
            self._anchors.clear()
        recent = rows[-max(tuning.span, samples) :]
        found = statistics(recent)
        system = self._fitter.system(memory.mean)
        gains, excited = _predictor_gains(
            layout, memory, tuning, system.matrix, found, len(recent), new
        )
        _find_state(layout, memory, system.matrix, found, rows[first])
        _advance(layout, memory, tuning, half, excited)
        block = Block(rows, first, samples, gains, _weight(layout, memory, new), excited)
        verdict, converged, work, left = self._fitter.fit(
            memory, self._fitter.system(memory.mean), block, excited
        )
        if left is None:
            return "change detected" if verdict == conflict.BROKEN else None, (work,)
        _advance(layout, memory, tuning, half, excited)
        matrix, step, innovations = left
        explained = excited and _judge_fit(
            layout, memory, tuning, gains, innovations, recent, found
        )
        _adapt_noise(layout, memory, matrix, gains, step, innovations)
        if verdict != conflict.AGREED or not excited:
            self._anchors.clear()
        fits = (work, *self._refit(block, start, end)) if self._anchors.maxlen else (work,)
        if not excited:
            return "no excitation", fits
        if verdict == conflict.CHANGED:
            return "change detected", fits
        return "failed" if not explained else "updated" if converged else "settling", fits

    def _refit(self, block: Block, start: int, end: int) -> tuple[Fit, ...]:
        """Fit the whole window, under the posterior from before it (moving-horizon estimation)."""
        layout = self._layout
        memory = self._memory
        tuning = self._tuning
        anchors = self._anchors
        while anchors and anchors[0][0] < end - tuning.span:
            anchors.popleft()
        fits: tuple[Fit, ...] = ()
        if anchors and anchors[0][0] < start:
            since, mean, covariance = anchors[0]
            earlier = memory._replace(mean=mean.copy(), covariance=covariance.copy())
            whole = block._replace(first=block.first - (start - since), samples=end - since)
            half = whole.samples * layout.dt / 2
            _advance(layout, earlier, tuning, half, True)
            outcome = self._fitter.fit(earlier, self._fitter.system(earlier.mean), whole, False)
            fits = (outcome.work,)
            if outcome.converged:
                _advance(layout, earlier, tuning, half, True)
                memory.mean[:] = earlier.mean
                memory.covariance[:] = earlier.covariance
        anchors.append((end, memory.mean.copy(), memory.covariance.copy()))
        return fits

    def _first_belief(self, settings: OnlineSettings) -> None:
        layout = self._layout
        memory = self._memory
        states = self._model.states
        p = layout.free
        m = layout.drifting
        rates = layout.state + layout.n
        dt = layout.dt
        deviations = np.zeros(len(memory.mean))
        sizes = self._tuning.ranges[0]
        agility = 16 * conflict.least_agility(self._tuning)
        deviations[:p] = settings.uncertainty * sizes
        deviations[rates : rates + p] = agility**0.5 * sizes
        deviations[m] = max(_COMMON_DELAY, 2 * dt)
        deviations[m + 1 : layout.state] = _OWN_DELAY * dt
        memory.mean[:p] = self._model.start[self._free]
        memory.covariance[:] = np.diag(deviations**2)
        memory.levels[[AGILITY, LOST]] = agility, 1.0
        require_known("process_noise: the state", settings.process_noise, states)
        if settings.form != "output-error":
            memory.noise[DOUBT, : layout.n] = noise.FIRST_DOUBT[0]
            for name, intensity in settings.process_noise.items():
                memory.noise[[LEVEL, DOUBT], states.index(name)] = intensity**2 * dt, 0.0

    def _report(self, status: Status, fits: tuple[Fit, ...]) -> Estimate:
        layout = self._layout
        memory = self._memory
        (theta, stderr), covariance, extras, flags = _summarise(
            layout, memory, self._tuning, self._free, self._theta, status == "updated"
        )
        undetermined, doubts = self._findings.explain(flags)
        return Estimate(
            theta,
            stderr,
            status=status,
            covariance=covariance,
            extras=Extras(self._findings.places, extras),
            undetermined=undetermined,
            doubts=doubts,
            time=max(self._window.total - 1, 0) * layout.dt,
            cost=IdentifierCost(layout.r, len(memory.mean), self._tuning.span, fits),
        )


def _spans(model: Model, settings: OnlineSettings, dt: float) -> tuple[int, int, int]:
    """The samples of the window, of the longest block, and of those two with room for the
    delays."""
    n = len(model.states)
    r = len(model.inputs)
    q = len(model.outputs)
    p = len(model.start)
    span = settings.window / dt if settings.window else max(_WINDOW / dt, _FEWEST)
    longest = span if settings.window else max(span, min(_LONGEST_BLOCK / dt, 20_000))
    limits.check("samples in the window", span, limits.FLIGHT_STEPS, "shorten it")
    # The window is kept twice over, and a fit makes several signals of each state and input.
    width = 4 * (n + 2 * r + q)
    limits.check("numbers in the window", longest * width, limits.ARRAY_ENTRIES, "shorten it")
    lanes = len(model.system(model.start).where) + p + 2 * (n + q + r)
    limits.check(
        "numbers in the covariance", 4 * lanes**2, limits.ARRAY_ENTRIES // 8, "reduce the model"
    )
    if span < 12:
        raise InputError(f"window holds {span:.0f} samples; lengthen it to at least 12")
    return round(span), round(longest), round(longest + 4 * max(belief.LONGEST_DELAY / dt, 8))
