"""Closing the gap: the choice between the relaxations, and the MILP."""

import numpy as np

from ...lp.integrality import binary_at_vertices
from ..bounds import dnn, lazy_rlt
from ..run import Run
from . import cycles, milp
from .tree import Tree

_SMALL_ORDER = 150  # a DNN root of this order takes about as long as a few LPs
_GOOD_ROOT_GAP = 0.02  # below which the other relaxation is not worth trying


def close_gap(run: Run, lps_first: bool, nodes: float = np.inf) -> None:
    """Solve a MILP where that is fastest, else branch on the relaxation with the best root bound.

    `lps_first` is False for the paper's class, on which RLT is known to be the weaker bound.
    """
    problem, progress = run.problem, run.progress
    order = dnn.order(problem)
    semidefinite = problem.x.is_bounded_box and problem.y.is_bounded_box and order <= dnn.MAX_ORDER
    if nodes == np.inf and _by_milp(run, semidefinite):
        return
    makers = [_dnn_tree] if semidefinite else []
    if lazy_rlt.fits(problem) and (lps_first or not makers):
        makers.insert(len(makers) if order <= _SMALL_ORDER else 0, _rlt_tree)
    trees: list[Tree] = []
    for make in makers or [_envelope_tree]:
        trees.append(make(run))
        progress.method = f"branch and bound on the {trees[-1].relaxation.name}"
        trees[-1].grow(1)
        gap = (trees[-1].bound - progress.value) / max(
            abs(progress.value - problem.constant), 1e-300
        )
        if trees[-1].finished or gap < _GOOD_ROOT_GAP:
            break
    best = min(trees, key=lambda tree: tree.bound)
    progress.method = f"branch and bound on the {best.relaxation.name}"
    best.grow(nodes)


def _dnn_tree(run: Run) -> Tree:
    problem = run.problem
    binary = np.r_[binary_at_vertices(problem.x), binary_at_vertices(problem.y)]
    return run.tree(dnn.Dnn.of(problem, (run.ranges, run.swapped.ranges), binary, run.control))


def _rlt_tree(run: Run) -> Tree:
    return run.rlt_tree(work=2e10)


def _envelope_tree(run: Run) -> Tree:
    """Branch on a bounded side, and on the smaller one."""
    views = run, run.swapped
    return min(
        views, key=lambda v: (not v.problem.x.is_bounded_box, v.problem.in_product.sum())
    ).envelope_tree()


def _by_milp(run: Run, semidefinite: bool) -> bool:
    """Solve as a MILP if one side has 0/1 vertices, unless many dense products favour the DNN."""
    for view in sorted((run, run.swapped), key=lambda view: view.problem.in_product.sum()):
        problem, binaries = view.problem, view.problem.in_product.sum()
        if not milp.has_binary_vertices(problem):
            continue
        if problem.y.matrix.nnz <= problem.y.size and cycles.suits(problem):
            program = cycles.product_milp(problem, run.progress.prove, run.control)
        elif (binaries <= 12 or not semidefinite) and np.isfinite(
            view.terms.greatest - view.terms.least
        ).all():
            program = milp.vertex_milp(problem, view.terms, run.control)
        else:
            continue
        run.progress.method = "MILP over the 0/1 vertices of one side"
        milp.solve_milp(
            program, run.progress, view.climb, run.control, step=milp.objective_step(problem)
        )
        return True
    return False
