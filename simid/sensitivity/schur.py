"""The route to the same component matrices that takes no powers of A.

In coordinates where A has no entry between two branches (see `numerics.blocks`), one more Sylvester
equation for each parameter does the same for the derivative: it moves the coupling that ∂A makes
between branches into ∂B and ∂C. Each branch is then a small system of its own, whose components
are its Newton polynomials.
"""

from simid.base.arrays import Floats, Ints
from simid.base.jit import kernel
from simid.numerics.blocks import between
from simid.numerics.dense import identity, product
from simid.numerics.products import (
    add_product,
    add_row,
    set_product,
    set_row,
    set_transposed,
    unfilled,
)
from simid.numerics.sylvester import sylvester
from simid.numerics.vectors import inner
from simid.sensitivity.augment import moments


@kernel
def decouple(
    value: Floats, changes: Floats, d: Floats, v: Floats, v_inverse: Floats, labels: Ints
) -> Floats:
    """S in the coordinates of the `Blocks` D = V⁻¹AV. Its derivatives follow in place.

    X takes up the change of D between branches: C·X is added to ∂C, and X·B taken from ∂B. What
    is left of ∂D between branches is not to be read.
    """
    n = len(d)
    rows = len(value)
    columns = value.shape[1]
    before = identity(rows)
    after = identity(columns)
    for i in range(n):
        for j in range(n):
            before[i, j] = v_inverse[i, j]
            after[i, j] = v[i, j]
    modal = product(before, product(value, after))
    for i in range(n):
        for j in range(n):
            modal[i, j] = d[i, j]
    _change_coordinates(changes, v, v_inverse, columns)
    x = sylvester(d, d, between(labels), changes, rows)
    for j in range(n):
        add_product(changes[j * rows + n : j * rows + rows], modal[n:], x[j * n : j * n + n])
        for channel in range(n, columns):
            for i in range(n):
                add_row(changes, channel * rows + i, -modal[j, channel], x, j * n + i)
    return modal


@inner
def _change_coordinates(changes: Floats, v: Floats, v_inverse: Floats, columns: int) -> None:
    """Multiply the derivatives' first n columns by V, and their first n rows by V⁻¹.

    It goes a row and then a column at a time, so that the copy stays in cache.
    """
    n = len(v)
    rows = len(changes) // columns
    width = changes.shape[1]
    given = unfilled(n, width)
    found = unfilled(n, width)
    for i in range(rows):
        for j in range(n):
            set_row(given, j, changes, j * rows + i)
        set_transposed(found, v, given)
        for j in range(n):
            set_row(changes, j * rows + i, found, j)
    for j in range(columns):
        for i in range(n):
            set_row(given, i, changes, j * rows + i)
        set_product(changes[j * rows : j * rows + n], v_inverse, given)


@kernel
def components(
    first: int,
    stride: int,
    starts: Ints,
    generator: Floats,
    modal: Floats,
    changes: Floats,
    out: Floats,
) -> None:
    """The component matrices of the branches first, first + stride, ..."""
    for each in range(first, len(starts) - 1, stride):
        moments(modal, changes, starts[-1] // 2, generator, starts[each], starts[each + 1], out)
