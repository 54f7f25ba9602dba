"""The stages of a solve on any disjoint bilinear program."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from ..lp.highs import SECOND_OF_WORK
from ..lp.normal import Unbounded
from ..lp.tolerances import SUM_ROUNDING
from .bounds import lazy_rlt
from .bounds.envelope import Envelope
from .bounds.zoom import zoomed
from .exact.routes import close_gap
from .forms.dominance import with_evident_choices
from .forms.normal_form import natural_form, unit_form, with_bounds, without_loose_limits
from .problem import BilinearProblem
from .run import Run
from .search import rays
from .search.multistart import Effort, explore
from .settings import Settings

_METHODS = {"none": "one climb", "alternate": "alternation", "search": "multistart alternation"}
_NODES_WITHOUT_LOOSE_LIMITS = 200
_ZOOMS = 4
_WORTHWHILE_ZOOM = 10.0  # by which the largest term must shrink
_RESOLUTION = 1e-8  # of the largest term, below which a gap is lost in the tolerances
_FEWEST_STARTS, _MOST_STARTS = 3, 30  # of one search; between them, one for each variable
_SEARCHES = 4
_EXACT_PART = 3  # the tree finds good points itself, so an exact solve has the starts over this
_QUICK_RLT_WORK = SECOND_OF_WORK / 8


def solve_general(outer: Run, settings: Settings, nodes: float) -> None:
    """Solve in ever better scales. Limits that stand in for infinity mostly do not bind, so the
    first try is without them; later ones are within the bounds that the best value implies.
    """
    natural = natural_form(outer.problem)
    run = outer.rescaled(natural.problem, natural.restored)
    progress, control = run.progress, run.control
    progress.magnitude = run.problem.magnitude
    bounded = with_evident_choices(with_bounds(run.problem, control))
    if (relaxed := without_loose_limits(bounded)) is not None:
        with suppress(Unbounded):
            loose = unit_form(with_bounds(relaxed, control))
            _solve_scaled(run.shifted(loose), settings, min(nodes, _NODES_WITHOUT_LOOSE_LIMITS))
    form = unit_form(bounded)
    for _ in range(_ZOOMS):
        if progress.closed:
            return
        _solve_scaled(run.shifted(form), settings, nodes)
        dwarfs_the_gap = form.problem.magnitude * _RESOLUTION > progress.slack
        if progress.closed or progress.answer is None or not dwarfs_the_gap:
            return
        bounded = with_bounds(zoomed(bounded, progress.value, control), control)
        wider, form = form, unit_form(bounded)
        if form.problem.magnitude > wider.problem.magnitude / _WORTHWHILE_ZOOM:
            return


def _solve_scaled(run: Run, settings: Settings, nodes: float) -> None:
    """For a problem in normal form: one climb, the envelopes, a search, and a better bound."""
    problem, progress = run.problem, run.progress
    progress.method = f"{_METHODS[settings.improve]} and {Envelope.name}"
    _bound_by_signs(run)
    _explore(run, [Effort((settings.seed,), 1, 0, np.zeros(problem.y.size))])
    if not problem.is_bounded and rays.has_evident_ray(problem, settings.seed, run.control):
        raise Unbounded
    for view in (run, run.swapped):
        view.envelope_tree().grow(1)
    if settings.improve == "search" and not progress.closed:
        _explore(run, _efforts(problem, settings))
    if settings.exact and not progress.closed:
        close_gap(run, nodes)
    elif settings.improve == "search" and not progress.closed and lazy_rlt.fits(problem):
        progress.method = f"{_METHODS['search']} and {lazy_rlt.LazyRlt.name}"
        run.rlt_tree(_QUICK_RLT_WORK).grow(1)
    run.control.check()


def _bound_by_signs(run: Run) -> None:
    """Set the margin for this scale's rounding error, and see whether any term can gain at all."""
    problem, progress = run.problem, run.progress
    terms = np.r_[problem.products.data, problem.x_cost, problem.y_cost]
    is_signed = not (problem.x.lower.any() or problem.y.lower.any())
    # Where the value is near the bound, the losses are at most the gains and the constant.
    sizes = 2 * np.maximum(terms, 0.0) if is_signed else np.abs(terms)
    progress.margin = SUM_ROUNDING * (sizes.sum() + abs(problem.constant))
    progress.magnitude = min(progress.magnitude, problem.magnitude)
    if is_signed and (terms <= 0).all():
        progress.prove(problem.constant)


def _efforts(problem: BilinearProblem, settings: Settings) -> list[Effort]:
    size = min(problem.x.size, problem.y.size)
    starts, searches = size, _SEARCHES
    if settings.exact:
        starts, searches = size // _EXACT_PART, 2 if size >= _MOST_STARTS else 1
    starts = int(np.clip(starts, _FEWEST_STARTS, _MOST_STARTS))
    return [Effort((settings.seed, k), starts, starts) for k in range(searches)]


def _explore(run: Run, efforts: list[Effort]) -> None:
    for batch in [efforts] if run.spread.parallel else [[effort] for effort in efforts]:
        for peak in run.spread.map(explore, run.problem, batch):
            if peak is not None:
                run.offer(peak.point)
        run.control.check()
