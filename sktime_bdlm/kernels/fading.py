"""Sums that forget."""

from sktime_bdlm._typing import Array
from sktime_bdlm.kernels.jit import kernel


@kernel
def accumulate_fading(rows: Array, decay: float) -> Array:
    """Add to each row ``decay`` times the row before it, in place and from the top."""
    for t in range(1, len(rows)):
        for j in range(rows.shape[1]):
            rows[t, j] += decay * rows[t - 1, j]
    return rows
