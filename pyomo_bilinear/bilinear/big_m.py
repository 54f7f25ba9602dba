"""Sides with big-M rows, which are taken apart before any scale or bound can rest on an M.

Each M is lowered to what the rows imply, and then to what a point as good as the best one can
need. The switches of those that stay big are branched on.
"""

from __future__ import annotations

import heapq
import itertools
from dataclasses import replace

import numpy as np

from ..lp import arrays, big_m
from ..lp.arrays import Array, Mask
from ..lp.normal import Infeasible, Unbounded, units_beside_integers
from ..lp.polyhedron import Polyhedron
from ..runtime.progress import Progress, Tolerance
from .general_stages import solve_general
from .presolve.normal_form import in_units
from .problem import BilinearProblem, Pair
from .relaxations.mccormick import tightened
from .run import Run
from .settings import Settings

_ZOOMS = 2  # the first may start from bounds as wide as an M, which blur its result
_QUICK_NODES_EACH = 4  # for each switch, while the quick solver has no point


def solve_with_integers(outer: Run, settings: Settings, nodes: float) -> None:
    """For a problem whose steps are 0 or 1."""
    x, y = (units_beside_integers(view.x, view.x_steps > 0) for view in _views(outer.problem))
    form = in_units(outer.problem, (x, y))
    if not _indicators(form.problem).any():
        solve_general(outer, settings, nodes)
        return
    run = outer.rescaled(_lowered(form.problem), form.restored)
    if _indicators(run.problem).any():
        _solved_apart(run, _capped(run.problem), replace(settings, exact=False, improve="none"))
        if run.progress.incumbent is not None:
            run = replace(run, problem=_lowered(_within_reach(run)))
    if _indicators(run.problem).any():
        _branch(run, settings)
    else:
        solve_general(run, settings, nodes)


def _views(problem: BilinearProblem) -> tuple[BilinearProblem, BilinearProblem]:
    return problem, problem.swapped


def _indicators(problem: BilinearProblem) -> Mask:
    """Which variables, those of x and then those of y, carry a big M."""
    return np.concatenate([
        np.isin(np.arange(view.x.size), big_m.Indicators.of(view.x, view.x_steps > 0).variable)
        for view in _views(problem)
    ])  # fmt: skip


def _lowered(problem: BilinearProblem) -> BilinearProblem:
    for _ in range(2):
        least, greatest = arrays.row_ranges(problem.products, problem.y.lower, problem.y.upper)
        falls, rises = greatest + problem.x_cost <= 0, least + problem.x_cost >= 0
        integer = problem.x_steps > 0
        side = big_m.without_fixed_integers(problem.x, integer)
        problem = replace(problem, x=big_m.with_ms_lowered(side, integer, falls, rises)).swapped
    return problem


def _capped(problem: BilinearProblem) -> BilinearProblem:
    x, y = (big_m.capped(view.x, view.x_steps > 0) for view in _views(problem))
    return replace(problem, x=x, y=y)


def _relaxed(problem: BilinearProblem) -> BilinearProblem:
    def side(view: BilinearProblem) -> Polyhedron:
        relaxable = big_m.Indicators.of(view.x, view.x_steps > 0).row
        return view.x.rows(~np.isin(np.arange(view.x.row_count), relaxable))

    return replace(problem, x=side(problem), y=side(problem.swapped))


def _within_reach(run: Run) -> BilinearProblem:
    """The problem within bounds that every point as good as the best one obeys."""
    problem, relaxed = run.problem, _relaxed(run.problem)
    for _ in range(_ZOOMS):
        relaxed = tightened(relaxed, run.progress.value - run.progress.allowed_gap, run.control)
    x = problem.x.with_limits(lower=relaxed.x.lower, upper=relaxed.x.upper)
    y = problem.y.with_limits(lower=relaxed.y.lower, upper=relaxed.y.upper)
    return replace(problem, x=x, y=y)


def _solved_apart(run: Run, problem: BilinearProblem, settings: Settings) -> Progress[Pair]:
    """Solve another problem in the same variables. Only its points reach the run, to be checked."""
    outer = run.progress
    tolerance = Tolerance(
        outer.tolerance.relative / 2, outer.allowed_gap_at(0.0) * abs(outer.unit) / 2
    )
    own: Progress[Pair] = Progress(True, tolerance, outer.unit)

    def deliver(point: Pair) -> None:
        if own.update_incumbent(problem.value(*point), point):
            run.deliver(point)

    try:
        solve_general(Run(problem, own, run.parallel, deliver), settings, np.inf)
    except Infeasible:
        own.update_bound(own.value)
    except Unbounded:
        own.update_status("unbounded")
    except ArithmeticError as trouble:
        own.notes.append(str(trouble))
    return own


def _branch(run: Run, settings: Settings) -> None:
    """A node's bound is that of the problem without the rows whose switch is still free."""
    progress, ticket, closed = run.progress, itertools.count(0, -1), -np.inf
    progress.method = "branch and bound on the switches of big-M rows"
    waiting, spare = [(-np.inf, 1, run.problem)], _QUICK_NODES_EACH * _indicators(run.problem).sum()
    while waiting and not progress.closed:
        negated, _, node = heapq.heappop(waiting)
        found = _solved_apart(run, _relaxed(node), settings)
        if found.status == "unbounded" and not _indicators(node).any():
            raise Unbounded
        bound = -negated if found.status else min(found.bound, -negated)
        children = _children(node, found.incumbent) if bound > progress.cutoff else []
        closed = closed if children else max(closed, bound)
        for child in children:
            heapq.heappush(waiting, (-bound, next(ticket), child))
        if (left := max(closed, -waiting[0][0] if waiting else -np.inf, progress.value)) == -np.inf:
            raise Infeasible
        progress.nodes, spare = progress.nodes + 1, spare - 1
        progress.update_bound(left)
        if not settings.exact and (progress.incumbent is not None or spare <= 0):
            return


def _children(node: BilinearProblem, point: Pair | None) -> list[BilinearProblem]:
    """Fix the switch whose rows the point misses most."""
    free = _indicators(node)
    if not free.any():
        return []
    score = np.zeros(len(free))
    if point is not None:
        score = np.r_[_scores(node.x, point[0]), _scores(node.y, point[1])]
    variable = int(np.argmax(np.where(free, score, -1.0)))
    if variable >= node.x.size:
        return [child.swapped for child in _fixed(node.swapped, variable - node.x.size)]
    return _fixed(node, variable)


def _scores(side: Polyhedron, point: Array) -> Array:
    activity = side.matrix @ point
    missed = np.maximum(np.maximum(side.row_lower - activity, activity - side.row_upper), 0.0)
    return missed @ arrays.with_data(side.matrix, np.ones(side.matrix.nnz))


def _fixed(node: BilinearProblem, variable: int) -> list[BilinearProblem]:
    side, chosen = node.x, np.arange(node.x.size) == variable
    low = side.with_limits(upper=np.where(chosen, side.lower, side.upper))
    high = side.with_limits(lower=np.where(chosen, side.upper, side.lower))
    return [_lowered(replace(node, x=half)) for half in (low, high)]
