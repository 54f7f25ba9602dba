"""Decision rules that are affine in each parameter's rise and fall from a centre.

Such a rule is an affine one over a lifted set, which holds the rises and falls of every scenario
(Chen and Zhang, 2009; Georghiou, Wiesemann and Kuhn, 2015). A variable that sees a parameter sees
its rise and its fall, so the rule knows only the past.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ...lp import arrays
from ...lp.arrays import Array, Sparse
from ...lp.cones import Cones
from ...lp.mixed_conic import MixedConicSet
from ...lp.names import Names
from ...lp.polyhedron import Polyhedron
from ...lp.tolerances import LP_ACCURACY
from ...runtime.progress import Progress
from ..heuristics.restrictions import METHODS
from ..problem import TwoStageProblem
from ..risk import Nominal
from ..sets.finite import FiniteSet
from ..sets.kinds import lifted_set, projected
from ..sets.lifting import Lifting
from ..sets.uncertainty import UncertaintySet
from ..solutions import PiecewiseRule, TwoStageSolution
from ..solver import Strategy, solve_two_stage
from ..state import State


@dataclass(frozen=True, eq=False)
class RisesAndFalls:
    """The first variables of `conic` are all the rises and then all the falls.

    A finite set has the `points` in its place.
    """

    centre: Array
    conic: MixedConicSet
    points: Array | None = None

    @staticmethod
    def of(uncertainty: UncertaintySet) -> RisesAndFalls:
        centre, size = centre_of(uncertainty), uncertainty.size
        rooms = np.r_[1 - centre, centre]
        if not (uncertainty.is_convex or uncertainty.points is None):
            changes = uncertainty.points - centre
            ranges = MixedConicSet.of(Polyhedron.box(0 * rooms, rooms))
            return RisesAndFalls(centre, ranges, np.maximum(np.c_[changes, -changes], 0.0))
        region, cones, origin, lift = _in_moves(uncertainty, centre)
        moved, extra = region.substituted(origin, np.ones(region.size)), lift.shape[1] - 2 * size
        others = region.size - extra + np.arange(extra)
        box = Polyhedron.box(
            np.r_[0 * rooms, region.lower[others]], np.r_[rooms, region.upper[others]]
        )
        rows = box.with_rows(arrays.csr(region.matrix @ lift), moved.row_lower, moved.row_upper)
        shares = arrays.selector(np.arange(2 * size), box.size, 1 / rooms)
        rows = rows.with_rows(shares[:size] + shares[size:], upper=1.0).without_slack_rows()
        cones = _with_absolute_values(cones.substituted(origin, lift), size)
        return RisesAndFalls(centre, MixedConicSet(rows, cones, np.zeros(box.size, bool)))

    def problem(self, given: TwoStageProblem) -> TwoStageProblem:
        """Return the problem over the lifted set, whose scaling leads to the rises and falls."""
        size, uncertainty = len(self.centre), given.uncertainty
        names = uncertainty.region.names.take(np.arange(size))
        names = names.suffixed(".rise") + names.suffixed(".fall")
        if self.points is not None:
            moves: UncertaintySet = FiniteSet.of_scenarios(self.points, names)
        else:
            region = replace(
                self.conic.region, names=names + Names(self.conic.region.size - 2 * size)
            )
            moves = projected(
                lifted_set(replace(self.conic, region=region), 2 * size, "The set"), 2 * size
            )
        scaling = moves.scaling
        lift = arrays.scaled(net_change(size), columns=scaling.unit)[:, scaling.kept]
        lifted = given.substituted(
            self.centre + net_change(size) @ scaling.origin, arrays.csr(lift), moves
        )
        seen = None if given.information is None else np.tile(given.information, 2)[:, scaling.kept]
        risk = given.risk
        if (nominal := risk.cost_scenario) is not None:
            own = scaling.reduced(
                np.maximum(np.r_[nominal - self.centre, self.centre - nominal], 0)
            )
            risk = Nominal(own)
        return replace(lifted, information=seen, risk=risk, mixing=None)


def net_change(size: int) -> Sparse:
    """Return the matrix that takes each fall from its rise."""
    return arrays.hstack([arrays.identity(size), -arrays.identity(size)])


def centre_of(uncertainty: UncertaintySet) -> Array:
    """Return the point from which the set measures a parameter both ways, or else its middle."""
    middle = np.full(uncertainty.size, 1 / 2)
    if (own := _separable(uncertainty)) is None:
        return middle
    return np.where(arrays.row_sizes(own.lift) == 2, own.origin, middle)


def _separable(uncertainty: UncertaintySet) -> Lifting | None:
    """Return the set's own coordinates, if they are rises and falls under budgets."""
    if isinstance(uncertainty, FiniteSet) or uncertainty.size == 0:
        return None
    own = uncertainty.lifting
    signs = [
        arrays.row_sizes(arrays.csr(own.lift.multiply(sign * own.lift > 0))) for sign in (1, -1)
    ]
    is_separable = (arrays.column_sizes(own.lift) == 1).all() and np.max(signs) == 1
    is_inside = (np.abs(own.origin - 1 / 2) < 1 / 2 - LP_ACCURACY) | (
        arrays.row_sizes(own.lift) == 1
    )
    return own if own.is_packing and is_separable and is_inside.all() else None


def _in_moves(
    uncertainty: UncertaintySet, centre: Array
) -> tuple[Polyhedron, Cones, Array, Sparse]:
    """Return the set's rows, and its variables as origin + lift @ (rises, falls, auxiliaries).

    In a set of budgets, a scenario's true rise and fall are at most any others that make it. So
    they meet the budgets too.
    """
    size, own = len(centre), _separable(uncertainty)
    if own is None:
        region, extra = uncertainty.region, uncertainty.region.size - size
        placed = [(net_change(size), 0, 0), (arrays.identity(extra), size, 2 * size)]
        lift = arrays.from_blocks(placed, (region.size, 2 * size + extra))
        return region, uncertainty.cones, np.pad(centre, (0, extra)), lift
    columns = arrays.csr(own.lift.T)
    parameter, length = columns.indices, columns.data
    is_pair = (arrays.row_sizes(own.lift) == 2)[parameter]
    rises = arrays.selector(parameter, 2 * size, (~is_pair | (length > 0)) / length)
    falls = arrays.selector(size + parameter, 2 * size, (~is_pair | (length < 0)) / -length)
    region = own.region.with_bounds_as_rows(is_pair & False, is_pair)
    return region, own.cones, (centre - own.origin)[parameter] / length, arrays.csr(rises + falls)


def _with_absolute_values(cones: Cones, size: int) -> Cones:
    """Where an entry of a tail is a multiple of one change, put that change's absolute value."""
    matrix = cones.matrix
    is_change = (
        cones.in_tail & (arrays.row_sizes(matrix) == 2) & (np.abs(cones.offset) <= LP_ACCURACY)
    )
    is_change &= arrays.row_sizes(matrix[:, :size]) == 1
    data = np.where(is_change[arrays.entry_rows(matrix)], np.abs(matrix.data), matrix.data)
    return replace(cones, matrix=arrays.with_data(matrix, data))


def solve_piecewise(strategy_for: Callable[[TwoStageProblem], Strategy], state: State) -> None:
    """Find the best affine rule of the lifted problem, and pass on each one that is better."""
    moves, progress, passed = (
        RisesAndFalls.of(state.problem.uncertainty),
        state.progress,
        list[object](),
    )
    lifted, size = moves.problem(state.problem), len(moves.centre)
    scaling = lifted.uncertainty.scaling
    to_own = arrays.selector(np.flatnonzero(scaling.kept), 2 * size, 1 / scaling.unit[scaling.kept])

    def pass_on(inner: Progress[TwoStageSolution]) -> None:
        value, solution = inner.best
        if solution is None or solution.rule is None or (passed and passed[0] is solution):
            return
        passed[:], slopes = [solution], arrays.csr(solution.rule.slopes @ to_own)
        rule = PiecewiseRule(
            moves.centre, solution.rule.intercept - slopes @ scaling.origin, slopes
        )
        own = TwoStageSolution(solution.first, piecewise=rule)
        if value < progress.value - LP_ACCURACY * abs(value):
            state.submit(value, own, METHODS["piecewise"])
        elif progress.incumbent is not None and progress.incumbent.piecewise is not None:
            progress.replace_incumbent(state.checked_cost(value, own), own)  # a polished one

    inner = Progress[TwoStageSolution](False, progress.tolerance, progress.unit, pass_on)
    try:
        solve_two_stage(lifted, strategy_for(lifted), inner, state.parallel)
    finally:
        pass_on(inner)
    binding = (
        moves.centre + net_change(size) @ scaling.restored(v) for v in inner.facts.binding_scenarios
    )
    progress.facts.binding_scenarios = [*progress.facts.binding_scenarios, *binding]
    if inner.status == "unbounded":
        progress.declare("unbounded")
    elif inner.facts.rules_are_infeasible:
        state.infeasible_policies.add("piecewise")
