"""This module tells whether a policy's scenarios lie in its set, mostly without a solver."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from ...lp import arrays
from ...lp.arrays import CELLS_AT_ONCE, Array, Indices, Mask, Sparse
from ...lp.polyhedron import Polyhedron
from ...lp.tolerances import DATA_ROUNDING, LP_ACCURACY, NOISE, USER_TOLERANCE
from ...robust.sets.finite import FiniteSet
from ...robust.sets.uncertainty import UncertaintySet

_PASSES = 8  # each follows one more level of nested terms, such as an abs() within a max()
_MOST_INVERTED_CELLS = 250_000  # of the equalities that are solved for auxiliary variables
_RANK_TOLERANCE = 1e-8  # relative; a smaller singular value determines nothing


class Membership:
    """This tests many scenarios at once against a set that may have auxiliary variables.

    Auxiliaries that the equalities determine are computed. The others start at their lower bounds
    and rise as far as single rows and cones force them, which is bound propagation. If the point
    that results meets all constraints, the scenario is inside. If it breaks one that no further
    rise can repair, the scenario is outside. That settles every set whose auxiliaries stand for
    abs(), max() or a norm. Only the scenarios that remain go to a solver.
    """

    def __init__(self, uncertainty: UncertaintySet) -> None:
        self._set = uncertainty

    def contains_all(self, scenarios: Array) -> bool:
        """Tell whether all of these scenarios, one a row in the user's units, lie in the set."""
        scaling, region = self._set.scaling, self._set.region
        given, constants = scenarios[:, ~scaling.kept], scaling.origin[~scaling.kept]
        with np.errstate(all="ignore"):  # an auxiliary may have no lower bound
            if not np.allclose(given, constants, rtol=USER_TOLERANCE, atol=DATA_ROUNDING):
                return False
            points = scaling.reduced(scenarios)
            if not (np.abs(points - 1 / 2) <= 1 / 2 + USER_TOLERANCE).all():
                return False
            if self._set.size == 0:
                return True
            if isinstance(self._set, FiniteSet):
                return bool((self._tree.query(points, p=np.inf)[0] <= USER_TOLERANCE).all())
            height = 2 * (region.size + region.row_count) + len(self._set.cones.offset)
            step = max(1, CELLS_AT_ONCE // height)
            for start in range(0, len(points), step):
                inside, outside = self._propagation.classify(points[start : start + step].T)
                undecided = scenarios[start : start + step][~inside]
                if outside.any() or not all(map(self._is_found_by_solver, undecided)):
                    return False
        return True

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self._set.points)

    @cached_property
    def _propagation(self) -> _Propagation:
        return _Propagation(self._set)

    def _is_found_by_solver(self, scenario: Array) -> bool:
        try:
            return self._set.contains(scenario)
        except ArithmeticError:  # the scenario is then not known to be in the set
            return False


class _Propagation:
    """This propagates bounds in a set that is written as rows `matrix @ z <= right`.

    A cone is the row of its head, plus the length of its tail. The `known` entries of z are the
    parameters and what they determine. A table of points has a column for each scenario.
    """

    def __init__(self, uncertainty: UncertaintySet) -> None:
        region, cones, size = uncertainty.region, uncertainty.cones, uncertainty.size
        self._lower, self._steps, self._cones = region.lower, uncertainty.steps[:, None], cones
        self._known, self._lift, self._offset = _determined(region, size)
        is_free = ~np.isin(np.arange(region.size), self._known)
        self._error = np.zeros(region.size)  # that the parameters' tolerance leaves in each entry
        self._error[self._known] = USER_TOLERANCE * (abs(self._lift) @ np.ones(size))

        rows = region.inequalities(bounds=True)
        self._matrix = arrays.vstack([-cones.matrix[cones.heads], rows.matrix])
        self._right = np.r_[cones.offset[cones.heads], rows.row_upper][:, None]
        self._sizes = abs(self._matrix)[:, self._known]

        # Rising helps a row only through the free variables that have a negative coefficient.
        helps = is_free[self._matrix.indices] & (self._matrix.data < 0)
        self._rest, helpers = (
            arrays.csr(arrays.with_data(self._matrix, self._matrix.data * chosen))
            for chosen in (~helps, helps)
        )
        self._is_final = arrays.row_sizes(helpers) == 0
        forcing = np.flatnonzero(arrays.row_sizes(helpers) == 1)
        self._forcing = forcing[np.argsort(helpers[forcing].indices, kind="stable")]
        self._rates = -helpers[self._forcing].data[:, None]
        self._forced, self._starts = np.unique(helpers[self._forcing].indices, return_index=True)
        moving = arrays.scaled(cones.matrix, columns=is_free * 1.0)
        self._may_rise, self._may_fall = (
            (arrays.row_max(side * moving) > 0)[:, None] for side in (1, -1)
        )

    def classify(self, parameters: Array) -> tuple[Mask, Mask]:
        """Return which scenarios are shown to be inside, and which are shown to be outside."""
        points = np.repeat(self._lower[:, None], parameters.shape[1], axis=1)
        points[self._known] = known = self._lift @ parameters + self._offset[:, None]
        right = self._right + self._tolerances(known)
        for _ in range(_PASSES):
            excess = self._with_tails(self._rest @ points - right, points, at_least=True)
            least = self._least_values(excess)
            if not (least > points[self._forced]).any():
                break
            points[self._forced] = np.maximum(points[self._forced], least)
        counts = points * self._steps
        allowed = (self._error[:, None] + LP_ACCURACY) * self._steps
        is_integral = (np.abs(counts - np.round(counts)) <= allowed) | (self._steps == 0)
        outside = (excess[self._is_final] > NOISE).any(axis=0) | ~is_integral[self._known].all(
            axis=0
        )
        excess = self._with_tails(self._matrix @ points - right, points, at_least=False)
        return (excess <= NOISE).all(axis=0) & is_integral.all(axis=0), outside

    def _tolerances(self, known: Array) -> Array:
        """Return each row's allowed violation, which the parameters' own tolerance explains."""
        explained = (self._sizes @ self._error[self._known])[:, None]
        relative = USER_TOLERANCE * np.maximum(self._sizes @ np.abs(known), 1.0)
        return np.minimum(explained, relative) + LP_ACCURACY

    def _least_values(self, excess: Array) -> Array:
        """Return the least value of each forced variable that makes up for its rows' excess."""
        least = np.maximum.reduceat(excess[self._forcing] / self._rates, self._starts)
        steps = self._steps[self._forced]
        return np.where(steps > 0, np.ceil(least * steps) / steps, least)

    def _with_tails(self, excess: Array, points: Array, at_least: bool) -> Array:
        """Add each cone's tail; with `at_least`, the shortest that it can become by any rise."""
        cones = self._cones
        entries = cones.matrix @ points + cones.offset[:, None]
        is_counted = cones.in_tail[:, None]
        if at_least:
            is_counted = is_counted & ~(self._may_rise & ~(entries > 0))
            is_counted &= ~(self._may_fall & ~(entries < 0))
        lengths = np.sqrt(cones.members @ np.where(is_counted, entries, 0.0) ** 2)
        excess[: len(cones)] += lengths - USER_TOLERANCE
        return excess


def _determined(region: Polyhedron, parameters: int) -> tuple[Indices, Sparse, Array]:
    """Return the variables that the parameters u determine, and their values lift @ u + offset."""
    own = np.arange(parameters), arrays.identity(parameters), np.zeros(parameters)
    has_auxiliary = arrays.row_sizes(region.matrix[:, parameters:]) > 0
    equal = region.rows((region.row_lower == region.row_upper) & has_auxiliary)
    held = parameters + np.flatnonzero(arrays.column_sizes(equal.matrix)[parameters:])
    if not 0 < equal.row_count * len(held) <= _MOST_INVERTED_CELLS:
        return own
    block = equal.matrix[:, held].toarray()
    inverse = np.linalg.pinv(block, _RANK_TOLERANCE)
    # These are the diagonal of the projection onto the row space, which is 1 off the null space.
    is_unique = (inverse * block.T).sum(axis=1) >= 1 - DATA_ROUNDING
    inverse = arrays.from_dense(inverse[is_unique])
    lift = arrays.vstack([own[1], -inverse @ equal.matrix[:, :parameters]])
    return np.r_[own[0], held[is_unique]], lift, np.r_[own[2], inverse @ equal.row_upper]
