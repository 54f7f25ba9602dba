"""A separation problem with all that is known of it, and the local search for bad scenarios."""

from __future__ import annotations

import heapq
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, TypeAlias, TypeVar

import numpy as np

from ...bilinear import PackingSubproblem, shrink_factor
from ...lp import arrays
from ...lp.arrays import Array
from ...lp.tolerances import LP_ACCURACY, SHORTFALL
from ...runtime.control import Control
from ...runtime.parallel import ParallelMap
from ...runtime.strategy import Entry
from ...runtime.work import SECOND_OF_WORK, charge, spent, unmetered
from ..interfaces import Oracle
from ..problem import TwoStageProblem
from ..recourse import Evaluation, Recourse
from ..recourse_dual import dual_of, rows_without_recourse
from ..sets.uncertainty import LinearMaximizer

_Oracle = TypeVar("_Oracle", bound=Oracle)

THOROUGH_STARTS = 30  # from which a paired packing gets its full search
_FEWEST_STARTS, _MOST_STARTS = 4, 24  # random ones, in a round of the loop
_KNOWN_STARTS = 3  # the latest known scenarios, from which the search climbs
_MOST_ASCENT_STEPS = 30
_SHORT_STEPS = 0.5, 0.2  # shares of the step to an extreme scenario, where the cost is not convex
_LEAST_RISE = 1e-7  # relative, from which a step of the ascent is worth another
_FEW_VERTICES = 30  # up to which trying all of them is cheaper than any search
_VIOLATED_ROWS_TRIED = 5
_KEPT_OF_A_LIST = 5  # scenarios, since a master takes only the worst few
_PARALLEL_LIST, _LIST_CHUNKS = 40, 4  # scenarios from which a list is cut up for an executor
_SEARCHED_NONZEROS = 2e5  # of a paired packing, above which only its roundings are tried
_PACKING_CLIMB_WORK = 0.004 * SECOND_OF_WORK
_NUDGE = 1e-3  # towards the interior, so that a subgradient is not taken at a kink
_KINDS_OF_START = 3  # one from random duals, then two from ever more perturbed subgradients
_RELATIVE_NOISE, _ADDED_NOISE = 0.3, 0.1  # of each entry of a subgradient, and of a typical one


class Separation:
    """Maximize the cost Q(u) of a problem without a first stage, over its uncertainty set.

    `worst` is the worst scenario met so far, by the search or by any oracle.
    """

    def __init__(
        self,
        problem: TwoStageProblem,
        parallel: ParallelMap,
        maximizer: LinearMaximizer | None = None,
    ) -> None:
        self.problem, self.parallel, self.control = problem, parallel, parallel.control
        self.recourse = Recourse(problem, self.control)
        self.maximizer = maximizer or problem.uncertainty.maximizer(self.control)
        self.evaluations: dict[bytes, Evaluation] = {}
        self.portfolio: Sequence[Entry[type[Oracle]]] = ()  # the kinds of oracle that may be tried
        self.oracles: dict[type[Oracle], Any] = {}
        self.on_bound: Callable[[float], None] = lambda _: None  # hears of bounds within a step
        self._passed: set[bytes] = set()  # the scenarios that an ascent has left behind
        self._worst: Evaluation | None = None
        self.is_enumerated = False

    @property
    def worst(self) -> Evaluation:
        assert self._worst is not None
        return self._worst

    def oracle(self, kind: type[_Oracle]) -> _Oracle | None:
        """Return this problem's one oracle of that kind, or None if the kind does not apply."""
        if kind not in self.oracles:
            self.oracles[kind] = kind.applied_to(self)
        oracle: _Oracle | None = self.oracles[kind]
        return oracle

    def local_optima(self) -> list[Evaluation]:
        """Return the scenarios that no ascent has left behind, the worst first."""
        optima = [each for key, each in self.evaluations.items() if key not in self._passed]
        return sorted(optima, key=lambda each: each.severity, reverse=True)

    def evaluate(self, scenario: Array) -> Evaluation:
        known = self.evaluations.get(_key(scenario))
        if known is not None and known.subgradient is not None:
            return known
        return self._record(self.recourse.evaluate(scenario))

    def keep_worst_of(self, scenarios: Array) -> None:
        """Try each row, and record only the worst, and only if it is the worst of all."""
        if len(scenarios):
            severities = list(map(self.recourse.severity, scenarios))
            if self._worst is None or max(severities) > self._worst.severity:
                self.evaluate(scenarios[severities.index(max(severities))])

    def enumerate(self, scenarios: Array) -> None:
        """Try each row, over the executor if there is one, and record the worst few."""
        is_long = self.parallel.has_executor and len(scenarios) > _PARALLEL_LIST
        self._run_apart(_worst_few, np.array_split(scenarios, _LIST_CHUNKS if is_long else 1))

    def climb(self, scenario: Array, maximizer: LinearMaximizer | None = None) -> Evaluation:
        """Find a local maximum of Q by mountain climbing (Konno, 1976).

        For a convex Q with the subgradient g at u, Q(v) >= Q(u) + g (v - u). So the scenario that
        maximizes g v costs at least as much as u. For any other Q, shorter steps are tried too.
        """
        current = self.evaluate(scenario)
        for _ in range(_MOST_ASCENT_STEPS):
            higher = self._ascent_step(current, maximizer or self.maximizer)
            if higher is None:
                break
            self._passed.add(_key(current.scenario))
            current, is_slight = higher, _is_slight(current, higher)
            if is_slight:
                break
        return current

    def climb_from_known(self, known: list[Array], seed: tuple[int, ...]) -> None:
        """Begin the search at the latest scenarios that hurt other first stages."""
        self._check_rows_without_recourse()
        problem, latest = self.problem, known[-_KNOWN_STARTS:]
        vertices = problem.uncertainty.vertices if problem.has_worst_vertex else None
        if vertices is not None and len(vertices) <= _FEW_VERTICES:
            self.is_enumerated = True
            for vertex in vertices:
                self.evaluate(vertex)
        elif self.paired is not None:
            self._record_climbed(self.paired.near(latest, np.random.default_rng(seed)))
        else:
            for scenario in latest:
                self.climb(scenario)

    def affordable_starts(self, effort: float, climbing: float, may_skip: bool) -> int:
        """Return how many random starts take about `effort`, if the known ones took `climbing`."""
        starts = int(min(_KNOWN_STARTS * effort / max(climbing, 1.0), _MOST_STARTS))
        return 0 if may_skip and starts < _FEWEST_STARTS else max(starts, _FEWEST_STARTS)

    def multistart(self, seed: tuple[int, ...], starts: int) -> None:
        """Climb from the scenario opposite to the worst, from the lowest, and from random ones."""
        if starts == 0 or self.is_enumerated or self.problem.recourse.size == 0:
            return
        if self.paired is not None:
            self._search_packing(self.paired, seed, starts)
        else:
            worst = self.worst
            opposite = 0.5 - worst.scenario if worst.subgradient is None else -worst.subgradient
            self.climb(self.maximizer(opposite))
            self.climb(self.maximizer(-np.ones(len(opposite))))
            self._run_apart(_random_climbs, [(self.worst, (*seed, k), starts // 2) for k in (0, 1)])

    @cached_property
    def paired(self) -> PackingSubproblem | None:
        """The problem as a paired packing, which it is for the paper's covering models."""
        problem = self.problem
        if not problem.has_convex_recourse or not problem.uncertainty.is_packing:
            return None
        if problem.equalities.any() or problem.recourse.size == 0:
            return None
        return PackingSubproblem.of(dual_of(problem).problem, self.parallel)

    def packing_relaxation(self, seed: tuple[int, ...]) -> float:
        """Return the paper's bound Q^LP of a paired packing, and try its rounded scenarios.

        The structural lemma rounds Q^LP(beta x), which discounts what x already covers.
        """
        assert self.paired is not None
        beta = shrink_factor(self.problem.uncertainty.description[0].row_count) or 1.0
        with unmetered():
            bound, points = self.paired.relaxed(beta, np.random.default_rng(seed))
        self._record_climbed(points)
        return bound

    def _search_packing(
        self, packing: PackingSubproblem, seed: tuple[int, ...], starts: int
    ) -> None:
        if self.problem.nonzeros <= _SEARCHED_NONZEROS:
            known = [each.scenario for each in self.local_optima()[:_KNOWN_STARTS]]
            own_seed = int(np.random.default_rng(seed).integers(2**31))
            with unmetered():
                points = list(packing.searched(known, own_seed, starts >= THOROUGH_STARTS))
            self._record_climbed(points)

    def _record_climbed(self, points: Iterable[tuple[Array, float]]) -> None:
        """A packing's own ascent gives each scenario's cost, from far smaller LPs than ours."""
        with unmetered():
            points = list(points)
        for scenario, cost in points:
            charge(_PACKING_CLIMB_WORK)
            self._record(Evaluation(scenario, cost))

    def _record(self, evaluation: Evaluation) -> Evaluation:
        """Only integer recourse needs each second stage again, so others are not stored."""
        second = None if self.problem.has_convex_recourse else evaluation.second
        self.evaluations[_key(evaluation.scenario)] = replace(evaluation, second=second, duals=None)
        if self._worst is None or evaluation.severity > self._worst.severity:
            self._worst = evaluation
        return evaluation

    def _ascent_step(self, current: Evaluation, maximizer: LinearMaximizer) -> Evaluation | None:
        if current.subgradient is None:
            return None
        extreme = maximizer(current.subgradient)
        step = extreme - current.scenario
        if current.subgradient @ step <= LP_ACCURACY:
            return None
        problem = self.problem
        may_peak_inside = problem.uncertainty.is_convex and not problem.has_convex_recourse
        nearer = [current.scenario + share * step for share in _SHORT_STEPS if may_peak_inside]
        for scenario in [extreme, *nearer]:
            if (trial := self.evaluate(scenario)).severity > current.severity:
                return trial
        return None

    def _check_rows_without_recourse(self) -> None:
        """This is exact: afterwards either all such rows hold, or the worst cost is infinite."""
        problem, unhelped = self.problem, rows_without_recourse(self.problem)
        for sign, chosen in ((1.0, unhelped), (-1.0, unhelped & problem.equalities)):
            if not chosen.any():
                continue
            forms = sign * problem.rhs_uncertainty[chosen]
            excess = sign * problem.recourse.row_lower[chosen]
            excess += problem.uncertainty.support(forms, self.control)
            for row in np.argsort(-excess)[:_VIOLATED_ROWS_TRIED]:
                if excess[row] > SHORTFALL:
                    self.evaluate(self.maximizer(arrays.dense_row(forms, row)))

    def _run_apart(self, task: _Task, items: list[Any]) -> None:
        """Each item gets a fresh LP, so that its results do not depend on where it runs."""
        with unmetered():
            results = self.parallel.map(_apart, self.problem, [(task, item) for item in items])
        for evaluations, work in results:
            charge(work)
            for evaluation in evaluations:
                self._record(evaluation)


_Task: TypeAlias = Callable[[Separation, Any], list[Evaluation]]


def _key(scenario: Array) -> bytes:
    return (scenario + 0.0).tobytes()


def _is_slight(lower: Evaluation, higher: Evaluation) -> bool:
    if lower.cost == np.inf:
        return higher.infeasibility <= lower.infeasibility * (1 + _LEAST_RISE)
    return higher.cost - lower.cost <= _LEAST_RISE * abs(lower.cost) < np.inf


def _apart(
    problem: TwoStageProblem, job: tuple[_Task, Any], control: Control
) -> tuple[list[Evaluation], float]:
    (task, item), started = job, spent()
    return task(Separation(problem, ParallelMap(control)), item), spent() - started


def _worst_few(separation: Separation, scenarios: Array) -> list[Evaluation]:
    worst = heapq.nlargest(_KEPT_OF_A_LIST, scenarios, key=separation.recourse.severity)
    return list(map(separation.evaluate, worst))


def _random_climbs(
    separation: Separation, item: tuple[Evaluation, tuple[int, ...], int]
) -> list[Evaluation]:
    """Climb from random duals of the rows, and from perturbations of the worst subgradient."""
    worst, seed, starts = item
    problem, rng = separation.problem, np.random.default_rng(seed)
    size, rows = problem.uncertainty.size, problem.recourse.row_count
    for start in range(starts):
        noise, strength = rng.standard_normal(size), start % _KINDS_OF_START
        if strength == 0 or worst.subgradient is None:
            direction = problem.rhs_uncertainty.T @ rng.standard_normal(rows)
            direction += (_NUDGE + problem.influence_of_products) * noise
        else:
            gradient = None
            if start == 1 and problem.has_convex_recourse:
                nudged = worst.scenario + _NUDGE * (rng.random(size) - worst.scenario)
                gradient = separation.recourse.evaluate(nudged).subgradient
            gradient = worst.subgradient if gradient is None else gradient
            typical = np.abs(gradient).sum() / max(size, 1)
            direction = gradient * np.exp(_RELATIVE_NOISE * strength * noise)
            direction += _ADDED_NOISE * typical * rng.standard_normal(size)
        optimum = separation.climb(separation.maximizer(direction))
        worst = max(worst, optimum, key=lambda each: each.severity)
    return separation.local_optima()
