"""Do new gains hold up across the estimate's uncertainty?

The closed loop's H2 cost grows without bound as it nears instability, so its gradient by θ points
to the nearest danger. The gains are tried at the two points of the three-sigma ellipsoid that lie
furthest along that gradient and against it. They fail if either loop is unstable, unless the gains
in use do no better there: after damage, keeping those is no safe choice.

An instability that takes many response times to grow is let pass. It comes from a slow zero that
may lie on either side of the origin, where no gains suit both sides.
"""

import math

import numpy as np

from simid.base.arrays import Floats, Ints
from simid.base.jit import kernel
from simid.control.closed_loop import SENSOR_GAIN, close_loop, sampled_plant
from simid.control.design import Design, settles
from simid.control.structure import Structure
from simid.flight.actuators import DEAF, LAG, TARGET
from simid.model.system import System
from simid.numerics import dense
from simid.numerics.lyapunov import lyapunov

_SIGMAS = 3.0
_STRIDE = 0.14  # of a parameter, in a second
_SLOW, _DISCOUNT = 0.04, 0.25  # of the reference's frequency: the growth let pass; the cost's decay


@kernel
def cautious(
    used: Floats, estimate: Floats, covariance: Floats, scales: Floats, elapsed: float
) -> Floats:
    """The θ to design for: from the one in `used` towards the `estimate`, but slowly in the
    directions in which that is vague. With S the square of a stride, the step is S(S + P)⁻¹ of the
    way. An estimate that is far surer than a stride is taken as it stands."""
    left = dense.copy(covariance)
    gap = dense.zeros(len(used), 1)
    strides = dense.zeros(1, len(used))[0]
    theta = dense.zeros(1, len(used))[0]
    for i in range(len(used)):
        strides[i] = _STRIDE**2 * elapsed * max(abs(used[i]), 0.2 * scales[i]) ** 2
        left[i, i] = left[i, i] + strides[i]
        gap[i, 0] = estimate[i] - used[i]
    step = dense.solve(left, gap)
    for i in range(len(used)):
        theta[i] = used[i] + strides[i] * step[i, 0]
    return theta


class Guard:
    """Tests designs on the hardware that their own structure assumes."""

    def __init__(self) -> None:
        self._hardware: dict[Structure, tuple[Floats, Floats]] = {}

    def passes(
        self, new: Design, old: Design, system: System, offset: Floats, covariance: Floats
    ) -> bool:
        """Whether the `new` gains for `system` may replace the `old`. The estimate lies at
        `offset` from its θ, and has this covariance."""
        structure = new.structure
        if structure not in self._hardware:
            actuators = np.zeros((system.r, TARGET + 1))
            sensors = np.zeros((3, system.q + system.r))
            actuators[:, LAG] = structure.lags
            actuators[:, DEAF] = structure.tables.surfaces[:, 1] < 0
            sensors[SENSOR_GAIN] = 1.0
            self._hardware[structure] = actuators, sensors
        tables = structure.tables
        if old.structure is not structure:
            return True  # the gains in use count on a sensor or a surface that has failed
        return _passes(
            *system[:4],
            offset,
            covariance,
            *self._hardware[structure],
            new.gains,
            old.gains,
            structure.observed,
            structure.memory_units,
            tables.dt,
            tables.frequency,
        )


@kernel
def _loop(
    plant: tuple[Floats, Floats, Floats],
    gains: Floats,
    n: int,
    observed: bool,
    units: Floats,
    decay: float,
) -> tuple[Floats, Floats, Floats]:
    """The scaled and discounted step, what the sensors add to the unscaled one, and the scales."""
    step, _, reached = close_loop(plant[0], plant[1], plant[2], gains, n, observed)
    size = len(plant[0])
    scales = dense.zeros(1, len(step))[0]
    for i in range(len(step)):
        scales[i] = units[i if i < size else i + len(units) - len(step)]
    for i in range(len(step)):
        for j in range(len(step)):
            step[i, j] *= decay * scales[j] / scales[i]
    return step, reached, scales


@kernel
def _passes(
    matrix: Floats,
    where: Ints,
    slopes: Floats,
    n: int,
    offset: Floats,
    covariance: Floats,
    actuators: Floats,
    sensors: Floats,
    new: Floats,
    old: Floats,
    observed: bool,
    units: Floats,
    dt: float,
    frequency: float,
) -> bool:
    plant = sampled_plant(matrix, n, actuators, sensors, dt)
    step, reached, scales = _loop(
        plant, new, n, observed, units, math.exp(-_DISCOUNT * frequency * dt)
    )
    unit = dense.identity(len(step))
    width = n + len(actuators)
    # The cost's derivative by the step's entries is 2·P·step·X, with P and X its two Gramians.
    leverage = dense.product(
        lyapunov(step, unit), dense.product(step, lyapunov(dense.transpose(step), unit))
    )
    gradient = dense.zeros(len(covariance), 1)
    for k in range(len(where)):
        row = where[k, 1]
        column = where[k, 2]
        if column < width:
            for i in range(len(step)):
                effect = reached[i, row - n] if row >= n else dt * (i == row)
                gradient[where[k, 0], 0] += (
                    slopes[k] * effect * leverage[i, column] * scales[column] / scales[i]
                )
    direction = dense.product(covariance, gradient)
    length = math.sqrt(dense.product(dense.transpose(gradient), direction)[0, 0])
    decay = math.exp(-_SLOW * frequency * dt)
    if length > 0.0:
        for side in range(2):
            moved = dense.copy(matrix)
            for k in range(len(where)):
                moved[where[k, 1], where[k, 2]] += slopes[k] * (
                    offset[where[k, 0]]
                    + (1 - 2 * side) * _SIGMAS / length * direction[where[k, 0], 0]
                )
            plant = sampled_plant(moved, n, actuators, sensors, dt)
            if not settles(_loop(plant, new, n, observed, units, decay)[0], 20) and settles(
                _loop(plant, old, n, observed, units, decay)[0], 20
            ):
                return False
    return True
