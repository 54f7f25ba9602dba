"""This module holds the uncertainty set that is a finite list of scenarios."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ...lp import arrays
from ...lp.arrays import Array, Sparse
from ...lp.names import Names
from ...lp.normal import Substitution
from ...lp.polyhedron import Polyhedron
from ...lp.program import Builder
from ...runtime.control import Control
from .uncertainty import LinearMaximizer, UncertaintySet

_MOST_DUALIZED = 500  # points; each adds a row to the dual of every robust row


@dataclass(frozen=True, eq=False)
class FiniteSet(UncertaintySet):
    """A finite set holds the `listed` points.

    Its `region` is their convex hull, which has an auxiliary weight for each point.
    """

    listed: Array

    @staticmethod
    def of_scenarios(scenarios: Array, names: Names) -> FiniteSet:
        box = Polyhedron.box(scenarios.min(axis=0), scenarios.max(axis=0))
        scaling = Substitution.onto_unit_box(box)
        points = np.unique(scaling.reduced(scenarios), axis=0)
        count, size = points.shape
        builder = Builder(maximize=True)
        builder.columns("u", names.take(scaling.kept), 0.0, 1.0)
        builder.columns("weight", Names(count, "weight of scenario {}".format), 0.0, 1.0)
        blocks = {"u": arrays.identity(size), "weight": -points.T}
        builder.rows("mixture", names.take(scaling.kept), blocks, 0.0, 0.0)
        total = {"weight": np.ones((1, count))}
        builder.rows("total", Names(1, "total weight".format), total, 1.0, 1.0)
        return FiniteSet(builder.build().region, scaling, points)

    @property
    def points(self) -> Array:
        return self.listed

    @property
    def vertices(self) -> Array:
        return self.listed

    @property
    def is_convex(self) -> bool:
        return False

    @property
    def has_exact_dual(self) -> bool:
        return len(self.listed) <= _MOST_DUALIZED

    @property
    def has_small_dual(self) -> bool:
        return self.has_exact_dual

    def support(self, forms: Sparse, control: Control) -> Array:
        return (forms @ self.listed.T).max(axis=1)

    def maximizer(self, control: Control) -> LinearMaximizer:
        return lambda direction: self.listed[np.argmax(self.listed @ direction)]

    def admits(self, u: Array, tolerance: float) -> bool:
        return bool(np.abs(self.listed - u).max(axis=1, initial=0.0).min() <= tolerance)
