"""Small production models over periods, and their optimum from a tree written out in Pyomo."""

import itertools
from dataclasses import dataclass

import numpy as np
import pyomo.environ as pyo

import pyomo_bilinear as pb

PERIODS = range(3)


@dataclass
class Production:
    """Each period makes goods before its demand is seen, and pays for stock or backlog after."""

    seed: int
    has_set_ups: bool = False
    scale: float = 1.0

    def __post_init__(self):
        rng = np.random.default_rng(self.seed)
        self.usual, self.swing = self.scale * rng.uniform([[8], [1]], [[12], [6]], (2, 3))
        self.price, self.set_up = rng.uniform(1, 3, 3), self.scale * rng.uniform(3, 15, 3)
        self.holding, self.backlog = rng.uniform(0.3, 1), rng.uniform(3, 8)
        self.capacity = self.scale * rng.uniform(12, 30)

    def write(self, block, shock):
        """Add one path's variables and rows to a Block, and return the path's cost."""
        block.make, block.charge = pyo.Var(PERIODS, bounds=(0, None)), pyo.Var(PERIODS)
        block.on = pyo.Var(PERIODS, domain=pyo.Binary if self.has_set_ups else pyo.UnitInterval)
        block.rows, stock, cost = pyo.ConstraintList(), 0, 0
        for t in PERIODS:
            stock = stock + block.make[t] - self.usual[t] - self.swing[t] * shock[t]
            block.rows.add(block.make[t] <= self.capacity * block.on[t])
            block.rows.add(block.charge[t] >= self.holding * stock)
            block.rows.add(block.charge[t] >= -self.backlog * stock)
            cost += self.price[t] * block.make[t] + self.set_up[t] * block.on[t] + block.charge[t]
        return cost

    def model(self, budget=None, **keywords):
        m = pyo.ConcreteModel()
        m.shock, m.set = pyo.Var(PERIODS, bounds=(-1, 1), initialize=0), pyo.Block()
        m.cost = pyo.Objective(expr=self.write(m, m.shock))
        if budget is not None:
            m.set.budget = pyo.Constraint(expr=sum(map(abs, m.shock.values())) <= budget)
        steps = [
            (m.shock[t], [m.charge[t], *([m.make[t + 1], m.on[t + 1]] if t < 2 else [])])
            for t in PERIODS
        ]
        pb.declare_two_stage(m, timeline=steps, **(keywords or {"uncertainty_set": m.set}))
        return m

    def optimum(self, paths, tail=None, first=None):
        """Return the least worst cost, or with `tail` the least mean of that share of the paths."""
        m, leaders = pyo.ConcreteModel(), {}
        m.path, m.rows = pyo.Block(range(len(paths))), pyo.ConstraintList()
        m.level, m.excess = pyo.Var(), pyo.Var(range(len(paths)), bounds=(0, None if tail else 0))
        for k, path in enumerate(paths):
            m.rows.add(self.write(m.path[k], path) <= m.level + m.excess[k])
            for t in PERIODS:
                if (leader := leaders.setdefault(tuple(path[:t]), k)) != k:
                    m.rows.add(m.path[k].make[t] == m.path[leader].make[t])
                    m.rows.add(m.path[k].on[t] == m.path[leader].on[t])
        if first is not None:
            m.path[0].make[0].fix(first[0])
            m.path[0].on[0].fix(first[1])
        m.cost = pyo.Objective(expr=m.level + sum(m.excess.values()) / (tail or 1) / len(paths))
        pyo.SolverFactory("highs").solve(m, options={"mip_rel_gap": 0})
        return m.cost()


def grid(*levels, budget=np.inf):
    paths = np.array(list(itertools.product(levels, repeat=len(PERIODS))), float)
    return paths[np.abs(paths).sum(axis=1) <= budget]


def some_paths(seed, count=9):
    return np.random.default_rng(seed).permutation(grid(-1, 0.2, 1))[:count]
