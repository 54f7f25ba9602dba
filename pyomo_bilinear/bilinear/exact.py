"""Closing the gap: the choice between the relaxations, and the MILP."""

import numpy as np

from . import dnn, lazy_rlt, milp
from .envelope import Envelope, terms_of
from .integrality import binary_at_vertices
from .run import Run
from .tree import Tree

_SMALL_ORDER = 150  # a DNN root of this order takes about as long as a few LPs
import os


def close_gap(run: Run, lps_first: bool, nodes: float = np.inf) -> None:
    """Branch on the relaxation whose root bound is best, or solve a MILP where that is faster.

    `lps_first` is False for the paper's class, on which RLT is known to be the weaker bound.
    """
    problem, progress, control = run.problem, run.progress, run.control
    bounded = problem.x.is_bounded_box and problem.y.is_bounded_box
    order = dnn.order(problem)
    trees: list[Tree] = []

    def semidefinite() -> Tree:
        binary = np.r_[binary_at_vertices(problem.x), binary_at_vertices(problem.y)]
        return run.tree(dnn.Dnn.of(problem, binary, control))

    def linear() -> Tree:
        return run.tree(lazy_rlt.LazyRlt(problem, work=2e9))

    force = os.environ.get("FORCE")
    if force == "milp":
        _by_milp(run); return
    candidates = []
    if bounded and order <= dnn.MAX_ORDER:
        candidates.append(semidefinite)
    if lazy_rlt.fits(problem) and (lps_first or not candidates):
        candidates.insert(len(candidates) if order <= _SMALL_ORDER else 0, linear)
    if force: candidates = [locals()[force]]
    for make in candidates:
        trees.append(make())
        progress.method = f"branch and bound on the {trees[-1].relaxation.name}"
        trees[-1].grow(1)
        if trees[-1].finished:
            break
    if not trees:
        view = run if problem.x.size <= problem.y.size else run.swapped()
        trees.append(view.tree(Envelope(view.problem, terms_of(view.problem, control))))
    best = min(trees, key=lambda tree: tree.bound)
    progress.method = f"branch and bound on the {best.relaxation.name}"
    best.grow(nodes)


def _by_milp(run: Run) -> bool:
    """Solve as a MILP if one side has 0/1 vertices; return whether it had."""
    for view in sorted((run, run.swapped()), key=lambda view: view.problem.in_product.sum()):
        if milp.has_binary_vertices(view.problem):
            terms = terms_of(view.problem, run.control)
            if np.isfinite(terms.greatest - terms.least).all():
                run.progress.method = "MILP over the 0/1 vertices of one side"
                program = milp.vertex_milp(view.problem, terms, run.control)
                milp.solve_milp(program, run.progress, view.climb, run.control)
                return True
    return False
