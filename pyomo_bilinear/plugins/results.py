"""This module returns the outcome of a solve through each of Pyomo's two solver interfaces."""

from __future__ import annotations

import math
import warnings
from collections.abc import Iterable
from typing import Any

from pyomo.common.collections import ComponentMap
from pyomo.common.config import ConfigValue
from pyomo.contrib.solver.common import results as modern
from pyomo.contrib.solver.common.util import NoSolutionError
from pyomo.core.base.block import BlockData
from pyomo.core.base.constraint import Constraint
from pyomo.core.base.PyomoModel import Model
from pyomo.core.base.var import Var
from pyomo.core.expr.symbol_map import SymbolMap
from pyomo.core.staleflag import StaleFlagManager
from pyomo.opt import Solution, SolutionStatus, SolverResults, SolverStatus, TerminationCondition

from ..modeling.reading.components import assign, clear_import_suffixes, stored
from .duals import dual_suffix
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


def _remember(model: BlockData, outcome: SolveOutcome) -> None:
    """A solve without an answer keeps the last proof, which names the problem that it is for."""
    if outcome.memory is not None:
        stored(model)["last_solve"] = stored(model).get("last_solve", {}) | outcome.memory


def _load_duals(model: BlockData, outcome: SolveOutcome) -> None:
    clear_import_suffixes(model)
    if outcome.duals is not None and (suffix := dual_suffix(model)) is not None:
        suffix.update(outcome.duals.by_constraint)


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
        _attach_solution(results, outcome, dual_suffix(model) is not None)
        if load and isinstance(model, Model):  # a Block may have inherited a dead `solutions`
            model.solutions.load_from(results)
            results.solution.clear()
        elif load:
            StaleFlagManager.mark_all_as_stale()
            assign(outcome.variables, outcome.values)
            StaleFlagManager.mark_all_as_stale(delayed=True)
        if load:
            _load_duals(model, outcome)
    _remember(model, outcome)
    if load:
        keep_policy(model, outcome)
    elif outcome.policy is not None:
        stored(model)["unloaded"] = outcome.policy, outcome.variables, outcome.values
    results.solver.status = _LEGACY_STATUS.get(report.status, SolverStatus.warning)
    # Plain attributes, so that they stay out of the results file.
    results.__dict__.update(outcome.pyros_fields, report=report, policy=outcome.policy)
    return results


def _attach_solution(results: Any, outcome: SolveOutcome, with_duals: bool) -> None:
    solution, symbols = Solution(), SymbolMap()
    labels = [f"x{k}" for k in range(len(outcome.variables))]
    symbols.addSymbols(
        [*zip(outcome.variables, labels, strict=True), (outcome.objective, "objective")]
    )
    solution.variable = {
        label: {"Value": value} for label, value in zip(labels, outcome.values, strict=True)
    }
    if with_duals and outcome.duals is not None:
        for k, (constraint, price) in enumerate(outcome.duals.by_constraint.items()):
            symbols.addSymbol(constraint, f"c{k}")
            solution.constraint[f"c{k}"] = {"Dual": price}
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


def _entries(given: Any, kind: Any = Var) -> list[Any]:
    if getattr(given, "ctype", None) is kind:
        return list(given.values()) if given.is_indexed() else [given]
    if isinstance(given, str) or not isinstance(given, Iterable):
        keyword = "vars_to_load" if kind is Var else "cons_to_load"
        raise ValueError(f"{keyword} takes {kind.__name__}s, not {given!r}.")
    return [entry for item in given for entry in _entries(item, kind)]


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
        _load_duals(self._model, self._outcome)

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

    def get_duals(self, cons_to_load: Any = None) -> dict[Any, float]:
        if (duals := self._outcome.duals) is None:
            raise NoSolutionError
        for note in duals.notes:
            if note not in self._outcome.report.notes:
                warnings.warn(note, stacklevel=2)
        prices = dict(duals.by_constraint.items())
        asked = prices if cons_to_load is None else _entries(cons_to_load, Constraint)
        if missing := [constraint for constraint in asked if constraint not in prices]:
            raise ValueError(
                f"Constraint '{missing[0].name}' has no shadow price: it was not active, or is "
                "part of the uncertainty set."
            )
        return {constraint: prices[constraint] for constraint in asked}

    def get_reduced_costs(self, vars_to_load: Any = None) -> Any:
        raise RuntimeError(
            "No reduced costs are computed. Write a bound as a Constraint to price it."
        )


def modern_results(model: BlockData, name: str, outcome: SolveOutcome, load: bool) -> Results:
    report, results = outcome.report, Results()
    results.solver_name, results.timing_info.wall_time = name, report.seconds
    results.termination_condition = modern.TerminationCondition[_MODERN_CONDITION[report.status]]
    results.solution_status = modern.SolutionStatus[_solution_status(outcome)]
    results.incumbent_objective, results.objective_bound = report.objective, report.bound
    results.report = report
    results.policy = outcome.policy
    results.solution_loader = _Loader(model, outcome)
    _remember(model, outcome)
    StaleFlagManager.mark_all_as_stale()
    if load and report.objective is not None:
        results.solution_loader.load_solution()
    elif load:
        keep_policy(model, outcome)
    return results
