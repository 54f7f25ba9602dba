"""The strategy of a bilinear solve says which methods take part, in which order, and when.

This is the only place that reads the user's options. Print a strategy to see its phases.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeAlias

import numpy as np

from ..runtime.strategy import Entry, listed
from . import big_m, methods, milp_methods
from .exact import cycles, milp, secants
from .exact.direct import QUICK_NODES
from .heuristics.annealing import is_made_of_choices
from .integer_products.linearization import Linearized
from .integer_products.open_products import OpenProducts
from .packing_methods import Packing
from .presolve.packing_form import PackingSide, paired_sides
from .presolve.sides import Copies, Split
from .problem import BilinearProblem
from .relaxations import dnn, lazy_rlt
from .solver import Method, Phase, State, Strategy

Entries: TypeAlias = tuple[Entry[Method], ...]

_GENERAL_METHODS = {
    "none": "one climb",
    "alternate": "alternation",
    "search": "multistart alternation",
}
_PACKING_METHODS = {
    "none": "LP-PDB and randomized rounding (Algorithm 1)",
    "alternate": "LP-PDB, rounding and alternation (Algorithm 2)",
    "search": "LP-PDB, rounding and near-integral search",
}
_COMPONENTS = (
    *("dropping loose bounds", "rescaling", "odd-cycle cuts"),
    *("simulated annealing", "crossover", "perturbation", "prolonged search"),
    *("tabu search", "evolution"),
)
_QUICK_SECANT_ROUNDS = 4
_QUICK_LINEARIZED_PRODUCTS = 100  # up to which their MILP is quicker than any search
_SPARSE_PRODUCTS = 4  # for each variable, up to which a MILP is tried before any search
_SMALL_SIDE = 14  # variables, up to which vertices are listed before a long tree is grown
_NODES_BEFORE_LISTING, _NODES_WITHOUT_LOOSE_BOUNDS = 15, 200
_FEW_VERTICES, _MANY_VERTICES = 20_000, 50_000  # of a side, at the first try and at the last
# A tree finds good points itself, so on a small problem most of the search is put off.
_SEARCHED_FIRST = 60  # variables of the smaller side, above which it is not
_PROVEN_SOONER = 120  # pairs, up to which the tree finds the best point before a full search would
_NODES_BEFORE_SEARCH, _TIME_BEFORE_SEARCH = 150, 0.15  # the second is a share of what is left
_QUICK_DNN_ORDER = 700  # up to which the root of the DNN relaxation is quick
_QUICK_GENERAL_DNN_ORDER = 550  # the same beside a shorter search, with a slack for every bound
_SMALL_DNN_ORDER = 150  # a root of this order takes about as long as a few LPs
_LEAST_LOW_RANK = 200  # variables, below which the DNN root does better
_QUICK_ENVELOPES = 3_000  # products, up to which their LPs are tried in any case
_GOOD_ROOT_GAP = 0.02  # below which another relaxation is not worth trying


@dataclass(frozen=True)
class Request:
    """These are the user's options, and what the caller knows beyond the problem itself."""

    exact: bool = False
    seed: int = 0
    improve: str = "search"
    epsilon: float = 0.01
    has_integers: bool = False  # so that only vertices are solutions
    split: Split | None = None  # how the problem's variables stand for the model's
    may_hand_over: bool = False  # whether the caller can solve the dual of a recourse problem


def build_strategy(problem: BilinearProblem, request: Request) -> Strategy:
    if isinstance(request.split, Linearized) and problem.y.size == 0:
        return _strategy(_linearized_phases(request.split, request), request, _GENERAL_METHODS)
    has_vertex_optimum = problem.steps is None
    is_small = has_vertex_optimum and max(problem.x.size, problem.y.size) <= _SMALL_SIDE
    sides = None if request.has_integers else paired_sides(problem)
    if sides is not None:
        phases = [_packing_phase(sides, request)]
    elif has_vertex_optimum:
        phases = _general_phases(request, _NODES_BEFORE_LISTING if is_small else np.inf)
    else:
        phases = [_big_m_phase(request), *_general_phases(request)]
    phases = [*_special_phases(problem, request), *phases]
    if is_small:
        phases.append(_enumeration(_FEW_VERTICES, partial(_is_in_doubt, request.exact)))
    if is_small and request.exact and sides is None:
        entries = _hand_over(request) + exact_entries(np.inf, search=_multistart)
        phases.append(Phase("long proof", methods.unit_box, entries))
    if request.exact and has_vertex_optimum:
        phases.append(_enumeration(_MANY_VERTICES, _is_open))
    return _strategy(phases, request, _GENERAL_METHODS if sides is None else _PACKING_METHODS)


def components() -> tuple[Entry[None], ...]:
    return listed(*(Entry(name, None) for name in _COMPONENTS))


def _strategy(phases: list[Phase], request: Request, names: dict[str, str]) -> Strategy:
    method = names[request.improve]
    return Strategy(tuple(phases), components(), request.seed, method, request.exact)


def _entry(
    name: str, run: Callable[[State], None], applies: Callable[[State], bool] = lambda _: True
) -> Entry[Method]:
    return Entry(name, Method(run, applies))


def _special_phases(problem: BilinearProblem, request: Request) -> list[Phase]:
    """A problem without products, or with squares alone, is first given to MILPs."""
    split = request.split.inner if isinstance(request.split, Linearized) else request.split
    if problem.y.size == 0:
        return [Phase("linear", lambda state: [state.original], _linear_entries(request))]
    if isinstance(split, Copies) and secants.is_separable(problem):
        limits = (np.inf, np.inf) if request.exact else (_QUICK_SECANT_ROUNDS, QUICK_NODES)
        entry = _entry("secant MILPs", partial(milp_methods.secant_milps, *limits))
        return [Phase("separable", milp_methods.with_ranges_of_squares, listed(entry))]
    return []


def _linear_entries(request: Request, applies: Callable[[State], bool] = lambda _: True) -> Entries:
    nodes = np.inf if request.exact else QUICK_NODES
    solve = partial(milp_methods.linear_program, request.split, nodes)
    return listed(_entry("linear program", solve, applies))


def _linearized_phases(linearized: Linearized, request: Request) -> list[Phase]:
    """A quadratic in binaries is searched and bounded in two copies, before its MILP is solved."""
    if not linearized.is_exact:
        steps = OpenProducts(linearized, np.inf if request.exact else QUICK_NODES)
        entries = listed(
            _entry("vertex bounds", steps.vertex_bounds),
            _entry("guessed factor bounds", steps.guessed_bounds, steps.has_open),
            _entry("derived factor bounds", steps.derive_bounds, steps.has_open),
            _entry("envelope MILP", steps.envelope_milp),
            _entry("factor branching", steps.branch, steps.has_open),
        )
        return [Phase("open products", steps.forms, entries)]
    pairs, phases = linearized.binary_pairs, []
    is_sparse = cycles.is_sparse(len(pairs), len(np.union1d(pairs.binary, pairs.factor)))
    is_large = len(linearized.products) > _QUICK_LINEARIZED_PRODUCTS
    shift = listed(_entry("shifted diagonal", partial(milp_methods.shift_diagonal, linearized)))
    if linearized.shifted is not None and shift and is_large:
        copies = linearized.shifted.problem
        suits_tree = not is_sparse and copies.steps is None and dnn.order(copies) <= dnn.MAX_ORDER
        shift += listed(
            request.improve == "search"
            and is_made_of_choices(copies)
            and _entry("annealing of copies", milp_methods.anneal_copies)
        )
        inner = replace(request, exact=request.exact and suits_tree, may_hand_over=False)
        phases = [
            Phase("two copies", lambda state: [state.original], shift),
            *_general_phases(inner),
        ]

    def is_wanted(state: State) -> bool:
        return request.exact or not phases or state.progress.incumbent is None

    cuts = partial(milp_methods.odd_cycle_cuts, linearized)
    entries = listed(is_sparse and len(pairs) > 0 and _entry("odd-cycle cuts", cuts, is_wanted))
    entries += _linear_entries(request, is_wanted)
    return [*phases, Phase("linear", milp_methods.as_linearized, entries)]


def _packing_phase(sides: tuple[PackingSide, PackingSide], request: Request) -> Phase:
    """Return the paper's algorithms, followed by a search and a better bound."""
    packing, searches = Packing(sides), request.improve == "search"
    search = partial(_entry, "support search", packing.search)
    squares = _entry("squares bound", packing.squares_bound, lambda s: not _has_quick_dnn(s))
    entries = listed(
        _entry("LP-PDB rounding", partial(packing.round, request.epsilon, not request.exact)),
        request.improve != "none" and _entry("alternation", packing.alternate),
    )
    if searches and request.exact:
        entries += listed(squares, search(_has_many_pairs))
        entries += exact_entries(np.inf, is_packing=True, search=search)
    elif searches:
        entries += listed(search(), squares, _entry("DNN bound", methods.dnn_bound, _has_quick_dnn))
    return Phase("packing", packing.forms, entries)


def _big_m_phase(request: Request) -> Phase:
    """Big Ms are taken apart first, so that no scale and no bound rests on one."""

    def inner(request: Request) -> Strategy:
        return _strategy(_general_phases(request), request, _GENERAL_METHODS)

    capped = partial(big_m.solve_capped, inner(Request(seed=request.seed, improve="none")))
    branch = partial(big_m.branch, inner(replace(request, may_hand_over=False)))
    entries = listed(
        _entry("coefficient reduction", big_m.reduce_coefficients),
        _entry("capped big Ms", capped, big_m.has_indicators),
        _entry("indicator branching", branch, big_m.has_indicators),
    )
    return Phase("big Ms", big_m.scaled_forms, entries)


def _general_phases(request: Request, nodes: float = np.inf) -> list[Phase]:
    """Return presolve, and then the same methods on ever better scaled forms."""
    presolve = listed(
        _entry("evident bounds", methods.evident_bounds),
        _entry("first point", methods.first_point, _has_ranges_to_seek),
        _entry("vertex bounds", methods.vertex_bounds, _has_unbounded_side),
        _entry("bound tightening", methods.bound_tightening),
    )
    entries = _general_entries(request, nodes)
    brief = _general_entries(request, min(nodes, _NODES_WITHOUT_LOOSE_BOUNDS))
    return [
        Phase("presolve", lambda state: [state.presolved], presolve),
        Phase("without loose bounds", methods.without_loose_bounds, brief, may_be_unbounded=True),
        Phase("unit box", methods.unit_box, entries),
        Phase("rescaled", methods.rescaled, entries),
    ]


def _general_entries(request: Request, nodes: float) -> Entries:
    searches = request.improve == "search"
    entries = listed(
        _entry("mountain climbing", methods.mountain_climbing),
        _entry("ray search", methods.ray_search, _has_unbounded_side),
        searches and _entry("low-rank bound", methods.low_rank_bound, _suits_low_rank),
        _entry("McCormick bound", methods.mccormick_bound, _needs_envelopes),
    )
    if not request.exact:
        return entries + (listed(_multistart()) + _lifted_bounds() if searches else ())
    return (
        entries
        + listed(_entry("MILP root", partial(methods.vertex_milp, 1), _suits_milp_root))
        + (_hand_over(request) if nodes == np.inf else ())
        + listed(_multistart(_is_large))
        + _lifted_bounds(_has_large_milp)  # the MILP's own bound is long in coming
        + listed(_entry("objective cutoff", methods.objective_cutoff, _lacks_bounds_for_milp))
        + exact_entries(nodes, search=_multistart)
    )


def _multistart(applies: Callable[[State], bool] = lambda _: True) -> Entry[Method]:
    return _entry("iterated local search", methods.multistart, applies)


def _lifted_bounds(wanted: Callable[[State], bool] = lambda _: True) -> Entries:
    return listed(
        _entry("RLT bound", methods.rlt_bound, lambda s: wanted(s) and _has_quick_rlt(s)),
        _entry("DNN bound", methods.dnn_bound, lambda s: wanted(s) and _has_quick_general_dnn(s)),
    )


def _hand_over(request: Request) -> Entries:
    """The search comes first, since it sees a ray whose gain is within the proof's tolerance."""

    def applies(state: State) -> bool:
        return methods.dual_of_recourse(state.run) is not None

    entries = listed(
        _entry("single search", methods.single_search, applies),
        _entry("recourse dual", methods.hand_over, applies),
    )
    return entries if request.may_hand_over else ()


def exact_entries(
    nodes: float,
    is_packing: bool = False,
    search: Callable[[Callable[[State], bool]], Entry[Method]] | None = None,
) -> Entries:
    """Return a MILP where that is fastest, and else a tree on the relaxation with the best root.

    `search` makes the entry of a search, which runs once a proof turns out not to be quick. On a
    packing, RLT is known to be weaker than the DNN relaxation.
    """
    largest_dnn = dnn.MAX_PACKING_ORDER if is_packing else dnn.MAX_ORDER

    def milp_size(state: State) -> int:
        """Count the MILP's variables in products, or return -1 if no MILP is to be solved."""
        is_allowed = nodes == np.inf or state.run.problem.steps is not None
        form = methods.milp_form(state.run) if is_allowed else None
        return -1 if form is None else int(form.problem.in_product.sum())

    def suits_dnn(state: State) -> bool:
        problem = state.run.problem
        return problem.steps is None and problem.is_bounded and dnn.order(problem) <= largest_dnn

    def suits_rlt(state: State) -> bool:
        problem = state.run.problem
        is_weaker = is_packing and suits_dnn(state)
        return problem.steps is None and not is_weaker and lazy_rlt.fits(problem)

    def prefers_rlt(state: State) -> bool:
        return dnn.order(state.run.problem) > _SMALL_DNN_ORDER and suits_rlt(state)

    def root(name: str, add: Callable[[State], None], suits: Callable[[State], bool]) -> Entries:
        return listed(_entry(name, add, lambda state: _needs_root(state) and suits(state)))

    first_nodes = min(nodes, _NODES_BEFORE_SEARCH)
    return (
        listed(
            search is not None and search(lambda s: milp_size(s) > methods.FEW_BINARIES),
            _entry(
                "vertex MILP",
                partial(methods.vertex_milp, np.inf),
                lambda state: milp_size(state) >= 0,
            ),
        )
        + root("RLT tree", methods.rlt_root, prefers_rlt)
        + root("DNN tree", methods.dnn_root, suits_dnn)
        + root("RLT tree", methods.rlt_root, suits_rlt)
        + root("McCormick tree", methods.mccormick_root, lambda state: not state.trees)
        + listed(
            _entry(
                "first nodes", partial(methods.branch, first_nodes, _TIME_BEFORE_SEARCH), _grows
            ),
            nodes > first_nodes and search is not None and search(_grows),
            _entry("branch and bound", partial(methods.branch, nodes, np.inf), _grows),
        )
    )


def _enumeration(most_vertices: int, applies: Callable[[State], bool]) -> Phase:
    entry = _entry("vertex enumeration", partial(methods.enumeration, most_vertices), applies)
    return Phase("enumeration", lambda state: [state.original], listed(entry), confirms=True)


def _is_open(state: State) -> bool:
    return state.progress.status is None and not state.progress.closed


def _is_in_doubt(seeks_optimum: bool, state: State) -> bool:
    """A status rests on an LP's tolerances, so on a small problem it is confirmed exactly."""
    progress = state.progress
    if progress.status is not None or progress.incumbent is None or progress.withdrawn_bounds:
        return True
    return seeks_optimum and not progress.closed


def _has_ranges_to_seek(state: State) -> bool:
    problem = state.run.problem
    return problem.size > _SMALL_SIDE and not problem.is_over_boxes


def _suits_milp_root(state: State) -> bool:
    """A search that needs an LP for each step takes longer than the root of an easy MILP."""
    problem = state.run.problem
    if is_made_of_choices(problem) or problem.products.nnz > _SPARSE_PRODUCTS * problem.size:
        return False
    return (form := methods.milp_form(state.run)) is not None and milp.has_binary_vertices(
        form.problem
    )


def _has_many_pairs(state: State) -> bool:
    return state.run.problem.x.size > _PROVEN_SOONER


def _has_unbounded_side(state: State) -> bool:
    return not state.run.problem.is_bounded


def _is_large(state: State) -> bool:
    return min(state.run.problem.x.size, state.run.problem.y.size) > _SEARCHED_FIRST


def _has_large_milp(state: State) -> bool:
    problem = state.run.problem
    return _is_large(state) and (problem.steps is not None or milp.has_binary_vertices(problem))


def _lacks_bounds_for_milp(state: State) -> bool:
    has_integers = state.run.problem.steps is not None
    return has_integers and _has_unbounded_side(state) and state.progress.incumbent is not None


def _suits_low_rank(state: State) -> bool:
    return state.run.problem.is_bounded and state.run.problem.size >= _LEAST_LOW_RANK


def _needs_envelopes(state: State) -> bool:
    """Over large boxes the envelopes are slow, and seldom beat the low-rank bound."""
    problem = state.run.problem
    has_low_rank = "low-rank bound" in state.turns and state.progress.bound < np.inf
    return not (has_low_rank and problem.is_over_boxes and problem.products.nnz > _QUICK_ENVELOPES)


def _has_quick_rlt(state: State) -> bool:
    """Over boxes, RLT adds nothing to the envelopes."""
    return lazy_rlt.fits(state.run.problem) and not state.run.problem.is_over_boxes


def _has_quick_dnn(state: State) -> bool:
    return state.run.problem.is_bounded and dnn.order(state.run.problem) <= _QUICK_DNN_ORDER


def _has_quick_general_dnn(state: State) -> bool:
    problem = state.run.problem
    return problem.is_bounded and dnn.order(problem) + problem.size <= _QUICK_GENERAL_DNN_ORDER


def _needs_root(state: State) -> bool:
    """Tell whether no MILP has been solved, and no tree has a root with a small gap."""
    value = state.progress.value
    good_gap = _GOOD_ROOT_GAP * abs(value - state.run.problem.constant)
    has_good_root = any(tree.finished or tree.bound - value < good_gap for tree in state.trees)
    return "vertex MILP" not in state.turns and not has_good_root


def _grows(state: State) -> bool:
    return bool(state.trees) and not methods.best_tree(state).finished
