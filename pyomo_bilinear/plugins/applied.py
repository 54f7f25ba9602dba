"""This module maps the solution of a transformed model back to the user's variables."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from pyomo.core.base.block import BlockData
from pyomo.core.base.var import VarData

from .. import _moved
from ..bilinear.presolve.normal_form import natural_form
from ..bilinear.relaxations.formulations import Relaxed
from ..bilinear.run import Run
from ..errors import StructureError
from ..lp import arrays
from ..lp.arrays import Array
from ..lp.program import LinearProgram
from ..lp.solve import solve
from ..lp.tolerances import SUM_ROUNDING, USER_TOLERANCE
from ..modeling import plain_data
from ..modeling.checks.checker import SolutionChecker
from ..modeling.reading.bilinear_model import BilinearModel
from ..modeling.reading.components import (
    assign,
    check_assignable,
    check_model,
    clear_import_suffixes,
    find_by_name,
    names_of,
    stored,
)
from ..modeling.reading.two_stage_model import TwoStageModel
from ..modeling.results.policy import Policy, current_values, policy_of, rebound
from ..modeling.results.report import Report, report_of
from ..reformulation import Kind, Reformulation
from ..robust.decision_rules.restrictions import vertex_near
from ..robust.solutions import TwoStageSolution
from ..runtime.control import Control
from ..runtime.failures import guarded
from ..runtime.parallel import ParallelMap
from ..runtime.progress import Progress
from ..runtime.supervisor import supervise
from .options import Options, checked

_BOUND_TOLERANCE = 10  # times the rows' tolerance, by which a value may miss a bound or an integer
_ROUNDED_TOLERANCE = 100 * USER_TOLERANCE  # of a relaxation's point, which is only rounded


@dataclass(eq=False, repr=False)
class _Token:
    """This holds what `pull_back` and `reverse=` need, and is what `apply_to` returns."""

    __module__ = "pyomo_bilinear"

    transformation: str
    reading: BilinearModel | TwoStageModel
    block: BlockData
    columns: list[VarData]  # the Var of each of the program's columns
    units: Array  # a Var's value is its column's times this
    method: str
    program: LinearProgram
    primal: Callable[..., Any] | None  # maps the program's point back; None if it has no optimum
    a_priori_factor: float | None

    def __repr__(self) -> str:
        return f"<token that reverses {self.transformation}>"

    def __getstate__(self) -> dict[str, Any]:
        values = [getattr(self, field.name) for field in fields(self)]
        return {"version": plain_data.VERSION, "fields": plain_data.encoded(values)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        if state.get("version", 0) > plain_data.VERSION:
            raise ValueError(
                f"The pickled transformed model has format version {state['version']}, newer than "
                f"the version {plain_data.VERSION} that this release reads. Upgrade pyomo-bilinear."
            )
        records = state["fields"] if "version" in state else _moved.token_fields(state)
        _Token.__init__(self, *plain_data.decoded(records))

    def point(self, tolerance: float) -> Array:
        """Return the LP's point as it now stands in the Vars, or raise if it is not feasible."""
        region, name = self.program.region, self.method
        values = np.array([variable.value for variable in self.columns], float) / self.units
        # A solver leaves the variables that no row or cost uses without a value.
        used = self.program.used
        if (unset := used & np.isnan(values)).any():
            variable = self.columns[np.argmax(unset)]
            raise ValueError(
                f"Variable '{variable.name}' has no value. Solve the transformed model ({name}) "
                "with an LP solver before calling pull_back."
            )
        values = np.where(used, values, region.clip(np.nan_to_num(values)))
        integer = self.program.integer
        point = region.clip(np.where(integer, np.round(values), values))
        moved = np.abs(point - values) > _BOUND_TOLERANCE * tolerance * np.maximum(
            1.0, np.abs(values)
        )
        broken = region.row_violations(point) > tolerance
        if moved.any() or broken.any():
            where = (
                region.row_names[np.argmax(broken)]
                if broken.any()
                else region.names[np.argmax(moved)]
            )
            raise ValueError(
                f"The values in the transformed model are not a solution of {name}: see "
                f"'{where}'. Solve it again."
            )
        return point


def pull_back(
    transformed: BlockData, into: BlockData | None = None, *, seed: int = 0, epsilon: float = 0.01
) -> Any:
    """Carry the solution of a transformed model back to the user's variables.

    After a `bilinear.*` transformation this loads a feasible point and returns its `Report`.
    After a `robust.*` one it loads the first stage and returns the policy.

    Args:
        transformed: the model that a transformation was applied to, solved by an LP solver.
        into: the model that gets the values, matched by name; by default `transformed`.
        seed: the seed of LP-PDB's randomized rounding.
        epsilon: the chance that this rounding misses its guarantee.
    """
    options = checked("pull_back", ("seed", "epsilon"), {"seed": seed, "epsilon": epsilon})
    into = transformed if into is None else into
    check_model(transformed)
    check_model(into)
    token = stored(transformed).get("applied")
    if token is None:
        raise StructureError(
            f"Model '{transformed.name}' has had no bilinear.* or robust.* transformation applied. "
            "Pass the transformed model first, and the original as into=."
        )
    with guarded(f"Pulling back the solution of model '{transformed.name}'"):
        if isinstance(token.reading, TwoStageModel):
            return _policy(token, into)
        return _report(token, transformed, into, options)


def _report(token: _Token, transformed: BlockData, into: BlockData, options: Options) -> Report:
    assert isinstance(token.reading, BilinearModel)
    variables = token.reading.variables
    if into is not transformed:
        variables = find_by_name(into, names_of(variables, transformed), "pull_back")
    report, values = _bilinear_point(token, options)
    check_assignable(variables, values.tolist())
    assign(variables, values.tolist())
    if into is not transformed:
        clear_import_suffixes(into)
    return report


def _policy(token: _Token, into: BlockData) -> Policy:
    assert isinstance(token.reading, TwoStageModel) and token.primal is not None
    solution, cost = token.primal(token.point(USER_TOLERANCE))
    if solution.rule is not None and token.reading.stated is not None:
        solution, cost = _checked(token, solution, cost)
    policy = rebound(
        policy_of(token.reading, solution, None if solution.rule is None else cost), into
    )
    if solution.rule is None and token.reading.problem.information is not None:
        warnings.warn(
            "A relaxation gives only a first stage. This policy solves the second stage with the "
            "whole scenario in sight, so it does not respect the order of time.",
            stacklevel=3,
        )
    variables, values, _ = current_values(policy, into)
    check_assignable(variables, values)
    assign(variables, values)
    if into is not token.reading.root:
        clear_import_suffixes(into)
    stored(into).pop("unloaded", None)
    stored(into)["policy"] = policy
    return policy


def _checked(
    token: _Token, solution: TwoStageSolution, cost: float
) -> tuple[TwoStageSolution, float]:
    """Return a solution that passes the checker, and its cost.

    The user's solver has wider tolerances than ours, so the LP may have to be solved again.
    """
    assert isinstance(token.reading, TwoStageModel) and token.primal is not None
    formulation = Reformulation(token.method, token.program, Kind.RESTRICTION, token.primal, None)
    check = SolutionChecker(token.reading, Control())
    result = check(solution, [])
    if result.broken is not None:
        vertex = vertex_near(formulation, token.point(USER_TOLERANCE), Control())
        if vertex is not None:
            solution, cost = formulation.primal(vertex)
            result = check(solution, [])
    if result.broken is not None:
        raise ValueError(
            f"The policy in the transformed model breaks '{result.broken}' in some scenario, and "
            "could not be repaired. Solve it with tighter tolerances, or use bilinear_round."
        )
    return solution, max(cost, result.cost)


def _bilinear_point(token: _Token, options: Options) -> tuple[Report, Array]:
    reading, program = token.reading, token.program
    assert isinstance(reading, BilinearModel)
    if token.primal is None:
        raise ValueError(
            f"The model is infeasible or unbounded, so {token.method} has no solution to "
            "carry back."
        )
    rng = np.random.default_rng(options.seed)
    x, y = token.primal(Relaxed(token.point(_ROUNDED_TOLERANCE), options.epsilon, rng))
    progress: Progress[Array] = Progress(True, unit=reading.sign, method=token.method)
    progress.facts.a_priori_factor = token.a_priori_factor

    def work(parallel: ParallelMap) -> None:
        natural = natural_form(reading.split.problem)
        run = Run(reading.split.problem, progress, parallel, reading.checked_point)
        run = run.reformulated(natural.reformulation)
        run.submit((natural.x.reduced(x), natural.y.reduced(y)))
        if progress.incumbent is None:  # integer variables are fractional
            run.climb(1, natural.y.reduced(y))
        progress.margin = SUM_ROUNDING * (np.abs(program.cost).sum() + abs(program.offset))
        # The user's solver may have stopped early, so the bound comes from multipliers of our own.
        progress.magnitude = min(arrays.largest(program.cost) or 1.0, natural.problem.magnitude)
        progress.update_bound(solve(program, parallel.control).bound)

    final, stop = supervise(work, progress, Control())
    reading.enforce_epigraph_bounds(final)
    if final.incumbent is None and stop == "userInterrupt":
        raise KeyboardInterrupt
    if final.incumbent is None:
        failure = (
            f"No feasible point of model '{token.block.parent_block().name}' could be made from "
            f"the solution of {token.method}."
        )
        raise ValueError(" ".join([failure, *final.notes]))
    return report_of(final, stop), final.incumbent
