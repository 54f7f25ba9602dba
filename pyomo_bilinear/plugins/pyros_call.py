"""This module accepts PyROS's call of a solver, and fills in the fields of its results."""

from __future__ import annotations

import sys
from collections.abc import Mapping
from typing import Any

from ..modeling.results.report import Report

_BY_POSITION = (
    "first_stage_variables",
    "second_stage_variables",
    "uncertain_params",
    "uncertainty_set",
    "local_solver",
    "global_solver",
)
# These steer PyROS's subsolvers and its own loop, and there is nothing here for them to steer.
WITHOUT_EFFECT = (
    "local_solver", "global_solver", "backup_local_solvers", "backup_global_solvers", "max_iter",
    "robust_feasibility_tolerance", "progress_logger",
    "subproblem_file_directory", "subproblem_format_options", "bypass_local_separation",
    "bypass_global_separation",
)  # fmt: skip
KEYWORDS = (
    *WITHOUT_EFFECT, "decision_rule_order", "objective_focus", "nominal_uncertain_param_vals",
    "solve_master_globally", "p_robustness", "load_solution", "separation_priority_order",
)  # fmt: skip


def by_keyword(
    owner: str, arguments: tuple[Any, ...], keywords: Mapping[str, Any]
) -> dict[str, Any]:
    if len(arguments) > len(_BY_POSITION):
        raise ValueError(
            f"{owner} takes the model and then {', '.join(_BY_POSITION)} by position, and all else "
            "by keyword."
        )
    named = dict(zip(_BY_POSITION, arguments, strict=False))
    if twice := named.keys() & keywords.keys():
        raise ValueError(f"{owner} got {min(twice)} both by position and by keyword.")
    return named | dict(keywords)


def focus_of(value: Any) -> str:
    """Return the objective focus that PyROS's ObjectiveType, its name or its number stands for."""
    name = {1: "worst_case", 2: "nominal"}.get(value) if type(value) is int else value
    choices = "worst_case", "nominal"
    return choices[choices.index(getattr(name, "name", name))]


def result_fields(report: Report, claims_optimum: bool, is_infeasible: bool) -> dict[str, Any]:
    """Return the fields of PyROS's results.

    As in PyROS, a solution is "robust_optimal" only if the call asks for a global worst case.
    """
    if report.status == "maxTimeLimit":
        condition = "time_out"
    elif report.objective is None:
        condition = "robust_infeasible" if is_infeasible else "subsolver_error"
    else:
        is_optimal = claims_optimum and report.status == "optimal"
        condition = "robust_optimal" if is_optimal else "robust_feasible"
    fields = {
        "final_objective_value": report.objective,
        "iterations": report.nodes,
        "time": report.seconds,
    }
    # Whoever compares with PyROS's conditions has imported them.
    pyros = sys.modules.get("pyomo.contrib.pyros.util")
    known = condition if pyros is None else pyros.pyrosTerminationCondition[condition]
    return fields | {"pyros_termination_condition": known}
