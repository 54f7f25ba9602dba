"""This module runs one solve: it reads the model, solves it, and collects the values to load."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import compress
from typing import Any

from pyomo.core.base.block import BlockData
from pyomo.core.base.objective import ObjectiveData
from pyomo.core.base.var import VarData

from ..bilinear import strategy as bilinear
from ..bilinear.run import Run
from ..bilinear.solver import recording_status, solve_bilinear
from ..errors import StructureError
from ..lp.arrays import Array
from ..lp.other_solvers import milp_solver
from ..modeling.checks.checker import SolutionChecker
from ..modeling.reading.bilinear_model import BilinearModel, StatedProducts
from ..modeling.reading.declaration import (
    Declaration,
    declaration_for,
    described,
    required_declaration,
)
from ..modeling.reading.two_stage_model import (
    Focus,
    TwoStageModel,
    read_two_stage,
)
from ..modeling.reading.warm_start import memory_of, read_warm_start
from ..modeling.results import shadow_prices
from ..modeling.results.policy import Policy, current_values, policy_of
from ..modeling.results.report import Report, report_of
from ..robust.dualized import close_as_worst_case
from ..robust.solutions import TwoStageSolution
from ..robust.solver import solve_two_stage
from ..robust.strategy import Request, build_strategy
from ..robust.stress import stress_test
from ..runtime.calls import new_call
from ..runtime.control import Control
from ..runtime.failures import guarded
from ..runtime.parallel import ParallelMap
from ..runtime.progress import Progress
from ..runtime.supervisor import supervise
from ..runtime.threads import available_cores
from .duals import Duals, dual_suffix
from .options import COMMON, Options, checked, documented
from .period_notes import gap_under_order, order_notes
from .reporting import (
    Log,
    explain_first_stage,
    explain_rows,
    explain_scenarios,
    gap_notes,
    pyros_fields,
    reoptimized_objective,
    two_stage_report,
    with_protection,
    with_scenarios,
)

_RULES_ONLY = "The bound holds for rules of that decision_rule_order; freer ones may do better."
_NO_AFFINE_RULE = (
    "A parameter multiplies a variable that adapts, so in place of an affine rule the second stage "
    "is solved in each scenario."
)
_NOMINAL = "The objective and the bound are those of the nominal scenario."


@dataclass(frozen=True, eq=False)
class SolveOutcome:
    """This is what a solve found, before any of it is loaded into the model."""

    report: Report
    objective: ObjectiveData  # the model's Objective
    variables: list[VarData] = field(default_factory=list)
    values: list[float | None] = field(default_factory=list)
    policy: Policy | None = None
    pyros_fields: dict[str, Any] = field(default_factory=dict)
    is_at_nominal_values: bool = False  # rather than at the parameters' own
    duals: Duals | None = None
    memory: dict[str, Any] | None = None  # from which a later solve can start


class _Solve:
    """This holds the clock, limits and log of one solve, which start before the model is read."""

    def __init__(self, title: str, options: Options, exact: bool = True) -> None:
        self._title, self.options, self._started = title, options, time.perf_counter()
        cores = int(min(options.threads or math.inf, available_cores()))
        self._control = Control(options.time_limit, cores)
        # The quick solver's result must not depend on the number of threads.
        self._milp_threads = cores if exact else 1
        if options.milp_solver != "highs":
            milp_solver(options.milp_solver)

    @contextmanager
    def on(self, model: BlockData, declaration: Declaration | None) -> Iterator[None]:
        """Give all work on the model this call's MILP solver, and name the model in a failure."""
        action = f"{self._title} on {described(model, declaration)}"
        with new_call(self.options.milp_solver, self._milp_threads), guarded(action):
            yield

    def run(
        self, maximize: bool, unit: float, work: Callable[[Progress[Any], ParallelMap], None]
    ) -> tuple[Progress[Any], str | None]:
        options = self.options
        self.log = Log(options.tee, options.logfile, self._title)
        listener = self.log if options.tee or options.logfile else None
        progress: Progress[Any] = Progress(
            maximize, options.tolerance, unit, listener, self._started
        )
        beat = partial(self.log.beat, progress)
        return supervise(partial(work, progress), progress, self._control, options.executor, beat)


def solve_model(model: BlockData, name: str, exact: bool, options: Options) -> SolveOutcome:
    """Solve without changing the model."""
    call = _Solve(name, options, exact)
    declaration = declaration_for(model, options.declaration)
    with call.on(model, declaration):
        outcome = (
            _bilinear(model, exact, call)
            if declaration is None
            else _two_stage(model, declaration, exact, call)
        )
        if outcome.duals is not None and dual_suffix(model) is not None:
            notes = outcome.report.notes + outcome.duals.notes
            outcome = replace(outcome, report=replace(outcome.report, notes=notes))
    call.log.close(outcome.report)
    return outcome


def _bilinear(model: BlockData, exact: bool, call: _Solve) -> SolveOutcome:
    """Solve a model as a disjoint one if it is, and otherwise linearize its integer factors."""
    stated = StatedProducts.of(model)
    if call.options.policy != "auto":
        required_declaration(model, {}, f'policy="{call.options.policy}"')
    with suppress(StructureError):
        if stated.has_switched_rows:
            return _solved(stated.as_linearized(), exact, call)
    try:
        reading = stated.as_disjoint()
        if exact and stated.has_integer_factors and reading.may_bind:
            _solved(reading, False, call)  # which shows soon if a dropped bound binds
        return _solved(reading, exact, call)
    except StructureError:
        if not stated.has_integer_factors:
            raise
    return _solved(stated.as_linearized(), exact, call)


def _solved(reading: BilinearModel, exact: bool, call: _Solve) -> SolveOutcome:
    options, split = call.options, reading.split
    has_integers = bool(reading.integer.any())
    request = bilinear.Request(
        exact, options.seed, options.improve, options.epsilon, has_integers, split
    )

    def work(progress: Progress[Array], parallel: ParallelMap) -> None:
        progress.goal = reading.objective_bound
        if options.warmstart and (start := reading.point_in_model()) is not None:
            progress.update_incumbent(*start)
        run = Run(split.problem, progress, parallel, reading.checked_point)
        strategy = bilinear.build_strategy(run.problem, replace(request, may_hand_over=True))
        if (dual := solve_bilinear(run, strategy)) is not None:
            with recording_status(progress):
                close_as_worst_case(dual, options.seed)
            solve_bilinear(run, bilinear.build_strategy(run.problem, request))  # if a gap is left
        explain_rows(reading, progress, parallel.control)

    progress, stop = call.run(True, reading.sign, work)
    reading.enforce_epigraph_bounds(progress)
    if progress.status is not None:
        progress.declare(progress.status)
    report, objective = report_of(progress, stop), reading.replaced[-1]
    if progress.incumbent is None:
        return SolveOutcome(report, objective)
    duals = Duals(partial(shadow_prices.of_bilinear, reading, progress.incumbent), progress.closed)
    variables = list(compress(reading.variables, reading.is_users))
    values = progress.incumbent[reading.is_users].tolist()
    return SolveOutcome(report, objective, variables, values, duals=duals)


def _two_stage(
    model: BlockData, declaration: Declaration, exact: bool, call: _Solve
) -> SolveOutcome:
    options, notes = call.options, list[str]()
    is_nominal = options.objective_focus == "nominal"
    focus = Focus(
        options.decision_rule_order == 0,
        is_nominal,
        options.nominal_uncertain_param_vals,
        options.separation_priority_order,
        options.policy == "piecewise",
        options.policy in ("affine", "piecewise") or bool(options.decision_rule_order),
    )
    reading = read_two_stage(model, declaration, focus=focus)
    request = Request(
        exact,
        options.seed,
        options.improve,
        options.policy,
        options.max_nonzeros,
        tolerance=options.tolerance,
    )
    if options.decision_rule_order is not None:
        request = request.for_decision_rules(reading.problem, bool(declaration.depends_on))
        if request.bounds_the_rules:
            notes.append(_RULES_ONLY)
        elif focus.has_static_rules:
            reading = _with_static_variables_first(reading, declaration, focus)
        else:
            notes.append(_NO_AFFINE_RULE)
    if options.warmstart:
        start, on_start = read_warm_start(reading)
        request, notes = replace(request, start=start), [*notes, *on_start]

    def work(progress: Progress[TwoStageSolution], parallel: ParallelMap) -> None:
        checker = SolutionChecker(reading, parallel.control)
        strategy = build_strategy(reading.problem, request, parallel.control)
        solve_two_stage(reading.problem, strategy, progress, parallel, checker)
        explain_scenarios(reading, progress, parallel.control)

    progress, stop = call.run(False, reading.cost_unit, work)
    report = two_stage_report(reading, progress, stop)
    is_infeasible = report.status == "infeasible" or progress.facts.rules_are_infeasible
    claims_optimum = options.solve_master_globally and not is_nominal
    pyros = pyros_fields(report, claims_optimum, is_infeasible)
    memory = memory_of(reading, progress)
    if progress.incumbent is None:
        return SolveOutcome(report, reading.replaced[-1], pyros_fields=pyros, memory=memory)
    policy = policy_of(
        reading, request.as_asked(reading.problem, progress.incumbent), progress.value
    )
    variables, values, on_values = current_values(policy, model, reading.nominal)
    notes += [_NOMINAL] * is_nominal
    on_gap: tuple[str, ...] = ()
    if declaration.depends_on and reading.problem.information is not None:
        notes += order_notes(reading, declaration, progress.incumbent)
        on_gap = () if request.bounds_the_rules else gap_under_order(report, request.exact)
    else:
        report = replace(report, reoptimized_objective=reoptimized_objective(progress))
        on_gap = () if request.exact or request.bounds_the_rules else gap_notes(report, progress)
    report = replace(report, notes=(*on_gap, *report.notes, *on_values, *notes))
    sources = request.sources_of_prices(reading.problem, progress)
    duals = Duals(partial(shadow_prices.of_two_stage, reading, progress, sources), progress.closed)
    solution = variables, values, policy, pyros, focus.has_nominal_values
    return SolveOutcome(report, reading.replaced[-1], *solution, duals, memory)


def _with_static_variables_first(
    reading: TwoStageModel, declaration: Declaration, focus: Focus
) -> TwoStageModel:
    """Read the model with its static variables in the first stage, and the rest adapting fully."""
    first = [*reading.first, *declaration.second_stage_variables]
    states = replace(declaration, first_stage_variables=first, second_stage_variables=[])
    return read_two_stage(reading.root, states, focus=replace(focus, has_static_rules=False))


def worst_case(model: BlockData, **options: Any) -> Report:
    """Find the scenario that hurts the first stage in a model most, without changing the model.

    The first stage is whatever values its variables hold now, and each scenario gets its best
    second stage. Without a time limit, the search stops after a fixed amount of work.

    Args:
        model: a two-stage model. The keywords of `declare_two_stage` may be passed too.

    Returns:
        A `Report`. Its `scenario` is the worst one found, its `objective` is the total cost there,
        and its `bound` is a proven bound on the worst total cost. If a scenario cannot be met, the
        cost is infinite and `violated` names the rows. Under a distribution, `objective` and
        `bound` enclose the mean or the risk, and `distribution` is the worst one found. Under an
        order of time they enclose the worst case of the best later decisions that respect it.
    """
    call = _Solve("worst_case", checked("worst_case", COMMON, options))
    declaration = required_declaration(model, call.options.declaration, "worst_case")
    with call.on(model, declaration):
        return _stress_test(read_two_stage(model, declaration), call)


worst_case.__doc__ = documented(worst_case.__doc__, COMMON)


def _stress_test(reading: TwoStageModel, call: _Solve) -> Report:
    values = reading.first_stage_in_model()

    def work(progress: Progress[Array], parallel: ParallelMap) -> None:
        first = values / reading.problem.units.first
        stress_test(reading.problem, first, call.options.seed, progress, parallel)
        explain_first_stage(reading, values, progress, parallel.control)

    progress, stop = call.run(True, reading.cost_unit, work)
    progress.facts.scenario = progress.incumbent
    report = with_scenarios(report_of(progress, stop), progress.facts, reading)
    if progress.facts.outcomes is not None:
        report = replace(report, distribution=reading.user_distribution(progress.facts.outcomes))
    report = with_protection(report, reading, values)
    call.log.close(report)
    return report
