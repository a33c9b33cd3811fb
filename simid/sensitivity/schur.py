"""The route to the same component matrices that takes no powers of A.

In coordinates where A has no entry between two branches (see `blocks`), one more Sylvester
equation for each parameter does the same for the derivative: it moves the coupling that ∂A makes
between branches into ∂B and ∂C. Each branch is then a small system of its own, whose components
are its Newton polynomials.
"""

from simid.base.arrays import Floats, Ints
from simid.base.jit import kernel
from simid.numerics.dense import identity, product
from simid.numerics.products import (
    add_product,
    add_row,
    clear,
    refold,
    set_product,
    set_transposed,
)
from simid.sensitivity.augment import moments


@kernel
def change_coordinates(
    value: Floats, changes: Floats, d: Floats, v: Floats, v_inverse: Floats
) -> Floats:
    """S in the coordinates of D = V⁻¹AV. Its derivatives follow in place."""
    n, rows, columns = len(d), len(value), value.shape[1]
    before, after = identity(rows), identity(columns)
    for i in range(n):
        for j in range(n):
            before[i, j], after[i, j] = v_inverse[i, j], v[i, j]
    modal = product(before, product(value, after))
    for i in range(n):
        for j in range(n):
            modal[i, j] = d[i, j]
    spare = changes.copy()
    set_transposed(refold(spare, columns)[:n], v, refold(changes, columns)[:n])
    clear(changes)
    for j in range(columns):
        set_product(changes[j * rows : j * rows + n], v_inverse, spare[j * rows : j * rows + n])
        for i in range(j * rows + n, j * rows + rows):
            add_row(changes, i, 1.0, spare, i)
    return modal


@kernel
def decouple(modal: Floats, changes: Floats, n: int, x: Floats) -> None:
    """Add C·X to ∂C and take X·B from ∂B, for the X of `blocks.turn`."""
    rows = len(modal)
    for j in range(n):
        add_product(changes[j * rows + n : j * rows + rows], modal[n:], x[j * n : j * n + n])
        for channel in range(n, modal.shape[1]):
            for i in range(n):
                add_row(changes, channel * rows + i, -modal[j, channel], x, j * n + i)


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
