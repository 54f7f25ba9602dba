"""A plan's separation problem, without what the plan has settled, in independent pieces.

Two pieces share no row, no variable and no constraint of the set, so their worst costs add up.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...lp import arrays
from ...lp.arrays import Array, Mask, Sparse
from ...lp.names import Names
from ...lp.polyhedron import Polyhedron
from ...runtime.control import Control
from ..normalization import second_stage_problem
from ..presolve import settled
from ..problem import TwoStageProblem
from ..sets.lifting import Lifting, as_packing
from ..sets.uncertainty import UncertaintySet


@dataclass(frozen=True, eq=False)
class Piece:
    """A problem without a first stage, whose scenario v adds lift @ v to the whole one."""

    problem: TwoStageProblem
    lift: Sparse


@dataclass(frozen=True, eq=False)
class Pieces:
    origin: Array
    pieces: list[Piece]


def pieces_of(problem: TwoStageProblem, first: Array, control: Control) -> Pieces:
    """The first piece holds all that no parameter touches, and the plan's own cost."""
    uncertainty = problem.uncertainty
    packing = as_packing(uncertainty, control)
    lifting = packing or Lifting(
        np.zeros(uncertainty.size),
        uncertainty.padded(arrays.identity(uncertainty.size)),
        uncertainty.region,
    )
    rows, cost, constant = _at_plan(problem, first, lifting)
    region, lift = lifting.region, lifting.lift
    is_parameter = np.arange(region.size) < (region.size if packing else uncertainty.size)
    second = np.arange(rows.size) < rows.size - region.size
    if packing:
        # Lowering a coordinate keeps a scenario in the set, so one that only helps stays at 0.
        harmful = _may_hurt(rows, cost)[~second]
        kept = np.r_[np.ones(second.sum(), bool), harmful]
        rows, cost, second = rows.columns(kept), cost[kept], second[kept]
        region = region.columns(harmful).without_slack_rows()
        lift, is_parameter = lift[:, harmful], is_parameter[harmful]

    set_rows = arrays.hstack([arrays.zeros(region.row_count, int(second.sum())), region.matrix])
    row_label, label = arrays.components(arrays.vstack([rows.matrix, set_rows]))
    uncertain = np.unique(label[~second][is_parameter])
    row_label, label = (np.where(np.isin(part, uncertain), part, -1) for part in (row_label, label))
    row_label, set_label = np.split(row_label, [rows.row_count])
    pieces = []
    for piece in [-1, *uncertain.tolist()]:
        coordinates = (label[~second] == piece) & (piece >= 0)
        parameters = coordinates & is_parameter
        own_set = region.rows((set_label == piece) & (piece >= 0)).columns(coordinates)
        columns = np.r_[label[second] == piece, parameters]
        own = second_stage_problem(
            rows.rows(row_label == piece).columns(columns),
            cost[columns],
            constant if piece < 0 else 0.0,
            UncertaintySet.normal(own_set, int(parameters.sum())),
        )
        pieces.append(Piece(own, lift[:, parameters]))
    return Pieces(lifting.origin, pieces)


def _at_plan(
    problem: TwoStageProblem, first: Array, lifting: Lifting
) -> tuple[Polyhedron, Array, float]:
    """Return the rows that can still bind, over the unfixed y and v, their costs and a constant."""
    right = problem.right_at(first) + problem.demand @ lifting.origin
    sides = {"row_lower": right, "row_upper": np.where(problem.equalities, right, np.inf)}
    alone = replace(
        problem,
        first=Polyhedron.box(np.zeros(0), np.zeros(0)),
        recourse=problem.recourse.with_limits(**sides),
        linking=arrays.zeros(len(right), 0),
        demand=arrays.csr(problem.demand @ lifting.lift),
    )
    alone, region = settled(alone), lifting.region
    recourse = alone.recourse
    rows = replace(
        recourse,
        matrix=arrays.hstack([recourse.matrix, -alone.demand]),
        lower=np.r_[recourse.lower, region.lower],
        upper=np.r_[recourse.upper, region.upper],
        names=recourse.names + Names(region.size),
    )
    cost = np.r_[problem.recourse_cost, lifting.lift.T @ problem.scenario_cost]
    fixed = rows.lower == rows.upper
    values = np.where(fixed, rows.lower, 0.0)
    constant = problem.first_cost @ first + problem.scenario_cost @ lifting.origin + cost @ values
    rows = rows.substituted(values, np.ones(rows.size)).columns(~fixed).without_slack_rows()
    return rows, cost[~fixed], float(constant + problem.constant)


def _may_hurt(rows: Polyhedron, cost: Array) -> Mask:
    """Mark the columns whose rise costs something or makes some row harder to meet."""
    entry_rows, data = arrays.entry_rows(rows.matrix), rows.matrix.data
    sides = np.where(data > 0, rows.row_upper[entry_rows], rows.row_lower[entry_rows])
    return (np.bincount(rows.matrix.indices, np.isfinite(sides), rows.size) > 0) | (cost > 0)


def never_helps(problem: TwoStageProblem) -> Mask:
    """Mark the parameters whose rise cannot lower the cost."""
    demand = problem.demand
    helps = (demand.data < 0) | problem.equalities[arrays.entry_rows(demand)]
    return (np.bincount(demand.indices, helps, demand.shape[1]) == 0) & (problem.scenario_cost >= 0)
