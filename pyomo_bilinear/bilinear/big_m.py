"""This module takes big-M rows apart, before any scale or bound can rest on an M.

Each M is lowered to what the rows imply (coefficient reduction; Savelsbergh, 1994), and then to
what a point as good as the incumbent can need. The indicators of the rest are branched on.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ..lp import arrays, big_m
from ..lp.arrays import Array, Mask
from ..lp.normal import Infeasible, Unbounded, units_beside_integers
from ..lp.polyhedron import Polyhedron
from ..runtime.best_first import BestFirst, Expansion
from ..runtime.progress import Progress, Tolerance
from .presolve.normal_form import in_units
from .problem import BilinearProblem, Pair, with_same_variables
from .relaxations.mccormick import tightened
from .run import Run
from .solver import State, Strategy, solve_bilinear

_TIGHTENINGS = 2  # the first may start from bounds as wide as an M, which blur its result
_QUICK_NODES_EACH = 4  # for each indicator, while the quick solver has no point


def scaled_forms(state: State) -> Iterator[Run]:
    """Yield the problem with its continuous variables scaled, if it then has a big M."""
    problem = state.presolved.problem
    x, y = (units_beside_integers(view.x, view.x_steps > 0) for view in _views(problem))
    form = in_units(problem, (x, y))
    if _indicators(form.problem).any():
        state.presolve(form.reformulation)
        yield state.presolved


def has_indicators(state: State) -> bool:
    return bool(_indicators(state.run.problem).any())


def reduce_coefficients(state: State) -> None:
    state.presolve(with_same_variables("coefficient reduction", _lowered(state.run.problem)))


def solve_capped(strategy: Strategy, state: State) -> None:
    """Find a point with each M capped, and lower the Ms to what a point as good can need."""
    problem, progress = state.run.problem, state.progress
    x, y = (big_m.capped(view.x, view.x_steps > 0) for view in _views(problem))
    _solved_apart(state.run, replace(problem, x=x, y=y), strategy)
    if progress.incumbent is None:
        return
    relaxed = _relaxed(problem)
    for _ in range(_TIGHTENINGS):
        relaxed = tightened(relaxed, progress.value - progress.allowed_gap, state.control)
    x = problem.x.with_limits(lower=relaxed.x.lower, upper=relaxed.x.upper)
    y = problem.y.with_limits(lower=relaxed.y.lower, upper=relaxed.y.upper)
    state.presolve(with_same_variables("objective cutoff", _lowered(replace(problem, x=x, y=y))))


def branch(strategy: Strategy, state: State) -> None:
    """Branch on the indicators. A node is bounded without the rows whose indicator is free."""
    run, progress, state.is_over = state.run, state.progress, True
    progress.method = "branch and bound on the indicators of big-M rows"

    def expand(inherited: float, node: BilinearProblem) -> Expansion[BilinearProblem]:
        found = _solved_apart(run, _relaxed(node), strategy)
        if found.status == "infeasible":
            return -np.inf, []
        if found.status == "unbounded" and not _indicators(node).any():
            raise Unbounded
        bound = inherited if found.status else min(found.bound, inherited)
        return bound, _children(node, found.incumbent) if bound > progress.cutoff else []

    tree = BestFirst([(np.inf, run.problem)], maximize=True)
    spare = _QUICK_NODES_EACH * _indicators(run.problem).sum()
    while tree.is_open and not progress.closed:
        tree.step(expand)
        bound = max(tree.bound, progress.value)
        if bound == -np.inf:
            raise Infeasible
        progress.nodes, spare = progress.nodes + 1, spare - 1
        progress.update_bound(bound)
        if not strategy.seeks_optimum and (progress.incumbent is not None or spare <= 0):
            return


def _views(problem: BilinearProblem) -> tuple[BilinearProblem, BilinearProblem]:
    return problem, problem.swapped


def _indicators(problem: BilinearProblem) -> Mask:
    """Mark the variables, those of x and then those of y, that carry a big M."""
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


def _relaxed(problem: BilinearProblem) -> BilinearProblem:
    def side(view: BilinearProblem) -> Polyhedron:
        relaxable = big_m.Indicators.of(view.x, view.x_steps > 0).row
        return view.x.rows(~np.isin(np.arange(view.x.row_count), relaxable))

    return replace(problem, x=side(problem), y=side(problem.swapped))


def _solved_apart(run: Run, problem: BilinearProblem, strategy: Strategy) -> Progress[Pair]:
    """Solve another problem in the same variables. Only its points reach the run, to be checked."""
    outer = run.progress
    absolute_gap = outer.allowed_gap_at(0.0) * abs(outer.unit)
    tolerance = Tolerance(outer.tolerance.relative / 2, absolute_gap / 2)
    own: Progress[Pair] = Progress(True, tolerance, outer.unit)

    def check(point: Pair) -> tuple[float, Pair]:
        run.accept(point)
        return problem.value(*point), point

    solve_bilinear(Run(problem, own, run.parallel, check), strategy)
    return own


def _children(node: BilinearProblem, point: Pair | None) -> list[BilinearProblem]:
    """Fix the indicator whose rows the point violates most."""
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
