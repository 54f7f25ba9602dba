"""The stages of a solve on any disjoint bilinear program."""

from __future__ import annotations

from contextlib import suppress

import numpy as np

from ..lp.normal import Unbounded
from ..lp.tolerances import SUM_ROUNDING
from ..runtime.control import Control
from . import quick_bounds
from .exact import milp
from .exact.routes import close_gap
from .heuristics.annealing import is_made_of_choices, recombined
from .heuristics.mountain_climbing import Climber, LocalOptimum
from .heuristics.multistart import Effort, explore, has_improving_ray
from .heuristics.sideline import Search
from .presolve.dominance import with_dual_fixing, with_vertex_bounds
from .presolve.normal_form import natural_form, unit_form, with_bounds, without_loose_bounds
from .problem import BilinearProblem, Pair
from .relaxations.mccormick import tightened
from .run import Run
from .settings import Settings

_METHODS = {"none": "one climb", "alternate": "alternation", "search": "multistart alternation"}
_NODES_WITHOUT_LOOSE_LIMITS = 200
_ZOOMS = 4
_WORTHWHILE_ZOOM = 10.0  # by which the largest term must shrink
_RESOLUTION = 1e-8  # of the largest term, below which a gap is lost in the tolerances
_FEWEST_STARTS, _MOST_STARTS = 3, 30  # of one search; between them, one for each variable
_SEARCHES = 4
_EXACT_PART = 3  # the tree finds good points itself, so an exact solve has the starts over this
_SEARCHED_FIRST = 60  # variables of the smaller side, above which it has them all at once
_MOST_GROWTH = 10  # of the starts, in the searches that go on beside a proof
_THREADED_ENTRIES = 8_000  # from which a search spends most of its time outside Python


def solve_general(outer: Run, settings: Settings, nodes: float) -> None:
    """Solve in ever better scales. Limits that stand in for infinity mostly do not bind, so the
    first try is without them; later ones are within the bounds that the best value implies.
    """
    natural = natural_form(with_vertex_bounds(outer.problem))
    run = outer.rescaled(natural.problem, natural.restored)
    progress, control = run.progress, run.control
    progress.magnitude = run.problem.magnitude
    bounded = with_dual_fixing(with_bounds(run.problem, control))
    if (relaxed := without_loose_bounds(bounded)) is not None:
        with suppress(Unbounded):
            loose = unit_form(with_bounds(relaxed, control))
            _solve_scaled(run.shifted(loose), settings, min(nodes, _NODES_WITHOUT_LOOSE_LIMITS))
    form = unit_form(bounded)
    for _ in range(_ZOOMS):
        if progress.closed:
            return
        _solve_scaled(run.shifted(form), settings, nodes)
        dwarfs_the_gap = form.problem.magnitude * _RESOLUTION > progress.allowed_gap
        if progress.closed or progress.incumbent is None or not dwarfs_the_gap:
            return
        bounded = with_bounds(tightened(bounded, progress.value, control), control)
        wider, form = form, unit_form(bounded)
        if form.problem.magnitude > wider.problem.magnitude / _WORTHWHILE_ZOOM:
            return


def _solve_scaled(run: Run, settings: Settings, nodes: float) -> None:
    """For a problem in normal form: one climb, the envelopes, a search, and a better bound."""
    problem, progress = run.problem, run.progress
    progress.method = _METHODS[settings.improve]
    _bound_by_signs(run)
    _explore(run, [Effort((settings.seed,), 1, 0, np.zeros(problem.y.size))])
    if progress.incumbent is None and problem.steps is not None:
        _start_anywhere(run)
    if not problem.is_bounded and has_improving_ray(problem, settings.seed, run.control):
        raise Unbounded
    quick_bounds.by_envelopes(run, settings)
    if settings.exact and not progress.closed:
        _close(run, settings, nodes)
    elif settings.improve == "search" and not progress.closed:
        _explore(run, _efforts(problem, settings.seed))
        if not progress.meets_goal:
            quick_bounds.by_lifting(run)
    run.control.check()


def _start_anywhere(run: Run) -> None:
    """No LP shows whether the sides have whole points; a climb from any x does."""
    start = Climber(run.problem, run.control).vertex(0, np.zeros(run.problem.x.size))
    if start is not None:
        run.climb_from(start)


def _close(run: Run, settings: Settings, nodes: float) -> None:
    """A tree finds good points itself, so on a small problem most of the search is put off."""
    problem, efforts = run.problem, _efforts(run.problem, settings.seed)

    found: list[Pair] = []

    def search_more(number: int, control: Control) -> None:
        starts = efforts[0].starts * min(1 + number, _MOST_GROWTH)
        effort = Effort((settings.seed, len(efforts) + number), starts, starts)
        if (optimum := explore(problem, effort, control)) is None:
            return
        found.append(optimum.point)
        if is_made_of_choices(problem):
            found[:] = [recombined(problem, found)]
        run.offer(found[-1])

    search = Search(lambda: _explore(run, efforts), search_more)
    if min(problem.x.size, problem.y.size) > _SEARCHED_FIRST:
        search.complete()
        if problem.steps is not None or milp.has_binary_vertices(problem):
            quick_bounds.by_lifting(run)  # the MILP's own bound is long in coming
    else:
        starts = max(efforts[0].starts // _EXACT_PART, _FEWEST_STARTS)
        _explore(run, [Effort((settings.seed, 0), starts, starts)])
    view = next(filter(_has_endless_prices, (run, run.swapped)), None)
    if view and settings.as_worst_case and nodes == np.inf and not run.progress.closed:
        settings.as_worst_case(view, settings.seed)
        search.complete()  # a climb sees a ray whose gain is within that proof's tolerance
    if not run.progress.closed:
        close_gap(_with_open_ends_cut(run), nodes, search)


def _with_open_ends_cut(run: Run) -> Run:
    """A MILP needs limits on the factors, which the best value so far may imply."""
    if run.problem.steps is None or run.problem.is_bounded or run.progress.incumbent is None:
        return run
    level = run.progress.value - run.progress.allowed_gap
    return run.shifted(unit_form(tightened(run.problem, level, run.control)))


def _has_endless_prices(view: Run) -> bool:
    """Whether x picks from a set that binaries describe, and y's limits are too wide for a MILP."""
    problem = view.problem
    if problem.y_steps.any() or not problem.x.is_bounded_box or problem.y.is_bounded_box:
        return False
    is_discrete = problem.x_steps.any() or milp.has_compact_milp(problem)
    return bool(is_discrete and np.isinf(view.terms.greatest - view.terms.least).any())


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
        progress.update_bound(problem.constant)


def _efforts(problem: BilinearProblem, seed: int) -> list[Effort]:
    starts = int(np.clip(min(problem.x.size, problem.y.size), _FEWEST_STARTS, _MOST_STARTS))
    return [Effort((seed, k), starts, starts) for k in range(_SEARCHES)]


def _explore(run: Run, efforts: list[Effort]) -> None:
    problem, optima = run.problem, list[LocalOptimum]()
    on_cores = (
        problem.x.matrix.nnz + problem.y.matrix.nnz + problem.products.nnz > _THREADED_ENTRIES
    )
    for batch in [efforts] if run.parallel.is_parallel(on_cores) else [[each] for each in efforts]:
        for optimum in run.parallel.map(explore, problem, batch, on_cores):
            if optimum is not None:
                run.offer(optimum.point)
                optima.append(optimum)
            if run.progress.meets_goal:
                return
        run.control.check()
    if len(optima) > 1 and is_made_of_choices(problem):
        run.climb(1, recombined(problem, [optimum.point for optimum in optima])[1])
