"""What the quick solver says of its first stage, of a wide gap, and of a static policy."""

import pickle
from itertools import combinations, product

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.pyros import DiscreteScenarioSet

import pyomo_bilinear as pb
from pyomo_bilinear.robust.heuristics.rule_search import RuleSearch
from pyomo_bilinear.runtime.strategy import leaving_out

from ..helpers import close, exact, quick
from .building import turns

STATIC = "no more than a static one"


class Depots:
    """Depots are opened in some towns, any two of which may fail. Profit is the cost negated."""

    def __init__(self, sign=1, size=5):
        rng, self.towns = np.random.default_rng(1), range(size)
        place, demand = rng.random((size, 2)) * 100, rng.integers(5, 30, size)
        self.rent, self.fine = rng.integers(200, 500, size), 140 * demand
        self.haul = (np.linalg.norm(place[:, None] - place, axis=2) * demand).round()
        m = self.model = pyo.ConcreteModel()
        m.opened, m.down = (pyo.Var(self.towns, domain=pyo.Binary) for _ in range(2))
        m.serve = pyo.Var(self.towns, self.towns, bounds=(0, None))
        m.unmet, m.rows = pyo.Var(self.towns, bounds=(0, None)), pyo.ConstraintList()
        for i, j in m.serve:
            m.rows.add(m.serve[i, j] <= m.opened[i])
            m.rows.add(m.serve[i, j] <= 1 - m.down[i])
        cost = sum(self.haul[k] * m.serve[k] for k in m.serve)
        for j in self.towns:
            m.rows.add(sum(m.serve[:, j]) + m.unmet[j] >= 1)
            cost += self.rent[j] * m.opened[j] + self.fine[j] * m.unmet[j]
        m.cost = pyo.Objective(expr=sign * cost, sense=sign)
        m.set = pyo.Block()
        m.set.two = pyo.Constraint(expr=sum(m.down.values()) <= 2)
        self.stages = {"second_stage_variables": [m.serve, m.unmet], "uncertain_params": m.down}
        pb.declare_two_stage(m, **self.stages, uncertainty_set=m.set)

    def worst(self, plan=None):
        plan = [round(x.value) for x in self.model.opened.values()] if plan is None else plan
        left = (list(set(np.flatnonzero(plan)) - set(down)) for down in combinations(self.towns, 2))
        served = (np.vstack([self.haul[up], self.fine]).min(axis=0).sum() for up in left)
        return self.rent @ plan + max(served)

    @property
    def optimum(self):
        return min(map(self.worst, product((0, 1), repeat=len(self.towns))))


@pytest.mark.parametrize("sign", [1, -1])
def test_the_first_stage_is_proven_better_than_its_rule(sign):
    case = Depots(sign)
    with turns() as taken:
        results = quick(case.model)
    report = results.report
    assert "reoptimization" in taken
    assert isinstance(results.policy, pb.AffinePolicy)
    assert results.policy.guarantee == report.objective
    assert sign * report.objective > 1.05 * case.worst()
    assert sign * report.reoptimized_objective == close(case.worst(), rel=2e-4)
    assert f"reoptimized     {report.reoptimized_objective:.8g}" in str(report)
    assert "is mostly the rule's" in report.notes[0] and "bilinear_exact" in report.notes[0]


def test_without_a_proof_the_worst_scenario_speaks_for_the_first_stage():
    case = Depots()
    with leaving_out("reoptimization"):
        report = quick(case.model).report
    assert report.reoptimized_objective == report.objective
    assert "seems mostly the rule's" in report.notes[0] and "pb.worst_case" in report.notes[0]
    assert f"{case.worst():.8g}" in report.notes[0]


def test_a_poor_first_stage_is_not_blamed_on_its_rule():
    case = Depots()
    report = quick(case.model, policy="static").report
    assert case.worst() > 1.05 * case.optimum
    assert report.reoptimized_objective == close(case.worst())
    assert "the bound's, unless a better first stage exists" in report.notes[0]
    assert STATIC not in report.message


def test_the_exact_solver_has_reoptimized_already():
    case = Depots()
    report = exact(case.model).report
    assert report.reoptimized_objective == report.objective == close(case.optimum, rel=1e-4)
    assert report.notes == ()


def test_there_is_no_reoptimized_objective_without_a_plan_or_a_second_stage_to_solve():
    assert quick(pb.instances.bilinear_family(3)).report.reoptimized_objective is None
    case = Depots()
    blind = quick(case.model, depends_on=[(case.model.serve, [case.model.down[0]])]).report
    assert blind.objective is not None and blind.reoptimized_objective is None
    case.model.rows.add(sum(case.model.opened.values()) >= 9)
    assert quick(case.model).report.reoptimized_objective is None


def test_a_report_pickled_without_the_field_opens():
    report = exact(Depots().model).report
    del vars(report)["reoptimized_objective"]
    copy = pickle.loads(pickle.dumps(report))
    assert copy.reoptimized_objective is None
    assert "optimal" in str(copy)


def test_a_rule_that_stalls_at_the_static_cost_is_carried_on(monkeypatch):
    """The stall is forced, since a model that stalls by itself takes many seconds."""
    model = pb.instances.location_transportation(3, 4, 2)
    best = quick(model, policy="affine").report.objective
    static = quick(model, policy="static").report.objective
    assert static > 1.02 * best
    monkeypatch.setattr(RuleSearch, "_has_stalled", lambda self, _: not self._perseveres)
    with turns() as taken, leaving_out("rule by splitting"):
        report = quick(model, max_nonzeros=1).report
    assert "persevering rule" in taken
    assert report.objective == close(best, rel=1e-2)
    assert STATIC not in report.message
    with leaving_out("persevering rule", "rule by splitting"):
        report = quick(model, max_nonzeros=1).report
    assert report.objective == close(static, rel=1e-2)
    assert STATIC in report.message and 'policy="affine"' in report.message


def reservoir(domain):
    """Sell in the second period if its price is 9, and else in the third, for at least 8."""
    m = pyo.ConcreteModel()
    m.price = pyo.Param([1, 2], mutable=True, initialize=5)
    m.now, m.later = pyo.Var(bounds=(0, 1)), pyo.Var([1, 2], domain=domain)
    m.water = pyo.Constraint(expr=m.now + m.later[1] + m.later[2] <= 1)
    income = 6 * m.now + sum(m.price[t] * m.later[t] for t in m.price)
    m.income = pyo.Objective(expr=income, sense=pyo.maximize)
    pb.declare_two_stage(
        m,
        second_stage_variables=m.later,
        uncertain_params=m.price,
        uncertainty_set=DiscreteScenarioSet([(9, 2), (9, 4), (3, 8), (3, 12)]),
        depends_on=[(m.later[1], [m.price[1]])],
    )
    return m


def test_a_variable_that_a_parameter_multiplies_adapts_on_a_tree():
    assert quick(reservoir(pyo.NonNegativeReals)).report.objective == close(8)


def test_a_note_names_the_variable_that_keeps_the_policy_static():
    report = quick(reservoir(pyo.Binary)).report
    assert report.objective == close(6)
    assert f"{STATIC}: 'later[1]' is integer" in report.message
