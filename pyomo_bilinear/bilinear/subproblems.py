"""This module solves the bilinear programs of which another solver wants bounds and good x."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ..lp import arrays, ranges
from ..lp.arrays import Array
from ..lp.normal import Infeasible, Unbounded
from ..runtime.control import Control
from ..runtime.parallel import ParallelMap
from ..runtime.progress import Progress
from ..runtime.work import SECOND_OF_WORK
from .exact import milp
from .heuristics import rounding
from .heuristics.support_search import search
from .presolve.normal_form import NormalForm, normal_form, unit_form
from .presolve.packing_form import PairedForm, paired_form, paired_sides
from .problem import BilinearProblem, Pair
from .relaxations import dnn
from .relaxations.mccormick import McCormick, terms_of
from .relaxations.squares import quick_bounds
from .run import Run
from .solver import Phase, State, Strategy, run_phase
from .strategy import components, exact_entries

ENDLESS_WORK = 1e6 * SECOND_OF_WORK  # an allowance from which no limit is set at all
_LARGEST_DNN_ORDER = 500  # beyond which a MILP or the envelopes make more of limited work
_FEW_PAIRS = 60  # up to which the DNN relaxation is as quick as the cheap bound
_DNN_NODE_WORK = SECOND_OF_WORK / 5e7  # times the order cubed, between the next two
_LEAST_DNN_NODE_WORK, _MOST_DNN_NODE_WORK = SECOND_OF_WORK / 50, 3 * SECOND_OF_WORK
_MILP_NODE_WORK = SECOND_OF_WORK / 2e6  # times the nonzeros, and some more for any MILP
_MILP_SETUP_NONZEROS = 1_000
_FEWEST_MILP_NODES = 100  # for which a MILP's root is worth solving
_MILP_WORK_FACTOR = 8.0  # such a MILP takes this many times as long as its pivots
_ENVELOPE_NODE_WORK = SECOND_OF_WORK / 200
_SURE_ROUNDING, _QUICK_ROUNDING = 0.01, 0.1  # Algorithm 1's probability of failure

Found = tuple[Array, float]  # a point's x, and its value


class Subproblem:
    """A subproblem is in normal form. Making one may raise `Infeasible`."""

    def __init__(self, form: NormalForm) -> None:
        self._form, self._problem = form, form.problem
        self._root_is_solved = False

    @staticmethod
    def with_bounds_by_lps(problem: BilinearProblem, control: Control) -> Subproblem:
        return Subproblem(normal_form(problem, control))

    @staticmethod
    def with_evident_bounds(problem: BilinearProblem) -> Subproblem:
        """Take a problem whose x is scaled already, and whose y needs no LPs to bound it."""
        return Subproblem(unit_form(replace(problem, y=ranges.propagated(problem.y))))

    @staticmethod
    def as_bounded(problem: BilinearProblem) -> Subproblem:
        return Subproblem(unit_form(problem))

    @property
    def magnitude(self) -> float:
        return self._problem.magnitude

    @property
    def has_bounded_factors(self) -> bool:
        """Tell whether each y that is in a product has both bounds."""
        return self._problem.y.columns(self._problem.swapped.in_product).is_bounded_box

    @property
    def has_compact_milp(self) -> bool:
        return milp.has_compact_milp(self._problem)

    def root_bound(self, control: Control) -> float:
        problem, self._root_is_solved = self._problem, True
        ends = arrays.row_ranges(problem.products, problem.y.lower, problem.y.upper)
        envelope = McCormick(problem, terms_of(problem, ends))
        return envelope.evaluate(envelope.root(), np.inf, control).bound

    def run(
        self, progress: Progress[Any], parallel: ParallelMap, on_x: Callable[[Array], None]
    ) -> Run:
        """Bounds go to `progress`, and the x of each better point to `on_x`."""

        def check(point: Pair) -> tuple[float, None]:
            on_x(self._form.x.restored(point[0]))
            return self._problem.value(*point), None

        return Run(self._problem, progress, parallel, check)

    def close_by_milp(self, run: Run, work: float) -> float:
        """Narrow the gap with about that much work, and return what was used."""
        work = work if work < ENDLESS_WORK else np.inf
        if not self._problem.x.is_bounded_box:
            run.tree(McCormick(run.problem, run.terms)).grow(1 + work / _ENVELOPE_NODE_WORK)
            return min(work, run.progress.nodes * _ENVELOPE_NODE_WORK)
        if self._root_closes(run):
            return 0.0
        program = milp.vertex_milp(self._problem, run.terms, run.control)
        nodes = work / _MILP_NODE_WORK / (program.region.matrix.nnz + _MILP_SETUP_NONZEROS)
        if nodes < _FEWEST_MILP_NODES:
            return 0.0
        return _MILP_WORK_FACTOR * milp.solve_milp(
            program, run.progress, run.submit_and_climb, run.control, nodes
        )

    def close(self, run: Run, work: float, is_packing: bool) -> float:
        """Narrow the gap by the method that suits, with about that work. Return what was used."""
        order = dnn.order(self._problem)
        largest = dnn.MAX_ORDER if is_packing else _LARGEST_DNN_ORDER
        if self.has_compact_milp or not self._problem.is_bounded or order > largest:
            return self.close_by_milp(run, work)
        if not is_packing and self._root_closes(run):
            return 0.0
        node_work = np.clip(_DNN_NODE_WORK * order**3, _LEAST_DNN_NODE_WORK, _MOST_DNN_NODE_WORK)
        nodes = work / node_work if work < ENDLESS_WORK else np.inf
        phase = Phase("proof", lambda _: [run], exact_entries(nodes, is_packing))
        run_phase(State(run, Strategy((phase,), components())), phase)
        return float(run.progress.nodes * node_work)

    def _root_closes(self, run: Run) -> bool:
        if not self._root_is_solved:
            run.tree(McCormick(run.problem, run.terms)).grow(1)
        return run.progress.closed


class PackingSubproblem:
    """This searches a paired packing, and climbs from each point before it reports it."""

    def __init__(self, form: PairedForm, parallel: ParallelMap) -> None:
        self._form, self._packing, self._parallel = form, form.paired, parallel

    @staticmethod
    def of(problem: BilinearProblem, parallel: ParallelMap) -> PackingSubproblem | None:
        if (sides := paired_sides(problem)) is None:
            return None
        try:
            return PackingSubproblem(paired_form(problem, *sides), parallel)
        except (Infeasible, Unbounded):
            return None

    def relaxed(self, discount: float, rng: np.random.Generator) -> tuple[float, list[Found]]:
        """Return LP-PDB's bound, and roundings of it and of the LP with its losses discounted."""
        packing, bounds, points = self._packing, [], []
        has_losses = (packing.worth < packing.weights).any()
        for factor in (1.0, discount) if has_losses else (1.0,):
            relaxation = rounding.paired_relaxation(packing.with_losses_scaled(factor))
            relaxed = relaxation.packing.maximize(relaxation.cost, self._parallel.control)
            levels = relaxation.levels(relaxed.point)
            bounds.append(relaxed.bound + packing.constant)
            points.append(
                self._climbed(rounding.round_randomly(packing, levels, _SURE_ROUNDING, rng))
            )
        return bounds[0], points

    def cheap_bounds(self) -> Iterator[float]:
        """Yield bounds if the packing is too large for the DNN relaxation to be quick."""
        if self._packing.size > _FEW_PAIRS:
            yield from quick_bounds(self._packing, self._parallel.control)

    def near(self, known: list[Array], rng: np.random.Generator) -> Iterator[Found]:
        """Start at each known x, and at a rounding of the last."""
        packing, levels = self._packing, self._levels(known)
        for level in levels:
            yield self._climbed((packing.x.shrunk(level), packing.y.shrunk(level)))
        yield self._climbed(
            rounding.round_randomly(packing, (levels[-1],) * 2, _QUICK_ROUNDING, rng)
        )

    def searched(self, known: list[Array], seed: int, thoroughly: bool) -> Iterator[Found]:
        levels = np.maximum(np.mean(self._levels(known), axis=0), 1 / max(self._packing.size, 1))
        points = search(self._packing, levels, seed, self._parallel, is_brief=not thoroughly)
        return map(self._climbed, points)

    def _levels(self, known: list[Array]) -> list[Array]:
        """A pair is as likely to be drawn as its x is high."""
        to_pairs = self._form.lift[: self._form.x_size].T
        return [(to_pairs @ x).reshape(2, -1).sum(axis=0) for x in known]

    def _climbed(self, start: Pair) -> Found:
        point = rounding.alternate(self._packing, start, self._parallel.control)
        return self._form.restored(point)[0], self._packing.value(*point)
