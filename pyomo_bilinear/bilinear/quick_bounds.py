"""Bounds that cost about as much as the search, so that a quick answer's gap says something."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from ..runtime.control import Control
from ..runtime.work import SECOND_OF_WORK
from .exact.dnn_tree import DnnNodes
from .exact.routes import dnn_tree
from .presolve.packing_form import PairedPacking
from .relaxations import dnn, lazy_rlt
from .relaxations.low_rank import LOW_RANK, low_rank_bound
from .relaxations.mccormick import McCormick
from .relaxations.squares import square_bounds
from .run import Run
from .settings import Settings

_BOUND_BY = "; bound: "
_ROOT_ORDER = 700  # up to which the joint relaxation's root is quick
_GENERAL_ROOT_ORDER = 550  # the same beside a shorter search, with a slack for every bound
_LEAST_LOW_RANK = 200  # variables, below which the joint root does better
_QUICK_ENVELOPES = 3_000  # products, up to which their LPs are tried in any case
_RLT_WORK = SECOND_OF_WORK / 8
_MOST_DENSE_PAIRS, _MOST_SPARSE_PAIRS = 2_000, 600  # for the squares; a sparse search is brief
# Steps between bounds, by the most pairs.
_SQUARE_ROUNDS = (400, [20, 20]), (700, [20]), (2_000, [14])


def has_quick_root(run: Run) -> bool:
    return run.problem.is_bounded and dnn.order(run.problem) <= _ROOT_ORDER


def by_root(run: Run) -> None:
    with _credited(run, DnnNodes.name):
        dnn_tree(run).grow(1)


def by_envelopes(run: Run, settings: Settings) -> None:
    """Over large boxes they are slow, and seldom beat the low-rank bound."""
    problem = run.problem
    is_large = problem.is_bounded and problem.x.size + problem.y.size >= _LEAST_LOW_RANK
    if is_large and settings.improve == "search":
        with _credited(run, LOW_RANK):
            run.progress.update_bound(bound := low_rank_bound(problem, settings.seed, run.control))
        if problem.is_over_boxes and bound < np.inf and problem.products.nnz > _QUICK_ENVELOPES:
            return
    with _credited(run, McCormick.name):
        for view in (run, run.swapped):
            view.envelope_tree().grow(1)


def by_lifting(run: Run) -> None:
    """RLT and the joint root, where each is quick. Over boxes RLT adds nothing to the envelopes."""
    problem, progress = run.problem, run.progress
    if lazy_rlt.fits(problem) and not (progress.closed or problem.is_over_boxes):
        with _credited(run, lazy_rlt.LazyRlt.name):
            run.rlt_tree(_RLT_WORK).grow(1)
    order = dnn.order(problem) + problem.x.size + problem.y.size
    if problem.is_bounded and order <= _GENERAL_ROOT_ORDER and not progress.closed:
        by_root(run)


@contextmanager
def _credited(run: Run, name: str) -> Iterator[None]:
    """The method's name ends with the source of the best bound."""
    progress, before = run.progress, run.progress.bound
    yield
    if progress.bound < before:
        progress.method = f"{progress.method.partition(_BOUND_BY)[0]}{_BOUND_BY}{name}"


def by_squares(run: Run, packing: PairedPacking) -> None:
    for bound in () if run.progress.closed else cheap_bounds(packing, run.control):
        with _credited(run, "the sides' squares"):
            run.progress.update_bound(bound)


def cheap_bounds(packing: PairedPacking, control: Control) -> Iterator[float]:
    """Yield ever later bounds; none if the packing is too large for them."""
    entries = packing.x.matrix.nnz + packing.y.matrix.nnz
    most = _MOST_DENSE_PAIRS if 4 * entries > packing.size**2 else _MOST_SPARSE_PAIRS
    if packing.size <= most and packing.weights.any():
        rounds = next(rounds for pairs, rounds in _SQUARE_ROUNDS if packing.size <= pairs)
        yield from square_bounds(packing, rounds, control)
