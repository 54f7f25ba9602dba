"""Integer recourse with uncertain costs, against one LP for each first stage over all others."""

from itertools import product

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.optimize import linprog

import pyomo_bilinear as pb
from pyomo_bilinear.runtime.strategy import leaving_out

from ...helpers import close, exact, needs_data
from ...models import datasets
from ..building import turns

MASTERS = "static rule", "affine rule", "linear relaxation", "branch and cut", "exact separation"


class Projects:
    """Options are bought on projects, and some are carried out once the risks are known."""

    def __init__(self, seed, unit=1.0, size=5):
        rng, self.size = np.random.default_rng(seed), size
        self.fee, self.weight = unit * rng.uniform(0.5, 3, size), rng.integers(2, 9, size)
        self.gain, self.risk = unit * rng.uniform(4, 9, size), unit * rng.normal(0, 5, (size, 3))
        self.room = self.weight.sum() // 2

    def model(self, sense):
        m, projects = pyo.ConcreteModel(), range(self.size)
        m.option, m.done = (pyo.Var(projects, domain=pyo.Binary) for _ in range(2))
        m.u, m.set, m.rows = pyo.Var(range(3), bounds=(-1, 1)), pyo.Block(), pyo.ConstraintList()
        m.set.total = pyo.Constraint(expr=(-1.5, sum(m.u.values()), 1.5))
        m.rows.add(sum(int(self.weight[k]) * m.done[k] for k in projects) <= int(self.room))
        cost = 0
        for k in projects:
            m.rows.add(m.done[k] <= m.option[k])
            gain = self.gain[k] + sum(self.risk[k, j] * m.u[j] for j in m.u)
            cost += self.fee[k] * m.option[k] - gain * m.done[k]
        m.cost = pyo.Objective(expr=sense * cost, sense=sense)
        stages = {"second_stage_variables": m.done, "uncertain_params": m.u}
        pb.declare_two_stage(m, **stages, uncertainty_set=m.set)
        return m

    def worst(self, options):
        done = np.array(list(product(*(range(1 + each) for each in options))))
        done = done[done @ self.weight <= self.room]
        unit = self.gain.max()
        rows = np.vstack([np.c_[done @ self.risk / unit, np.ones(len(done))], [1, 1, 1, 0]])
        rows, sides = np.vstack([rows, -rows[-1]]), np.r_[-done @ self.gain / unit, 1.5, 1.5]
        found = linprog([0, 0, 0, -1], rows, sides, bounds=[(-1, 1)] * 3 + [(None, None)])
        return self.fee @ options - unit * found.fun


@pytest.mark.parametrize("seed", range(6))
def test_the_hull_tree_alone_proves_the_optimum(seed):
    case, sense = Projects(seed, unit=10.0 ** (2 * seed - 4)), (-1) ** seed
    optimum = min(map(case.worst, product((0, 1), repeat=case.size)))
    with leaving_out(*MASTERS), turns() as taken:
        report = exact(model := case.model(sense)).report
    assert "hull tree" in taken and report.status == "optimal"
    assert sense * report.objective == pytest.approx(optimum, rel=2e-4)
    assert all(sense * bound <= optimum + 1e-7 * abs(optimum) for *_, bound in report.history)
    plan = [round(each.value) for each in model.option.values()]
    assert case.worst(plan) <= sense * report.objective + 1e-7 * abs(optimum)


@needs_data
def test_a_published_optimum_of_capital_budgeting():
    name = "RC_N10_R100_H100_h40_C1_0.2_C2_0.2_M4_F0.8_Lambda0.12_Mu1.2_Ro5_no1"
    report = exact(datasets.binary_recourse(name)).report
    optimum = datasets.binary_recourse_values()[name]
    assert (report.status, report.objective) == ("optimal", close(optimum, rel=1e-4))
