"""The order of work on a bilinear problem: floating point first, and whole numbers if need be."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from ..lp.normal import Infeasible, Unbounded
from ..runtime.progress import Progress
from .big_m import solve_with_integers
from .exact import enumeration
from .general_stages import solve_general
from .packing_stages import solve_packing
from .presolve.packing_form import as_paired
from .run import Run
from .settings import Settings

_NO_BOUND = "A side is unbounded, and neither a finite bound nor an improving ray was found."
_BEYOND_PRECISION = (
    "The gap is below what floating point resolves beside the objective's largest terms, and the "
    "sides have too many vertices to list. Tighten wide bounds, lower penalties, or raise abs_gap."
)
_NO_MILP = (
    "The MILPs could not close the gap. Tighten wide bounds on the variables in products, lower "
    "penalties, or raise abs_gap."
)
_SMALL_SIDE = 14  # variables, up to which vertices are listed before a long tree is grown
_NODES_BEFORE_LISTING = 15
_FEW_VERTICES, _MANY_VERTICES = 20_000, 50_000  # of a side, at the first try and at the last


def solve_bilinear(run: Run, settings: Settings) -> None:
    """Publish answers, bounds and any verdict to the run's progress."""
    progress = run.progress
    progress.method = "bound tightening"
    has_vertex_optimum = run.problem.steps is None
    if max(run.problem.x.size, run.problem.y.size) > _SMALL_SIDE or not has_vertex_optimum:
        _solve_in_floats(run, settings, np.inf)
    else:
        _solve_in_floats(run, settings, _NODES_BEFORE_LISTING)
        if _is_in_doubt(progress, settings):
            _enumerate(run, _FEW_VERTICES)
        if settings.exact and _is_open(progress):
            _solve_in_floats(run, settings, np.inf)
    if settings.exact and _is_open(progress) and has_vertex_optimum:
        _enumerate(run, _MANY_VERTICES)
    if _is_open(progress) and progress.bound == np.inf and not run.problem.is_bounded:
        progress.notes.append(_NO_BOUND)
    elif _is_open(progress) and settings.exact:
        progress.notes.append(_BEYOND_PRECISION if has_vertex_optimum else _NO_MILP)


def _solve_in_floats(run: Run, settings: Settings, nodes: float) -> None:
    with _taking_verdicts(run.progress):
        form = None if settings.has_integers else as_paired(run.problem)
        if form is not None:
            solve_packing(run, form, settings)
        elif run.problem.steps is not None:
            solve_with_integers(run, settings, nodes)
        else:
            solve_general(run, settings, nodes)


def _enumerate(run: Run, most_vertices: int) -> None:
    """An optimum that is found this way overrules an earlier verdict."""
    progress = run.progress
    with _taking_verdicts(progress):
        enumeration.settle(run, most_vertices)
        if progress.closed and progress.method == enumeration.METHOD:
            progress.update_status(None)


@contextmanager
def _taking_verdicts(progress: Progress[Any]) -> Iterator[None]:
    try:
        yield
    except Infeasible:
        progress.update_status("infeasible")
    except Unbounded:
        progress.update_status("unbounded")
    except ArithmeticError as trouble:
        progress.notes.append(str(trouble))


def _is_open(progress: Progress[Any]) -> bool:
    return progress.status is None and not progress.closed


def _is_in_doubt(progress: Progress[Any], settings: Settings) -> bool:
    """A verdict rests on an LP's tolerances, so on a small problem it is confirmed exactly."""
    if progress.status is not None or progress.incumbent is None or progress.withdrawn_bounds:
        return True
    return settings.exact and not progress.closed
