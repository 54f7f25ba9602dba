"""This module solves packing LPs by the simplex method, an interior-point method or PDLP.

Whichever is used, its point is repaired to be feasible and its bound follows from weak duality.
PDLP is the first-order method of Applegate et al. (2021).
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..runtime.control import Control
from ..runtime.threads import run_solver
from . import arrays, interior
from .arrays import Array, Mask, Matrix, Sparse
from .highs import PersistentModel, new_highs, pass_model
from .polyhedron import Polyhedron
from .tolerances import DATA_ROUNDING, LP_ACCURACY

SIMPLEX_NONZEROS = 15_000  # up to which HiGHS's simplex method is the quickest route
_INTERIOR_ORDER = 1_500  # of the normal equations of a sparse matrix
_FIRST_ORDER_GAP = 9e-4  # relative, at which PDLP's point is accepted
_ROUGH_INTERIOR_ORDER = 300  # the same where three digits will do
_SIMPLEX_ORDER = 400  # the smaller dimension, up to which a sparse LP goes to the simplex method
_SOLVED_GAP, _CLEAN_GAP = 1e-7, 5e-8  # relative: to count as solved, and to keep a cleaned point
_DUST = 1e-8  # of an interior point's largest entry
_SIGNATURE_DIGITS = 13  # to which two rows must agree to count as multiples
# Tried in turn, until the certified gap is reached. HiGHS ignores its default, 1e-7.
_PDLP_TOLERANCES = 1e-4, 1e-5, 1e-6
_PDLP_SHARE = 0.9  # of the remaining time
_PDLP_SETUP_SECONDS, _PDLP_LEAST_SECONDS = 1e-6, 1e-3  # for each entry, and in all


@dataclass(frozen=True, eq=False)
class Certified:
    """This holds a feasible point, and row multipliers with the bound that they prove."""

    point: Array
    value: float
    duals: Array
    bound: float

    @property
    def gap(self) -> float:
        return 1 - self.value / self.bound if self.bound > 0 else 0.0

    def best_of(self, other: Certified) -> Certified:
        primal = self if self.value > other.value else other
        dual = self if self.bound < other.bound else other
        return Certified(primal.point, primal.value, dual.duals, dual.bound)


@dataclass(frozen=True, eq=False)
class UnitPacking:
    """This is the polytope {w : matrix @ w <= 1, 0 <= w <= 1}, with all entries in [0, 1]."""

    matrix: Sparse

    @property
    def size(self) -> int:
        return int(self.matrix.shape[1])

    @cached_property
    def fast(self) -> Matrix:
        return arrays.fastest_layout(self.matrix)

    @cached_property
    def by_column(self) -> Sparse:
        return arrays.csr(self.matrix.T)

    @cached_property
    def region(self) -> Polyhedron:
        return Polyhedron.box(np.zeros(self.size), np.ones(self.size)).with_rows(
            self.matrix, upper=1.0
        )

    def shrunk(self, point: Array) -> Array:
        """Make a point feasible: divide each variable by the worst overload among its rows."""
        point = np.clip(np.nan_to_num(point), 0.0, 1.0)
        load = np.maximum(self.fast @ point, 1.0)
        if load.max(initial=1.0) <= 1 + LP_ACCURACY:
            return point / load.max(initial=1.0)
        return point / arrays.row_max(self.by_column, load[self.by_column.indices], empty=1.0)

    def certify(self, cost: Array, point: Array, duals: Array) -> Certified:
        """Repair a point, and bound the optimum by sum(p) + sum((cost - A.T p)+), for p >= 0."""
        point, duals = self.shrunk(point), np.maximum(np.nan_to_num(duals), 0.0)
        bound = duals.sum() + np.maximum(cost - self.fast.T @ duals, 0.0).sum()
        return Certified(point, float(cost @ point), duals, float(bound * (1 + DATA_ROUNDING)))

    def maximize(self, cost: Array, control: Control, rough: bool = False) -> Certified:
        """Solve by the route that suits the data. When time runs out the result still holds.

        `rough` accepts three digits on all but small or dense problems.
        """
        useful = cost > 0
        binding = self.fast @ useful.astype(float) > 1
        if self.matrix.nnz > SIMPLEX_NONZEROS and 2 * useful.sum() > self.size:
            binding &= ~self._weaker_multiples()
        point, duals = useful.astype(float), np.zeros(len(binding))
        if not binding.any():
            return self.certify(cost, point, duals)
        core = self
        if not (useful.all() and binding.all()):
            columns = self.matrix if useful.all() else arrays.csr(self.by_column[useful].T)
            core = UnitPacking(columns[binding])
        unit = cost.max()
        found = core._routed(cost[useful] / unit, control, rough)
        point[useful], duals[binding] = found.point, found.duals * unit
        return self.certify(cost, point, duals)

    def _weaker_multiples(self) -> Mask:
        """Mark the rows that are a fraction of another, as when both stages buy the same things.

        A row mistaken for one costs accuracy at worst: the result is certified on all rows.
        """
        totals = self.fast @ np.ones(self.size)
        signature = (self.fast @ np.random.default_rng(0).random(self.size)) * arrays.reciprocal(
            totals
        )
        order = np.lexsort((-totals, np.round(signature, _SIGNATURE_DIGITS)))
        weaker = np.zeros(len(totals), bool)
        weaker[order[1:]] = np.diff(np.round(signature, _SIGNATURE_DIGITS)[order]) == 0
        return weaker

    def route(self, rough: bool = False) -> str:
        rows, columns = self.matrix.shape
        if self.matrix.nnz <= SIMPLEX_NONZEROS and min(rows, columns) <= _SIMPLEX_ORDER:
            return "simplex"
        dense = arrays.is_dense(self.matrix)
        affordable = min(rows, columns) <= (_ROUGH_INTERIOR_ORDER if rough else _INTERIOR_ORDER)
        return "interior" if dense or affordable else "pdlp"

    def _routed(self, cost: Array, control: Control, rough: bool) -> Certified:
        route = self.route(rough)
        if route == "pdlp":
            return self._by_pdlp(cost, control)
        best = self.certify(cost, 0 * cost, np.zeros(self.matrix.shape[0]))
        if route == "interior":
            best = self._by_interior_point(cost, best, control)
        if best.gap > _SOLVED_GAP and not control.expired:
            solver = "simplex" if route == "simplex" else "ipx"
            found = PersistentModel(self.region, control, solver=solver).maximize(cost)
            point = best.point if found.point is None else found.point
            duals = best.duals if found.duals is None else found.duals
            best = best.best_of(self.certify(cost, point, duals))
        return best

    def _by_interior_point(self, cost: Array, best: Certified, control: Control) -> Certified:
        for point, duals in interior.iterates(self.fast, cost, control.cores):
            best = best.best_of(self.certify(cost, point, duals))
            if best.gap < LP_ACCURACY or control.expired:
                break
        # Interior points leave dust where a vertex has zeros.
        point, duals = (np.where(v > _DUST * v.max(), v, 0.0) for v in (best.point, best.duals))
        clean = self.certify(cost, point, duals)
        return clean if clean.gap < max(best.gap, _CLEAN_GAP) else best

    def _by_pdlp(self, cost: Array, control: Control) -> Certified:
        region, matrix = self.region, self.matrix
        best = self.certify(cost, np.ones(self.size), np.zeros(region.row_count))
        for tolerance in _PDLP_TOLERANCES:
            if best.gap <= _FIRST_ORDER_GAP or control.expired:
                break
            # PDLP's clock leaves out its set-up.
            seconds = _PDLP_SHARE * control.remaining - _PDLP_SETUP_SECONDS * matrix.nnz
            seconds = max(seconds, _PDLP_LEAST_SECONDS)
            highs = new_highs(
                solver="pdlp", presolve="off", kkt_tolerance=tolerance, time_limit=seconds
            )
            pass_model(highs, region, cost)
            run_solver(highs.run)
            if highs.getRunTime() >= seconds:
                control.expire()
            raw = highs.getSolution()
            if len(raw.col_value) == self.size:
                point, duals = np.array(raw.col_value), np.abs(raw.row_dual)
                best = best.best_of(self.certify(cost, point, duals))
        return best


def reach(matrix: Sparse, right: Array, upper: Array) -> Array:
    """Return how large each variable of {0 <= x <= upper, matrix @ x <= right} can be."""
    columns = arrays.csr(matrix.T)
    return np.minimum(
        upper, -arrays.row_max(columns, -right[columns.indices] / columns.data, -np.inf)
    )
