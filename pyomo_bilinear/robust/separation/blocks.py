"""A separation problem in independent blocks, without what its first stage has settled.

Two blocks share no row, no variable and no constraint of the set, so their worst costs add up.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...lp import arrays
from ...lp.arrays import Array, Mask, Sparse
from ...lp.names import Names
from ...lp.polyhedron import Polyhedron
from ..normalization import second_stage_problem
from ..presolve import presolved
from ..problem import TwoStageProblem
from ..sets.lifting import Lifting
from ..sets.uncertainty import UncertaintySet
from .local_search import Separation


@dataclass(frozen=True, eq=False)
class Decomposition:
    """The scenario v of block k adds lifts[k] @ v to `origin`."""

    origin: Array
    blocks: list[TwoStageProblem]
    lifts: list[Sparse]

    def separations(self, joint: Separation) -> list[Separation]:
        """Start each block's search from its part of the worst scenario so far."""
        parts = [Separation(block, joint.parallel) for block in self.blocks]
        for part, lift in zip(parts, self.lifts, strict=True):
            part.climb_from_known(
                [part.maximizer(lift.T @ (joint.worst.scenario - self.origin))], ()
            )
        return parts

    def joined(self, scenarios: list[Array]) -> Array:
        moves = (lift @ scenario for lift, scenario in zip(self.lifts, scenarios, strict=True))
        return np.clip(sum(moves, self.origin), 0.0, 1.0)


def decomposition_of(separation: Separation) -> Decomposition | None:
    """Return the problem's blocks in the set's own coordinates, or None if that gains nothing."""
    problem, uncertainty = separation.problem, separation.problem.uncertainty
    if not problem.has_convex_recourse or problem.recourse.size == 0:
        return None
    if uncertainty.is_hull:
        is_needless = uncertainty.vertices is not None or separation.paired is not None
        return None if is_needless else decomposed(problem)
    if not (uncertainty.is_convex and (lifting := uncertainty.lifting).has_fewer_factors):
        return None
    return Decomposition(lifting.origin, [problem.in_own_coordinates], [lifting.lift])


def decomposed(problem: TwoStageProblem) -> Decomposition:
    """The first block holds all that no parameter touches, and the constant."""
    uncertainty, lifting = problem.uncertainty, problem.uncertainty.lifting
    rows, cost, constant = _lifted_rows(problem, lifting)
    region, lift, packing = lifting.region, lifting.lift, lifting.is_packing
    is_parameter = np.arange(region.size) < (
        region.size if region.is_bounded_box else uncertainty.size
    )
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
    blocks, lifts = [], []
    for block in [-1, *uncertain.tolist()]:
        coordinates = (label[~second] == block) & (block >= 0)
        parameters = coordinates & is_parameter
        own_region = region.rows((set_label == block) & (block >= 0)).columns(coordinates)
        own_set = UncertaintySet.normal(own_region, int(parameters.sum()))
        columns = np.r_[label[second] == block, parameters]
        own_rows = rows.rows(row_label == block).columns(columns)
        blocks.append(
            second_stage_problem(own_rows, cost[columns], constant * (block < 0), own_set)
        )
        lifts.append(lift[:, parameters])
    return Decomposition(lifting.origin, blocks, lifts)


def _lifted_rows(problem: TwoStageProblem, lifting: Lifting) -> tuple[Polyhedron, Array, float]:
    """Return the rows that can still bind, over the unfixed y and v, their costs and a constant."""
    shifted, region = problem.shifted(lifting.origin), lifting.region
    moving = arrays.csr(problem.rhs_uncertainty @ lifting.lift)
    lifted = presolved(replace(shifted, rhs_uncertainty=moving))
    recourse = lifted.recourse
    rows = replace(
        recourse,
        matrix=arrays.hstack([recourse.matrix, -lifted.rhs_uncertainty]),
        lower=np.r_[recourse.lower, region.lower],
        upper=np.r_[recourse.upper, region.upper],
        names=recourse.names + Names(region.size),
    )
    cost = np.r_[problem.recourse_cost, lifting.lift.T @ problem.scenario_cost]
    fixed = rows.lower == rows.upper
    values = np.where(fixed, rows.lower, 0.0)
    rows = rows.substituted(values, np.ones(rows.size)).columns(~fixed).without_slack_rows()
    return rows, cost[~fixed], float(shifted.constant + cost @ values)


def _may_hurt(rows: Polyhedron, cost: Array) -> Mask:
    """Mark the columns whose rise costs something or makes some row harder to meet."""
    entry_rows, data = arrays.entry_rows(rows.matrix), rows.matrix.data
    sides = np.where(data > 0, rows.row_upper[entry_rows], rows.row_lower[entry_rows])
    return (np.bincount(rows.matrix.indices, np.isfinite(sides), rows.size) > 0) | (cost > 0)
