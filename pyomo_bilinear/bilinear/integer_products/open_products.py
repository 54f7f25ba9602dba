"""This module solves a linearized model in which some factors have no proven bound.

A guessed bound serves only to find points. The proof comes from the bounds that the incumbent's
value implies, and then from branching on the binaries: a product is 0 in one branch and equals its
factor in the other, and neither needs a bound.
"""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ...lp import arrays, ranges
from ...lp.arrays import Array, Indices, Mask
from ...lp.highs import PersistentModel
from ...lp.normal import LOOSE, Infeasible, Unbounded, require_a_point
from ...lp.polyhedron import Polyhedron
from ...lp.program import LinearProgram, Solution, Status
from ...lp.tolerances import FEASIBILITY, LP_ACCURACY
from ...runtime.best_first import BestFirst, Expansion
from ..exact.direct import QUICK_NODES, within_gap, without_huge_bounds
from ..run import Run
from ..solver import State
from .envelopes import BinaryProducts
from .linearization import Linearized
from .switched_networks import with_vertex_bounds

_GUESSED_BOUND = LOOSE / 10  # in a factor's natural unit
_TIGHTENINGS = 2  # the first one's bounds strengthen the envelopes of the second
_TIGHTENING_TIME = 0.3  # of a time limit
_QUICK_NODES_EACH = 4  # for each binary, once the quick solver has a point
# An inner node's LP costs one credit, so where such LPs prune nothing the tree just enumerates.
_CREDIT_A_LEAF, _CREDIT_A_PRUNING = 0.1, 10.0
_FREE = -1  # a node holds this, 0 or 1 for each binary of an open product


class OpenProducts:
    """These are the strategy's entries for such a model. Each starts from the last one's bounds."""

    def __init__(self, linearized: Linearized, nodes: float) -> None:
        self._region, self._products = linearized.region, linearized.products
        self._integer, self._nodes = linearized.integer, nodes

    def forms(self, state: State) -> Iterator[Run]:
        state.progress.method = "MILP with the envelopes of each product"
        state.progress.magnitude = state.original.problem.magnitude
        yield state.original

    def has_open(self, _: State) -> bool:
        return bool(self._products.are_open(self._region).any())

    def vertex_bounds(self, state: State) -> None:
        model = self._region, self._integer, self._products, state.run.problem.x_cost
        self._region = with_vertex_bounds(*model, state.control)

    def guessed_bounds(self, state: State) -> None:
        """Solve the restriction to factors of a moderate size."""
        region, products = self._region, self._products
        is_open = np.isin(np.arange(region.size), products.factor[products.are_open(region)])
        reach = np.where(is_open, _GUESSED_BOUND, np.inf)
        self._solve_milp(state.run, region.within(-reach, reach), QUICK_NODES, publishes=False)

    def derive_bounds(self, state: State) -> None:
        """Bound the open factors and their products over the points that match the incumbent."""
        progress, problem, control = state.progress, state.run.problem, state.control
        with control.share(_TIGHTENING_TIME):
            for _ in range(_TIGHTENINGS):
                region = without_huge_bounds(self._products.enveloped(self._region))
                if progress.incumbent is None:
                    require_a_point(region, control)
                else:
                    level = progress.value - progress.allowed_gap - problem.constant
                    cutoff = problem.x_cost[None] / problem.magnitude
                    region = region.with_rows(cutoff, lower=level / problem.magnitude)
                left = self._products.take(self._products.are_open(region))
                wanted = np.isin(np.arange(region.size), np.r_[left.factor, left.product])
                tight = ranges.tightened(region, wanted, control)
                lower, upper = np.where(wanted, [tight.lower, tight.upper], [[-np.inf], [np.inf]])
                self._region = self._region.within(lower, upper)

    def envelope_milp(self, state: State) -> None:
        """Solve the MILP with the known envelopes. If some lack, it only gives a brief bound."""
        if self.has_open(state):
            found = self._solve_milp(state.run, without_huge_bounds(self._region), QUICK_NODES)
        else:
            found = self._solve_milp(state.run, self._region, self._nodes)
        if found.status is Status.INFEASIBLE:
            raise Infeasible
        state.progress.update_bound(found.bound)

    def branch(self, state: State) -> None:
        run, progress, nodes = state.run, state.progress, self._tree_nodes(state.run)
        progress.method = "branch and bound on the binary factors"
        tree = BestFirst([(progress.bound, nodes.root)], maximize=True)
        spare = np.inf if state.strategy.seeks_optimum else _QUICK_NODES_EACH * len(nodes.root)
        while tree.can_improve(progress.cutoff) and (spare > 0 or progress.incumbent is None):
            tree.step(nodes.expand)
            run.control.check()
            if (bound := max(tree.bound, progress.value)) == -np.inf:
                raise Infeasible
            progress.nodes, spare = progress.nodes + 1, spare - 1
            progress.update_bound(bound)

    def _tree_nodes(self, run: Run) -> _Nodes:
        region = self._region
        left = self._products.take(self._products.are_open(region))
        return _Nodes(run, self._products.enveloped(region), self._integer, left, self._nodes)

    def _solve_milp(
        self, run: Run, region: Polyhedron, nodes: float, publishes: bool = True
    ) -> Solution:
        """Solve over the envelopes, and then again with the binaries of open products fixed."""
        problem, enveloped = run.problem, self._products.enveloped(region)
        program = LinearProgram(enveloped, problem.x_cost, True, self._integer, problem.constant)
        found = within_gap(program, run.progress, run.control, nodes, publishes=publishes)
        if found.point is not None and not self._products.are_open(self._region).any():
            if found.status is Status.UNBOUNDED:
                raise Unbounded
            run.accept((found.point, np.zeros(0)))
        elif found.point is not None:
            tree_nodes = self._tree_nodes(run)
            tree_nodes.submit(found.point)
            tree_nodes.expand(np.inf, np.round(found.point[tree_nodes.binaries]).astype(np.int8))
        return found


class _Nodes:
    """This bounds a node by one persistent LP, in which only bounds change."""

    def __init__(
        self, run: Run, region: Polyhedron, integer: Mask, left: BinaryProducts, nodes: float
    ) -> None:
        self._run, self._integer, self._left, self._nodes = run, integer, left, nodes
        self.binaries, self._owner = np.unique(left.binary, return_inverse=True)
        size = region.size
        ties = arrays.selector(left.product, size) - arrays.selector(left.factor, size)
        self._region = region.with_rows(ties)
        self._model = PersistentModel(without_huge_bounds(self._region), run.control)
        self._budgets = _Budgets(region, self.binaries)
        is_fixed = (region.lower == region.upper)[self.binaries]
        self.root = np.where(is_fixed, region.lower[self.binaries], _FREE).astype(np.int8)
        self._credit = float(len(self.binaries))

    def expand(self, inherited: float, node: Array) -> Expansion[Array]:
        run, is_leaf = self._run, not (node == _FREE).any()
        if not is_leaf and self._credit < 1:
            return inherited, self._children(node, None)
        found = self._solved(self._at(node), is_leaf)
        if is_leaf and found.status is Status.UNBOUNDED:
            raise Unbounded
        if found.point is not None and found.bound > run.progress.value:
            self.submit(found.point)
        if is_leaf or found.bound <= run.progress.cutoff:
            self._credit += _CREDIT_A_LEAF if is_leaf else _CREDIT_A_PRUNING
            return found.bound, []
        self._credit -= 1
        return found.bound, self._children(node, found.point)

    def _solved(self, region: Polyhedron, is_leaf: bool) -> Solution:
        """Solve a node's LP. A leaf gets a MILP if its other integers or huge bounds matter."""
        run, problem = self._run, self._run.problem
        relaxed = without_huge_bounds(region)
        self._model.set_bounds(relaxed.lower, relaxed.upper)
        self._model.set_row_bounds(region.row_lower, region.row_upper)
        found = self._model.maximize(problem.x_cost).mapped(1.0, problem.constant)
        is_solved = found.status is Status.SOLVED and self._is_exact(found.point)
        if is_solved or not is_leaf or found.bound <= run.progress.cutoff:
            return found
        program = LinearProgram(region, problem.x_cost, True, self._integer, problem.constant)
        nodes = np.inf if run.progress.incumbent is None else self._nodes
        return within_gap(program, run.progress, run.control, nodes, publishes=False)

    def submit(self, point: Array) -> None:
        if self._is_exact(point):
            self._run.accept((point, np.zeros(0)))

    def _is_exact(self, point: Array | None) -> bool:
        """Tell whether the integers and the open products of a point are right, in its bounds."""
        if point is None or arrays.largest(point - self._region.clip(point)) > FEASIBILITY:
            return False
        counts, sizes = point[self._integer], np.maximum(np.abs(point[self._left.factor]), 1.0)
        errors = np.r_[counts - np.round(counts), self._left.errors(point) / sizes]
        return arrays.largest(errors) <= FEASIBILITY

    def _at(self, node: Array) -> Polyhedron:
        region, state = self._region, node[self._owner]
        lower, upper = region.lower.copy(), region.upper.copy()
        fixed = self.binaries[node != _FREE]
        lower[fixed] = upper[fixed] = node[node != _FREE]
        off = self._left.product[state == 0]
        lower[off], upper[off] = np.maximum(lower[off], 0.0), np.minimum(upper[off], 0.0)
        row_lower, row_upper = region.row_lower.copy(), region.row_upper.copy()
        on = region.row_count - len(state) + np.flatnonzero(state == 1)
        row_lower[on] = row_upper[on] = 0.0
        return region.with_limits(
            lower=lower, upper=upper, row_lower=row_lower, row_upper=row_upper
        )

    def _children(self, node: Array, point: Array | None) -> list[Array]:
        """Fix the binary whose products the point misstates most."""
        score = np.zeros(len(node))
        if point is not None:
            values = point[self.binaries]
            score = np.bincount(self._owner, self._left.errors(point)) + values * (1 - values)
        is_chosen = np.arange(len(node)) == np.argmax(np.where(node == _FREE, score, -1.0))
        children = (np.where(is_chosen, np.int8(value), node) for value in (0, 1))
        return [child for child in map(self._budgets.propagated, children) if child is not None]


class _Budgets:
    """These rows limit the binaries that are branched on, whatever the other variables are."""

    def __init__(self, region: Polyhedron, binaries: Indices) -> None:
        sided = region.inequalities()
        others = sided.columns(~np.isin(np.arange(region.size), binaries))
        least = arrays.row_ranges(others.matrix, others.lower, others.upper)[0]
        right, matrix = sided.row_upper - least, arrays.csr(sided.matrix[:, binaries])
        right = right + LP_ACCURACY * (1 + np.abs(least))
        may_bind = matrix.maximum(0) @ np.ones(len(binaries)) > right
        matrix = matrix[may_bind]
        self._right, self._data = right[may_bind], matrix.data
        self._rows, self._columns = arrays.entry_rows(matrix), matrix.indices

    def propagated(self, node: Array) -> Array | None:
        """Fix each binary whose other value would break a row. Return None if one is broken."""
        while True:
            values = node[self._columns]
            is_free, is_cheap_on = values == _FREE, self._data < 0
            least = self._data * np.where(is_free, is_cheap_on, values)
            slack = self._right - np.bincount(self._rows, least, len(self._right))
            if (slack < 0).any():
                return None
            is_forced = is_free & (np.abs(self._data) > slack[self._rows])
            if not is_forced.any():
                return node
            node[self._columns[is_forced]] = is_cheap_on[is_forced]
