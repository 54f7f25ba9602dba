"""The two solvers on a two-stage problem: which restriction runs, and what follows it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..errors import StructureError
from ..lp.arrays import Array
from ..lp.control import Control
from ..lp.program import Solution, Status
from ..lp.progress import Progress
from ..lp.solve import PROVING_OPTIONS, solve
from ..lp.spread import Spread
from . import affine, lp_ar
from .covering import Covering, NotCovering, covering_form
from .formulation import Formulation
from .master.generation import Budget, Generation
from .problem import Plan, TwoStageProblem
from .scenarios import scenario_relaxation
from .uncertainty import Adversary

_QUICK_AFFINE = 20_000  # nonzeros of an AFF that takes a second or so even as a MILP
_METHODS = {"lp_ar": "LP-AR", "affine": "AFF (affine policy)", "static": "the static policy"}
_STILL_STATIC = "The affine restriction was not solved in time, so the policy is static."
_INTEGERS_FIXED = (
    "The integer variables were taken from the scenario relaxation; "
    'policy="affine" optimizes them too, which is much slower.'
)


@dataclass(frozen=True)
class Settings:
    exact: bool
    seed: int
    improve: str
    policy: str
    max_nonzeros: float


def required_cover(problem: TwoStageProblem, method: str, control: Control) -> Covering:
    try:
        return covering_form(problem, control)
    except NotCovering as reason:
        raise StructureError(
            f"{reason}, so the model is not in the covering form that {method} needs. Use "
            'robust.affine_restriction, or the bilinear_round solver with policy="affine".'
        ) from None


def solve_restriction(formulation: Formulation, control: Control, **options: object) -> Solution:
    if (
        isinstance(formulation, affine.AffineFormulation)
        and formulation.program.region.matrix.nnz > 10_000
    ):
        options = {
            "solver": "ipx",
            "ipx_dualize_strategy": 0,  # the dual is a little slower
            "run_crossover": "off",
            "ipm_optimality_tolerance": 1e-9,
        } | options
    if formulation.program.integer.any():
        options = {name: value for name, value in options.items() if name.startswith("mip")}
    return solve(formulation.program, control, **options)


def critical_relaxation(
    problem: TwoStageProblem, max_nonzeros: float, control: Control
) -> Formulation:
    """AR(Delta) for the critical set of AFF's dual; integer variables are relaxed to get one."""
    formulation = affine.affine(
        replace(problem, integer=problem.integer & False), max_nonzeros, control
    )
    found = solve_restriction(formulation, control, run_crossover="on")
    if found.status is not Status.SOLVED or found.duals is None:
        raise StructureError(
            f"The affine restriction is {found.status.value}, so it has no critical scenarios. "
            "Pass scenarios=[...], or use the bilinear_exact solver."
        )
    scenarios = formulation.critical_scenarios(problem, found.duals)
    return scenario_relaxation(problem, scenarios or [first_scenario(problem, control)])


def first_scenario(problem: TwoStageProblem, control: Control) -> Array:
    """The scenario of the greatest total demand."""
    total = problem.demand.T @ np.ones(problem.recourse.row_count) + problem.scenario_cost
    return Adversary(problem.uncertainty, control).best(total)


def solve_two_stage(
    problem: TwoStageProblem, settings: Settings, progress: Progress[Plan], spread: Spread
) -> None:
    """Publish plans, bounds and any verdict to `progress`."""
    control = spread.control
    policy, cover = _chosen_policy(problem, settings, progress, control)
    generation = Generation(problem, progress, spread, settings.seed, offers=settings.exact)
    generation.scenarios = [first_scenario(problem, control)]
    progress.method = _METHODS[policy]
    if settings.exact:
        progress.method = f"column-and-constraint generation from {_METHODS[policy]}"
    quick_size = _QUICK_AFFINE if problem.integer.any() else 5 * _QUICK_AFFINE
    slow = policy == "affine" and affine.affine_nonzeros(problem) > quick_size
    if cover is not None:
        status = _solve_lp_ar(generation, cover, settings)
    elif policy == "affine" and not slow:
        status = _solve(
            generation, affine.affine(problem, settings.max_nonzeros, control), settings
        ).status
    else:
        if slow:
            affine.check_affine_size(problem, settings.max_nonzeros)
        # Before a slow AFF too, so that a time limit finds a plan and a bound in hand.
        status = _solve(generation, affine.static(problem, control), settings).status
    if status is not Status.UNBOUNDED:
        _raise_bound(generation, settings, brief=policy == "affine" and not slow)
    if slow and progress.verdict is None and not progress.closed:
        status = _solve_slow_affine(generation, settings)
    if progress.answer is None and progress.verdict is None:
        progress.verdict = "noSolution"
        progress.notes.append(_no_plan_message(policy, status, generation, settings))
    elif progress.answer is not None and generation.examined is not progress.answer.first:
        effort = _budget(problem, settings, has_plan=True).search_effort
        generation.examine(progress.answer.first, generation.scenarios, effort)


def _chosen_policy(
    problem: TwoStageProblem, settings: Settings, progress: Progress[Plan], control: Control
) -> tuple[str, Covering | None]:
    if settings.policy == "lp_ar":
        return "lp_ar", required_cover(problem, 'policy="lp_ar"', control)
    if settings.policy != "auto":
        return settings.policy, None
    try:
        policy, cover, why = "lp_ar", covering_form(problem, control), "The model has covering form"
    except NotCovering as reason:
        limit = settings.max_nonzeros
        if settings.exact:
            limit = 0 if problem.integer.any() else _QUICK_AFFINE
        policy, cover = "affine" if affine.affine_nonzeros(problem) <= limit else "static", None
        why = f"{reason}, so LP-AR does not apply"
        why += (
            ", and the affine restriction would exceed max_nonzeros" if policy == "static" else ""
        )
    if not settings.exact:
        progress.notes.append(f'{why}: policy="auto" chose "{policy}".')
    return policy, cover


def _solve(generation: Generation, formulation: Formulation, settings: Settings) -> Solution:
    """Solve a restriction and offer its plan."""
    progress, control = generation.progress, generation.spread.control
    options = (
        PROVING_OPTIONS | {"mip_max_nodes": 50}
        if settings.exact
        else {"mip_rel_gap": min(1e-6, progress.tolerance.relative)}
    )
    found = solve_restriction(formulation, control, **options)
    if found.status is Status.UNBOUNDED:
        progress.verdict, progress.best = "unbounded", (np.inf, None)
    elif found.point is not None:
        plan, cost = formulation.recover(found.point)
        if progress.offer(cost, Plan(plan.first) if settings.exact else plan):
            progress.facts["scenario"] = generation.scenarios[-1]
    control.check()
    return found


def _solve_lp_ar(generation: Generation, cover: Covering, settings: Settings) -> Status:
    problem = generation.problem
    formulation = lp_ar.lp_ar(problem, cover)
    found = _solve(generation, formulation, settings)
    if found.status is Status.SOLVED and not settings.exact:
        generation.progress.facts["a_priori_factor"] = lp_ar.a_priori_factor(problem, cover)
    if found.duals is not None:
        levels = lp_ar.exposure(problem, cover, formulation, found.duals)
        if problem.uncertainty.admits(levels, 1e-9):
            generation.scenarios.append(levels)
    return found.status


def _solve_slow_affine(generation: Generation, settings: Settings) -> Status:
    """With integer variables, first keep those of the master: the MILP can take a thousand LPs."""
    problem, progress, control = generation.problem, generation.progress, generation.spread.control
    before, status = progress.answer, Status.UNFINISHED
    if before is not None:
        progress.notes.append(_STILL_STATIC)
    try:
        if problem.integer.any() and generation.candidate is not None:
            fixed = problem.with_integers_at(generation.candidate)
            status = _solve(generation, affine.affine(fixed, np.inf, control), settings).status
            if progress.closed:
                return status
            if settings.policy == "auto" and status is Status.SOLVED:
                progress.notes.append(_INTEGERS_FIXED)
                return status
        status = _solve(generation, affine.affine(problem, np.inf, control), settings).status
        return status
    finally:
        if before is not None and (progress.answer is not before or status is Status.SOLVED):
            progress.notes.remove(_STILL_STATIC)


def _raise_bound(generation: Generation, settings: Settings, brief: bool) -> None:
    """Run the generation, from the worst scenarios of the plan in hand.

    After a quick AFF it is `brief`, or the bound would take longer than the policy did.
    """
    answer = generation.progress.answer
    budget = _budget(generation.problem, settings, has_plan=answer is not None)
    if answer is not None:
        separation = generation.examine(answer.first, generation.scenarios, budget.search_effort)
        generation.scenarios = []
        generation.learn(separation.found, -np.inf)
        if brief and separation.paired is not None and not settings.exact:
            budget = replace(budget, rounds=min(budget.rounds, 3), search_effort=0)
    _conclude(generation, generation.run(budget), budget)


def _budget(problem: TwoStageProblem, settings: Settings, has_plan: bool) -> Budget:
    if settings.exact:
        return Budget()
    if not has_plan:  # spend a little more, to tell an infeasible model from an infeasible rule
        return Budget(30, 1e6, 1_000, proof_effort=1.0)
    large = problem.nonzeros > 2e5
    if settings.improve == "search":
        return Budget(
            2 if large else 12, 2e4 if problem.integer.any() else 3e5, 200, 0 if large else 12, 0.0
        )
    return Budget(1 if large else 3, 1e4 if problem.integer.any() else 1e5, 50, 0, 0.0)


def _conclude(generation: Generation, status: Status, budget: Budget) -> None:
    """Turn the last master's status into a verdict."""
    progress = generation.progress
    if status is Status.UNBOUNDED:
        # The recession directions are the same in all scenarios, so only feasibility is open.
        quiet: Progress[Plan] = Progress(False)
        scenarios = generation.scenarios
        generation = Generation(
            generation.problem.without_costs(), quiet, generation.spread, 0, True
        )
        generation.scenarios = scenarios
        status = generation.run(budget)
        if quiet.answer is not None and generation.problem.visible is None:
            progress.verdict = "unbounded"
    if status is Status.INFEASIBLE and progress.answer is None:
        progress.verdict = "infeasible"
        progress.facts["scenarios"] = generation.scenarios
        progress.facts["scenario"] = generation.scenarios[-1]
        count = len(generation.scenarios)
        progress.notes.append(
            f"No first stage can meet the {count} scenario(s) in report.scenarios."
        )


def _no_plan_message(
    policy: str, status: Status, generation: Generation, settings: Settings
) -> str:
    if settings.exact or status is not Status.INFEASIBLE:
        return "No plan could be proven feasible; the model may be badly conditioned."
    rule = "LP-AR" if policy == "lp_ar" else f"The {policy} restriction"
    advice = "bilinear_exact" if policy == "affine" else 'policy="affine" or bilinear_exact'
    if generation.problem.visible is not None:
        return f"{rule} is infeasible. Loosen depends_on, or drop it and try {advice}."
    model = "the model is feasible" if generation.proved_feasible else "the model may be feasible"
    return f"{rule} is infeasible, but {model}. Try {advice}."
