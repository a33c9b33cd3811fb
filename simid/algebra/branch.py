"""One branch's rows of the inverse confluent Vandermonde matrix (Csáki's algorithm).

Take M nodes, of which a branch owns z_0 ... z_(m-1). The polynomial that interpolates a function
f at all the nodes is the sum over the branches of Σ_k f[z_0 ... z_k] w_k(s), where the brackets
are divided differences and

    w_k(s) = D(s) Σ_(j ≥ k) (1/D)[z_k ... z_j] (s - z_0) ... (s - z_(j-1)),

with D the product of (s - z) over the nodes of the other branches. Row k holds the coefficients
of w_k. When the branch's nodes coincide, the divided differences are derivatives over k! and the
rows are Csáki's. Everything is built from products over the other nodes: dividing the
characteristic polynomial by Horner's rule, as printed, loses up to six digits.
"""

from simid.base.arrays import Complexes
from simid.base.jit import kernel
from simid.numerics.dense import complex_zeros


@kernel
def inverse_rows(nodes: Complexes, start: int, stop: int) -> Complexes:
    """The (stop - start, len(nodes)) rows of the branch nodes[start:stop], lowest power first.

    A repeated eigenvalue is listed as often as it occurs. A node that another branch shares
    gives inf or NaN.
    """
    m = stop - start
    size = len(nodes)
    reciprocal = _reciprocal_differences(nodes, start, stop)
    rows = complex_zeros(m, size)
    product = complex_zeros(1, size)[0]
    product[0] = 1.0
    for other in range(size):
        if other < start or other >= stop:
            _multiply(product, nodes[other])
    for j in range(m):
        for k in range(j + 1):
            for power in range(size):
                rows[k, power] += reciprocal[k, j] * product[power]
        _multiply(product, nodes[start + j])
    return rows


@kernel
def invert(z: complex) -> complex:
    """1/z. Unlike numba's complex division it gives NaN for zero, and does not raise."""
    scale = 1.0 / max(abs(z.real), abs(z.imag))
    real = z.real * scale
    imag = z.imag * scale
    scale /= real * real + imag * imag
    return complex(real * scale, -imag * scale)


@kernel
def _reciprocal_differences(nodes: Complexes, start: int, stop: int) -> Complexes:
    """(1/D)[z_k ... z_j] as D(J)⁻¹, where J has the nodes on its diagonal and ones above it."""
    m = stop - start
    table = complex_zeros(m, m)
    for k in range(m):
        table[k, k] = 1.0
    for other in range(len(nodes)):
        if other < start or other >= stop:
            for k in range(m - 1, -1, -1):
                factor = invert(nodes[start + k] - nodes[other])
                table[k, k] *= factor
                for j in range(k + 1, m):
                    table[k, j] = (table[k, j] - table[k + 1, j]) * factor
    return table


@kernel
def _multiply(polynomial: Complexes, root: complex) -> None:
    """Multiply by (s - root) in place."""
    for power in range(len(polynomial) - 1, 0, -1):
        polynomial[power] = polynomial[power - 1] - root * polynomial[power]
    polynomial[0] *= -root
