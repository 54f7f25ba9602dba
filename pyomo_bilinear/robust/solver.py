"""The two solvers on a two-stage problem: which restriction runs, and what follows it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..errors import StructureError
from ..lp.arrays import Array
from ..lp.control import Control
from ..lp.program import Solution, Status
from ..lp.progress import Progress
from ..lp.solve import solve
from ..lp.spread import Spread
from . import affine, lp_ar
from .covering import Covering, NotCovering, covering_form
from .formulation import Formulation
from .generation import Budget, Generation
from .problem import Plan, TwoStageProblem
from .scenarios import scenario_relaxation
from .uncertainty import Adversary

_AFFORDABLE_START = 20_000  # nonzeros of an AFF that is worth solving before generation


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
    if isinstance(formulation, affine.AffineFormulation) and formulation.program.region.matrix.nnz > 10_000:
        options = {"solver": "ipx", "run_crossover": "off", "ipm_optimality_tolerance": 1e-9} | options
    if formulation.program.integer.any():
        options = {name: value for name, value in options.items() if name.startswith("mip")}
    return solve(formulation.program, control, **options)


def critical_relaxation(problem: TwoStageProblem, max_nonzeros: float, control: Control) -> Formulation:
    """AR(Delta) for the critical set of AFF's dual; integer variables are relaxed to get one."""
    formulation = affine.affine(replace(problem, integer=problem.integer & False), max_nonzeros, control)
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


def solve_two_stage(problem: TwoStageProblem, settings: Settings, progress: Progress[Plan], spread: Spread) -> None:
    """Publish plans, bounds and any verdict to `progress`."""
    control = spread.control
    formulation, cover = _restriction(problem, settings, progress, control)
    progress.method = formulation.name
    found = solve_restriction(formulation, control, **({"mip_max_nodes": 50} if settings.exact else {"mip_rel_gap": 1e-6}))
    if found.status is Status.UNBOUNDED:
        progress.verdict = "unbounded"
        return
    generation = Generation(problem, progress, spread, settings.seed, offers=settings.exact)
    if found.point is not None:
        plan, cost = formulation.recover(found.point)
        progress.offer(cost, Plan(plan.first) if settings.exact else plan)
    control.check()
    if cover is not None and found.status is Status.SOLVED and not settings.exact:
        progress.facts["a_priori_factor"] = lp_ar.a_priori_factor(problem, cover)
    starts = [first_scenario(problem, control)]
    if cover is not None and found.duals is not None:
        levels = lp_ar.exposure(problem, cover, formulation, found.duals)
        starts = [levels if problem.uncertainty.admits(levels, 1e-9) else starts[0]]
    budget = _budget(problem, settings, has_plan=progress.answer is not None)
    if settings.exact:
        progress.method = f"column-and-constraint generation from {formulation.name}"
    if progress.answer is None:
        generation.scenarios = starts
    else:
        generation.learn(generation.examine(progress.answer.first, starts, budget.search_effort).found, -np.inf)
    _conclude(generation, generation.run(budget), budget)
    if progress.answer is None and progress.verdict is None:
        progress.verdict = "noSolution"
        progress.notes.append(_no_rule_message(formulation, found, generation, settings))


def _restriction(
    problem: TwoStageProblem, settings: Settings, progress: Progress[Plan], control: Control
) -> tuple[Formulation, Covering | None]:
    policy, limit = settings.policy, settings.max_nonzeros
    if policy == "lp_ar":
        cover = required_cover(problem, 'policy="lp_ar"', control)
        return lp_ar.lp_ar(problem, cover), cover
    if policy == "auto":
        try:
            cover = covering_form(problem, control)
        except NotCovering as reason:
            if settings.exact:
                limit = 0 if problem.integer.any() else _AFFORDABLE_START
            policy = "affine" if affine.affine_nonzeros(problem) <= limit else "static"
            why = f"{reason}, so LP-AR does not apply"
            why += ", and the affine restriction would exceed max_nonzeros" if policy == "static" else ""
        else:
            policy, why = "lp_ar", "The model has covering form"
        if not settings.exact:
            progress.notes.append(f'{why}: policy="auto" chose "{policy}".')
        if policy == "lp_ar":
            return lp_ar.lp_ar(problem, cover), cover
    if policy == "static":
        return affine.static(problem, control), None
    return affine.affine(problem, limit, control), None


def _budget(problem: TwoStageProblem, settings: Settings, has_plan: bool) -> Budget:
    if settings.exact:
        return Budget()
    if not has_plan:  # spend a little more, to tell an infeasible model from an infeasible rule
        return Budget(30, 1e6, 1_000, proof_effort=1.0)
    large = problem.nonzeros > 2e5
    if settings.improve == "search":
        return Budget(2 if large else 12, 2e4 if problem.integer.any() else 3e5, 200, 0 if large else 12, 0.0)
    return Budget(1 if large else 3, 1e4 if problem.integer.any() else 1e5, 50, 0, 0.0)


def _conclude(generation: Generation, status: Status, budget: Budget) -> None:
    """Turn the last master's status into a verdict."""
    progress = generation.progress
    if status is Status.UNBOUNDED:
        # The recession directions are the same in all scenarios, so only feasibility is open.
        quiet: Progress[Plan] = Progress(False)
        scenarios = generation.scenarios
        generation = Generation(generation.problem.without_costs(), quiet, generation.spread, 0, True)
        generation.scenarios = scenarios
        status = generation.run(budget)
        if quiet.answer is not None and generation.problem.visible is None:
            progress.verdict = "unbounded"
    if status is Status.INFEASIBLE and progress.answer is None:
        progress.verdict = "infeasible"
        progress.facts["scenarios"] = generation.scenarios
        progress.facts["scenario"] = generation.scenarios[-1]
        count = len(generation.scenarios)
        progress.notes.append(f"No first stage can meet the {count} scenario(s) in report.scenarios.")


def _no_rule_message(formulation: Formulation, found: Solution, generation: Generation, settings: Settings) -> str:
    if settings.exact or found.status is not Status.INFEASIBLE:
        return "No plan could be proven feasible; the model may be badly conditioned."
    rule = {"AFF": "The affine restriction", "LP-AR": "LP-AR"}.get(formulation.name, "The static restriction")
    advice = "bilinear_exact" if formulation.name == "AFF" else 'policy="affine" or bilinear_exact'
    if generation.problem.visible is not None:
        return f"{rule} is infeasible. Loosen depends_on, or drop it and try {advice}."
    model = "the model is feasible" if generation.proved_feasible else "the model may be feasible"
    return f"{rule} is infeasible, but {model}. Try {advice}."
