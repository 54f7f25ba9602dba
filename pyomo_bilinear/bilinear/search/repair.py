"""Mending a point that is feasible in the solver's units but not in the user's."""

from __future__ import annotations

import numpy as np

from ...lp import arrays
from ...lp.arrays import Array
from ...lp.highs import PersistentModel
from ...lp.normal import natural_units
from ...lp.program import Status
from ...runtime.control import Control
from ..problem import BilinearProblem, Pair


def repaired(problem: BilinearProblem, point: Pair, control: Control) -> Pair:
    """Let each side answer the other, with each row in the units of its terms at the point."""
    x, y = point
    x = _response(problem, x, y, control)
    return x, _response(problem.swapped, y, x, control)


def _response(view: BilinearProblem, own: Array, other: Array, control: Control) -> Array:
    unit = np.where(own != 0, np.abs(own), natural_units(view.x))
    terms = view.x.magnitudes @ np.abs(own)
    region = view.x.substituted(0 * unit, unit)
    sizes = np.where(terms > 0, terms, arrays.row_max(region.magnitudes))
    model = PersistentModel(region.rows_scaled(arrays.reciprocal(sizes)), control)
    found = model.maximize(view.gradient(other) * unit)
    return found.point * unit if found.status is Status.SOLVED and found.point is not None else own
