"""The problems of the sensitivity benchmark: dense stable models with y = x."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, signal

import simid

DT = 0.02


@dataclass(frozen=True)
class Problem:
    """The entries of `matrix` = [A B] at `rows`, `columns` are the parameters.

    Only simid's own methods can meet a `y` that has fewer columns than there are states.
    """

    matrix: np.ndarray
    rows: np.ndarray
    columns: np.ndarray
    u: np.ndarray
    y: np.ndarray

    @property
    def theta(self):
        return self.matrix[self.rows, self.columns]

    def at(self, theta):
        """[A B] at θ."""
        matrix = self.matrix.copy()
        matrix[self.rows, self.columns] = theta
        return matrix

    def reference(self):
        """JᵀJ and Jᵀ(y - ŷ), from SciPy's exponential of each parameter's augmented matrix."""
        n, size = self.matrix.shape
        p = len(self.rows)
        rate = np.zeros((p, n + size, n + size))  # of (∂x, x, u)
        rate[:, :n, :n] = self.matrix[:, :n]
        rate[:, n : 2 * n, n:] = self.matrix
        rate[np.arange(p), self.rows, n + self.columns] = 1.0
        step = linalg.expm(DT * rate)
        z = np.zeros((p, n + size, 1))
        information = np.zeros((p, p))
        gradient = np.zeros(p)
        for u, y in zip(self.u, self.y, strict=True):
            information += z[:, :n, 0] @ z[:, :n, 0].T
            gradient += z[:, :n, 0] @ (y - z[0, n : 2 * n, 0])
            z[:, 2 * n :, 0] = u
            z = step @ z
        return information, gradient

    def model(self):
        n = len(self.matrix)
        names = [f"k{i}" for i in range(len(self.rows))]
        entries = self.matrix.astype(object)
        entries[self.rows, self.columns] = names
        table = {
            "states": [f"x{i}" for i in range(n)],
            "inputs": [f"u{i}" for i in range(self.u.shape[1])],
            "outputs": [f"x{i}" for i in range(self.y.shape[1])],
            "A": entries[:, :n].tolist(),
            "B": entries[:, n:].tolist(),
        }
        return simid.Model(
            {"model": table, "parameters": dict(zip(names, self.theta, strict=True))}
        )


def make_problem(n, r, p, samples, seed=0, outputs=None):
    """A Gaussian A, shifted until its slowest pole is at -0.5, and a noisy record of it."""
    rng = np.random.default_rng(seed)
    matrix = rng.normal(size=(n, n + r))
    matrix[:, :n] -= (np.linalg.eigvals(matrix[:, :n]).real.max() + 0.5) * np.eye(n)
    rows, columns = np.unravel_index(rng.choice(matrix.size, p, replace=False), matrix.shape)
    u = rng.normal(size=(samples, r))
    plant = matrix[:, :n], matrix[:, n:], np.eye(n), np.zeros((n, r))
    y = signal.lsim(plant, u, DT * np.arange(samples), interp=False)[1].reshape(samples, n)
    y += 0.05 * y.std() * rng.normal(size=y.shape)
    return Problem(matrix, rows, columns, u, np.ascontiguousarray(y[:, :outputs]))
