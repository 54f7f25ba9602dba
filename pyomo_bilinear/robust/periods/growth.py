"""The master for a set that cannot be listed: a scenario tree that grows where it binds."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ...lp import big_m
from ...lp.arrays import Array
from ...lp.program import Solution, Status
from ...lp.solve import PROVING_OPTIONS, solve
from ...lp.tolerances import LP_ACCURACY
from ...lp.warm_start import WarmStartedLps
from ...runtime.work import SECOND_OF_WORK, charge, spent
from ..interfaces import MasterSolution
from ..state import MASTER_SHARE, State
from .branching import Branching, rounded
from .tree import Histories, TreeFormulation, tree_relaxation

_FIRST_NONZEROS = 60_000  # up to which the first tree has every vertex of the set
_FEWEST_NEW, _NEW_SHARE, _TRIES = 12, 0.5, 3  # the last is for each new scenario
_IDLE_ROUNDS = 3  # after which a scenario without multipliers is dropped
_WRITING_WORK = 150.0  # for each nonzero
_MILP_NODES, _MILP_SPACING = 300, 3.0  # the second is the growth of the work between two MILPs
_LEAST_PATIENCE, _PATIENCE = 1.5 * SECOND_OF_WORK, 3.0  # the second is times the work until a gain


class TreeGrowth:
    lowers_upper_bound = False

    def __init__(self, state: State) -> None:
        self._state, self._problem = state, state.problem
        self._histories, self._lps = Histories(state.problem), WarmStartedLps(state.control)
        self._branching = Branching(state.problem, state.control, state.settings.seed)
        self._scenarios: dict[bytes, Array] = {}
        self._idle: dict[bytes, int] = {}
        self._offered: set[bytes] = set()  # by the other steps
        self._work = self._last_gain = self._last_milp = 0.0
        self._value, self._has_failed = -np.inf, False

    def next_work(self) -> float | None:
        has_stalled = self._work > max(_LEAST_PATIENCE, _PATIENCE * self._last_gain)
        return None if self._has_failed or has_stalled else 0.0

    def run(self, work: float) -> None:
        state, started = self._state, spent()
        self._take_known()
        tree = tree_relaxation(self._problem, list(self._scenarios.values()), self._histories)
        found = self._relaxed(tree)
        if found.status is Status.INFEASIBLE:
            state.extensive_form.pool[:] = self._scenarios.values()
        if found.status is not Status.UNBOUNDED:
            state.update_lower_bound(MasterSolution(found.status, found.bound))
        state.control.check()
        if found.status is not Status.SOLVED or found.point is None or found.duals is None:
            self._has_failed = True
            return
        if found.value > self._value + MASTER_SHARE * state.allowed_gap(found.value):
            self._value, self._last_gain = found.value, self._work + spent() - started
        weights, leaves = tree.weights(found.duals), list(self._scenarios.values())
        self._prune(weights)
        state.tree_scenarios[:] = self._scenarios.values()
        if tree.target.integer.any() and self._work >= _MILP_SPACING * self._last_milp:
            self._solve_with_integers()
            self._last_milp = self._work + spent() - started
        if not state.is_over:
            self._grow(tree, found.point, leaves, weights)
        self._work += spent() - started

    def _take_known(self) -> None:
        """Take the scenarios of the masters that see the future, and those that bind the rules."""
        state, uncertainty = self._state, self._problem.uncertainty
        known = [*state.extensive_form.scenarios, *state.progress.facts.binding_scenarios]
        if not self._scenarios and (vertices := uncertainty.vertices) is not None:
            known += list(vertices) * (len(vertices) * self._problem.nonzeros <= _FIRST_NONZEROS)
        if (nominal := self._problem.risk.cost_scenario) is not None:
            self._scenarios[nominal.tobytes()], self._idle[nominal.tobytes()] = nominal, 0
        for scenario in known:
            if scenario.tobytes() not in self._offered:
                self._offered.add(scenario.tobytes())
                self._add(rounded(scenario) if uncertainty.is_convex else scenario)

    def _add(self, scenario: Array) -> bool:
        """Under an order of time a mixture of a set's points can cost more than any of them."""
        uncertainty, key = self._problem.uncertainty, scenario.tobytes()
        if key in self._scenarios or not (
            uncertainty.is_convex or uncertainty.admits(scenario, LP_ACCURACY)
        ):
            return False
        if is_held := uncertainty.confirms(scenario):
            self._scenarios[key], self._idle[key] = scenario, 0
        return is_held

    def _relaxed(self, tree: TreeFormulation) -> Solution:
        program = tree.target
        if program.integer.any():
            region = big_m.with_ms_lowered(
                program.region, program.integer, program.cost >= 0, program.cost <= 0
            )
            rows = big_m.big_rows(region, program.integer)
            lower, upper = (
                np.where(rows, end, own)
                for end, own in ((-np.inf, region.row_lower), (np.inf, region.row_upper))
            )
            region = region.with_limits(row_lower=lower, row_upper=upper)
            program = replace(program, region=region, integer=program.integer & False)
        charge(_WRITING_WORK * tree.count * self._problem.nonzeros)
        return self._lps.minimize(program, *tree.keys)

    def _prune(self, weights: Array) -> None:
        """Put the heaviest scenarios first, so that the rows which they share count as theirs."""
        keys = list(self._scenarios)
        for key, weight in zip(keys, weights, strict=True):
            self._idle[key] = 0 if weight > LP_ACCURACY else self._idle[key] + 1
        kept = [
            keys[k]
            for k in np.argsort(-weights, kind="stable")
            if self._idle[keys[k]] < _IDLE_ROUNDS
        ]
        self._scenarios = {key: self._scenarios[key] for key in kept or keys[:1]}

    def _solve_with_integers(self) -> None:
        state, scenarios = self._state, list(self._scenarios.values())
        if (nominal := self._problem.risk.cost_scenario) is not None:
            scenarios.append(nominal)
        options = PROVING_OPTIONS | {"mip_max_nodes": _MILP_NODES}
        found = solve(tree_relaxation(self._problem, scenarios).target, state.control, **options)
        if found.status is Status.INFEASIBLE:
            state.extensive_form.pool[:] = scenarios
        if found.bound > state.progress.bound + MASTER_SHARE * state.allowed_gap(found.bound):
            self._last_gain = self._work
        if found.status is not Status.UNBOUNDED:
            state.update_lower_bound(MasterSolution(found.status, found.bound))

    def _grow(
        self, tree: TreeFormulation, point: Array, leaves: list[Array], weights: Array
    ) -> None:
        seconds, binding = tree.second_stages(point), np.flatnonzero(weights > LP_ACCURACY)
        binding = binding if len(binding) else np.arange(len(leaves))
        wanted = max(_FEWEST_NEW, int(_NEW_SHARE * len(binding)))
        self._branching.move_to(point[: self._problem.first.size])
        parents = np.resize(binding, _TRIES * wanted)
        branches = filter(None, (self._branching.branch(leaves[k], seconds[k]) for k in parents))
        for _, scenario in sorted(branches, key=lambda each: -each[0]):
            wanted -= self._add(scenario)
            if wanted == 0:
                return
