"""Guarantees from restrictions that are written out and solved whole."""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ...lp.arrays import Array
from ...lp.program import Solution, Status
from ...lp.solve import PROVING_OPTIONS
from ...lp.tolerances import LP_ACCURACY
from ...runtime.control import Control
from ..formulation import Formulation
from ..policies import affine, lp_ar, whole
from ..policies.covering import Covering
from ..problem import Rule
from .offers import Offers

_RESTRICTION_GAP = 1e-6  # relative, of a MILP whose optimum the user asked for


class Restrictions:
    def __init__(self, offers: Offers, control: Control, max_nonzeros: float) -> None:
        self._offers, self._progress = offers, offers.progress
        self._problem, self._control = offers.generation.problem, control
        self._max_nonzeros = max_nonzeros
        self.lp_ar_rule: Rule | None = None
        self.affine_is_settled = False  # whether no affine policy is better than the best plan
        self.infeasible_classes: set[str] = set()  # by the names that `policy` takes

    @property
    def gap(self) -> float:
        return min(_RESTRICTION_GAP, self._progress.tolerance.relative)

    @property
    def affine_fits(self) -> bool:
        return affine.affine_nonzeros(self._problem) <= self._max_nonzeros

    @cached_property
    def prefers_whole_affine(self) -> bool:
        return whole.is_quicker_whole(self._problem, self._max_nonzeros)

    def solve_static(self, nodes: float = np.inf, gap: float = 0.0) -> None:
        self._solve("static", affine.static(self._problem, self._control), nodes, gap)

    def solve_lp_ar(self, cover: Covering, nodes: float = np.inf) -> None:
        problem = self._problem
        formulation = lp_ar.lp_ar(problem, cover)
        found = self._solve("lp_ar", formulation, nodes)
        if found.status is Status.SOLVED and self._offers.keeps_rules:
            self._progress.facts.a_priori_factor = lp_ar.a_priori_factor(problem, cover)
        if found.duals is not None:
            levels = lp_ar.exposure(problem, cover, formulation, found.duals)
            if problem.uncertainty.admits(levels, LP_ACCURACY):
                self._offers.generation.add(levels)

    def solve_whole_affine(self, nodes: float = np.inf) -> None:
        formulation = affine.affine(self._problem, np.inf, self._control)
        found = self._solve("affine", formulation, nodes)
        self.affine_is_settled = found.status is not Status.UNFINISHED and not self._offers.refusal

    def _solve(
        self, policy: str, formulation: Formulation, nodes: float, gap: float = 0.0
    ) -> Solution:
        options: dict[str, object] = {"mip_rel_gap": max(gap, self.gap)}
        if nodes < np.inf:
            options = PROVING_OPTIONS | options | {"mip_max_nodes": int(nodes)}
        found = whole.solve_restriction(formulation, self._control, **options)
        if found.status is Status.UNBOUNDED:
            self._progress.verdict, self._progress.best = "unbounded", (np.inf, None)
        elif found.status is Status.INFEASIBLE:
            self.infeasible_classes.add(policy)
        elif found.point is not None and not self._offer(policy, formulation, found.point):
            self._repair(policy, formulation, found.point)
        self._control.check()
        return found

    def _offer(self, policy: str, formulation: Formulation, point: Array) -> bool:
        plan, cost = formulation.recover(point)
        if policy == "lp_ar":
            self.lp_ar_rule = plan.rule
        return self._offers.offer(cost, plan, policy)

    def _repair(self, policy: str, formulation: Formulation, point: Array) -> None:
        """A MILP's or an interior point may be too rough for the check; a vertex seldom is."""
        if (vertex := whole.vertex_near(formulation, point, self._control)) is not None:
            self._offer(policy, formulation, vertex)
