"""The stages of a solve on a paired packing, which is the paper's class."""

from __future__ import annotations

import numpy as np

from ..lp.tolerances import DATA_ROUNDING
from .exact.routes import close_packing_gap
from .forms.packing_form import PairedForm, PairedPacking
from .problem import Pair
from .run import Run
from .search import rounding
from .search.packing_search import brief_search, search
from .settings import Settings

_METHODS = {
    "none": "LP-PDB and randomized rounding (Algorithm 1)",
    "alternate": "LP-PDB, rounding and alternation (Algorithm 2)",
    "search": "LP-PDB, rounding and near-integral search",
}
_PROVEN_SOONER = 60  # pairs, up to which the tree finds the best point before a full search would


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
    if settings.improve == "search" and not progress.closed:
        searcher = brief_search if settings.exact and packing.size <= _PROVEN_SOONER else search
        for point in searcher(packing, np.minimum(*levels), settings.seed, run.spread):
            run.offer(point)
    control.check()
    if settings.exact and not progress.closed:
        close_packing_gap(run)


def _relax(run: Run, packing: PairedPacking) -> Pair:
    """Solve LP-PDB and return its levels. A trivial point and bound come first."""
    relaxation = rounding.paired_relaxation(packing)
    run.offer((np.zeros(packing.size),) * 2)
    all_gains = np.maximum(relaxation.cost, 0).sum()
    run.progress.prove(all_gains * (1 + DATA_ROUNDING) + packing.constant)
    relaxed = relaxation.packing.maximize(relaxation.cost, run.control)
    run.progress.prove(relaxed.bound + packing.constant)
    return relaxation.levels(relaxed.point)
