"""Closing the gap: the choice between the relaxations, and the MILP."""

from collections.abc import Callable

import numpy as np

from ...lp.highs import SECOND_OF_WORK
from ...lp.program import LinearProgram
from ..bounds import dnn, lazy_rlt
from ..problem import BilinearProblem
from ..run import Run
from . import cycles, milp
from .dnn_nodes import DnnNodes
from .tree import Tree

_SMALL_ORDER = 150  # a DNN root of this order takes about as long as a few LPs
_GOOD_ROOT_GAP = 0.02  # below which the other relaxation is not worth trying
_FEW_BINARIES = 12  # up to which a MILP beats the DNN however dense the products
_RLT_NODE_WORK = 50 * SECOND_OF_WORK


def close_gap(run: Run, nodes: float = np.inf) -> None:
    """Solve a MILP where that is fastest, else branch on the relaxation with the best root."""
    makers: list[Callable[[Run], Tree]] = [dnn_tree] if _suits_dnn(run.problem) else []
    if lazy_rlt.fits(run.problem):
        makers.insert(len(makers) if dnn.order(run.problem) <= _SMALL_ORDER else 0, _rlt_tree)
    _close(run, makers, nodes)


def close_packing_gap(run: Run, nodes: float = np.inf) -> None:
    """The same for the paper's class, on which RLT is known to be the weaker bound."""
    if run.problem.is_bounded and dnn.order(run.problem) <= dnn.MAX_PACKING_ORDER:
        _close(run, [dnn_tree], nodes)
    else:
        close_gap(run, nodes)


def _suits_dnn(problem: BilinearProblem) -> bool:
    return problem.is_bounded and dnn.order(problem) <= dnn.MAX_ORDER


def _close(run: Run, makers: list[Callable[[Run], Tree]], nodes: float) -> None:
    if nodes == np.inf and _by_milp(run):
        return
    progress = run.progress
    trees: list[Tree] = []
    for make in makers or [_envelope_tree]:
        trees.append(tree := make(run))
        progress.method = f"branch and bound on the {tree.relaxation.name}"
        tree.grow(1)
        varying_part = abs(progress.value - run.problem.constant)
        if tree.finished or tree.bound - progress.value < _GOOD_ROOT_GAP * varying_part:
            break
    best = min(trees, key=lambda tree: tree.bound)
    progress.method = f"branch and bound on the {best.relaxation.name}"
    best.grow(nodes)


def dnn_tree(run: Run) -> Tree:
    return run.tree(DnnNodes.of(run.problem, (run.ranges, run.swapped.ranges), run.control))


def _rlt_tree(run: Run) -> Tree:
    return run.rlt_tree(work=_RLT_NODE_WORK)


def _envelope_tree(run: Run) -> Tree:
    """Branch on a bounded side, and on the smaller one."""

    def difficulty(view: Run) -> tuple[bool, int]:
        return not view.problem.x.is_bounded_box, int(view.problem.in_product.sum())

    return min(run, run.swapped, key=difficulty).envelope_tree()


def _by_milp(run: Run) -> bool:
    """Solve as a MILP if one side has 0/1 vertices; return whether that was done."""
    for view in sorted((run, run.swapped), key=lambda view: view.problem.in_product.sum()):
        if (program := _milp_of(view)) is not None:
            run.progress.method = "MILP over the 0/1 vertices of one side"
            step = milp.objective_step(view.problem)
            milp.solve_milp(program, run.progress, view.climb, run.control, step=step)
            return True
    return False


def _milp_of(view: Run) -> LinearProgram | None:
    """None unless x has 0/1 vertices, and where many dense products favour the DNN."""
    problem = view.problem
    if not milp.has_binary_vertices(problem):
        return None
    if problem.y.matrix.nnz <= problem.y.size and cycles.suits(problem):
        return cycles.product_milp(problem, view.progress.prove, view.control)
    if problem.in_product.sum() > _FEW_BINARIES and _suits_dnn(problem):
        return None
    if not np.isfinite(view.terms.greatest - view.terms.least).all():
        return None
    return milp.vertex_milp(problem, view.terms, view.control)
