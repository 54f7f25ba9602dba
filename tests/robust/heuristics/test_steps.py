"""The steps that only larger models need, each on a small model that stands for those."""

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.pyros import DiscreteScenarioSet

import pyomo_bilinear as pb
from pyomo_bilinear.robust.heuristics.further_search import FurtherSearch
from pyomo_bilinear.robust.separation.local_search import Separation
from pyomo_bilinear.robust.separation.secants import exchange
from pyomo_bilinear.robust.state import Candidate, State
from pyomo_bilinear.robust.strategy import Request, build_strategy
from pyomo_bilinear.runtime.control import Control
from pyomo_bilinear.runtime.parallel import ParallelMap
from pyomo_bilinear.runtime.progress import Progress
from pyomo_bilinear.runtime.strategy import leaving_out

from ...helpers import close, quick
from ..building import read, turns


def test_a_guarantee_in_reserve_serves_where_no_rule_exists():
    """Each y[k] must equal |h[k]|, which no affine rule does at the four points."""
    m = pyo.ConcreteModel()
    m.h, m.y, m.room = pyo.Var(range(2)), pyo.Var(range(2)), pyo.Var(bounds=(0, 1.5))
    m.above = pyo.Constraint(range(2), [-1, 1], rule=lambda m, k, sign: m.y[k] >= sign * m.h[k])
    m.within = pyo.Constraint(expr=m.y[0] + m.y[1] <= m.room)
    m.cost = pyo.Objective(expr=m.room)
    points = DiscreteScenarioSet([(1, 0), (-1, 0), (0, 1), (0, -1)])
    stages = {"second_stage_variables": m.y, "uncertain_params": m.h, "uncertainty_set": points}
    with leaving_out("exact separation"), turns() as taken:
        results = quick(m, **stages)
    assert "early guarantee" in taken
    assert isinstance(results.policy, pb.RecoursePolicy)
    assert (results.report.status, m.room.value) == ("optimal", close(1))

    m.room.setub(5)
    results = quick(m, **stages, max_nonzeros=1)
    assert isinstance(results.policy, pb.AffinePolicy)
    assert results.report.objective == close(2, rel=1e-3)


def test_the_conic_rule_is_the_best_affine_one_in_a_few_factors():
    """Purchases must cover demands, whose total is at most its mean plus its loadings' norm."""
    rng, m, items = np.random.default_rng(0), pyo.ConcreteModel(), range(30)
    loadings = rng.uniform(-1, 1, (30, 2))
    m.demand, m.bought = pyo.Var(items), pyo.Var(items, bounds=(0, None))
    m.trucks, m.set = pyo.Var(domain=pyo.NonNegativeIntegers), pyo.Block()
    m.set.factor = factor = pyo.Var(range(2))
    m.set.ball = pyo.Constraint(expr=factor[0] ** 2 + factor[1] ** 2 <= 1)
    m.set.tied = pyo.Constraint(
        items, rule=lambda _, k: m.demand[k] == 5 + sum(loadings[k, j] * factor[j] for j in factor)
    )
    m.met = pyo.Constraint(items, rule=lambda m, k: m.bought[k] >= m.demand[k])
    m.carried = pyo.Constraint(expr=sum(m.bought.values()) <= 40 * m.trucks)
    m.cost = pyo.Objective(expr=7 * m.trucks + sum(m.bought.values()))
    stages = {"second_stage_variables": m.bought, "uncertain_params": m.demand}
    with leaving_out("generated rule", "rule by splitting"), turns() as taken:
        results = quick(m, **stages, uncertainty_set=m.set)
    total = 150 + np.linalg.norm(loadings.sum(axis=0))
    assert "conic rule" in taken
    assert results.report.objective == close(7 * np.ceil(total / 40) + total, rel=1e-6)
    demands = 5 + loadings @ [0.6, -0.8]
    assert (results.policy(demands) >= demands - 1e-6).all()


def test_a_repair_raises_the_capacities_until_any_two_sites_may_fail():
    """Any three of five sites must carry a load of 10 in whole units, which 4 at each do."""
    m, sites = pyo.ConcreteModel(), range(5)
    m.size = pyo.Var(sites, domain=pyo.NonNegativeIntegers, bounds=(0, 10))
    m.down, m.served = pyo.Var(sites, domain=pyo.Binary), pyo.Var(sites, bounds=(0, None))
    m.running = pyo.Constraint(sites, rule=lambda m, k: m.served[k] <= m.size[k] * (1 - m.down[k]))
    m.met, m.set = pyo.Constraint(expr=sum(m.served.values()) == 10), pyo.Block()
    m.set.two = pyo.Constraint(expr=sum(m.down.values()) <= 2)
    m.cost = pyo.Objective(expr=sum(m.size.values()))
    stages = {"second_stage_variables": m.served, "uncertain_params": m.down}
    pb.declare_two_stage(m, **stages, uncertainty_set=m.set)
    problem = read(m).problem
    strategy = build_strategy(problem, Request(), Control())
    state = State(problem, strategy.settings, Progress(False), ParallelMap(Control()))
    start = np.array([3.0, 3, 2, 2, 0])
    state.propose(Candidate(start, 0.0, state.local_search(start)))
    repair = next(entry for entry in strategy.phases[-1].entries if entry.name == "repair")
    repair.action(state).run(np.inf)
    assert (state.best.first >= start).all()
    assert np.sort(state.best.first)[:3].sum() >= 10


def test_secant_search_sees_a_shortage_that_no_subgradient_shows():
    """One of 40 demands can rise by 1. Each costs 1, but the last 50 beyond a stock of 0.9."""
    m, items = pyo.ConcreteModel(), range(40)
    m.h, m.y, m.set = pyo.Var(items, bounds=(0, 1)), pyo.Var(items, bounds=(0, 9)), pyo.Block()
    m.set.one = pyo.Constraint(expr=sum(m.h.values()) <= 1)
    m.met = pyo.Constraint(
        items, rule=lambda m, k: m.y[k] == m.h[k] if k < 39 else m.y[k] >= m.h[k] - 0.9
    )
    m.cost = pyo.Objective(expr=sum(m.y.values()) + 49 * m.y[39])
    pb.declare_two_stage(m, second_stage_variables=m.y, uncertain_params=m.h, uncertainty_set=m.set)
    reading = read(m)
    separation = Separation(reading.problem, ParallelMap(Control()))
    assert reading.cost_unit * separation.climb(np.eye(40)[0]).cost == close(1)
    exchange(separation, np.random.default_rng(0), np.inf)
    assert reading.cost_unit * separation.worst.cost == close(5)
    assert (
        "secant search" in build_strategy(reading.problem, Request(), Control()).settings.components
    )


def test_further_search_finds_a_scenario_that_a_round_missed():
    """The cost is |h| weighted by 1 upwards and 3 downwards, so h = 1 is only a local maximum."""
    m = pyo.ConcreteModel()
    m.h, m.y, m.set = pyo.Var(bounds=(-1, 1)), pyo.Var(), pyo.Block()
    m.up, m.down = pyo.Constraint(expr=m.y >= m.h), pyo.Constraint(expr=m.y >= -3 * m.h)
    m.cost = pyo.Objective(expr=m.y)
    pb.declare_two_stage(m, second_stage_variables=m.y, uncertain_params=m.h, uncertainty_set=m.set)
    reading, parallel = read(m), ParallelMap(Control())
    strategy = build_strategy(reading.problem, Request(), Control())
    state = State(reading.problem, strategy.settings, Progress(False), parallel)
    separation = Separation(reading.problem, parallel)
    state.propose(Candidate(np.zeros(0), separation.climb(np.ones(1)).cost, separation))
    assert reading.cost_unit * state.best.estimate == close(1)
    FurtherSearch(state).run(0.0)
    assert "further search" in [entry.name for entry in strategy.phases[-1].entries]
    assert reading.cost_unit * state.best.estimate == close(3)
    assert any(scenario == 0 for scenario in state.extensive_form.pool)
