"""Incumbents from restrictions that are written out in full: LP-AR, static and affine rules."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ...lp.arrays import Array
from ...lp.program import Solution, Status
from ...lp.solve import PROVING_OPTIONS
from ...lp.tolerances import LP_ACCURACY
from ...runtime.work import SECOND_OF_WORK
from ..decision_rules import affine, lp_ar, restrictions
from ..decision_rules.covering import Covering
from ..decision_rules.row_generation import RowGeneration
from ..problem import Formulation, binding_scenarios
from ..state import State

METHODS = {
    "lp_ar": "LP-AR",
    "static": "the static policy",
    "affine": "AFF (affine policy)",
    "piecewise": "the best rule in rises and falls",
}
RESTRICTION_GAP = 1e-6  # relative, of a MILP whose optimum the user asked for
_ROW_GENERATION_WORK = 5 * SECOND_OF_WORK  # where a MILP's nodes are limited too


@dataclass(frozen=True)
class Effort:
    """How closely a restriction is solved. If it `is_optimal`, its bound holds for the problem."""

    nodes: float = np.inf
    gap: float = 0.0
    is_optimal: bool = False

    def options(self, state: State) -> dict[str, Any]:
        least = min(RESTRICTION_GAP, state.progress.tolerance.relative)
        options = {"mip_rel_gap": max(self.gap, least)}
        if self.nodes == np.inf:
            return options
        return PROVING_OPTIONS | options | {"mip_max_nodes": int(self.nodes)}


def solve_lp_ar(cover: Covering, effort: Effort, state: State) -> None:
    problem = state.problem
    formulation = lp_ar.lp_ar(problem, cover)
    found = restrictions.solve_restriction(formulation, state.control, **effort.options(state))
    if found.status is Status.SOLVED and state.settings.keeps_rules:
        state.progress.facts.a_priori_factor = lp_ar.a_priori_factor(problem, cover)
    _take(state, "lp_ar", formulation, found, is_optimal=False)


def solve_static(effort: Effort, state: State) -> None:
    _solve_counterpart(
        state, "static", partial(affine.static, state.problem, state.control), effort
    )


def solve_affine(max_nonzeros: float, effort: Effort, state: State) -> None:
    problem = state.problem
    write = partial(affine.affine, problem, max_nonzeros, state.control)
    is_linear = bool((problem.nonadjustable == problem.nonadjustable_in_any_rule).all())
    # Dualizing holds random recourse constant, which will do as a start for the oracles.
    is_start = effort.nodes < np.inf and problem.information is None
    found = _solve_counterpart(state, "affine", write, effort, is_linear or is_start)
    is_finished = found.status is not Status.UNFINISHED and not state.refused_row
    state.best_affine_is_known = is_finished and (is_linear or not is_start)


def _solve_counterpart(
    state: State,
    policy: str,
    write: Callable[[bool], affine.AffineFormulation],
    effort: Effort,
    may_dualize: bool = True,
) -> Solution:
    """Dualize the robust rows. Where that is only a restriction, generate them as well."""
    uncertainty, control, options = state.problem.uncertainty, state.control, effort.options(state)
    if uncertainty.has_small_dual and may_dualize:
        formulation = write(True)
        is_exact = uncertainty.has_exact_dual or len(formulation.pairs) == 0
        is_optimal = effort.is_optimal and is_exact
        found = restrictions.solve_restriction(formulation, control, is_optimal, **options)
        if is_exact or found.status is not Status.INFEASIBLE:
            _take(state, policy, formulation, found, is_optimal)
        if is_exact or found.status is Status.UNBOUNDED:
            return found
    formulation = write(False)
    work = np.inf if effort.nodes == np.inf else _ROW_GENERATION_WORK
    on_bound = state.progress.update_bound if effort.is_optimal else lambda _: None
    found = RowGeneration(formulation, uncertainty, control, **options).minimize(work, on_bound)
    _take(state, policy, formulation, found, effort.is_optimal)
    return found


def _take(
    state: State, policy: str, formulation: Formulation, found: Solution, is_optimal: bool
) -> None:
    progress, first = state.progress, None
    if found.status is Status.UNBOUNDED:
        progress.declare("unbounded")
    elif found.status is Status.INFEASIBLE:
        state.infeasible_policies.add(policy)
        progress.facts.rules_are_infeasible |= is_optimal
    else:
        if found.point is not None:
            first = _submit(state, policy, formulation, found.point)
        if is_optimal:
            progress.update_bound(found.bound)
    state.control.check()
    if first is None or policy == "static":
        return
    is_wanted = state.settings.uses_random_starts or policy == "lp_ar"
    binding = binding_scenarios(formulation, found) if is_wanted else []
    progress.facts.binding_scenarios = binding
    state.examine(first, binding[::-1])
    if policy == "lp_ar":
        state.add_scenarios(
            [u for u in binding if state.problem.uncertainty.admits(u, LP_ACCURACY)]
        )


def _submit(state: State, policy: str, formulation: Formulation, point: Array) -> Array | None:
    """Return the first stage, if it or a repair of the point passes the check."""
    solution, cost = formulation.primal(point)
    if state.submit(cost, solution, METHODS[policy]):
        return solution.first
    if (repaired := restrictions.vertex_near(formulation, point, state.control)) is None:
        return None
    solution, cost = formulation.primal(repaired)
    return solution.first if state.submit(cost, solution, METHODS[policy]) else None
