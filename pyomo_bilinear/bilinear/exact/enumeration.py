"""This module enumerates vertices, by double description (Motzkin and others, 1953).

A disjoint bilinear program that has an optimum has one at a pair of vertices (Konno, 1976).
"""

from __future__ import annotations

from fractions import Fraction

import numpy as np

from ...lp.arrays import CELLS_AT_ONCE, Array
from ...lp.highs import PersistentModel
from ...lp.normal import Infeasible, Unbounded, natural_units
from ...lp.program import Status
from ...lp.rational import Generators, as_floats, as_integers, generators_of
from ..problem import BilinearProblem
from ..run import Run

METHOD = "vertex enumeration"
_MOST_VARIABLES = 40  # of a side whose vertices are listed
_MOST_ROWS = 200
_ROUNDING = 1e-14  # of the terms, in a value that is computed in floating point
_LEAST_GAIN = 1e-12  # of the terms, along a ray; less is noise in the data
_MOST_EXACT_PAIRS = 200_000


def solve_by_enumeration(run: Run, most: int) -> None:
    """Solve the problem if a side has at most that many vertices, or raise if it has no optimum."""
    views = run, run.swapped
    x, y = (_listed(view, most) for view in views)
    if any(side is not None and len(side.vertices) == 0 for side in (x, y)):
        raise Infeasible
    if run.progress.status == "infeasible" and any(side and side.was_widened for side in (x, y)):
        return
    if x is not None and y is not None:
        _by_pairs(run, x, y)
    elif x is not None:
        _by_lps(run, x)
    elif y is not None:
        _by_lps(run.swapped, y)


def _listed(view: Run, most: int) -> Generators | None:
    side = view.problem.x
    if side.size > _MOST_VARIABLES or side.row_count > _MOST_ROWS:
        return None
    return generators_of(side, most, view.control)


def _objective(problem: BilinearProblem) -> Array:
    """Return the matrix W with the objective (x, 1) @ W @ (y, 1)."""
    last_row = np.r_[problem.y_cost, problem.constant]
    return np.vstack([np.c_[problem.products.toarray(), problem.x_cost], last_row])


def _by_pairs(run: Run, x: Generators, y: Generators) -> None:
    weights, progress = _objective(run.problem), run.progress
    X, Y, x_rays, y_rays = map(as_floats, (x.vertices, y.vertices, x.rays, y.rays))
    for left, right in ((x_rays, Y), (X, y_rays), (x_rays, y_rays)):
        if _row_maxima(run, left, weights, right, -_LEAST_GAIN).max(initial=0.0) > 0:
            raise Unbounded
    least = _row_maxima(run, X, weights, Y, -_ROUNDING)
    highest = _row_maxima(run, X, weights, Y, _ROUNDING)
    # Only the pairs that rounding leaves in doubt are valued exactly.
    best_row = np.array([np.argmax(least)])
    rows = np.union1d(best_row, np.flatnonzero(highest > least.max()))
    in_doubt = _row_maxima(run, Y, weights.T, X[rows], _ROUNDING) > least.max()
    in_doubt[np.argmax(_row_maxima(run, Y, weights.T, X[best_row], -_ROUNDING))] = True
    columns, bound = np.flatnonzero(in_doubt), -np.inf
    if len(rows) * len(columns) > _MOST_EXACT_PAIRS:
        rows, bound = best_row, float(highest.max())
    value, row, column = _exact_best(x.vertices[rows], weights, y.vertices[columns])
    progress.method, progress.margin = METHOD, 0.0
    if (checked := run.check((X[rows[row], :-1], Y[columns[column], :-1]))) is not None:
        if progress.value > value:  # the exact optimum overrules all that came before
            progress.withdraw_incumbent()
        progress.update_incumbent(value, checked[1])
    progress.update_bound(max(value, bound))


def _row_maxima(run: Run, left: Array, weights: Array, right: Array, share: float) -> Array:
    """Return the best value of each row of `left`, moved by that share of the terms."""
    slopes = np.c_[left @ weights, share * np.abs(left) @ np.abs(weights)]
    columns, maxima = np.c_[right, np.abs(right)].T, []
    for chunk in np.array_split(slopes, 1 + len(left) * len(right) // CELLS_AT_ONCE):
        run.control.check()
        maxima.append((chunk @ columns).max(axis=1, initial=-np.inf))
    return np.concatenate(maxima)


def _exact_best(left: Array, weights: Array, right: Array) -> tuple[float, int, int]:
    numerators, denominator = as_integers(weights)
    table, below = left @ numerators @ right.T, np.outer(left[:, -1], right[:, -1]) * denominator
    row, column = np.unravel_index(np.argmax((table / below).astype(float)), table.shape)
    return float(Fraction(table[row, column], below[row, column])), int(row), int(column)


def _by_lps(run: Run, x: Generators) -> None:
    """Each vertex gets an LP whose costs are its own, and so of its own magnitude."""
    problem, weights = run.problem, _objective(run.problem)
    unit = natural_units(problem.y)
    model = PersistentModel(problem.y.substituted(0 * unit, unit).rows_scaled(), run.control)
    bound = -np.inf
    for generator in as_floats(np.vstack([x.vertices, x.rays])):
        run.control.check()
        slope, terms = generator @ weights, np.abs(generator) @ np.abs(weights)
        slope[np.abs(slope) <= _ROUNDING * terms] = 0.0
        found = model.maximize(slope[:-1] * unit).mapped(1.0, slope[-1])
        if found.status is Status.INFEASIBLE:
            raise Infeasible
        if found.status is Status.UNBOUNDED:
            raise Unbounded
        if found.point is None:
            return
        if generator[-1] == 1:
            bound = max(bound, found.bound)
            run.accept((generator[:-1], found.point * unit))
        elif found.bound > (noise := _LEAST_GAIN * terms @ np.r_[np.abs(found.point) * unit, 1]):
            if found.value > noise:
                raise Unbounded
            return
    run.progress.method, run.progress.margin = METHOD, 0.0
    run.progress.update_bound(bound)
