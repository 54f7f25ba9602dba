"""The master: one plan, and a copy of the recourse for each scenario found."""

import numpy as np

from .milp import Milp


class Master:
    def __init__(self, matrices):
        self.matrices, self.milp = matrices, Milp()
        self.plan = self.milp.add_columns(*matrices.plan)
        self.worst_cost = self.milp.add_columns([1.0], -np.inf, np.inf)
        rows = matrices.plan_rows
        self.milp.add_rows(rows.lower, [(rows.plan, self.plan)], rows.upper)

    def add(self, scenario):
        recourse, rows = self.matrices.recourse, self.matrices.recourse_rows
        copy = self.milp.add_columns(0.0, recourse.lower, recourse.upper)
        shift = rows.parameters @ scenario
        terms = [(rows.plan, self.plan), (rows.recourse, copy)]
        self.milp.add_rows(rows.lower - shift, terms, rows.upper - shift)
        excess = [(recourse.cost[None], copy), (-np.ones((1, 1)), self.worst_cost)]
        self.milp.add_rows(-np.inf, excess, 0)

    def solve(self, deadline):
        """Return a lower bound and the plan, which is None if time ran out."""
        bound, point = self.milp.solve(deadline)
        return bound, None if point is None else point[self.plan]
