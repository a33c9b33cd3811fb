"""A model at one θ: its matrices and their sparse derivatives."""

from typing import NamedTuple

import numpy as np

from simid.base.arrays import Floats, Ints


class System(NamedTuple):
    """x' = Ax + Bu + bias, y = Cx + Du + output_bias, x(0) = x0, and its slopes in θ.

    Everything that may depend on θ sits in one matrix, so that one list holds every derivative::

        matrix = [A  B  bias         x0]      (n + q) × (n + r + 2)
                 [C  D  output_bias   0]

    Row k of `where` is (parameter, row, column) and `slopes[k]` is the derivative there. The
    rows are sorted by parameter and hold no place twice. Treat the arrays as read-only.
    """

    matrix: Floats
    where: Ints
    slopes: Floats
    n: int
    p: int

    @property
    def r(self) -> int:
        """The number of inputs."""
        return int(self.matrix.shape[1]) - self.n - 2

    @property
    def q(self) -> int:
        """The number of outputs."""
        return int(self.matrix.shape[0]) - self.n

    @property
    def A(self) -> Floats:
        """The state matrix."""
        return self.matrix[: self.n, : self.n]

    @property
    def B(self) -> Floats:
        """The input matrix."""
        return self.matrix[: self.n, self.n : -2]

    @property
    def C(self) -> Floats:
        """The output matrix."""
        return self.matrix[self.n :, : self.n]

    @property
    def D(self) -> Floats:
        """The feedthrough matrix."""
        return self.matrix[self.n :, self.n : -2]

    @property
    def bias(self) -> Floats:
        """The constant term of x'."""
        return self.matrix[: self.n, -2]

    @property
    def output_bias(self) -> Floats:
        """The constant term of y."""
        return self.matrix[self.n :, -2]

    @property
    def x0(self) -> Floats:
        """The initial state."""
        return self.matrix[: self.n, -1]

    def derivatives(self) -> Floats:
        """∂matrix/∂θ as a dense (p, *matrix.shape) array."""
        dense = np.zeros((self.p, *self.matrix.shape))
        dense[tuple(self.where.T)] = self.slopes
        return dense

    def starting_at(self, x0: Floats, free: bool = False) -> "System":
        """The system from another initial state; if `free`, that adds n parameters at the end."""
        matrix = self.matrix.copy()
        matrix[: self.n, -1] = x0
        last = matrix.shape[1] - 1
        keep = self.where[:, 2] != last
        where = self.where[keep]
        slopes = self.slopes[keep]
        if not free:
            return System(matrix, where, slopes, self.n, self.p)
        added = np.array([(self.p + i, i, last) for i in range(self.n)], dtype=np.int64)
        where = np.concatenate([where, added])
        slopes = np.concatenate([slopes, np.ones(self.n)])
        return System(matrix, where, slopes, self.n, self.p + self.n)
