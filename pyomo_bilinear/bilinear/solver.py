"""The two solvers on a bilinear problem: which method runs, and in what order."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ..lp.normal import Infeasible
from . import lazy_rlt, rays, rounding
from .dominance import with_evident_choices
from .envelope import Envelope
from .exact import close_gap
from .multistart import Effort, explore
from .normal_form import natural_form, unit_form, with_bounds, without_loose_limits
from .packing_form import (
    NotPacking,
    PairedForm,
    PairedPacking,
    has_open_product,
    is_paired,
    is_unbounded,
    packing_side,
    paired_form,
)
from .packing_search import search
from .problem import BilinearProblem
from .response import Unbounded
from .run import Run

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


@dataclass(frozen=True)
class Settings:
    exact: bool = False
    seed: int = 0
    improve: str = "search"
    epsilon: float = 0.01


def solve_bilinear(run: Run, settings: Settings, vertices_only: bool = False) -> None:
    """Publish answers, bounds and any verdict to the run's progress."""
    progress = run.progress
    progress.method = "bound tightening"
    try:
        form = None if vertices_only else as_paired(run.problem)
        if form is None:
            natural = natural_form(run.problem)
            _solve_natural(run.rescaled(natural.problem, natural.restored), settings)
        else:
            _solve_paired(
                run.rescaled(form.paired.as_bilinear(), form.restored), form.paired, settings
            )
    except Infeasible:
        progress.verdict = "infeasible"
    except Unbounded:
        progress.verdict = "unbounded"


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


def _solve_natural(run: Run, settings: Settings) -> None:
    """Try first without the limits that stand in for infinity: they mostly do not bind."""
    progress, control = run.progress, run.control
    progress.magnitude = run.problem.magnitude
    bounded = with_evident_choices(with_bounds(run.problem, control))
    if (relaxed := without_loose_limits(bounded)) is not None:
        with suppress(Unbounded):
            _solve_general(
                run.shifted(unit_form(with_bounds(relaxed, control))), settings, nodes=200
            )
    if not progress.closed:
        _solve_general(run.shifted(unit_form(bounded)), settings)
    if progress.bound == np.inf and not (bounded.x.is_bounded_box and bounded.y.is_bounded_box):
        progress.notes.append(_NO_BOUND)


def _solve_general(run: Run, settings: Settings, nodes: float = np.inf) -> None:
    problem, progress, control = run.problem, run.progress, run.control
    progress.magnitude = min(progress.magnitude, problem.magnitude)
    terms = np.r_[problem.products.data, problem.x_cost, problem.y_cost, problem.constant]
    progress.margin = 1e-14 * np.abs(terms).sum()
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


def _explore(run: Run, efforts: list[Effort]) -> None:
    for batch in [efforts] if run.spread.parallel else [[effort] for effort in efforts]:
        for peak in run.spread.map(explore, run.problem, batch):
            if peak is not None:
                run.offer(peak.point)
        run.control.check()
