"""Solving another problem on a job's behalf, with its plans and bounds passed on as they come."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

from ...runtime.progress import Progress
from ..job import Job
from ..problem import Plan, TwoStageProblem


@dataclass(frozen=True, eq=False)
class Reduction:
    """A problem whose first stage begins with the original's, and whose plans are no cheaper.

    If it `is_exact` it has the same optimum, and its rules mean nothing in the original.
    Otherwise it only has a wider set.
    """

    problem: TwoStageProblem
    is_exact: bool = True


def delegate(
    job: Job[Any], reduction: Reduction, takes_plans: bool, takes_verdict: bool = False
) -> None:
    progress, size = job.progress, job.problem.first.size
    offered: list[Plan] = []

    def pass_on(other: Progress[Plan]) -> None:
        value, plan = other.best
        if takes_plans and plan is not None and not (offered and offered[-1] is plan):
            offered.append(plan)
            own = Plan(plan.first[:size]) if reduction.is_exact else plan
            job.offers.offer(value, own, "proof" if own.rule is None else "generated")
        if reduction.is_exact:
            progress.prove(other.bound)

    other: Progress[Plan] = Progress(False, progress.tolerance, progress.unit, pass_on)
    is_exact = job.settings.exact and reduction.is_exact and takes_plans
    settings = replace(job.settings, exact=is_exact, policy="auto", bounds_the_rules=False)
    scenarios = job.solver(reduction.problem, settings, other, job.spread)
    pass_on(other)
    progress.nodes += other.nodes
    if takes_verdict and other.verdict in ("infeasible", "unbounded"):
        if other.verdict == "infeasible" or takes_plans:
            progress.verdict, progress.facts = other.verdict, other.facts
            progress.notes += other.notes[-1:] if other.verdict == "infeasible" else []
    elif reduction.is_exact and other.verdict == "infeasible":
        for scenario in scenarios:
            job.generation.add(scenario)
