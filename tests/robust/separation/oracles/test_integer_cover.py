"""Integer recourse over a convex set, whose worst scenarios lie just past jumps of the cost."""

from itertools import product

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import linprog

import pyomo_bilinear as pb

from ....helpers import close, exact
from .test_oracles import certified, unsearched


class Routes:
    """Loads rise with shared parameters. Each needs whole trucks of 10, but for an overload of 2.

    A route's cost is linear between its jumps, so an LP for each combination of the routes' pieces
    gives the worst cost. The loads pass through equalities, so no row shows a jump by itself.
    """

    def __init__(self, usual, more, truck, fine, budget):
        self.usual, self.more, self.budget = usual, more, budget
        self.truck, self.fine = truck, fine
        m, routes = pyo.ConcreteModel(), range(len(usual))
        m.u, m.tonnes = pyo.Var(range(more.shape[1]), bounds=(0, 1)), pyo.Var(routes)
        m.trucks = pyo.Var(routes, domain=pyo.NonNegativeIntegers)
        m.over, m.rows, m.set = pyo.Var(routes, bounds=(0, 2)), pyo.ConstraintList(), pyo.Block()
        for i in routes:
            m.rows.add(m.tonnes[i] == usual[i] + sum(more[i, k] * m.u[k] for k in m.u))
            m.rows.add(10 * m.trucks[i] + m.over[i] >= m.tonnes[i])
        m.cost = pyo.Objective(expr=sum(truck[i] * m.trucks[i] + fine * m.over[i] for i in routes))
        m.set.budget = pyo.Constraint(expr=sum(m.u.values()) <= budget)
        stages = {"second_stage_variables": [m.trucks, m.over, m.tonnes], "uncertain_params": m.u}
        pb.declare_two_stage(m, **stages, uncertainty_set=m.set)
        self.model = m

    @property
    def worst(self):
        pieces = product(product((1, 2, 3), (False, True)), repeat=len(self.usual))
        return max(self._worst_on(*np.array(each).T) for each in pieces)

    def _worst_on(self, trucks, is_over):
        low, high = 10 * trucks - np.where(is_over, 0, 8 - 1e-6), 10 * trucks + 2 * is_over
        if (low > self.usual + np.maximum(self.more, 0).sum(axis=1)).any():
            return -np.inf
        rows = np.vstack([self.more, -self.more, np.ones(self.more.shape[1])])
        sides, rates = np.r_[high - self.usual, self.usual - low, self.budget], self.fine * is_over
        found = linprog(-rates @ self.more, rows, sides, bounds=(0, 1))
        fixed = self.truck @ trucks + rates @ (self.usual - 10 * trucks)
        return fixed - found.fun if found.success else -np.inf


@pytest.mark.parametrize("seed", range(3))
def test_the_cover_alone_finds_and_proves_the_worst_cost(seed):
    rng = np.random.default_rng(seed)
    more = rng.uniform(-3, 3, (3, 3)) + 9 * np.eye(3)
    case = Routes(rng.uniform(7, 14, 3), more, rng.uniform(20, 40, 3), 4, 1.4)
    separation, unit = unsearched(case)
    bounds, worst = certified(separation, unit, "integer cover", "enumeration"), case.worst
    assert bounds.min() >= worst - 1e-5
    assert (bounds[-1], unit * separation.worst.cost) == close((worst, worst), rel=1e-5)


@pytest.mark.parametrize(("budget", "worst"), [(1.0, 20 + 2 * 25), (1.001, 2 * 20 + 2 * 25)])
def test_two_jumps_that_take_the_whole_budget_are_not_both_passed(budget, worst):
    """The second trucks are needed beyond u = 0.3 and 0.7, which no halving of the set hits."""
    case = Routes(np.array([9.0, 5.0]), 10 * np.eye(2), np.array([20, 25]), 0, budget)
    assert case.worst == close(worst)
    report = exact(case.model).report
    assert (report.status, report.objective) == ("optimal", close(worst))


def test_the_masters_get_the_scenarios_past_the_jumps():
    """The usual loads need 18 trucks. Five more take 1.97 of the budget, and six take 2.63."""
    usual, more, routes = [23, 31, 17, 26, 38, 12], [12, 9, 15, 11, 8, 14], range(6)
    m = pyo.ConcreteModel()
    m.owned, m.hired = pyo.Var(domain=pyo.NonNegativeIntegers), pyo.Var(bounds=(0, None))
    m.trucks, m.u = pyo.Var(routes, domain=pyo.NonNegativeIntegers), pyo.Var(routes, bounds=(0, 1))
    m.rows, m.set = pyo.ConstraintList(), pyo.Block()
    for k in routes:
        m.rows.add(10 * m.trucks[k] >= usual[k] + more[k] * m.u[k])
    m.rows.add(sum(m.trucks.values()) <= m.owned + m.hired)
    m.cost = pyo.Objective(expr=50 * m.owned + 80 * m.hired + 10 * sum(m.trucks.values()))
    m.set.budget = pyo.Constraint(expr=sum(m.u.values()) <= 2.3)
    stages = {"second_stage_variables": [m.trucks, m.hired], "uncertain_params": m.u}
    report = exact(m, **stages, uncertainty_set=m.set).report
    assert (report.status, report.objective, m.owned.value) == ("optimal", close(23 * 60), 23)
