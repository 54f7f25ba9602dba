"""A proven limit on any quadratic over the unit box, which is tight if it is nearly concave.

On the box, adding t * sum(z - z**2) with t >= 0 only raises it. Once t is above the largest
eigenvalue the sum is concave, and its maximum over all z has a closed form.
"""

import numpy as np

from ...lp.arrays import Array

_SHIFTS = np.geomspace(1e-14, 10, 150)  # beyond the least that will do, in the matrix's norm
_MARGIN_ULPS = 16  # for each row, against the rounding of the matrix and of its eigenvalues


def box_limit(form: Array, lift: Array | None = None, size: float = 0.0) -> float:
    """Limit (1, v) @ form @ (1, v) where z = lift @ (1, v) is in the box; by default z = v.

    The columns of `lift` are orthogonal, and all but the first have length 1. `size` is the norm
    of the terms that `form` was summed from.
    """
    if not np.isfinite(form).all():
        return np.inf
    size = max(size, float(np.linalg.norm(form)))
    if lift is None:
        level, slope, count = 0.0, np.ones(len(form) - 1), len(form)
    else:
        level = float(lift[:, 0] @ (1 - lift[:, 0]))
        slope, count = (1 - 2 * lift[:, 0]) @ lift[:, 1:], len(lift) + 1
    values, vectors = np.linalg.eigh(form[1:, 1:])
    shifts = values.max(initial=0.0) + _SHIFTS * (size or 1.0)
    linear = form[0, 1:] @ vectors + shifts[:, None] * (slope @ vectors / 2)
    maxima = shifts * level + (linear**2 / (shifts[:, None] - values)).sum(axis=1)
    margin = _MARGIN_ULPS * np.finfo(float).eps * len(form) * count * (size + shifts)
    return float(form[0, 0] + (maxima + margin).min())
