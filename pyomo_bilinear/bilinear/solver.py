"""The two solvers on a bilinear problem: which method runs, and in what order."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ..lp.normal import Infeasible
from ..lp.tolerances import SUM_ROUNDING
from ..runtime.progress import Progress
from .bounds import lazy_rlt
from .bounds.envelope import Envelope
from .bounds.zoom import zoomed
from .exact import enumeration
from .exact.routes import close_gap
from .forms.dominance import with_evident_choices
from .forms.normal_form import natural_form, unit_form, with_bounds, without_loose_limits
from .forms.packing_form import (
    NotPacking,
    PairedForm,
    PairedPacking,
    has_open_product,
    is_paired,
    is_unbounded,
    packing_side,
    paired_form,
)
from .problem import BilinearProblem
from .run import Run
from .search import rays, rounding
from .search.multistart import Effort, explore
from .search.packing_search import search
from .search.response import Unbounded

_PAIRED_METHODS = {
    "none": "LP-PDB and randomized rounding (Algorithm 1)",
    "alternate": "LP-PDB, rounding and alternation (Algorithm 2)",
    "search": "LP-PDB, rounding and near-integral search",
}
_GENERAL_METHODS = {
    "none": "one climb",
    "alternate": "alternation",
    "search": "multistart alternation",
}
_NO_BOUND = "A side is unbounded, and neither a finite bound nor an improving ray was found."
_BEYOND_PRECISION = (
    "The gap is below what floating point resolves beside the objective's largest terms, and the "
    "sides have too many vertices to list. Tighten wide bounds, lower penalties, or raise abs_gap."
)
_SMALL_SIDE = 14  # variables, up to which listing vertices is tried before a long tree
_NODES_BEFORE_LISTING, _NODES_WITHOUT_LOOSE_LIMITS = 15, 200
_FEW_VERTICES, _MANY_VERTICES = 20_000, 50_000
_ZOOMS = 4
_WORTHWHILE_ZOOM = 10.0  # by which the largest term must shrink
_RESOLUTION = 1e-8  # of the largest term, below which a gap is lost in the tolerances


@dataclass(frozen=True)
class Settings:
    exact: bool = False
    seed: int = 0
    improve: str = "search"
    epsilon: float = 0.01


def solve_bilinear(run: Run, settings: Settings, vertices_only: bool = False) -> None:
    """Publish answers, bounds and any verdict to the run's progress."""
    progress, problem = run.progress, run.problem
    progress.method = "bound tightening"
    is_small = max(problem.x.size, problem.y.size) <= _SMALL_SIDE
    if is_small:
        _attempt(run, partial(_solve, run, settings, vertices_only, _NODES_BEFORE_LISTING))
    if is_small and _is_in_doubt(progress, settings):
        _attempt(run, partial(enumeration.settle, run, _FEW_VERTICES))
    if not is_small or (settings.exact and _is_open(progress)):
        _attempt(run, partial(_solve, run, settings, vertices_only, np.inf))
    if settings.exact and _is_open(progress):
        _attempt(run, partial(enumeration.settle, run, _MANY_VERTICES))
    if _is_open(progress):
        if progress.bound == np.inf and not (problem.x.is_bounded_box and problem.y.is_bounded_box):
            progress.notes.append(_NO_BOUND)
        elif settings.exact:
            progress.notes.append(_BEYOND_PRECISION)


def _attempt(run: Run, method: Callable[[], None]) -> None:
    """Take the method's verdict. One that closes the gap overrules an earlier verdict."""
    progress = run.progress
    try:
        method()
    except Infeasible:
        if progress.answer is None:
            progress.verdict = "infeasible"
    except Unbounded:
        progress.verdict = "unbounded"
    except ArithmeticError as trouble:
        progress.notes.append(str(trouble))
    else:
        if progress.closed and progress.method == enumeration.METHOD:
            progress.verdict = None


def _is_open(progress: Progress[Any]) -> bool:
    return progress.verdict is None and not progress.closed


def _is_in_doubt(progress: Progress[Any], settings: Settings) -> bool:
    """A verdict rests on an LP's tolerances, so on a small problem it is confirmed exactly."""
    if progress.verdict is not None or progress.answer is None or progress.withdrawn_bounds:
        return True
    return settings.exact and not progress.closed


def _solve(run: Run, settings: Settings, vertices_only: bool, nodes: float) -> None:
    form = None if vertices_only else as_paired(run.problem)
    if form is None:
        natural = natural_form(run.problem)
        _solve_natural(run.rescaled(natural.problem, natural.restored), settings, nodes)
    else:
        _solve_paired(run.rescaled(form.paired.as_bilinear(), form.restored), form.paired, settings)


def as_paired(problem: BilinearProblem) -> PairedForm | None:
    if not is_paired(problem):
        return None
    try:
        sides = packing_side(problem.x), packing_side(problem.y)
    except NotPacking:
        return None
    if any(side.empty for side in sides):
        raise Infeasible
    if is_unbounded(problem, *sides):
        raise Unbounded
    return None if has_open_product(problem, *sides) else paired_form(problem, *sides)


def _solve_paired(run: Run, problem: PairedPacking, settings: Settings) -> None:
    progress, control = run.progress, run.control
    progress.method = _PAIRED_METHODS[settings.improve]
    progress.magnitude = run.problem.magnitude
    relaxation = rounding.paired_relaxation(problem)
    run.offer((np.zeros(problem.size),) * 2)
    progress.prove(np.maximum(relaxation.cost, 0).sum() * (1 + 1e-12) + problem.constant)
    relaxed = relaxation.packing.maximize(relaxation.cost, control)
    progress.prove(relaxed.bound + problem.constant)
    levels = relaxation.levels(relaxed.point)
    point = rounding.round_randomly(
        problem, levels, settings.epsilon, np.random.default_rng(settings.seed)
    )
    run.offer(point)
    control.check()
    if not settings.exact:
        progress.facts["a_priori_factor"] = rounding.a_priori_factor(problem)
    if settings.improve != "none":
        run.offer(rounding.alternate(problem, point, control))
    if settings.improve == "search" and not progress.closed:
        # Small problems are proven sooner than searched: the tree finds their best points itself.
        quick = settings.exact and problem.size <= 60
        for found in search(problem, np.minimum(*levels), settings.seed, run.spread, quick):
            run.offer(found)
    control.check()
    if settings.exact and not progress.closed:
        close_gap(run, lps_first=False)


def _solve_natural(run: Run, settings: Settings, nodes: float) -> None:
    """Try first without the limits that stand in for infinity: they mostly do not bind."""
    progress, control = run.progress, run.control
    progress.magnitude = run.problem.magnitude
    bounded = with_evident_choices(with_bounds(run.problem, control))
    if (relaxed := without_loose_limits(bounded)) is not None:
        with suppress(Unbounded):
            loose = unit_form(with_bounds(relaxed, control))
            _solve_general(run.shifted(loose), settings, min(nodes, _NODES_WITHOUT_LOOSE_LIMITS))
    form = unit_form(bounded)
    for _ in range(_ZOOMS):
        if progress.closed:
            return
        _solve_general(run.shifted(form), settings, nodes)
        if progress.closed or progress.answer is None or not _dwarfs(form.problem, progress):
            return
        bounded = with_bounds(zoomed(bounded, progress.value, control), control)
        wider, form = form, unit_form(bounded)
        if form.problem.magnitude > wider.problem.magnitude / _WORTHWHILE_ZOOM:
            return


def _dwarfs(problem: BilinearProblem, progress: Progress[Any]) -> bool:
    """Whether the objective's largest term is too large for the relaxations to close the gap."""
    return problem.magnitude * _RESOLUTION > progress.slack


def _solve_general(run: Run, settings: Settings, nodes: float = np.inf) -> None:
    problem, progress, control = run.problem, run.progress, run.control
    progress.magnitude = min(progress.magnitude, problem.magnitude)
    progress.margin = _rewriting_error(problem)
    progress.prove(_bound_by_signs(problem))
    progress.method = f"{_GENERAL_METHODS[settings.improve]} and {Envelope.name}"
    _explore(run, [Effort((settings.seed,), 1, 0, np.zeros(problem.y.size))])
    bounded = problem.x.is_bounded_box and problem.y.is_bounded_box
    if not bounded and rays.has_evident_ray(problem, settings.seed, control):
        raise Unbounded
    for view in (run, run.swapped):
        view.envelope_tree().grow(1)
    if settings.improve == "search" and not progress.closed:
        size = min(problem.x.size, problem.y.size)
        # The tree finds good points itself, so an exact solve needs fewer here.
        starts = int(np.clip(size // 3 if settings.exact else size, 3, 30))
        count = 4 if not settings.exact else 2 if size >= 30 else 1
        _explore(run, [Effort((settings.seed, k), starts, starts) for k in range(count)])
    if settings.exact and not progress.closed:
        close_gap(run, lps_first=True, nodes=nodes)
    elif settings.improve == "search" and not progress.closed and lazy_rlt.fits(problem):
        progress.method = f"{_GENERAL_METHODS['search']} and {lazy_rlt.LazyRlt.name}"
        run.rlt_tree(work=5e7).grow(1)
    control.check()


def _bound_by_signs(problem: BilinearProblem) -> float:
    """For a problem in normal form: the constant, if no term can gain; else infinity."""
    terms = np.r_[problem.products.data, problem.x_cost, problem.y_cost]
    is_signed = not (problem.x.lower.any() or problem.y.lower.any())
    return problem.constant if is_signed and (terms <= 0).all() else np.inf


def _rewriting_error(problem: BilinearProblem) -> float:
    """Where the value is near the bound, no loss outweighs the gains and the constant."""
    terms = np.r_[problem.products.data, problem.x_cost, problem.y_cost]
    is_signed = not (problem.x.lower.any() or problem.y.lower.any())
    sizes = 2 * np.maximum(terms, 0.0) if is_signed else np.abs(terms)
    return SUM_ROUNDING * (sizes.sum() + abs(problem.constant))


def _explore(run: Run, efforts: list[Effort]) -> None:
    for batch in [efforts] if run.spread.parallel else [[effort] for effort in efforts]:
        for peak in run.spread.map(explore, run.problem, batch):
            if peak is not None:
                run.offer(peak.point)
        run.control.check()
