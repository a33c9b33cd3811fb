"""The vectors in which the inner loops of the kernels are written.

numba's own loops do not keep a tile of a matrix in registers, so `llvm_vectors` gives it a vector
type. `plain_vectors` takes its place when the kernels are not compiled, when the variable
SIMID_PLAIN_KERNELS is set, or, with a warning, when numba has changed too much for it.
"""

import os
import warnings
from typing import TYPE_CHECKING, Any

import numba

from simid.numerics import plain_vectors
from simid.numerics.plain_vectors import inner as inner


def _choose() -> Any:
    if os.environ.get("SIMID_PLAIN_KERNELS") or getattr(numba.config, "DISABLE_JIT", False):
        return plain_vectors
    try:
        from simid.numerics import llvm_vectors
    except (ImportError, AttributeError, TypeError) as error:
        warnings.warn(
            f"simid's vector instructions do not work with numba {numba.__version__} ({error}), "
            "so the kernels will be slower; install a numba that simid's requirements allow",
            RuntimeWarning,
            stacklevel=1,
        )
        return plain_vectors
    return llvm_vectors


if TYPE_CHECKING:
    from simid.numerics import plain_vectors as _chosen
else:
    _chosen = _choose()

LANES = _chosen.LANES
padded = _chosen.padded
load = _chosen.load
store = _chosen.store
broadcast = _chosen.broadcast
repeat = _chosen.repeat
add = _chosen.add
multiply = _chosen.multiply
divide = _chosen.divide
multiply_add = _chosen.multiply_add
absolute = _chosen.absolute
lane_sum = _chosen.lane_sum
