"""The stages of a solve on a paired packing, which is the paper's class."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from ..lp.arrays import Array
from ..lp.tolerances import DATA_ROUNDING
from . import quick_bounds
from .exact.routes import close_packing_gap
from .heuristics import rounding
from .heuristics.sideline import Search
from .heuristics.support_search import brief_search, search
from .presolve.packing_form import PairedForm, PairedPacking
from .problem import Pair
from .run import Run
from .settings import Settings

_METHODS = {
    "none": "LP-PDB and randomized rounding (Algorithm 1)",
    "alternate": "LP-PDB, rounding and alternation (Algorithm 2)",
    "search": "LP-PDB, rounding and near-integral search",
}
_PROVEN_AT_ONCE = 25  # pairs, up to which the root finds the best point sooner than any search
_PROVEN_SOONER = 120  # pairs, up to which the tree finds the best point before a full search would


def solve_packing(outer: Run, form: PairedForm, settings: Settings) -> None:
    packing = form.paired
    run = outer.rescaled(packing.as_bilinear(), form.restored)
    progress, control = run.progress, run.control
    progress.method, progress.magnitude = _METHODS[settings.improve], run.problem.magnitude

    levels = _relax(run, packing)
    rng = np.random.default_rng(settings.seed)
    rounded = rounding.round_randomly(packing, levels, settings.epsilon, rng)
    run.offer(rounded)
    control.check()
    if not settings.exact:
        progress.facts.a_priori_factor = rounding.a_priori_factor(packing)
    if settings.improve != "none":
        run.offer(rounding.alternate(packing, rounded, control))
    if settings.improve == "search":
        _search_and_bound(run, packing, np.minimum(*levels), settings)
    control.check()


def _search_and_bound(run: Run, packing: PairedPacking, levels: Array, settings: Settings) -> None:
    def offer_all(searcher: Callable[..., Iterator[Pair]]) -> None:
        if not run.progress.closed:
            for point in searcher(packing, levels, settings.seed, run.parallel):
                run.offer(point)

    has_root = quick_bounds.has_quick_root(run)
    if settings.exact and packing.size <= _PROVEN_SOONER:
        if packing.size > _PROVEN_AT_ONCE:
            offer_all(brief_search)
        close_packing_gap(run, search=Search(partial(offer_all, search)))
    elif settings.exact:
        if not has_root:
            quick_bounds.by_squares(run, packing)
        offer_all(search)
        close_packing_gap(run)
    else:
        offer_all(search)
        if not has_root:
            quick_bounds.by_squares(run, packing)
        elif not run.progress.closed:
            quick_bounds.by_root(run)


def _relax(run: Run, packing: PairedPacking) -> Pair:
    """Solve LP-PDB and return its levels. A trivial point and bound come first."""
    relaxation = rounding.paired_relaxation(packing)
    run.offer((np.zeros(packing.size),) * 2)
    all_gains = np.maximum(relaxation.cost, 0).sum()
    run.progress.update_bound(all_gains * (1 + DATA_ROUNDING) + packing.constant)
    relaxed = relaxation.packing.maximize(relaxation.cost, run.control)
    run.progress.update_bound(relaxed.bound + packing.constant)
    return relaxation.levels(relaxed.point)
