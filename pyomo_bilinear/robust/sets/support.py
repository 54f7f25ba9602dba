"""This module evaluates support functions, which are the maxima of linear forms over a set."""

from __future__ import annotations

import numpy as np

from ...lp import arrays
from ...lp.arrays import Array, Indices, Mask, Sparse
from ...lp.cones import Cones, Ellipsoids
from ...lp.highs import PRIMAL_SIMPLEX, PersistentModel
from ...lp.mixed_conic import MixedConicSet
from ...lp.polyhedron import Polyhedron
from ...lp.program import Solution, Status
from ...lp.tolerances import DATA_ROUNDING, LP_ACCURACY
from ...runtime.control import Control

_ALL_HARD_BLOCKS = -1  # stands for their union where a block's number is expected


class Support:
    """This is the support function of a nonempty polyhedron in normal form.

    It is evaluated for each independent block. A coordinate in no row goes to one of its bounds. A
    block of one inequality, or of nested ones, needs only sorting (Dantzig, 1957; Edmonds, 1970).
    Any other block needs an LP for each form that touches it.
    """

    def __init__(self, region: Polyhedron, control: Control) -> None:
        self._region, self._control = region, control
        self._row_block, self.block = arrays.components(region.matrix)
        sided, equal = region.one_sided()
        sided = sided.rows(arrays.row_sizes(sided.matrix) > 0)
        sided_block = self.block[sided.matrix.indices[sided.matrix.indptr[:-1]]]
        hard = np.zeros(int(self.block.max(initial=-1)) + 1, bool)
        hard[self.block[equal.matrix.indices]] = True
        hard[self.block[(region.lower != 0) | (region.upper != 1)]] = True

        # A coordinate of negative weight is measured down from 1, so that all weights are >= 0.
        self._mirrored = sided.matrix.T @ np.ones(sided.row_count) < 0
        weights = arrays.scaled(sided.matrix, columns=np.where(self._mirrored, -1.0, 1.0))
        self._capacity = sided.row_upper - sided.matrix @ (1.0 * self._mirrored)
        hard[self.block[weights.indices[weights.data < 0]]] = True
        depth = _nesting_depths(weights, sided_block, hard)
        self._needs_lp = hard[self.block]
        depth[hard[sided_block]] = -1
        self._layers = [
            arrays.csr(arrays.scaled(weights, 1.0 * (depth == layer)).T)
            for layer in range(depth.max(initial=-1) + 1)
        ]
        self._models: dict[int, tuple[Array, PersistentModel]] = {}

    def maxima(self, forms: Sparse, enough: Array | None = None) -> Array:
        """Return each form's largest value, never understated.

        A form that is evidently at most its entry of `enough` may be overstated up to that.
        """
        owner, coordinate = arrays.entry_rows(forms), forms.indices
        easy = ~self._needs_lp[coordinate]
        levels = self._knapsack_levels(owner[easy], coordinate[easy], forms.data[easy])
        values = np.bincount(owner[easy], levels * forms.data[easy], forms.shape[0]).astype(float)
        if easy.all():
            return values
        rest = arrays.csr(arrays.with_data(forms, np.where(easy, 0.0, forms.data)))
        by_box = arrays.row_ranges(rest, self._region.lower, self._region.upper)[1]
        doubtful = arrays.row_sizes(rest) > 0
        if enough is not None:
            doubtful &= values + by_box > enough
        for row in np.flatnonzero(doubtful).tolist():
            self._control.check()
            by_box[row] = min(by_box[row], self._by_lps(arrays.dense_row(rest, row)))
        return values + by_box

    def maximizing_point(self, direction: Array) -> Array:
        """Return a vertex of the region at which `direction` is largest."""
        point = np.zeros(self._region.size)
        easy = np.flatnonzero(~self._needs_lp)
        point[easy] = self._knapsack_levels(0 * easy, easy, direction[easy])
        if len(easy) < len(point):
            coordinates, model = self._model(_ALL_HARD_BLOCKS)
            found = model.maximize(direction[coordinates])
            if found.point is None:
                self._control.check()
                raise ArithmeticError("HiGHS could not optimize over the uncertainty set.")
            point[coordinates] = found.point
        return point

    def _knapsack_levels(self, owner: Indices, coordinate: Indices, gain: Array) -> Array:
        """Fill each owner's knapsacks in the order of gain per weight, the innermost first."""
        mirrored = self._mirrored[coordinate]
        gain = np.where(mirrored, -gain, gain)
        levels = (gain > 0).astype(float)
        for layer in self._layers:
            rivals = np.flatnonzero((levels > 0) & (arrays.row_sizes(layer)[coordinate] > 0))
            entry = layer.indptr[coordinate[rivals]]
            row, weight = layer.indices[entry], layer.data[entry]
            knapsack = owner[rivals].astype(np.int64) * len(self._capacity) + row
            order = np.lexsort((-gain[rivals] / weight, knapsack))
            rivals, row, weight, knapsack = (
                each[order] for each in (rivals, row, weight, knapsack)
            )
            # One running sum serves all knapsacks, so it needs the extra digits.
            wanted = weight * levels[rivals]
            before = np.cumsum(wanted, dtype=np.longdouble) - wanted
            before -= before[np.searchsorted(knapsack, knapsack)]
            levels[rivals] = np.clip((self._capacity[row] - before) / weight, 0.0, levels[rivals])
        return np.where(mirrored, 1.0 - levels, levels)

    def _by_lps(self, form: Array) -> float:
        total = 0.0
        for block in np.unique(self.block[form != 0]).tolist():
            coordinates, model = self._model(block)
            total += model.maximize(form[coordinates]).bound
        return total

    def _model(self, block: int) -> tuple[Array, PersistentModel]:
        if block not in self._models:
            inside = self._needs_lp if block == _ALL_HARD_BLOCKS else self.block == block
            rows = np.isin(self._row_block, self.block[inside])
            region = self._region.rows(rows).columns(inside)
            model = PersistentModel(
                region, self._control, solver="simplex", simplex_strategy=PRIMAL_SIMPLEX
            )
            self._models[block] = np.flatnonzero(inside), model
        return self._models[block]


def _nesting_depths(weights: Sparse, row_block: Indices, hard: Mask) -> Indices:
    """Return the length of the longest chain of rows inside each row.

    Two rows of a block must be disjoint, or else the smaller is a multiple of a part of the larger.
    Any other block is marked as `hard`.
    """
    depth, sizes = np.zeros(len(row_block), int), arrays.row_sizes(weights)
    shared = np.flatnonzero(np.bincount(row_block, minlength=len(hard))[row_block] > 1)
    last_row, last_weight = np.full(weights.shape[1], -1), np.ones(weights.shape[1])
    for row in shared[np.argsort(sizes[shared], kind="stable")].tolist():
        if hard[row_block[row]]:
            continue
        span = slice(*weights.indptr[row : row + 2])
        members, own = weights.indices[span], weights.data[span]
        if (is_inside := last_row[members] >= 0).any():
            inner, first, of_member, counts = np.unique(
                last_row[members[is_inside]], True, True, True
            )
            ratios = (own / last_weight[members])[is_inside]
            is_multiple = np.allclose(ratios, ratios[first[of_member]], DATA_ROUNDING, 0.0)
            hard[row_block[row]] = not (is_multiple and (counts == sizes[inner]).all())
            depth[row] = depth[inner].max() + 1
        last_row[members], last_weight[members] = row, own
    return depth


class ConicSupport:
    """This is the support function of a set with cones or integers, in normal form.

    It is evaluated block by block. A block that is one uncut ellipsoid has a closed form, a
    polyhedral one goes to `Support`, and any other needs a solve for each form that touches it. A
    coordinate times its entry of `steps` is an integer, unless that entry is 0.
    """

    def __init__(self, region: Polyhedron, cones: Cones, steps: Array, control: Control) -> None:
        self._control, self._unit = control, arrays.reciprocal(steps)
        conic = MixedConicSet(region, cones, steps > 0)
        self._block = block = conic.blocks()
        self._conic = conic.rescaled(0 * self._unit, self._unit)

        least, most = cones.ellipsoids.ranges()
        cut = (least < region.lower - LP_ACCURACY) | (most > region.upper + LP_ACCURACY)
        shared = arrays.column_sizes(region.matrix) + arrays.column_sizes(cones.pattern) != 1
        self._ellipsoidal = ~np.isin(block, block[cut | shared | conic.integer | np.isinf(most)])
        self._ellipsoids = Ellipsoids.among(cones.take(cones.pattern @ self._ellipsoidal > 0))

        special = conic.integer | (arrays.column_sizes(cones.pattern) > 0)
        self._polyhedral = ~np.isin(block, block[special])
        self._linear = Support(conic.part(self._polyhedral).region, control)
        self._hard = ~self._polyhedral & ~self._ellipsoidal
        self._parts: dict[int, tuple[Indices, MixedConicSet]] = {}
        self._idle: dict[int, Array] = {}  # a point of each block, for forms that ignore it

    @property
    def needs_no_solver(self) -> bool:
        return bool(self._ellipsoidal.all())

    def maxima(self, forms: Sparse) -> Array:
        """Return each form's largest value, to the solvers' accuracy."""
        if self.needs_no_solver:
            return self._ellipsoids.maxima(forms)
        values = self._ellipsoids.maxima(forms) + self._linear.maxima(forms[:, self._polyhedral])
        rest = arrays.scaled(forms, columns=self._hard * 1.0)
        for row in np.flatnonzero(arrays.row_sizes(rest)).tolist():
            form = arrays.dense_row(rest, row)
            for block in np.unique(self._block[form != 0]).tolist():
                values[row] += self._solved(block, form).bound
        return values

    def maximizing_point(self, direction: Array) -> Array:
        """Return a point of the set at which `direction` is largest."""
        point = self._ellipsoids.maximizing_point(direction)
        if self.needs_no_solver:
            return point
        point[self._polyhedral] = self._linear.maximizing_point(direction[self._polyhedral])
        touched = set(self._block[direction != 0].tolist())
        for block in np.unique(self._block[self._hard]).tolist():
            inside = self._part(block)[0]
            if block in touched or block not in self._idle:
                found = self._solved(block, direction).point
                assert found is not None
                point[inside] = found * self._unit[inside]
                self._idle.setdefault(block, point[inside])
            else:
                point[inside] = self._idle[block]
        return point

    def _part(self, block: int) -> tuple[Indices, MixedConicSet]:
        if block not in self._parts:
            inside = self._block == block
            self._parts[block] = np.flatnonzero(inside), self._conic.part(inside)
        return self._parts[block]

    def _solved(self, block: int, form: Array) -> Solution:
        inside, part = self._part(block)
        form, ellipsoids = (form * self._unit)[inside], part.cones.ellipsoids
        if ellipsoids.inside.all() and ellipsoids.chosen.all() and not part.integer.any():
            point = ellipsoids.maximizing_point(form)  # the answer, unless a row cuts it off
            if part.region.violation(point) <= DATA_ROUNDING:
                return Solution(Status.SOLVED, float(form @ point), point, float(form @ point))
        found = part.maximize(form, self._control)
        if found.point is None or found.bound == np.inf:
            self._control.check()
            raise ArithmeticError("No solver could optimize over the uncertainty set.")
        return found
