"""A decision rule with one direction for each balance (Lorca, Sun, Litvinov and Zheng, 2016).

A balance sees the scenario only through one sum, such as an hour's total demand. Scaled to [0, 1]
over the set, that is its level. Each variable in the balance moves in proportion to that level, and
the states follow. A row without states is written once, for the levels that hurt it most. A limit
enters for its worst scenario whenever the rule breaks it (Mutapcic and Boyd, 2009).
"""

from __future__ import annotations

import numpy as np

from ...lp import arrays, ranges
from ...lp.arrays import Array, Sparse
from ...lp.lazy import LazyLp
from ...lp.polyhedron import Polyhedron
from ...lp.tolerances import NOISE
from ...runtime.control import Control
from ...runtime.work import charge
from ..solutions import DecisionRule, TwoStageSolution
from .audit import LimitAudit
from .reduction import Reduction, Rows
from .relaxation import first_stage_rows

_CENTRE_WEIGHT = 1e-4  # of the cost at middling levels, which chooses among rules of one worst cost
_COST, _COST_TOLERANCE = -1, 1e-6  # the cost's number among the limits, and its relative tolerance
_PROPAGATIONS = 2
_RATE_WORK = 100.0  # of computing and sorting one rate, in the units of `runtime.work`


class BlockRules:
    """The rules are z + sum of d[e] * share[e](u) in `variable[e]`, for amounts d >= 0.

    Each share is the level of a balance if the move `rises`, and else 1 minus that level. An LP's
    columns are z, then d, and last the excess of the worst cost over that of the `heavy` scenario.
    """

    def __init__(self, reduction: Reduction, heavy: Array, control: Control) -> None:
        self.reduction, self._control, self._heavy = reduction, control, heavy
        problem, balances = reduction.problem, reduction.balances
        self._maximizer = problem.uncertainty.maximizer(control)
        self._least = -self._support(-balances.moving)
        self._width = np.maximum(self._support(balances.moving) - self._least, 0.0)
        self._rates = arrays.scaled(balances.moving, arrays.reciprocal(self._width, 0.0))
        self._base = -self._least * arrays.reciprocal(self._width, 0.0)

        entries, box = balances.matrix.tocoo(), reduction.box
        moves = (self._width[entries.row] > 0) & (entries.col >= problem.first.size)
        moves &= (box.lower < box.upper)[entries.col]
        balance, variable, rises = entries.row[moves], entries.col[moves], entries.data[moves] > 0
        # A variable moves against its balance only if it is a penalty, or serves another too.
        both = reduction.penalties[variable] | (arrays.column_sizes(balances.matrix)[variable] > 1)
        self._balance, self._variable = (
            np.r_[balance, balance[both]],
            np.r_[variable, variable[both]],
        )
        self._rises = np.r_[rises, ~rises[both]]
        self._spread = arrays.csr(arrays.selector(self._variable, reduction.size).T)
        self._signs = np.where(self._rises, 1.0, -1.0)
        self.size = reduction.size + len(self._variable) + 1

        self._cuts: list[tuple[int, Array]] = []  # each limit that has entered, with its scenario
        self._written: dict[int, Rows] = {}
        # Limits are measured against a rule that spreads each level over its whole balance.
        amounts = (
            1.0 * ~reduction.penalties[self._variable] * (self._rises == np.r_[rises, rises[both]])
        )
        sizes = np.abs(np.r_[entries.data[moves], entries.data[moves][both]])
        totals = np.bincount(self._balance, amounts * sizes, len(self._width))
        amounts *= (self._width * arrays.reciprocal(totals, 0.0))[self._balance]
        self._audit = LimitAudit(reduction, self._by_level(amounts), self._base, self._rates)

    @property
    def scenarios(self) -> list[Array]:
        """The scenarios for which limits have entered, the latest last."""
        return [scenario for _, scenario in self._cuts]

    def lp(self, lower: Array, upper: Array, cuts: Rows) -> LazyLp:
        """Return the LP with the first stage within these bounds, and the limits known so far."""
        reduction, moves = self.reduction, len(self._variable)
        box, size = reduction.box, len(lower)
        sided, equal = first_stage_rows(reduction)
        bounded = np.unique(self._variable[np.isfinite(box.upper[self._variable])])
        tops = arrays.selector(bounded, box.size, -1.0)
        capped = Rows.certain(tops, -box.upper[bounded], sided.moving.shape[1])
        direct = Rows.stacked([sided, reduction.direct, capped, cuts])
        lower = np.r_[lower, box.lower[size:], np.zeros(moves + 1)]
        upper = np.r_[upper, box.upper[size:], np.full(moves + 1, np.inf)]
        region = _presolved(Polyhedron.box(lower, upper).with_rows(*self._at_worst_levels(direct)))
        region = region.with_rows(self._widened(equal.matrix), equal.right, equal.right)
        region = region.with_rows(*self._balance_rows())
        if self._cuts:
            known = self._limit_rows(self._cuts)
            region = region.with_rows(known.matrix, known.row_lower)
        shares = self._shares(self._heavy)
        shares += _CENTRE_WEIGHT * (1 / 2 - shares)
        cost = np.r_[reduction.cost, reduction.cost[self._variable] * shares, 1.0]
        lazy = np.r_[reduction.penalties, reduction.penalties[self._variable], False]
        return LazyLp(region, cost, lazy & (region.lower == 0), self._broken, self._control)

    def solution(self, point: Array) -> tuple[TwoStageSolution, float, Array]:
        """Return a point's rule, its worst cost, and a scenario that has that cost."""
        reduction, problem = self.reduction, self.reduction.problem
        origin, by_level = self._decoded(point)
        slopes, size = arrays.csr(by_level @ self._rates), problem.first.size
        origin = reduction.completed(origin, np.zeros(problem.uncertainty.size))
        implied = reduction.implied(slopes)
        implied = implied.renumbered(problem.recourse.size, implied.states - size)
        rule = DecisionRule(origin[size:], slopes[size:], implied)
        rate = reduction.cost @ slopes + problem.scenario_cost
        cost = reduction.cost @ origin + problem.constant + self._support(arrays.csr(rate[None]))[0]
        return TwoStageSolution(origin[:size], rule), float(cost), self._maximizer(rate)

    def _support(self, forms: Sparse) -> Array:
        charge(_RATE_WORK * forms.nnz)
        return self.reduction.problem.uncertainty.support(arrays.csr(forms), self._control)

    def _shares(self, scenario: Array) -> Array:
        levels = (self._base + self._rates @ scenario)[self._balance]
        return np.where(self._rises, levels, 1 - levels)

    def _decoded(self, point: Array) -> tuple[Array, Sparse]:
        """Return the rule at u = 0, and its slopes in the levels. The states are left at 0."""
        size, amounts = self.reduction.size, point[self.reduction.size : -1]
        origin = point[:size] + self._spread @ (amounts * self._shares(0 * self._heavy))
        return origin, self._by_level(amounts)

    def _by_level(self, amounts: Array) -> Sparse:
        shape = self.reduction.size, len(self._width)
        slopes = arrays.from_entries(amounts * self._signs, self._variable, self._balance, shape)
        return arrays.csr(slopes)

    def _widened(self, matrix: Sparse, of_moves: Sparse | None = None) -> Sparse:
        return arrays.widened(
            matrix if of_moves is None else arrays.hstack([matrix, of_moves]), self.size
        )

    def _balance_rows(self) -> tuple[Sparse, Array, Array]:
        """Each balance holds where all levels are 0, and follows its own level and no other."""
        balances, count = self.reduction.balances, len(self._width)
        of_moves = arrays.csr(balances.matrix @ self._spread)
        at_zero = self._widened(
            balances.matrix, arrays.scaled(of_moves, columns=1.0 * ~self._rises)
        )
        row, move = arrays.entry_rows(of_moves), of_moves.indices
        own = np.flatnonzero(self._width > 0) * (count + 1)
        keys = np.r_[row.astype(np.int64) * count + self._balance[move], own]
        pairs, position = np.unique(keys, return_inverse=True)
        columns, shape = self.reduction.size + move, (len(pairs), self.size)
        rates = arrays.from_entries(
            of_moves.data * self._signs[move], position[: len(move)], columns, shape
        )
        balance, level = np.divmod(pairs, count)
        right = np.r_[balances.right + self._least, self._width[balance] * (balance == level)]
        return arrays.vstack([at_zero, rates]), right, right

    def _at_worst_levels(self, rows: Rows) -> tuple[Sparse, Array]:
        of_moves = arrays.csr(rows.matrix @ self._spread)
        hurting = arrays.csr(arrays.with_data(of_moves, np.minimum(of_moves.data, 0.0)))
        return self._widened(rows.matrix, hurting), rows.right + self._support(rows.moving)

    def _broken(self, point: Array, tolerance: float) -> Polyhedron | None:
        """Return rows for the worst scenarios of the limits that are broken, and of the cost."""
        reduction, (origin, by_level) = self.reduction, self._decoded(point)
        limits, rates, slack = self._audit.doubtful(origin, by_level)
        violations = self._support(rates) - slack
        broken = np.flatnonzero(violations > tolerance)
        broken = broken[reduction.worst_of_each_block(limits[broken], violations[broken])]
        cuts = [(int(limits[k]), self._maximizer(arrays.dense_row(rates, int(k)))) for k in broken]
        rate = reduction.cost @ by_level @ self._rates + reduction.problem.scenario_cost
        dearest = self._maximizer(rate)
        if rate @ (dearest - self._heavy) > point[-1] + _COST_TOLERANCE * abs(
            reduction.cost @ origin
        ):
            cuts.append((_COST, dearest))
        # A row that is in the LP already is met as nearly as the LP can.
        known = {(limit, scenario.tobytes()) for limit, scenario in self._cuts}
        cuts = [cut for cut in cuts if (cut[0], cut[1].tobytes()) not in known]
        self._cuts += cuts
        return self._limit_rows(cuts) if cuts else None

    def _limit_rows(self, cuts: list[tuple[int, Array]]) -> Polyhedron:
        new = np.setdiff1d([limit for limit, _ in cuts], [*self._written, _COST]).astype(int)
        written = self.reduction.written(new)
        self._written |= {
            limit: written.take(np.array([k])) for k, limit in enumerate(new.tolist())
        }
        rows = [
            self._cost_row(u) if limit == _COST else self._limit_row(limit, u) for limit, u in cuts
        ]
        matrix, right = (
            arrays.vstack([row for row, _ in rows]),
            np.array([side for _, side in rows]),
        )
        return Polyhedron.box(np.zeros(self.size), np.zeros(self.size)).with_rows(matrix, right)

    def _limit_row(self, limit: int, scenario: Array) -> tuple[Sparse, float]:
        row = self._written[limit]
        of_moves = arrays.scaled(
            arrays.csr(row.matrix @ self._spread), columns=self._shares(scenario)
        )
        return self._widened(row.matrix, of_moves), float(row.at(scenario)[0])

    def _cost_row(self, scenario: Array) -> tuple[Sparse, float]:
        reduction, shares = self.reduction, self._shares(scenario) - self._shares(self._heavy)
        row = np.r_[np.zeros(reduction.size), -reduction.cost[self._variable] * shares, 1.0]
        return arrays.csr(row[None]), float(
            reduction.problem.scenario_cost @ (scenario - self._heavy)
        )


def _presolved(region: Polyhedron) -> Polyhedron:
    """Tighten the bounds, take the fixed columns out of the rows, and drop the slack rows."""
    region = ranges.propagated(region, rounds=_PROPAGATIONS)
    is_fixed = region.lower == region.upper
    shift = region.matrix @ np.where(is_fixed, region.lower, 0.0)
    matrix = arrays.scaled(region.matrix, columns=1.0 * ~is_fixed)
    rows = Polyhedron.box(region.lower, region.upper).with_rows(matrix, region.row_lower - shift)
    least = arrays.row_ranges(rows.matrix, rows.lower, rows.upper)[0]
    return rows.rows(least < rows.row_lower - NOISE)
