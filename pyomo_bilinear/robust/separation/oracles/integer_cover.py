"""Nested column-and-constraint generation over a convex set (after Zhao and Zeng, 2012).

With its integers held, the second stage meets a polyhedron of scenarios within a given cost. The
worst cost is at most that level if such polyhedra cover the set. Each is described by Benders cuts
(Benders, 1962), and a MILP seeks the scenario that lies deepest outside all of them. That scenario
is past a jump of the cost, and is either worse than any known or shows a new choice of integers.

The cuts only guide the search. Once they cover the set, the oracles for continuous recourse bound
each choice's cost over the scenarios within its cuts, or else find a scenario for another cut.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ....lp import arrays
from ....lp.arrays import Array
from ....lp.mixed_conic import MixedConicSet
from ....lp.names import Names
from ....lp.program import Builder, LinearProgram, Status
from ....lp.solve import PROVING_OPTIONS, solve
from ....lp.tolerances import FEASIBILITY, LP_ACCURACY, NOISE
from ....runtime.work import SECOND_OF_WORK, charge, spent
from ...interfaces import Forecast
from ...problem import TwoStageProblem
from ...recourse import Evaluation, Recourse
from ...sets.kinds import part_of
from ..local_search import Separation
from ..portfolio import Certification
from .partition import Partition

_MILP_WORK = 0.005 * SECOND_OF_WORK  # of writing and starting one, beside its pivots
_DEPTH_GAP = 0.3  # relative; any scenario that is nearly the deepest will do
_PROOF_STARTS = 4  # of the local search within a choice's cuts
_NEWTON_STEPS = 4  # along a ray, towards the cut at which it leaves a choice's polyhedron
_PAST_THE_CUT = 1e-3  # of the rest of the ray, so that the next step sees beyond this cut
_WORK_AHEAD = 20  # times the work so far, a forecast that earns about an equal share of the work
# The shares of the tolerance above the worst known cost at which the cuts cover, and are proven.
_COVERED, _PROVEN, _REFUTED = 0.25, 0.5, 0.75


@dataclass(frozen=True, eq=False)
class _Rows:
    """The scenarios u with slopes @ u <= limits. A row's excess measures a distance."""

    slopes: Array
    limits: Array

    def take(self, chosen: Array) -> _Rows:
        return _Rows(self.slopes[chosen], self.limits[chosen])

    def excess(self, scenario: Array) -> Array:
        return self.slopes @ scenario - self.limits


class _Choice:
    """A choice of the integers, a scenario that it meets, and cuts on the scenarios that it can."""

    def __init__(
        self, separation: Separation, integers: Array, origin: Array, level: float
    ) -> None:
        self.problem = separation.problem.with_integer_recourse_first.after(integers)
        self.origin, self._control = origin, separation.control
        self._recourse, self._cuts = Recourse(self.problem, self._control), list[Evaluation]()
        self.proven_level, self.bound = -np.inf, np.inf
        self._reach = np.zeros(0)  # the largest value in the set of each cut's linear part
        self._cuts.append(self._recourse.evaluate(origin))
        for axis in np.eye(len(origin), dtype=bool):
            self.cut_towards(np.where(axis, 1.0, origin), level)
            self.cut_towards(np.where(axis, 0.0, origin), level)

    def cut_towards(self, scenario: Array, level: float) -> bool:
        """Cut off a scenario where the ray to it first fails. Return whether there is a new cut."""
        cut = None
        for _ in range(_NEWTON_STEPS):
            found = self._recourse.evaluate(scenario)
            excess = found.infeasibility if found.cost == np.inf else found.cost - level
            if found.subgradient is None or excess <= 0:
                break
            cut, rise = found, found.subgradient @ (scenario - self.origin)
            if rise <= excess:
                break
            scenario = scenario - (1 - _PAST_THE_CUT) * excess / rise * (scenario - self.origin)
        if cut is None or any(_is_same_cut(cut, known) for known in self._cuts):
            return False
        self._cuts.append(cut)
        return True

    def rows(self, level: float, cost_unit: float) -> _Rows:
        """Return the cuts that some scenario breaks, if the cost may reach `level`.

        The excess of a cut on the cost is counted in units of at most `cost_unit`.
        """
        cuts = [cut for cut in self._cuts if cut.subgradient is not None]
        slopes = np.reshape([cut.subgradient for cut in cuts], (len(cuts), len(self.origin)))
        if len(self._reach) < len(cuts):
            new = arrays.csr(slopes[len(self._reach) :])
            self._reach = np.r_[self._reach, self.problem.uncertainty.support(new, self._control)]
        on_cost = np.array([cut.cost < np.inf for cut in cuts], bool)
        limits = np.where(on_cost, level, 0.0) - np.array(list(map(_intercept, cuts)))
        limits = np.maximum(limits, slopes @ self.origin)  # which rounding may have cut off
        units = np.abs(slopes).max(axis=1, initial=0.0)
        kept = (self._reach > limits + NOISE) & (units > 0)
        units = np.minimum(units, np.where(on_cost, cost_unit, 1.0))[kept]
        return _Rows(slopes[kept] / units[:, None], limits[kept] / units)


class _Proof:
    """Bounds a choice's cost over the scenarios within its cuts, first by one affine rule."""

    def __init__(self, outer: Separation, choice: _Choice, rows: _Rows, tolerance: float) -> None:
        uncertainty, problem = choice.problem.uncertainty, choice.problem
        slopes = uncertainty.padded(arrays.csr(rows.slopes))
        region = uncertainty.region.with_rows(slopes, upper=rows.limits).rows_scaled()
        part = part_of(replace(uncertainty, region=region), region.lower, region.upper)
        if part is None:
            raise ArithmeticError("The cuts of a choice of integers have lost its own scenario.")
        self._scaling, self._oracles, self._tolerance = part.scaling, outer.portfolio, tolerance
        self.separation = Separation(problem.on(part), outer.parallel)
        self.separation.evaluate(np.clip(part.scaling.reduced(choice.origin), 0.0, 1.0))
        rule = Partition(self.separation)
        rule.step(np.inf, 0.0)
        self.bound, self.is_done = rule.bound, False
        self._certification: Certification | None = None

    def step(self) -> None:
        separation = self.separation
        if self._certification is None:
            separation.climb_from_known([separation.worst.scenario], (0,))
            separation.multistart((0,), _PROOF_STARTS)
            self._certification = Certification(
                separation, self._oracles, self._tolerance, lambda _: None
            )
        else:
            self._certification.step(0.0)
        self.bound = min(self.bound, self._certification.bound)
        self.is_done = self._certification.is_done

    @property
    def worst_scenario(self) -> Array:
        return np.clip(self._scaling.restored(self.separation.worst.scenario), 0.0, 1.0)


class IntegerCover:
    def __init__(self, separation: Separation) -> None:
        self._separation, self._choices = separation, dict[bytes, _Choice]()
        self._proof: tuple[_Choice, float, _Proof] | None = None  # with its level
        self._is_covered_at, self._tolerance, self._work = np.inf, 0.0, 0.0
        self.bound, self.is_done = np.inf, False

    @classmethod
    def applied_to(cls, separation: Separation) -> IntegerCover | None:
        problem = separation.problem
        if not problem.integer_recourse.any() or problem.has_certain_recourse_rows:
            return None
        has_cuts = problem.with_integer_recourse_first.has_convex_recourse
        return cls(separation) if has_cuts and problem.uncertainty.is_convex else None

    @property
    def forecast(self) -> Forecast:
        """There is no bound until the end. That is near once the cuts cover the set."""
        times = 1 if self._is_covered_at <= self._level(_COVERED) else _WORK_AHEAD
        return Forecast(to_finish=times * self._work or np.inf)

    def step(self, target: float, work: float) -> None:
        started, worst = spent(), self._separation.worst.cost
        try:
            self.is_done = not (np.isfinite(worst) and self._advance(target - worst))
        except ArithmeticError:  # a sliver of the set may be beyond the LPs, but not the partition
            self.is_done = True
        finally:
            self._work += spent() - started

    def _advance(self, tolerance: float) -> bool:
        """Take the next step of the search or the proof. Return False if there is none."""
        separation = self._separation
        self._tolerance = max(tolerance, FEASIBILITY * max(1.0, abs(separation.worst.cost)))
        if not self._choices:
            self._dive()
            return separation.worst.cost < np.inf and self._learn(separation.worst)
        if self._is_covered_at > self._level(_COVERED):
            return self._search()
        return self._prove()

    def _level(self, share: float) -> float:
        return self._separation.worst.cost + share * self._tolerance

    def _rows(self, choice: _Choice, share: float = _COVERED) -> _Rows:
        """In this unit, a depth that counts as 0 cannot carry the cost to the proven level."""
        return choice.rows(self._level(share), (_PROVEN - _COVERED) * self._tolerance / FEASIBILITY)

    def _dive(self) -> None:
        """From the lowest scenario, pass one jump after another, always the nearest."""
        separation, passed = self._separation, list[_Rows]()
        problem, seen = separation.problem, set[bytes]()
        current = separation.evaluate(separation.maximizer(-np.ones(problem.uncertainty.size)))
        while current.second is not None and np.isfinite(separation.worst.cost):
            integers = current.second[problem.integer_recourse] + 0.0
            if integers.tobytes() in seen:
                return
            seen.add(integers.tobytes())
            choice = _Choice(separation, integers, current.scenario, self._level(_COVERED))
            rows = self._rows(choice)
            if (scenario := self._deepest([*passed, rows])) is None:
                return
            passed.append(rows.take(np.argmax(rows.excess(scenario), keepdims=True)))
            current = separation.evaluate(scenario)

    def _search(self) -> bool:
        separation, level = self._separation, self._level(_COVERED)
        scenario = self._deepest(list(map(self._rows, self._choices.values())))
        if scenario is None:
            self._is_covered_at = level
            return True
        separation.climb(scenario)
        found = separation.evaluate(scenario)
        has_risen = separation.worst.cost > level
        return separation.worst.cost < np.inf and (self._learn(found) or has_risen)

    def _learn(self, found: Evaluation) -> bool:
        """Add a choice that meets this scenario. Return False if it is known."""
        separation, level = self._separation, self._level(_COVERED)
        if found.second is None:
            return False
        integers = _roomiest(separation, found, level) + 0.0
        if integers.tobytes() in self._choices:
            return False
        self._choices[integers.tobytes()] = _Choice(separation, integers, found.scenario, level)
        return True

    def _prove(self) -> bool:
        if self._proof is None:
            level, choices = self._level(_PROVEN), self._choices.values()
            choice = next((each for each in choices if each.proven_level < level), None)
            if choice is None:
                self.bound = max(self._separation.worst.cost, *(each.bound for each in choices))
                return False
            rows, tolerance = self._rows(choice, _PROVEN), (1 - _REFUTED) * self._tolerance
            self._proof = choice, level, _Proof(self._separation, choice, rows, tolerance)
        choice, level, proof = self._proof
        if proof.separation.worst.cost > self._level(_REFUTED):
            self._proof, self._is_covered_at = None, np.inf
            return choice.cut_towards(proof.worst_scenario, self._level(_COVERED))
        if proof.is_done or proof.bound <= self._level(1.0):
            self._proof, choice.proven_level = None, level
            choice.bound = proof.bound
        else:
            proof.step()
        return True

    def _deepest(self, polyhedra: list[_Rows]) -> Array | None:
        """Return a scenario far outside all polyhedra, or None if there provably is none."""
        if any(len(rows.limits) == 0 for rows in polyhedra):
            return None
        uncertainty, control = self._separation.problem.uncertainty, self._separation.control
        program, cones = _depth_program(self._separation.problem, polyhedra), uncertainty.cones
        cones = replace(cones, matrix=arrays.widened(cones.matrix, program.region.size))
        charge(_MILP_WORK)
        found = MixedConicSet(program.region, cones, program.integer).maximize(
            program.cost, control, mip_rel_gap=_DEPTH_GAP
        )
        control.check()
        if found.status is Status.INFEASIBLE or found.bound <= FEASIBILITY:
            return None
        if found.point is None:
            raise ArithmeticError("No scenario could be found outside the known choices.")
        return np.clip(found.point[: uncertainty.size], 0.0, 1.0)


def _depth_program(problem: TwoStageProblem, polyhedra: list[_Rows]) -> LinearProgram:
    """Maximize the depth by which a scenario breaks one chosen row of each polyhedron."""
    uncertainty = problem.uncertainty
    slopes = np.vstack([rows.slopes for rows in polyhedra])
    limits = np.concatenate([rows.limits for rows in polyhedra])
    owner = np.repeat(np.arange(len(polyhedra)), [len(rows.limits) for rows in polyhedra])
    count, lowest = len(limits), np.minimum(slopes, 0.0).sum(axis=1)
    builder = Builder(maximize=True)
    builder.polyhedron("u", uncertainty.region, 0.0)
    builder.columns("depth", Names(1), 0.0, 1.0, 1.0)
    builder.columns("chosen", Names(count), 0.0, 1.0, integer=True)
    # A row that is not chosen holds over the whole unit box, at any depth.
    blocks = {"u": uncertainty.padded(arrays.csr(slopes)), "depth": -np.ones((count, 1))}
    blocks["chosen"] = arrays.selector(np.arange(count), count, lowest - 1 - limits)
    builder.rows("broken", Names(count), blocks, lower=lowest - 1)
    one_each = {"chosen": arrays.selector(owner, len(polyhedra)).T}
    builder.rows("one each", Names(len(polyhedra)), one_each, 1.0, 1.0)
    return builder.build()


def _roomiest(separation: Separation, found: Evaluation, level: float) -> Array:
    """Return integers that meet a scenario within the level, with most slack in uncertain rows.

    The cheapest integers only just meet their scenario, and so cover little else.
    """
    assert found.second is not None
    problem, integer = (
        separation.problem.shifted(found.scenario),
        separation.problem.integer_recourse,
    )
    moves, region = problem.rhs_uncertainty, problem.recourse
    rise = arrays.row_ranges(moves, -found.scenario, 1 - found.scenario)[1]
    rows = np.flatnonzero((rise > LP_ACCURACY) & ~problem.equalities)
    builder = Builder(maximize=True)
    builder.columns("y", region.names, region.lower, region.upper, integer=integer)
    builder.columns("slack", Names(len(rows)), 0.0, 1.0, 1.0)
    blocks = {"y": region.matrix, "slack": arrays.selector(rows, region.row_count, -rise[rows]).T}
    builder.rows("rows", region.row_names, blocks, region.row_lower, region.row_upper)
    cost = {"y": problem.recourse_cost[None]}
    builder.rows("cost", Names(1), cost, upper=level - problem.constant)
    charge(_MILP_WORK)
    options = PROVING_OPTIONS | {"mip_rel_gap": 0.01, "mip_max_nodes": 50}
    point = solve(builder.build(), separation.control, **options).point
    separation.control.check()
    return (found.second if point is None else point[: region.size])[integer]


def _intercept(cut: Evaluation) -> float:
    """Return the value at u = 0 of the tangent to the cost, or else to the infeasibility."""
    assert cut.subgradient is not None
    value = cut.infeasibility if cut.cost == np.inf else cut.cost
    return float(value - cut.subgradient @ cut.scenario)


def _is_same_cut(one: Evaluation, other: Evaluation) -> bool:
    if one.subgradient is None or other.subgradient is None:
        return False
    if (one.cost == np.inf) != (other.cost == np.inf):
        return False
    differences = np.r_[one.subgradient - other.subgradient, _intercept(one) - _intercept(other)]
    return arrays.largest(differences) <= LP_ACCURACY
