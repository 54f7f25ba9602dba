"""Closing the gap: the choice between the relaxations, and the MILP."""

from collections.abc import Callable

import numpy as np

from ...lp.program import LinearProgram
from ...runtime.work import SECOND_OF_WORK
from ..heuristics.sideline import Search
from ..problem import BilinearProblem
from ..relaxations import dnn, lazy_rlt
from ..run import Run
from . import cycles, milp
from .dnn_tree import DnnNodes
from .tree import Tree

_SMALL_ORDER = 150  # a DNN root of this order takes about as long as a few LPs
_GOOD_ROOT_GAP = 0.02  # below which the other relaxation is not worth trying
_FEW_BINARIES = 12  # up to which a MILP beats the DNN however dense the products
_RLT_NODE_WORK = 50 * SECOND_OF_WORK
# After either, a proof is no longer expected to be quicker than a full search.
_NODES_BEFORE_SEARCH, _TIME_BEFORE_SEARCH = 150, 0.15  # the second is a share of what is left


def close_gap(run: Run, nodes: float = np.inf, search: Search | None = None) -> None:
    """Solve a MILP where that is fastest, else branch on the relaxation with the best root."""
    if run.problem.steps is not None:
        _close_with_integers(run, nodes, search or Search())
        return
    makers: list[Callable[[Run], Tree]] = [dnn_tree] if _suits_dnn(run.problem) else []
    if lazy_rlt.fits(run.problem):
        makers.insert(len(makers) if dnn.order(run.problem) <= _SMALL_ORDER else 0, _rlt_tree)
    _close(run, makers, nodes, search or Search())


def close_packing_gap(run: Run, nodes: float = np.inf, search: Search | None = None) -> None:
    """The same for the paper's class, on which RLT is known to be the weaker bound."""
    if dnn.order(run.problem) <= dnn.MAX_PACKING_ORDER and run.problem.is_bounded:
        _close(run, [dnn_tree], nodes, search or Search())
    else:
        close_gap(run, nodes, search)


def dnn_tree(run: Run) -> Tree:
    return run.tree(DnnNodes.of(run.problem, (run.ranges, run.swapped.ranges), run.control))


def _suits_dnn(problem: BilinearProblem) -> bool:
    return problem.is_bounded and dnn.order(problem) <= dnn.MAX_ORDER


def _close(run: Run, makers: list[Callable[[Run], Tree]], nodes: float, search: Search) -> None:
    if run.progress.closed or (nodes == np.inf and _by_milp(run, search)):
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
    _grow(run, min(trees, key=lambda tree: tree.bound), nodes, search)


def _grow(run: Run, tree: Tree, nodes: float, search: Search) -> None:
    run.progress.method = f"branch and bound on the {tree.relaxation.name}"
    before = run.progress.nodes
    tree.grow(min(nodes, _NODES_BEFORE_SEARCH), _TIME_BEFORE_SEARCH * run.control.remaining)
    if not tree.finished and (left := nodes - (run.progress.nodes - before)) > 0:
        search.complete()
        tree.grow(left)


def _close_with_integers(run: Run, nodes: float, search: Search) -> None:
    """Where no one MILP is exact, branch on the factors, with a MILP at each node."""
    if not _by_milp(run, search):
        view = _easier_to_split(run).in_integers(in_digits=False)
        _grow(run, view.envelope_tree(is_integral=True), nodes, search)


def _rlt_tree(run: Run) -> Tree:
    return run.rlt_tree(work=_RLT_NODE_WORK)


def _envelope_tree(run: Run) -> Tree:
    return _easier_to_split(run).envelope_tree()


def _easier_to_split(run: Run) -> Run:
    """Branch on a bounded side, and on the smaller one."""

    def difficulty(view: Run) -> tuple[bool, int]:
        return not view.problem.x.is_bounded_box, int(view.problem.in_product.sum())

    return min(run, run.swapped, key=difficulty)


def _by_milp(run: Run, search: Search) -> bool:
    """Solve as a MILP if binaries can name one side's vertices; return whether that was done."""
    views = [view.in_integers(in_digits=True) for view in (run, run.swapped)]

    def difficulty(view: Run) -> tuple[bool, int]:
        return not milp.has_binary_vertices(view.problem), int(view.problem.in_product.sum())

    view = next((view for view in sorted(views, key=difficulty) if _has_milp(view)), None)
    if view is None:
        return False
    if view.problem.in_product.sum() > _FEW_BINARIES:
        search.complete()
    run.progress.method = "MILP over the vertices of one side"
    if milp.has_binary_vertices(view.problem):
        run.progress.method = "MILP over the 0/1 vertices of one side"

    def update_bound() -> None:
        program, step = _milp_of(view), milp.objective_step(view.problem)
        milp.solve_milp(program, run.progress, view.offer_and_climb, run.control, step=step)

    search.beside(update_bound, run)
    return True


def _has_milp(view: Run) -> bool:
    """Without integers, many dense products favour the DNN, and so does a side like any other."""
    problem, has_integers = view.problem, view.problem.steps is not None
    if not milp.has_binary_vertices(problem):
        if not has_integers or problem.x_steps.any() or not problem.x.is_bounded_box:
            return False
    elif _suits_cycles(problem):
        return True
    elif not has_integers and problem.in_product.sum() > _FEW_BINARIES and _suits_dnn(problem):
        return False
    return bool(np.isfinite(view.terms.greatest - view.terms.least).all())


def _suits_cycles(problem: BilinearProblem) -> bool:
    is_unit = not problem.y.lower.any() and bool((problem.y.upper <= 1).all())
    return is_unit and problem.y.matrix.nnz <= problem.y.size and cycles.suits(problem)


def _milp_of(view: Run) -> LinearProgram:
    problem = view.problem
    if milp.has_binary_vertices(problem) and _suits_cycles(problem):
        return cycles.product_milp(problem, view.progress.update_bound, view.control)
    return milp.vertex_milp(problem, view.terms, view.control)
