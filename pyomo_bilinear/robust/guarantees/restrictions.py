"""Guarantees from restrictions that are written out and solved whole."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np

from ...lp.arrays import Array
from ...lp.highs import SECOND_OF_WORK
from ...lp.program import Solution, Status
from ...lp.solve import PROVING_OPTIONS
from ...lp.tolerances import LP_ACCURACY
from ...runtime.control import Control
from ..formulation import Formulation
from ..policies import affine, lp_ar, whole
from ..policies.covering import Covering
from ..policies.row_cuts import RowCuts
from ..problem import Rule
from .offers import Offers

_RESTRICTION_GAP = 1e-6  # relative, of a MILP whose optimum the user asked for
_QUICK_CUTS_WORK = 5 * SECOND_OF_WORK  # of generating rows, where a MILP's nodes are limited too


class Restrictions:
    def __init__(self, offers: Offers[Any], control: Control, max_nonzeros: float) -> None:
        self._offers, self._progress = offers, offers.progress
        self._problem, self._control = offers.generation.problem, control
        self._max_nonzeros = max_nonzeros
        self.lp_ar_rule: Rule | None = None
        self.affine_is_settled = False  # whether no affine policy is better than the best plan
        self.infeasible_classes: set[str] = set()  # by the names that `policy` takes
        self._last_duals: tuple[affine.AffineFormulation, Array] | None = None

    @property
    def gap(self) -> float:
        return min(_RESTRICTION_GAP, self._progress.tolerance.relative)

    @property
    def affine_fits(self) -> bool:
        return affine.affine_nonzeros(self._problem) <= self._max_nonzeros

    @cached_property
    def prefers_whole_affine(self) -> bool:
        return whole.is_quicker_whole(self._problem, self._max_nonzeros)

    def critical_scenarios(self) -> list[Array]:
        """Those that bind the last rule, if it has multipliers."""
        if self._last_duals is None:
            return []
        return self._last_duals[0].critical_scenarios(self._problem, self._last_duals[1])

    def solve_static(
        self, nodes: float = np.inf, gap: float = 0.0, is_optimal: bool = False
    ) -> None:
        """If the class `is_optimal`, its bound is published as the problem's."""
        write = partial(affine.static, self._problem, self._control)
        self._solve_rule("static", write, self._options(nodes, gap), is_optimal)

    def solve_whole_affine(
        self, nodes: float = np.inf, gap: float = 0.0, is_optimal: bool = False
    ) -> None:
        problem = self._problem
        write = partial(affine.affine, problem, self._max_nonzeros, self._control)
        may_dualize = nodes < np.inf or (problem.rigid == problem.rigid_in_any_rule).all()
        options = self._options(nodes, gap)
        found = self._solve_rule("affine", write, options, is_optimal, bool(may_dualize))
        self.affine_is_settled = found.status is not Status.UNFINISHED and not self._offers.refusal

    def solve_lp_ar(self, cover: Covering, nodes: float = np.inf) -> None:
        problem = self._problem
        formulation = lp_ar.lp_ar(problem, cover)
        found = whole.solve_restriction(formulation, self._control, **self._options(nodes, 0.0))
        self._take("lp_ar", formulation, found)
        if found.status is Status.SOLVED and self._offers.keeps_rules:
            self._progress.facts.a_priori_factor = lp_ar.a_priori_factor(problem, cover)
        if found.duals is not None:
            levels = lp_ar.exposure(problem, cover, formulation, found.duals)
            if problem.uncertainty.admits(levels, LP_ACCURACY):
                self._offers.generation.add(levels)

    def _options(self, nodes: float, gap: float) -> dict[str, Any]:
        options = {"mip_rel_gap": max(gap, self.gap)}
        return (
            options
            if nodes == np.inf
            else PROVING_OPTIONS | options | {"mip_max_nodes": int(nodes)}
        )

    def _solve_rule(
        self,
        policy: str,
        write: Callable[[bool], affine.AffineFormulation],
        options: dict[str, Any],
        is_optimal: bool,
        may_dualize: bool = True,
    ) -> Solution:
        """Dualize the robust rows, and where that is only a restriction, generate them too."""
        uncertainty, control = self._problem.uncertainty, self._control
        if uncertainty.has_small_dual and may_dualize:
            formulation = write(True)
            is_exact = uncertainty.has_exact_dual or len(formulation.pairs) == 0
            found = whole.solve_restriction(
                formulation, control, is_optimal and is_exact, **options
            )
            if found.duals is not None:
                self._last_duals = formulation, found.duals
            if is_exact or found.status is not Status.INFEASIBLE:
                self._take(policy, formulation, found, is_optimal and is_exact)
            if is_exact or found.status is Status.UNBOUNDED:
                return found
        formulation = write(False)
        work = _QUICK_CUTS_WORK if "mip_max_nodes" in options else np.inf
        on_bound = self._progress.prove if is_optimal else lambda _: None
        found = RowCuts(formulation, uncertainty, control, **options).minimize(work, on_bound)
        self._take(policy, formulation, found, is_optimal)
        return found

    def _take(
        self, policy: str, formulation: Formulation, found: Solution, is_optimal: bool = False
    ) -> None:
        if found.status is Status.UNBOUNDED:
            self._progress.verdict, self._progress.best = "unbounded", (np.inf, None)
        elif found.status is Status.INFEASIBLE:
            self.infeasible_classes.add(policy)
            self._progress.facts.rules_are_infeasible |= is_optimal
        else:
            if found.point is not None and not self._offer(policy, formulation, found.point):
                self._repair(policy, formulation, found.point)
            if is_optimal:
                self._progress.prove(found.bound)
        self._control.check()

    def _offer(self, policy: str, formulation: Formulation, point: Array) -> bool:
        plan, cost = formulation.recover(point)
        if policy == "lp_ar":
            self.lp_ar_rule = plan.rule
        return self._offers.offer(cost, plan, policy)

    def _repair(self, policy: str, formulation: Formulation, point: Array) -> None:
        """A MILP's or an interior point may be too rough for the check; a vertex seldom is."""
        if (vertex := whole.vertex_near(formulation, point, self._control)) is not None:
            self._offer(policy, formulation, vertex)
