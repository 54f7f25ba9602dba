"""The options of a two-stage solve, as the strategy reads them."""

from __future__ import annotations

from dataclasses import dataclass, field, replace
from typing import Any

from ...runtime.progress import Progress, Tolerance
from ..decision_rules.restrictions import (
    equalities_determine_recourse,
)
from ..distributions.measure import WorstExpectation
from ..heuristics.restrictions import METHODS
from ..heuristics.warm_start import WarmStart
from ..periods.piecewise import centre_of
from ..problem import TwoStageProblem
from ..solutions import PiecewiseRule, TwoStageSolution


@dataclass(frozen=True)
class Request:
    """The user's options. With `bounds_the_rules`, the bound need hold only for affine policies."""

    exact: bool = True
    seed: int = 0
    improve: str = "search"
    policy: str = "auto"
    max_nonzeros: float = 1e7
    bounds_the_rules: bool = False
    tolerance: Tolerance = field(default_factory=Tolerance)
    start: WarmStart | None = None

    def as_asked(self, problem: TwoStageProblem, solution: TwoStageSolution) -> TwoStageSolution:
        """Write an affine rule as a piecewise one, if that is the kind of policy asked for."""
        if self.policy != "piecewise" or solution.rule is None:
            return solution
        rule = PiecewiseRule.of(solution.rule, centre_of(problem.uncertainty))
        return replace(solution, rule=None, piecewise=rule)

    def sources_of_prices(
        self, problem: TwoStageProblem, progress: Progress[Any]
    ) -> tuple[str, ...]:
        """Return the programs whose multipliers may price the incumbent, the likeliest first."""
        rule = None if progress.incumbent is None else progress.incumbent.rule
        is_ordered = problem.information is not None
        if isinstance(problem.risk, WorstExpectation):
            return ("tree",) if is_ordered else ("samples",)
        if progress.incumbent is not None and progress.incumbent.piecewise is not None:
            return "piecewise", "tree" if is_ordered else "master"
        if is_ordered:
            return ("tree", "affine", "static") if progress.closed else ("affine", "static", "tree")
        if problem.static_is_optimal or self.policy == "static":
            return "static", "master"
        if rule is None or progress.closed:
            is_curved = problem.uncertainty.is_convex and not problem.uncertainty.is_hull
            is_affine = is_curved and equalities_determine_recourse(problem)
            return ("affine", "master") if is_affine else ("master", "affine")
        return ("lp_ar",) * (progress.method == METHODS["lp_ar"]) + ("affine", "static", "master")

    def for_decision_rules(self, problem: TwoStageProblem, has_depends_on: bool) -> Request:
        """Return the request for the best decision rule, which `decision_rule_order` asks for.

        PyROS lets a variable of random recourse adapt, which our affine rules may be unable to
        do. The request then stays as it is, and so lets the second stage adapt fully, unless
        `depends_on` forbids that.
        """
        if self.policy != "auto":
            raise ValueError(
                "decision_rule_order and policy both choose the rules. Pass one of them."
            )
        held = problem.nonadjustable_in_any_rule & problem.random_recourse & problem.sees_parameters
        if held.any() and not has_depends_on:
            return self
        return replace(self, exact=False, policy="affine", bounds_the_rules=True)
