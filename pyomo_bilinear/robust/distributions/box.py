"""The events of a ball whose support is a box, for a cost that is convex in the scenario.

On each side of a sample the distance is linear. So some best point has each coordinate at its lower
end, at the sample, or at its upper end. For given duals of the second stage, a coordinate goes to
an end if its gradient is beyond the price of moving it (Mohajerin Esfahani and Kuhn, 2018).
"""

from __future__ import annotations

import operator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from ...bilinear import dominated_side
from ...lp import arrays, ranges
from ...lp.arrays import Array, Sparse
from ...lp.highs import PersistentModel
from ...lp.milp import Milp
from ...lp.names import Names
from ...lp.normal import LOOSE
from ...lp.program import Builder, LinearProgram
from ...lp.solve import PROVING_OPTIONS
from ...runtime.control import Control
from ...runtime.work import spent
from ..problem import TwoStageProblem
from ..recourse_dual import dual_of, rows_without_recourse
from .measure import WorstExpectation


@dataclass(frozen=True, eq=False)
class BoxEvents:
    """Each event's points lie between its rows of `lower` and `upper`."""

    samples: Array
    lower: Array
    upper: Array
    weights: Array

    @staticmethod
    def of(problem: TwoStageProblem, measure: WorstExpectation) -> BoxEvents | None:
        uncertainty, samples = problem.uncertainty, measure.samples
        is_box = uncertainty.region.without_slack_rows().row_count == 0 and uncertainty.is_hull
        if not (is_box and uncertainty.is_convex and problem.has_convex_recourse):
            return None
        reach = 1.0 if measure.reach is None else measure.reach
        weights = np.zeros(samples.shape[1]) if measure.weights is None else measure.weights
        return BoxEvents(
            samples, np.maximum(samples - reach, 0), np.minimum(samples + reach, 1), weights
        )

    def moved(self, gradients: Array, price: Array | float) -> Array:
        """Return each event's best point for its row of gradients, and perhaps its own price."""
        limit = np.reshape(price, (-1, 1)) * self.weights
        return np.select(
            [gradients > limit, gradients < -limit], [self.upper, self.lower], self.samples
        )

    def gains(self, gradients: Array, price: float) -> Array:
        """Return what each gradient's linear function is worth at each event's best point."""
        limit = price * self.weights
        rises, falls = np.maximum(gradients - limit, 0.0), np.maximum(-gradients - limit, 0.0)
        moves = (self.upper - self.samples) @ rises.T + (self.samples - self.lower) @ falls.T
        return self.samples @ gradients.T + moves


@dataclass(frozen=True, eq=False)
class BoxProof:
    """This is a MILP over the duals, with a binary for each coordinate that may go to each end.

    Only its objective differs between events. Its big Ms are the proven ranges of the gradient.
    """

    events: BoxEvents
    program: LinearProgram
    forms: Sparse  # which with `offset` map the duals to the gradient
    offset: Array
    price: float

    @staticmethod
    def of(
        events: BoxEvents, recourse: TwoStageProblem, price: float, control: Control
    ) -> BoxProof | None:
        """Return None unless the gradient has finite bounds, and a row can always be helped."""
        if rows_without_recourse(recourse).any() or recourse.recourse.size == 0:
            return None
        dual, size = dual_of(recourse).problem, events.samples.shape[1]
        duals, forms, offset = (
            dominated_side(dual.swapped),
            dual.products[:size],
            dual.x_cost[:size],
        )
        if duals.size == 0 or arrays.largest(dual.y_cost) > LOOSE:
            return None
        least, most = (end + offset for end in ranges.form_ranges(duals, forms, control))
        if not max(arrays.largest(least), arrays.largest(most)) < LOOSE:
            return None
        builder, limit, names = Builder(maximize=True), price * events.weights, Names(size)
        builder.polyhedron("duals", duals, dual.y_cost)
        for side, sign, low, high in (("rise", 1, least, most), ("fall", -1, -most, -least)):
            top, depth = np.maximum(high - limit, 0.0), np.maximum(limit - low, 0.0)
            builder.columns(side, names, 0.0, top)
            builder.columns(
                f"{side}s", names, 1.0 * (depth == 0) * (top > 0), 1.0 * (top > 0), 0.0, True
            )
            gain, diagonal = {side: arrays.identity(size)}, np.arange(size)
            builder.rows(
                f"{side}_if",
                names,
                gain | {f"{side}s": arrays.selector(diagonal, size, -top)},
                upper=0.0,
            )
            blocks = gain | {
                "duals": -sign * forms,
                f"{side}s": arrays.selector(diagonal, size, depth),
            }
            builder.rows(f"{side}_by", names, blocks, upper=depth - limit + sign * offset)
        return BoxProof(events, builder.build(dual.constant), forms, offset, price)

    def objective(self, event: int) -> tuple[Array, float]:
        events, program, sample = self.events, self.program, self.events.samples[event]
        cost = program.cost.copy()
        cost[program.columns["duals"]] += sample @ self.forms
        cost[program.columns["rise"]] = events.upper[event] - sample
        cost[program.columns["fall"]] = sample - events.lower[event]
        return cost, program.offset + float(self.offset @ sample)

    def gradient(self, point: Array) -> Array:
        return self.forms @ point[self.program.columns["duals"]] + self.offset


def prove_in_box(proof: BoxProof, task: Any, control: Control) -> tuple[Array, Array, float]:
    """Bound some events, each until its target. Return the bounds, the best gradients and the work.

    A gap of None asks for the linear relaxation alone.
    """
    (events, targets, gap), program, started = task, proof.program, spent()
    relaxation = PersistentModel(program.region, control, solver="simplex")
    bounds, gradients = np.full(len(events), np.inf), np.zeros((len(events), len(proof.offset)))
    for k, (event, target) in enumerate(zip(events, targets, strict=True)):
        cost, constant = proof.objective(event)
        found = relaxation.maximize(cost)
        bounds[k] = found.bound + constant if found.point is not None else np.inf
        if gap is not None and bounds[k] > target:
            options = PROVING_OPTIONS | {"mip_abs_gap": gap, "mip_rel_gap": 0.0}
            milp = Milp(program.region, control, program.integer, False, **options)
            milp.watch(partial(operator.ge, target - constant))
            found = milp.maximize(cost)
            bounds[k] = min(bounds[k], found.bound + constant if found.bound > -np.inf else np.inf)
        control.check()
        if found.point is not None:
            gradients[k] = proof.gradient(found.point)
    return bounds, gradients, spent() - started
