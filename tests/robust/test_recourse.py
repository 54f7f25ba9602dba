"""The recourse, its dual and its blocks, against the oracle's LP in each scenario."""

import numpy as np
from hypothesis import assume, given
from hypothesis import strategies as st

from pyomo_bilinear.lp.highs import PersistentModel
from pyomo_bilinear.robust.recourse import Recourse
from pyomo_bilinear.robust.recourse_dual import dual_of
from pyomo_bilinear.robust.separation.blocks import decomposed
from pyomo_bilinear.robust.separation.oracles.network_potentials import bounded_cases
from pyomo_bilinear.runtime.control import Control

from ..generators import network_problem, seeds, storage_problem, switched_problem, two_stage_model
from ..helpers import close
from .building import read, side_of

problems = st.one_of(
    *(st.builds(kind, seeds) for kind in (network_problem, storage_problem, switched_problem))
)


class AtFullCapacity:
    def __init__(self, oracle):
        reading = read(two_stage_model(oracle))
        self.problem, self.unit = reading.problem, reading.cost_unit
        self.plan = oracle.x_bounds[1]
        self.first = self.plan / self.problem.units.first
        self.rest = self.problem.after(self.first)
        self.recourse = Recourse(self.rest, Control())
        self.dual = dual_of(self.rest)
        self.scenarios = [self.problem.own_scenario(h) for h in oracle.set.vertices()]
        self.costs = np.array([oracle.optimum(self.plan, h) for h in oracle.set.vertices()])

    def by_duals(self, dual, u):
        found = PersistentModel(dual.y, Control()).maximize(dual.swapped.gradient(u))
        return self.unit * dual.value(u, found.point)


@given(problems)
def test_each_cost_is_the_oracles_and_its_subgradient_a_tangent(oracle):
    case = AtFullCapacity(oracle)
    for u, cost in zip(case.scenarios, case.costs, strict=True):
        evaluation = case.recourse.evaluate(u)
        assert case.unit * evaluation.cost == close(cost, rel=1e-5)
        if cost < np.inf:
            assert case.by_duals(case.dual.problem, u) == close(cost, rel=1e-5)
            tangent = cost + case.unit * (np.array(case.scenarios) - u) @ evaluation.subgradient
            assert (tangent <= case.costs + 1e-4).all()


@given(problems)
def test_the_worst_costs_of_the_blocks_add_up(oracle):
    case, total = AtFullCapacity(oracle), 0.0
    for block in decomposed(case.rest).blocks:
        uncertainty, recourse = block.uncertainty, Recourse(block, Control())
        vertices = side_of(uncertainty.region).vertices() if uncertainty.size else np.zeros((1, 0))
        total += max(recourse.evaluate(vertex[: uncertainty.size]).cost for vertex in vertices)
    assert case.unit * total == close(case.costs.max(), rel=1e-5)


@given(seeds)
def test_bounded_potentials_lose_no_scenarios_cost(seed):
    case = AtFullCapacity(network_problem(seed))
    assume(case.costs.max() < np.inf and case.problem.uncertainty.size)
    assume((network := bounded_cases(case.dual, case.problem.uncertainty, Control())) is not None)
    for u, cost in zip(case.scenarios, case.costs, strict=True):
        assert max(case.by_duals(dual, u) for dual in network.cases) == close(cost, rel=1e-5)
