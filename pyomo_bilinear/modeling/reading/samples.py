"""This module reads a declared distribution: its samples, their support, and the risk measure."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...errors import StructureError
from ...lp.arrays import Array, Mask
from ...lp.names import Names
from ...lp.tolerances import USER_TOLERANCE
from ...robust.distributions.measure import WorstExpectation
from ...robust.problem import TwoStageProblem
from ...robust.sets.uncertainty import UncertaintySet
from ..results.membership import Membership
from .components import Symbol
from .distributions import CVaR, Scenarios, Wasserstein
from .pyros_sets import in_conic_set
from .sets import listed_set, nearest_in_domains
from .stated_set import StatedSet
from .tables import Table


def check_kinds(distribution: Any, risk: Any) -> None:
    if not (distribution is None or isinstance(distribution, Scenarios | Wasserstein)):
        raise StructureError(
            "distribution must be pb.Scenarios or pb.Wasserstein, not "
            f"{type(distribution).__name__}."
        )
    if not (risk is None or isinstance(risk, CVaR)):
        raise StructureError(f"risk must be pb.CVaR, or be left out for the mean, not {risk!r}.")
    if risk is not None and distribution is None:
        raise StructureError("risk needs a distribution, such as distribution=pb.Scenarios(data).")


@dataclass(frozen=True, eq=False)
class Samples:
    """The `points` are in the user's units and order. `scale` is None unless mass moves."""

    distribution: Any
    risk: CVaR | None
    points: Array
    scale: Array | None
    support: StatedSet | None
    names: Names

    @staticmethod
    def of(
        distribution: Any,
        risk: Any,
        support: StatedSet | None,
        parameters: list[Symbol],
        names: Names,
    ) -> Samples:
        what, table = f"The data of {type(distribution).__name__}", Table(*distribution._data)
        given = table.in_order_of(names, what)
        points, is_outside = nearest_in_domains(given, parameters)
        for row, column in np.argwhere(is_outside)[:1].tolist():
            raise StructureError(
                f"{what} has {given[row, column]:g} in {table.row_name(row)}, which is outside the "
                f"domain of '{names[column]}'."
            )
        if support is not None and not (is_held := _is_held(points, support)).all():
            row = int(np.argmin(is_held))
            raise StructureError(
                f"{what} has {table.row_name(row)} outside the "
                f"support{_where(points[row], support)}. Widen uncertainty_set, or drop the row."
            )
        scale = None
        if isinstance(distribution, Wasserstein):
            assert support is not None
            support.normalized()  # which refuses an unbounded one
            scale = Table(*distribution._scale).in_order_of(names, "scale")[0]
        return Samples(
            distribution,
            risk,
            points,
            scale if getattr(distribution, "radius", 0) else None,
            support,
            names,
        )

    @property
    def solved_set(self) -> StatedSet:
        """Return the set that the plan must meet, or that holds all such scenarios."""
        if self.scale is not None and self.support is not None:
            return self.support
        return listed_set(self.points, self.names, "The distribution")

    @property
    def policy_set(self) -> UncertaintySet | None:
        """Return the support, outside which a policy warns, unless it is absent or unbounded."""
        with suppress(StructureError):
            return None if self.support is None else self.support.normalized()
        return None

    def measure(self, problem: TwoStageProblem) -> WorstExpectation:
        given, count, scaling = self.distribution, len(self.points), problem.uncertainty.scaling
        samples = np.clip(scaling.reduced(self.points), 0.0, 1.0)
        measure = WorstExpectation(
            samples, getattr(given, "probabilities", np.full(count, 1 / count))
        )
        if self.risk is not None and self.risk.level > 0:
            measure = replace(measure, level=self.risk.level, tail_weight=self.risk.weight)
        if isinstance(given, Scenarios):
            shifts = given.total_shift, given.largest_shift
            if shifts == (None, None) or 0 in shifts:
                return measure
            total, largest = (
                min(shift or most, most) for shift, most in zip(shifts, (2, 1), strict=True)
            )
            return replace(measure, total_shift=total, largest_shift=largest)
        if self.scale is None or problem.uncertainty.size == 0:
            return measure
        if problem.integer_recourse.any():
            name = problem.recourse.names[np.argmax(problem.integer_recourse)]
            raise StructureError(
                f"The second-stage variable '{name}' is integer, which a Wasserstein ball does not "
                "allow. Use pb.Scenarios, whose probabilities may shift, or the worst case."
            )
        lengths = (scaling.unit / self.scale)[scaling.kept]
        if given.order == 1:
            radius = min(given.radius, lengths.sum()) / lengths.max()
            return replace(measure, radius=radius, weights=lengths / lengths.max())
        return replace(measure, reach=np.minimum(given.radius / lengths, 1.0))


def _is_held(points: Array, support: StatedSet) -> Mask:
    """Mark the points in the support, at least up to the first one that is outside."""
    if support.points is None and support.region.size == support.size:
        return in_conic_set(points, support.mixed_conic)
    membership = Membership(support.normalized())
    if membership.contains_all(points):
        return np.ones(len(points), bool)
    return np.array([membership.contains_all(point[None]) for point in points])


def _where(point: Array, support: StatedSet) -> str:
    box = support.region.with_singletons_as_bounds()
    lower, upper = box.lower[: len(point)], box.upper[: len(point)]
    outside = np.abs(point - np.clip(point, lower, upper)) > USER_TOLERANCE * np.abs(point)
    for k in np.flatnonzero(outside)[:1]:
        return f": '{box.names[k]}' is {point[k]:g}, but ranges from {lower[k]:g} to {upper[k]:g}"
    return ""
