"""The rates at which a two-stage solution's cost changes with its fixed first-stage variables.

A master that has the solution's cost lies below the optimal value and touches it here. So its
reduced costs are a subgradient of that value, and are its derivative wherever it has one. The cost
of a decision rule that is not optimal follows the multipliers of that rule's own restriction.
"""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..errors import StructureError
from ..lp.arrays import Array
from ..lp.big_m import without_fixed_integers
from ..lp.program import LinearProgram, Solution
from ..lp.solve import solve
from ..runtime.parallel import ParallelMap
from ..runtime.progress import Facts
from .decision_rules import affine, lp_ar, restrictions
from .distributions.assessment import Assessor
from .distributions.copies import settled_program
from .master.scenarios import first_scenario, scenario_relaxation
from .periods.piecewise import RisesAndFalls
from .periods.tree import tree_relaxation
from .problem import TwoStageProblem
from .recourse import Recourse
from .separation.local_search import THOROUGH_STARTS, Separation
from .state import Settings

_MOST_MASTERS, _ADDED = 40, 5  # the second counts the scenarios of a round
_RISE = 1e-8  # relative, from which a scenario enters the master
_LARGEST_RESTRICTION = 300_000  # nonzeros


@dataclass(frozen=True, eq=False)
class Rates:
    """These are the first stage's reduced costs in a program, and that program's optimal value."""

    value: float
    reduced_costs: Array


class Pricing:
    """The integers of `first` are held. The solve's `facts` have the scenarios that matter."""

    def __init__(
        self, problem: TwoStageProblem, first: Array, facts: Facts, parallel: ParallelMap
    ) -> None:
        self._problem, self._first = problem.without_integers(first), first
        self._parallel, self._control = parallel, parallel.control
        self._tried, nominal = facts.tried_points, problem.risk.cost_scenario
        known = facts.used_scenarios or [first_scenario(problem, self._control)]
        self._scenarios = list(known) if nominal is None else [nominal, *known]

    def rates(self, sources: tuple[str, ...], value: float, tolerance: float) -> Rates | None:
        """Return the rates of the first source that has this `value`, or else of the nearest."""
        programs: dict[str, Callable[[], Rates | None]] = {
            "master": self._of_master,
            "samples": self._of_samples,
            "tree": self._of_tree,
            "static": partial(self._of_restriction, self._problem, False),
            "affine": partial(self._of_restriction, self._problem, True),
            "piecewise": self._of_piecewise_rule,
            "lp_ar": self._of_lp_ar,
        }
        found = []
        for source in sources:
            with suppress(StructureError):  # the restriction is too large, or does not apply
                if (rates := programs[source]()) is not None:
                    found.append(rates)
                    if abs(rates.value - value) <= tolerance:
                        break
        return min(found, key=lambda each: abs(each.value - value), default=None)

    def _of_master(self) -> Rates | None:
        """Add scenarios by local search, until the master's own first stage has no worse one."""
        problem, scenarios, rates = self._problem, self._scenarios, None
        for seed in range(_MOST_MASTERS):
            program = self._with_integer_recourse_held(
                scenario_relaxation(problem, scenarios).target
            )
            if program is None or (found := solve(program, self._control)).point is None:
                break
            rates, first = self._rates(program, found), found.point[: problem.first.size]
            recourse = problem.risk.separation_problem(problem.after(first), self._control)
            separation = Separation(recourse, self._parallel)
            separation.climb_from_known(scenarios, (seed,))
            separation.multistart((seed,), THOROUGH_STARTS // 3)
            level = found.value + _RISE * max(1.0, abs(found.value))
            worse = [each.scenario for each in separation.local_optima() if each.cost > level]
            known = {scenario.tobytes() for scenario in scenarios}
            worse = [
                u for u in worse if u.tobytes() not in known and problem.uncertainty.confirms(u)
            ]
            if not worse:
                break
            scenarios += worse[:_ADDED]
        return rates

    def _of_samples(self) -> Rates | None:
        problem, control = self._problem, self._control
        assessor = Assessor(problem, Settings((), 0, False), self._parallel)
        self._scenarios = list(assessor.measure.samples)
        settled = settled_program(assessor, problem, self._tried, control)
        program = self._with_integer_recourse_held(settled)
        return None if program is None else self._rates(program, solve(program, control))

    def _with_integer_recourse_held(self, program: LinearProgram) -> LinearProgram | None:
        if not program.integer.any():
            return program
        recourse = Recourse(self._problem.after(self._first), self._control)
        seconds = [recourse.evaluate(scenario).second for scenario in self._scenarios]
        if len(met := [second for second in seconds if second is not None]) < len(seconds):
            return None
        values = np.concatenate([self._first, *met])
        return _held(program, np.pad(values, (0, program.region.size - len(values))))

    def _of_tree(self) -> Rates | None:
        program = tree_relaxation(self._problem, self._scenarios).target
        if program.integer.any():
            if (point := solve(program, self._control).point) is None:
                return None
            program = _held(program, point)
        return self._rates(program, solve(program, self._control))

    def _of_piecewise_rule(self) -> Rates | None:
        lifted = RisesAndFalls.of(self._problem.uncertainty).problem(self._problem)
        return self._of_restriction(lifted, True)

    def _of_restriction(self, problem: TwoStageProblem, adapts: bool) -> Rates | None:
        control = self._control
        write = partial(affine.static, problem, control)
        if adapts:
            write = partial(affine.affine, problem, _LARGEST_RESTRICTION, control)
        formulation = restrictions.exact_restriction(write, problem, _LARGEST_RESTRICTION)
        program = formulation.target
        if program.integer.any():
            if (point := restrictions.solve_restriction(formulation, control).point) is None:
                return None
            formulation = replace(formulation, target=_held(program, point))
        return self._rates(program, restrictions.solve_restriction(formulation, control))

    def _of_lp_ar(self) -> Rates | None:
        cover = restrictions.required_cover(self._problem, "LP-AR", self._control)
        program = lp_ar.lp_ar(self._problem, cover).target
        return self._rates(program, solve(program, self._control))

    def _rates(self, program: LinearProgram, found: Solution) -> Rates | None:
        if found.point is None or found.duals is None:
            return None
        reduced = program.cost - found.duals[: program.region.row_count] @ program.region.matrix
        return Rates(found.value, reduced[: self._problem.first.size])


def _held(program: LinearProgram, values: Array) -> LinearProgram:
    region = program.region.fixed(program.integer, np.round(values))
    region = without_fixed_integers(region, program.integer)
    return replace(program, region=region, integer=program.integer & False)
