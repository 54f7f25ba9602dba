"""This module carries out the entries of the strategy, and makes the forms that they work on."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager, nullcontext, suppress

import numpy as np

from ..lp.normal import Infeasible, Unbounded
from ..lp.tolerances import SUM_ROUNDING
from ..runtime.work import SECOND_OF_WORK, spent
from .exact import cycles, milp
from .exact import enumeration as vertices
from .exact.dnn_tree import DnnNodes
from .exact.tree import Relaxation, Tree
from .heuristics.annealing import is_made_of_choices, recombined
from .heuristics.mountain_climbing import Climber
from .heuristics.multistart import Effort, explore, has_improving_ray
from .presolve import network_duals, normal_form
from .problem import BilinearProblem, Pair, with_same_variables
from .relaxations import dnn, low_rank
from .relaxations.lazy_rlt import LazyRlt
from .relaxations.mccormick import McCormick, enclosed_envelopes, interval_bound, tightened
from .run import Run
from .solver import State

FEW_BINARIES = 12  # up to which a MILP beats the DNN relaxation however dense the products
_SPARSE_ENTRIES = 4  # in rows and products for each entry of y, as in the dual of a network
_MOST_RESCALINGS = 3
_WORTHWHILE_RESCALING = 10.0  # by which the largest term must shrink
_RESOLUTION = 1e-8  # of the largest term, below which a gap is lost in the tolerances
_SEARCHES = 4
_FEWEST_STARTS, _MOST_STARTS = 3, 30  # of one search; between them, one for each variable
_MOST_GROWTH = 10  # of the starts, in a prolonged search
_LONG_MILP, _MILP_TIME = 300, 0.8  # variables, above which a MILP gets that share of a time limit
_THREADED_ENTRIES = 8_000  # from which a search spends most of its time outside Python
_RLT_BOUND_WORK, _RLT_NODE_WORK = SECOND_OF_WORK / 8, 50 * SECOND_OF_WORK
_TIGHTENING_TIME = 0.4  # of a time limit
_COSTLY_CLIMB = SECOND_OF_WORK / 40  # from which the quick solver searches only once
_COSTLY_ENVELOPES, _LEAST_ENVELOPE_GAIN = 30_000, 0.03  # products, and a share of the gap
_BOUND_BY = "; bound: "


def evident_bounds(state: State) -> None:
    """Scale the problem, and give it the bounds that need no LP."""
    state.presolve(normal_form.natural_form(state.run.problem).reformulation)
    state.progress.magnitude = state.run.problem.magnitude
    bounded = normal_form.with_evident_bounds(state.run.problem)
    state.presolve(with_same_variables("evident bounds", bounded))
    state.progress.update_bound(interval_bound(bounded))


def first_point(state: State) -> None:
    """Climb once before any range is sought. A status is left to the better scaled forms."""
    with suppress(Infeasible, Unbounded):
        mountain_climbing(state)


def vertex_bounds(state: State) -> None:
    bounded = network_duals.with_vertex_bounds(state.run.problem, state.control)
    state.presolve(with_same_variables("vertex bounds", bounded))


def bound_tightening(state: State) -> None:
    """Derive bounds by LPs. If they take too much of a time limit, go on without them."""
    with state.control.share(_TIGHTENING_TIME):
        bounded = normal_form.with_bounds(state.run.problem, state.control)
        state.presolve(with_same_variables("derived bounds", bounded))


def without_loose_bounds(state: State) -> Iterator[Run]:
    """Yield the relaxation without the bounds that stand in for infinity, which seldom bind."""
    relaxed = normal_form.without_loose_bounds(state.presolved.problem)
    if relaxed is not None and state.uses("dropping loose bounds"):
        yield _on_unit_box(state.presolved, normal_form.with_bounds(relaxed, state.control))


def unit_box(state: State) -> Iterator[Run]:
    yield _on_unit_box(state.presolved, state.presolved.problem)


def rescaled(state: State) -> Iterator[Run]:
    """While the largest term dwarfs the gap, cut off what no better point nears, and rescale."""
    progress, control = state.progress, state.control
    for _ in range(_MOST_RESCALINGS):
        magnitude = state.run.problem.magnitude
        dwarfs_the_gap = magnitude * _RESOLUTION > progress.allowed_gap
        if progress.incumbent is None or not (dwarfs_the_gap and state.uses("rescaling")):
            return
        narrow = tightened(state.presolved.problem, progress.value, control)
        narrow = normal_form.with_bounds(narrow, control)
        if normal_form.unit_form(narrow).problem.magnitude > magnitude / _WORTHWHILE_RESCALING:
            return
        state.presolve(with_same_variables("objective cutoff", narrow))
        yield from unit_box(state)


def objective_cutoff(state: State) -> None:
    """Give the factors the bounds that the incumbent's value implies, which a MILP needs."""
    level = state.progress.value - state.progress.allowed_gap
    form = normal_form.unit_form(tightened(state.run.problem, level, state.control))
    state.run = state.run.reformulated(form.reformulation)


def _on_unit_box(parent: Run, bounded: BilinearProblem) -> Run:
    """Rescale, set the margin for this scale's rounding error, and bound by the terms' signs."""
    run = parent.reformulated(normal_form.unit_form(bounded).reformulation)
    problem, progress = run.problem, run.progress
    terms = np.r_[problem.products.data, problem.x_cost, problem.y_cost]
    is_signed = not (problem.x.lower.any() or problem.y.lower.any())
    # Where the value is near the bound, the losses are at most the gains and the constant.
    sizes = 2 * np.maximum(terms, 0.0) if is_signed else np.abs(terms)
    progress.margin = SUM_ROUNDING * (sizes.sum() + abs(problem.constant))
    progress.magnitude = min(progress.magnitude, problem.magnitude)
    if is_signed and (terms <= 0).all():
        progress.update_bound(problem.constant)
    return run


def mountain_climbing(state: State) -> None:
    """Climb once. No LP shows whether the sides have integer points, but a climb from x does."""
    run, problem = state.run, state.run.problem
    state.progress.method = state.strategy.method
    started, effort = spent(), Effort((state.strategy.seed,), 1, 0, guess=np.zeros(problem.y.size))
    if (optimum := explore(problem, effort, run.control)) is not None:
        run.submit(optimum.point)
    state.climb_work = (spent() - started) / 2
    run.control.check()
    if state.progress.incumbent is None and problem.steps is not None:
        start = Climber(problem, run.control).vertex(0, np.zeros(problem.x.size))
        if start is not None:
            run.climb_from(start)


def ray_search(state: State) -> None:
    if has_improving_ray(state.run.problem, state.strategy.seed, state.control):
        raise Unbounded


def multistart(state: State) -> None:
    is_brief = state.climb_work > _COSTLY_CLIMB and not state.strategy.seeks_optimum
    _explore(state, [_effort(state, number) for number in range(1 if is_brief else _SEARCHES)])


def single_search(state: State) -> None:
    _explore(state, [_effort(state, 0)])


def _prolonged_search(state: State) -> None:
    """Spend the remaining time on ever longer searches, since a long MILP finds few points."""
    found, number = list[Pair](), 0
    while not state.is_finished:
        number += 1
        effort = _effort(state, _SEARCHES + number, min(number, _MOST_GROWTH))
        found = _explore(state, [effort], found)[-1:]


def _effort(state: State, number: int, factor: int = 1) -> Effort:
    problem = state.run.problem
    smaller_side = min(problem.x.size, problem.y.size)
    starts = factor * int(np.clip(smaller_side, _FEWEST_STARTS, _MOST_STARTS))
    anneals = is_made_of_choices(problem) and state.uses("simulated annealing")
    perturbations = starts if state.uses("perturbation") else 0
    enough = state.progress.bound - state.progress.allowed_gap_at(state.progress.bound) / 2
    return Effort((state.strategy.seed, number), starts, perturbations, anneals, enough=enough)


def _explore(state: State, efforts: list[Effort], known: list[Pair] | None = None) -> list[Pair]:
    """Submit each search's point, and their crossover with the `known` ones. Return them all."""
    run, problem, points = state.run, state.run.problem, list(known or ())
    entries = problem.x.matrix.nnz + problem.y.matrix.nnz + problem.products.nnz
    on_cores = entries > _THREADED_ENTRIES
    for batch in [efforts] if run.parallel.is_parallel(on_cores) else [[each] for each in efforts]:
        for optimum in run.parallel.map(explore, problem, batch, on_cores):
            if optimum is not None:
                run.submit(optimum.point)
                points.append(optimum.point)
            if run.progress.meets_goal or run.progress.closed:
                return points
        run.control.check()
    if len(points) > 1 and is_made_of_choices(problem) and state.uses("crossover"):
        points.append(recombined(problem, points))
        run.climb(1, points[-1][1])
    return points


def low_rank_bound(state: State) -> None:
    bound = low_rank.low_rank_bound(state.run.problem, state.strategy.seed, state.control)
    with credited(state, "low-rank semidefinite relaxation"):
        state.progress.update_bound(bound)


def mccormick_bound(state: State) -> None:
    """Bound by the envelopes. A large LP is skipped if some point of it nearly meets the bound."""
    progress = state.progress
    with credited(state, McCormick.name):
        for view in (state.run, state.run.swapped):
            problem = view.problem
            if problem.products.nnz > _COSTLY_ENVELOPES and problem.is_bounded:
                reached, bound = enclosed_envelopes(problem, view.terms, state.control)
                progress.update_bound(bound)
                if progress.bound - reached < _LEAST_ENVELOPE_GAIN * (
                    progress.bound - progress.value
                ):
                    continue
            view.tree(McCormick(problem, view.terms)).grow(1)


def rlt_bound(state: State) -> None:
    with credited(state, LazyRlt.name):
        state.run.tree(_rlt(state.run, _RLT_BOUND_WORK)).grow(1)


def dnn_bound(state: State) -> None:
    with credited(state, DnnNodes.name):
        state.run.tree(_dnn(state.run)).grow(1)


@contextmanager
def credited(state: State, name: str) -> Iterator[None]:
    """End the report's method with this name if the work inside improves the bound."""
    progress, before = state.progress, state.progress.bound
    yield
    if progress.bound < before:
        progress.method = f"{progress.method.partition(_BOUND_BY)[0]}{_BOUND_BY}{name}"


def _rlt(run: Run, work: float) -> LazyRlt:
    return LazyRlt(run.problem, (run.ranges, run.swapped.ranges), work)


def _dnn(run: Run) -> DnnNodes:
    return DnnNodes.of(run.problem, (run.ranges, run.swapped.ranges), run.control)


def rlt_root(state: State) -> None:
    _add_tree(state, state.run, _rlt(state.run, _RLT_NODE_WORK))


def dnn_root(state: State) -> None:
    _add_tree(state, state.run, _dnn(state.run))


def mccormick_root(state: State) -> None:
    """Branch on a bounded side, and on the smaller one. With integers, each node is a MILP."""

    def difficulty(view: Run) -> tuple[bool, int]:
        return not view.problem.x.is_bounded_box, int(view.problem.in_product.sum())

    view = min(state.run, state.run.swapped, key=difficulty)
    if has_integers := view.problem.steps is not None:
        view = view.reformulated(milp.in_integers(view.problem, in_digits=False))
    _add_tree(state, view, McCormick(view.problem, view.terms, has_integers))


def _add_tree(state: State, run: Run, relaxation: Relaxation) -> None:
    state.progress.method = f"branch and bound on the {relaxation.name}"
    state.trees.append(run.tree(relaxation))
    state.trees[-1].grow(1)


def best_tree(state: State) -> Tree:
    return min(state.trees, key=lambda tree: tree.bound)


def branch(nodes: float, time_share: float, state: State) -> None:
    """Grow the best tree to that many nodes below its root, within that share of the time."""
    tree = best_tree(state)
    state.progress.method = f"branch and bound on the {tree.relaxation.name}"
    state.control.check()
    tree.grow(1 + nodes - tree.nodes, time_share * state.control.remaining)


def milp_form(run: Run) -> Run | None:
    """Return a form in which binaries can choose a vertex of x, if that MILP is the best method."""

    def difficulty(view: Run) -> tuple[bool, int]:
        return not milp.has_binary_vertices(view.problem), int(view.problem.in_product.sum())

    views = sorted([run.in_binaries, run.swapped.in_binaries], key=difficulty)
    return next(filter(_suits_milp, views), None)


def _suits_milp(view: Run) -> bool:
    """Without integers, a tree is better unless x is binary and its MILP is small or sparse."""
    problem, has_integers = view.problem, view.problem.steps is not None
    suits_dnn = problem.is_bounded and dnn.order(problem) <= dnn.MAX_ORDER
    if not milp.has_binary_vertices(problem):
        if not has_integers or problem.x_steps.any() or not problem.x.is_bounded_box:
            return False
    elif cycles.suits(problem):
        return True
    elif not has_integers and problem.in_product.sum() > FEW_BINARIES and suits_dnn:
        entries = problem.products.nnz + problem.y.matrix.nnz
        if entries > _SPARSE_ENTRIES * problem.y.size:
            return False
    return bool(np.isfinite(view.terms.greatest - view.terms.least).all())


def vertex_milp(nodes: float, state: State) -> None:
    view, progress = milp_form(state.run), state.progress
    assert view is not None
    problem, is_binary = view.problem, milp.has_binary_vertices(view.problem)
    progress.method = f"MILP over the {'0/1 ' * is_binary}vertices of one side"
    if is_binary and cycles.suits(problem) and state.uses("odd-cycle cuts"):
        program = cycles.product_milp(problem, progress.update_bound, view.control)
    else:
        program = milp.vertex_milp(problem, view.terms, view.control)
    step = milp.objective_step(problem)
    may_run_out = nodes == np.inf and state.control.remaining < np.inf and problem.size > _LONG_MILP
    prolongs = may_run_out and state.strategy.seeks_optimum and state.uses("prolonged search")
    with state.control.share(_MILP_TIME) if prolongs else nullcontext():
        milp.solve_milp(program, progress, view.submit_and_climb, view.control, nodes, step)
        return
    _prolonged_search(state)


def dual_of_recourse(run: Run) -> Run | None:
    """Return a form in which binaries describe x, and y is too wide for a MILP, if there is one."""
    for view in (run, run.swapped):
        problem = view.problem
        if problem.y_steps.any() or not problem.x.is_bounded_box or problem.y.is_bounded_box:
            continue
        is_discrete = problem.x_steps.any() or milp.has_compact_milp(problem)
        if is_discrete and np.isinf(view.terms.greatest - view.terms.least).any():
            return view
    return None


def hand_over(state: State) -> None:
    state.handed_over, state.is_over = dual_of_recourse(state.run), True


def enumeration(most_vertices: int, state: State) -> None:
    """An optimum that enumeration finds overrules an earlier status."""
    vertices.solve_by_enumeration(state.run, most_vertices)
    if state.progress.closed and state.progress.method == vertices.METHOD:
        state.progress.update_status(None)
