"""This module returns the outcome of a solve through each of Pyomo's two solver interfaces."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

from pyomo.common.collections import ComponentMap
from pyomo.common.config import ConfigValue
from pyomo.contrib.solver.common import results as modern
from pyomo.contrib.solver.common.util import NoSolutionError
from pyomo.core.base.block import BlockData
from pyomo.core.base.PyomoModel import Model
from pyomo.core.base.var import Var
from pyomo.core.expr.symbol_map import SymbolMap
from pyomo.core.staleflag import StaleFlagManager
from pyomo.opt import Solution, SolutionStatus, SolverResults, SolverStatus, TerminationCondition

from ..modeling.reading.components import assign, clear_import_suffixes, stored
from .solving import SolveOutcome

_LEGACY_STATUS = {
    "optimal": SolverStatus.ok,
    "feasible": SolverStatus.ok,
    "maxTimeLimit": SolverStatus.aborted,
    "userInterrupt": SolverStatus.aborted,
}
_MODERN_CONDITION = {
    "optimal": "convergenceCriteriaSatisfied",
    "feasible": "iterationLimit",  # the method's fixed amount of work is done
    "maxTimeLimit": "maxTimeLimit",
    "userInterrupt": "interrupted",
    "infeasible": "provenInfeasible",
    "unbounded": "unbounded",
    "noSolution": "unknown",
}


def _solution_status(outcome: SolveOutcome) -> str:
    if outcome.report.objective is None:
        return "noSolution"
    return "optimal" if outcome.report.status == "optimal" else "feasible"


def keep_policy(model: BlockData, outcome: SolveOutcome) -> None:
    """Store the outcome's policy, since an older one no longer describes the model's last solve."""
    stored(model).pop("unloaded", None)
    if outcome.policy is None:
        stored(model).pop("policy", None)
    else:
        stored(model)["policy"] = outcome.policy


def legacy_results(model: BlockData, name: str, outcome: SolveOutcome, load: bool) -> Any:
    report, results = outcome.report, SolverResults()
    minimizing = outcome.objective.is_minimizing()
    attained = report.objective
    if attained is None:
        attained = math.inf if minimizing else -math.inf
    ends = (report.bound, attained) if minimizing else (attained, report.bound)
    problem = results.problem
    problem.name, problem.sense = model.name, outcome.objective.sense
    problem.number_of_objectives = 1
    problem.lower_bound, problem.upper_bound = ends
    results.solver.name, results.solver.wallclock_time = name, report.seconds
    results.solver.termination_condition = TerminationCondition(report.status)
    sentences = [f"{report.method}.", *report.notes]
    if outcome.policy:
        at = "the nominal values" if outcome.is_at_nominal_values else "the parameters' own values"
        sentences.append(f"The problem's bounds are worst cases; the solution is at {at}.")
    results.solver.termination_message = results.solver.message = " ".join(sentences)
    results.solver.status = SolverStatus.ok  # until loaded, since Pyomo warns of any other status
    if report.objective is not None:
        _attach_solution(results, outcome)
        if load and isinstance(model, Model):  # a Block may have inherited a dead `solutions`
            model.solutions.load_from(results)
            results.solution.clear()
        elif load:
            StaleFlagManager.mark_all_as_stale()
            assign(outcome.variables, outcome.values)
            StaleFlagManager.mark_all_as_stale(delayed=True)
        if load:
            clear_import_suffixes(model)
    if load:
        keep_policy(model, outcome)
    elif outcome.policy is not None:
        stored(model)["unloaded"] = outcome.policy, outcome.variables, outcome.values
    results.solver.status = _LEGACY_STATUS.get(report.status, SolverStatus.warning)
    # Plain attributes, so that they stay out of the results file.
    results.__dict__.update(outcome.pyros_fields, report=report, policy=outcome.policy)
    return results


def _attach_solution(results: Any, outcome: SolveOutcome) -> None:
    solution, symbols = Solution(), SymbolMap()
    labels = [f"x{k}" for k in range(len(outcome.variables))]
    symbols.addSymbols(
        [*zip(outcome.variables, labels, strict=True), (outcome.objective, "objective")]
    )
    solution.variable = {
        label: {"Value": value} for label, value in zip(labels, outcome.values, strict=True)
    }
    solution.objective["objective"] = {"Value": outcome.report.objective}
    solution.gap = outcome.report.gap
    solution.status = SolutionStatus(_solution_status(outcome))
    results.solution.insert(solution)
    results._smap = symbols


class Results(modern.Results):
    """These are Pyomo's results, with the added fields `report` and `policy`."""

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self.declare("report", ConfigValue())
        self.declare("policy", ConfigValue())


def _entries(given: Any) -> list[Any]:
    if getattr(given, "ctype", None) is Var:
        return list(given.values()) if given.is_indexed() else [given]
    if isinstance(given, str) or not isinstance(given, Iterable):
        raise ValueError(f"vars_to_load takes Vars, not {given!r}.")
    return [entry for item in given for entry in _entries(item)]


class _Loader:
    """This loads a solution, under the method names of both Pyomo 6.10 and 6.11."""

    def __init__(self, model: BlockData, outcome: SolveOutcome) -> None:
        self._model, self._outcome = model, outcome

    def get_number_of_solutions(self) -> int:
        return int(self._outcome.report.objective is not None)

    def get_solution_ids(self) -> list[None]:
        return [None] * self.get_number_of_solutions()

    def get_vars(self, vars_to_load: Any = None) -> Any:
        if not self.get_number_of_solutions():
            raise NoSolutionError
        values = ComponentMap(zip(self._outcome.variables, self._outcome.values, strict=True))
        if vars_to_load is None:
            return values
        return ComponentMap((v, values.get(v, v.value)) for v in _entries(vars_to_load))

    get_primals = get_vars

    def load_vars(self, vars_to_load: Any = None) -> None:
        values = self.get_vars()
        asked = values if vars_to_load is None else _entries(vars_to_load)
        solved = [variable for variable in asked if variable in values]  # the others stay stale
        assign(solved, [values[variable] for variable in solved])
        StaleFlagManager.mark_all_as_stale(delayed=True)
        if vars_to_load is None:
            keep_policy(self._model, self._outcome)

    def load_import_suffixes(self) -> None:
        clear_import_suffixes(self._model)

    def load_solution(self) -> None:
        self.load_vars()
        self.load_import_suffixes()

    def solution(self, solution_id: Any) -> _Loader:
        if solution_id is not None:
            raise ValueError(f"There is no solution {solution_id!r}; the only one has the id None.")
        return self

    def __enter__(self) -> _Loader:
        return self

    def __exit__(self, *exception: Any) -> None:
        return None

    def get_duals(self, cons_to_load: Any = None) -> Any:
        raise RuntimeError("Bilinear and two-stage solutions have no duals or reduced costs.")

    get_reduced_costs = get_duals


def modern_results(model: BlockData, name: str, outcome: SolveOutcome, load: bool) -> Results:
    report, results = outcome.report, Results()
    results.solver_name, results.timing_info.wall_time = name, report.seconds
    results.termination_condition = modern.TerminationCondition[_MODERN_CONDITION[report.status]]
    results.solution_status = modern.SolutionStatus[_solution_status(outcome)]
    results.incumbent_objective, results.objective_bound = report.objective, report.bound
    results.report = report
    results.policy = outcome.policy
    results.solution_loader = _Loader(model, outcome)
    StaleFlagManager.mark_all_as_stale()
    if load and report.objective is not None:
        results.solution_loader.load_solution()
    elif load:
        keep_policy(model, outcome)
    return results
