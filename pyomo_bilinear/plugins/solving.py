"""One call of a solver: read the model, run, and collect what there is to load."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from pyomo.core.base.block import BlockData
from pyomo.core.base.objective import ObjectiveData
from pyomo.core.base.var import VarData

from ..bilinear import solver as bilinear
from ..bilinear.run import Run
from ..errors import SHOWN, StructureError
from ..lp.arrays import Array
from ..lp.other_solvers import milp_solver
from ..lp.tolerances import DATA_ROUNDING
from ..modeling.answers.policy import Policy, current_values, policy_of
from ..modeling.answers.report import Report, report_of
from ..modeling.checks.checker import SolutionChecker
from ..modeling.reading.bilinear_model import read_bilinear
from ..modeling.reading.components import names_of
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
    require_full_information,
)
from ..robust.dualized import close_as_worst_case
from ..robust.problem import TwoStageSolution
from ..robust.solver import solve_two_stage
from ..robust.strategy import Request, build_strategy
from ..robust.stress import stress_test
from ..runtime.calls import new_call
from ..runtime.control import Control
from ..runtime.cores import available_cores
from ..runtime.failures import guarded
from ..runtime.parallel import ParallelMap
from ..runtime.progress import Facts, Progress
from ..runtime.supervisor import supervise
from . import pyros_call
from .explaining import explain_plan, explain_rows, explain_scenarios
from .log import Log
from .options import COMMON, Options, checked

_RULES_ONLY = "The bound holds for rules of that decision_rule_order; freer ones may do better."
_NO_AFFINE_RULE = (
    "A parameter multiplies a variable that adapts, so in place of an affine rule the second stage "
    "is solved in each scenario."
)
_CUT_SHORT = (
    "The solve stopped before any first stage had a proven worst case. Allow more time, or give "
    "the second stage a way to meet every scenario, such as a penalized shortfall."
)
_HAS_CANDIDATE = " report.candidate holds an unproven first stage, which pb.worst_case can test."
_NOMINAL = "The objective and the bound are those of the nominal scenario."


@dataclass(frozen=True, eq=False)
class Answer:
    report: Report
    objective: ObjectiveData  # the model's Objective
    variables: list[VarData] = field(default_factory=list)
    values: list[float | None] = field(default_factory=list)
    policy: Policy | None = None
    pyros_fields: dict[str, Any] = field(default_factory=dict)
    is_at_nominal_values: bool = False  # rather than at the parameters' own


class _Call:
    """The clock, limits and log of one call, which start before the model is read."""

    def __init__(self, title: str, options: Options, exact: bool = True) -> None:
        self._title, self.options, self._started = title, options, time.perf_counter()
        cores = int(min(options.threads or math.inf, available_cores()))
        self._control = Control(options.time_limit, cores)
        # The quick answer must not depend on the number of threads.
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
        return supervise(
            lambda parallel: work(progress, parallel), progress, self._control, options.executor
        )


def solve_model(model: BlockData, name: str, exact: bool, options: Options) -> Answer:
    """Solve without changing the model."""
    call = _Call(name, options, exact)
    declaration = declaration_for(model, options.declaration)
    with call.on(model, declaration):
        answer = (
            _bilinear(model, exact, call)
            if declaration is None
            else _two_stage(model, declaration, exact, call)
        )
    call.log.close(answer.report)
    return answer


def _bilinear(model: BlockData, exact: bool, call: _Call) -> Answer:
    options, reading = call.options, read_bilinear(model)
    if options.policy != "auto":
        required_declaration(model, {}, f'policy="{options.policy}"')
    has_integers = bool(reading.integer.any())
    settings = bilinear.Settings(
        exact, options.seed, options.improve, options.epsilon, has_integers, close_as_worst_case
    )

    def work(progress: Progress[Array], parallel: ParallelMap) -> None:
        progress.goal = reading.ceiling
        run = Run.of(reading.split.problem, progress, parallel, reading.answer)
        bilinear.solve_bilinear(run, settings)
        explain_rows(reading, progress, parallel.control)

    progress, stop = call.run(True, reading.sign, work)
    reading.enforce_epigraph_bounds(progress)
    if progress.status is not None:
        progress.best = (-np.inf, None)
    report, objective = report_of(progress, stop), reading.replaced[-1]
    if progress.incumbent is None:
        return Answer(report, objective)
    return Answer(report, objective, reading.variables, progress.incumbent.tolist())


def _two_stage(model: BlockData, declaration: Declaration, exact: bool, call: _Call) -> Answer:
    options, notes = call.options, list[str]()
    is_nominal = options.objective_focus == "nominal"
    focus = Focus(
        options.decision_rule_order == 0,
        is_nominal,
        options.nominal_uncertain_param_vals,
        options.separation_priority_order,
    )
    reading, settings = read_two_stage(model, declaration, focus=focus), _settings(exact, options)
    if settings.bounds_the_rules and _needs_more_than_rules(reading, declaration):
        reading = _without_rules(reading, declaration, focus)
        settings = replace(settings, exact=exact, policy="auto", bounds_the_rules=False)
        notes += [] if focus.has_static_rules else [_NO_AFFINE_RULE]
    if settings.exact:
        require_full_information(reading, "bilinear_exact")

    def work(progress: Progress[TwoStageSolution], parallel: ParallelMap) -> None:
        checker = SolutionChecker(reading, parallel.control)
        strategy = build_strategy(reading.problem, settings, parallel.control)
        solve_two_stage(reading.problem, strategy, progress, parallel, checker)
        explain_scenarios(reading, progress, parallel.control)

    progress, stop = call.run(False, reading.cost_unit, work)
    report = _with_scenarios(report_of(progress, stop), progress.facts, reading)
    report = replace(report, candidate=_candidate(progress, reading))
    is_infeasible = report.status == "infeasible" or progress.facts.rules_are_infeasible
    claims_optimum = options.solve_master_globally and not is_nominal
    pyros = pyros_call.result_fields(report, claims_optimum, is_infeasible)
    if progress.incumbent is None:
        report = _without_a_plan(report)
        return Answer(report, reading.replaced[-1], pyros_fields=pyros)
    policy = policy_of(reading, progress.incumbent, progress.value)
    variables, values, on_values = current_values(policy, model, reading.nominal)
    notes += [_RULES_ONLY] * settings.bounds_the_rules + [_NOMINAL] * is_nominal
    report = replace(report, notes=(*report.notes, *on_values, *notes))
    return Answer(
        report, reading.replaced[-1], variables, values, policy, pyros, focus.has_nominal_values
    )


def _without_a_plan(report: Report) -> Report:
    """No policy was found, so none is named; a solve that was cut short also gets advice."""
    notes = report.notes
    if report.status in ("maxTimeLimit", "userInterrupt"):
        notes += (_CUT_SHORT + _HAS_CANDIDATE * (report.candidate is not None),)
    return replace(report, method="column-and-constraint generation", notes=notes)


def _needs_more_than_rules(reading: TwoStageModel, declaration: Declaration) -> bool:
    """Whether a parameter multiplies a variable that PyROS would let adapt, and we could not."""
    problem = reading.problem
    held = problem.nonadjustable_in_any_rule & problem.random_recourse & problem.sees_parameters
    return bool(held.any()) and not declaration.depends_on


def _without_rules(reading: TwoStageModel, declaration: Declaration, focus: Focus) -> TwoStageModel:
    """Static second-stage variables join the first stage, and all others adapt fully."""
    if not focus.has_static_rules:
        return reading
    first = [*reading.first, *declaration.second_stage_variables]
    states = replace(declaration, first_stage_variables=first, second_stage_variables=[])
    return read_two_stage(reading.root, states, focus=replace(focus, has_static_rules=False))


def _settings(exact: bool, options: Options) -> Request:
    settings = Request(
        exact,
        options.seed,
        options.improve,
        options.policy,
        options.max_nonzeros,
        False,
        options.tolerance,
    )
    if options.decision_rule_order is None:
        return settings
    if options.policy != "auto":
        raise ValueError("decision_rule_order and policy both choose the rules. Pass one of them.")
    return replace(settings, exact=False, policy="affine", bounds_the_rules=True)


def _candidate(
    progress: Progress[TwoStageSolution], reading: TwoStageModel
) -> dict[str, float] | None:
    """The last master's first stage in the user's names and units, if it is all that there is."""
    first = progress.facts.candidate
    if first is None or progress.incumbent is not None or progress.status is not None:
        return None
    values = reading.user_plan(first)
    return dict(zip(names_of(reading.first, reading.root), values.tolist(), strict=True))


def _on_nominal_rows(reading: TwoStageModel) -> list[str]:
    """Return a note that names the rows that need not be robust, if there are any."""
    names = reading.nominal_rows
    listed = ", ".join(f"'{name}'" for name in names[:SHOWN])
    more = f" and {len(names) - SHOWN:,} more" if len(names) > SHOWN else ""
    note = f"A separation priority of None imposes {listed}{more} in the nominal scenario only."
    return [note] if names else []


def _with_scenarios(report: Report, facts: Facts, reading: TwoStageModel) -> Report:
    """Add the scenarios to a report, in the user's parameters."""
    assert reading.stated is not None
    region, size = reading.stated.uncertainty.region, len(reading.parameters)
    lower, upper = region.lower[:size], region.upper[:size]
    rounding = DATA_ROUNDING * np.where(np.isfinite(upper - lower), upper - lower, 0.0)

    def restored(scenario: Array) -> Array:
        """Only rounding leaves a value outside a bound, or next to one."""
        values = reading.problem.user_scenario(scenario)
        values = np.where(values <= lower + rounding, lower, values)
        return np.where(values >= upper - rounding, upper, values)

    return replace(
        report,
        notes=(*reading.stated.uncertainty.notes, *report.notes, *_on_nominal_rows(reading)),
        scenario=None if facts.scenario is None else restored(facts.scenario),
        scenarios=None
        if facts.scenarios is None
        else np.array(list(map(restored, facts.scenarios))),
        parameter_names=tuple(names_of(reading.parameters, reading.root)),
    )


def worst_case(model: BlockData, **options: Any) -> Report:
    """Stress-test the first-stage values that are now in a two-stage model, without changing it.

    The report's `scenario` is the worst one found, `objective` its total cost with the best
    recourse, and `bound` a proven limit on the worst total cost. If a scenario cannot be met, the
    cost is infinite and `violated` names the rows.

    Takes `time_limit`, `rel_gap`, `abs_gap`, `seed`, `tee`, `threads`, `executor` and the keywords
    of `declare_two_stage`. Without a time limit it stops after a fixed amount of work.
    """
    call = _Call("worst_case", checked("worst_case", COMMON, options))
    declaration = required_declaration(model, call.options.declaration, "worst_case")
    with call.on(model, declaration):
        return _stress_test(read_two_stage(model, declaration), call)


def _stress_test(reading: TwoStageModel, call: _Call) -> Report:
    require_full_information(reading, "worst_case")
    values = np.array([variable.value for variable in reading.first], float)
    if not np.isfinite(values).all():
        variable = reading.first[np.argmin(np.isfinite(values))]
        raise StructureError(
            f"The first-stage variable '{variable.name}' has no value. Solve the model, or give it "
            "the plan to test."
        )

    def work(progress: Progress[Array], parallel: ParallelMap) -> None:
        first = values / reading.problem.units.first
        stress_test(reading.problem, first, call.options.seed, progress, parallel)
        explain_plan(reading, values, progress, parallel.control)

    progress, stop = call.run(True, reading.cost_unit, work)
    progress.facts.scenario = progress.incumbent
    report = _with_scenarios(report_of(progress, stop), progress.facts, reading)
    call.log.close(report)
    return report
