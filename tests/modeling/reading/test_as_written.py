"""Blocks as stages, convex terms and protection, against the same models rewritten by hand."""

import itertools
import json

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.core.expr.numeric_expr import MaxExpression, MinExpression

import pyomo_bilinear as pb

from ...helpers import close, exact, listing, quick, repickled, transformed
from ...mixed_integer import minimum

CORNERS = np.array([[2.0, 1], [2, 3], [6, 1], [4, 3]])


def test_a_block_gives_its_variables_that_have_no_other_role():
    m = pyo.ConcreteModel()
    m.early, m.days, m.set = pyo.Var(bounds=(0, 50)), pyo.Block([1, 2]), pyo.Block()
    for day in m.days.values():
        day.demand, day.inner = pyo.Var(bounds=(20, 60)), pyo.Block()
        day.inner.late = pyo.Var(bounds=(0, None))
        day.cover = pyo.Constraint(expr=m.early + day.inner.late >= day.demand)
    m.cost = pyo.Objective(expr=m.early + 3 * sum(m.days[:].inner.late))
    stages = {"second_stage_variables": m.days, "uncertain_params": m.days[:].demand}
    results = exact(m, **stages, uncertainty_set=m.set)
    assert results.policy.variable_names == ("days[1].inner.late", "days[2].inner.late")
    assert results.report.objective == close(110)


def tracking(term, sense=1):
    """A plan and a correction of at most 1 follow a demand. Missing it has an uncertain price."""
    m = pyo.ConcreteModel()
    m.plan, m.fix = pyo.Var(bounds=(0, 9)), pyo.Var()
    m.demand, m.price = pyo.Var(initialize=2), pyo.Var(initialize=1)
    m.small = pyo.Constraint(expr=abs(m.fix) <= 1)
    m.miss = pyo.Expression(expr=term(m.demand - m.plan - m.fix, m))
    cost = 0.3 * abs(m.plan - 1) + 0.2 * abs(m.fix) + m.miss
    m.cost = pyo.Objective(expr=sense * cost, sense=sense)
    stages = {"second_stage_variables": m.fix, "uncertain_params": [m.demand, m.price]}
    pb.declare_two_stage(m, **stages, uncertainty_set=CORNERS)
    return m


TERMS = {
    "abs": (lambda gap, m: abs(gap), lambda gap, price: abs(gap)),
    "priced": (lambda gap, m: m.price * abs(gap), lambda gap, price: price * abs(gap)),
    "max": (
        lambda gap, m: MaxExpression((3 * gap, -gap)),
        lambda gap, _: np.maximum(3 * gap, -gap),
    ),
    "min": (lambda gap, m: -MinExpression((gap, 0)), lambda gap, _: np.maximum(-gap, 0)),
    "if": (lambda gap, m: pyo.Expr_if(gap >= 0, 2 * gap, 0), lambda gap, _: np.maximum(2 * gap, 0)),
    "nested": (
        lambda gap, m: MaxExpression((abs(gap) - 0.5, 0)),
        lambda gap, _: np.maximum(abs(gap) - 0.5, 0),
    ),
}


def true_cost(value, plan, fix, demand, price):
    return 0.3 * abs(plan - 1) + 0.2 * abs(fix) + value(demand - plan - fix, price)


@pytest.mark.parametrize(("name", "sense"), list(zip(TERMS, itertools.cycle([1, -1]))))
def test_convex_terms_against_a_grid(name, sense, tmp_path):
    term, value = TERMS[name]
    plan, fix = np.linspace(0, 9, 721)[:, None, None], np.linspace(-1, 1, 161)[:, None]
    optimum = true_cost(value, plan, fix, *CORNERS.T).min(axis=1).max(axis=1).min()
    model = tracking(term, sense)
    for solver in (quick, exact):
        policy = solver(model).policy
        assert (list(policy.first_stage), policy.variable_names) == (["plan"], ("fix",))
        costs = sense * true_cost(value, model.plan.value, policy(CORNERS)[:, 0], *CORNERS.T)
        policy.save(path := tmp_path / "policy.json")
        assert json.loads(path.read_text())["version"] == 4
        for each in (policy, repickled(policy), pb.RecoursePolicy.read(path)):
            assert each.cost(CORNERS) == close(costs)
        assert pb.evaluate(model, CORNERS, policy).cost == close(costs)
        assert policy.table(CORNERS, [model.cost]).iloc[:, 0].tolist() == close(costs)
    assert sense * policy.guarantee == pytest.approx(optimum, abs=0.02)
    assert pb.worst_case(model).objective == close(policy.guarantee, rel=2e-4)


def test_a_transformation_keeps_its_auxiliary_variables_to_itself():
    model = tracking(TERMS["abs"][0])
    policy = pb.pull_back(repickled(transformed("robust.affine_restriction", model)), into=model)
    assert policy.guarantee == close(quick(model, policy="affine").report.objective)
    assert policy.slopes.shape == (1, 2)


@pytest.mark.parametrize(
    ("term", "message"),
    [
        (lambda gap, m: -abs(gap), "Objective 'cost' is not convex in 'abs"),
        (lambda gap, m: (m.price - 2) * abs(gap), "Objective 'cost' is not convex"),
        (lambda gap, m: abs(abs(gap) - 1), "'cost' is not convex"),
        (lambda gap, m: pyo.Expr_if(gap >= 0, gap + 1, 0), "nonlinear term"),
        (lambda gap, m: m.fix**2, r"fix \* fix.*PyROS.*chords"),
    ],
)
def test_other_terms_are_refused(term, message):
    before = listing(model := tracking(term))
    with pytest.raises(pb.StructureError, match=message):
        quick(model)
    assert listing(model) == before


SPELLINGS = {
    "binary": lambda loss, safe: loss <= 1 - safe,
    "scaled": lambda loss, safe: 3 * loss + 3 * safe <= 3,
    "exposed": lambda loss, safe: loss <= safe,
}


def depots(seed, spelling, multiplied):
    """A loss takes a share of a depot's stock, of what it ships, or a fixed amount."""
    rng, m, sites = np.random.default_rng(seed), pyo.ConcreteModel(), range(3)
    m.safe, m.stock = pyo.Var(sites, domain=pyo.Binary), pyo.Var(sites, bounds=(0, 90))
    m.loss = pyo.Var(sites, domain=pyo.Binary, initialize=0)
    m.ship, m.short = pyo.Var(sites, bounds=(0, 70)), pyo.Var(bounds=(0, None))
    m.fees, m.prices = rng.uniform(-5, 60, 3), rng.uniform(1, 2, 3)
    lost = {"stock": m.stock, "ship": m.ship, "amount": [40] * 3}[multiplied]
    m.left = pyo.Constraint(sites, rule=lambda m, k: m.ship[k] + lost[k] * m.loss[k] <= m.stock[k])
    m.need = pyo.Constraint(expr=sum(m.ship.values()) + m.short >= 100)
    first = sum(m.fees[k] * m.safe[k] + m.prices[k] * m.stock[k] for k in sites)
    m.cost, m.set = pyo.Objective(expr=first + 9 * m.short + 4 * m.loss[0]), pyo.Block()
    m.set.two = pyo.Constraint(expr=sum(m.loss.values()) <= 2)
    m.set.off = pyo.Constraint(sites, rule=lambda _, k: SPELLINGS[spelling](m.loss[k], m.safe[k]))
    stages = {"second_stage_variables": [m.ship, m.short], "uncertain_params": m.loss}
    pb.declare_two_stage(m, **stages, uncertainty_set=m.set)
    return m


def cost_with_protection(m, safe, exposed, multiplied):
    """One LP over the stocks, the worst cost, and a second stage for each possible loss."""
    losses = [u for u in itertools.product(*map(range, exposed + 1)) if sum(u) <= 2]
    rows, high = [], []
    for k, loss in enumerate(np.array(losses)):
        block = np.zeros((5, 4 + 4 * len(losses)))
        ship, short = slice(4 + 4 * k, 7 + 4 * k), 7 + 4 * k
        block[:3, :3] = np.diag(loss * (multiplied == "stock") - 1)
        block[:3, ship] = np.diag(loss * (multiplied == "ship") + 1)
        block[3, ship], block[3:, short], block[4, 3] = -1, [-1, 9], -1
        rows.append(block)
        high += [*(-40 * loss * (multiplied == "amount")), -100, -4 * loss[0]]
    upper = np.r_[90, 90, 90, np.inf, np.tile([70, 70, 70, np.inf], len(losses))]
    cost = np.pad(np.r_[m.prices, 1], (0, 4 * len(losses)))
    return m.fees @ safe + minimum(cost, np.vstack(rows), -np.inf, high, 0, upper)


@pytest.mark.parametrize("multiplied", ["stock", "ship", "amount"])
@pytest.mark.parametrize(("seed", "spelling"), list(enumerate(SPELLINGS)))
def test_protection_against_every_choice_of_it(seed, spelling, multiplied):
    def exposed(safe):
        return safe if spelling == "exposed" else 1 - safe

    m, choices = depots(seed, spelling, multiplied), np.array(list(np.ndindex(2, 2, 2)))
    optimum = min(cost_with_protection(m, safe, exposed(safe), multiplied) for safe in choices)
    report = exact(m).report
    assert (report.status, report.objective) == ("optimal", close(optimum, rel=2e-4))
    assert (report.scenario <= exposed(np.array([each.value for each in m.safe.values()]))).all()
    assert pb.worst_case(m).objective == close(optimum, rel=2e-4)
    assert quick(m).report.objective >= optimum - 1e-6


def test_protection_of_a_group_and_of_a_two_sided_parameter():
    m = pyo.ConcreteModel()
    m.hedge, m.guard = pyo.Var(domain=pyo.Binary), pyo.Var(domain=pyo.Binary)
    m.swing, m.leaks = pyo.Var(bounds=(-2, 2)), pyo.Var([1, 2], bounds=(0, 1))
    m.set = pyo.Block()
    m.set.rows = pyo.ConstraintList()
    m.set.rows.add(abs(m.swing) + m.leaks[1] + m.leaks[2] <= 3)
    m.set.rows.add(m.swing <= 2 * (1 - m.hedge))
    m.set.rows.add(m.swing >= -2 * (1 - m.hedge))
    m.set.rows.add(m.leaks[1] + m.leaks[2] <= 2 * (1 - m.guard))
    m.set.rows.add(m.leaks[1] <= 1 - m.hedge)
    losses = -5 * m.swing + 4 * m.leaks[1] + 2 * m.leaks[2]
    m.cost = pyo.Objective(expr=3 * m.hedge + 2.5 * m.guard + losses)
    report = exact(m, uncertain_params=[m.swing, m.leaks], uncertainty_set=m.set).report
    assert (report.objective, report.scenario.tolist()) == (close(5), [0, 0, 1])


@pytest.mark.parametrize(
    ("row", "message"),
    [
        (lambda m: sum(m.loss.values()) >= 1, "switches 'loss.0.' off, which restricts other"),
        (lambda m: sum(m.loss.values()) <= 2 - m.safe[0], "does more there than switch"),
        (lambda m: m.loss[0] <= m.stock[0], r"'stock.0.'.*is not a first-stage binary.*a share"),
    ],
)
def test_other_sets_that_depend_on_decisions_are_refused(row, message):
    m = depots(0, "binary", "stock")
    m.set.more = pyo.Constraint(expr=row(m))
    with pytest.raises(pb.StructureError, match=message):
        exact(m)


def test_a_switched_off_parameter_rests_in_every_use(tmp_path):
    m, everything = depots(0, "binary", "stock"), [[1, 0, 0]]
    m.chosen = pyo.Constraint(expr=m.safe[0] == 1)
    exact(m).policy.save(tmp_path / "policy.json")
    policy = pb.RecoursePolicy.read(tmp_path / "policy.json")
    calm = policy.cost([0, 0, 0])
    assert policy.table(everything, [m.cost]).iloc[0, 0] == close(calm)
    for is_fixed, followed in itertools.product([False, True], [None, policy]):
        m.safe[0].fixed = is_fixed
        evaluation = pb.evaluate(m, everything, followed)
        assert [evaluation.cost[0], evaluation.table(m.cost).iloc[0, 0]] == close([calm, calm])
    policy.load(m, everything[0])
    assert pyo.value(m.cost) == close(calm)


def test_a_price_that_changes_its_sign_is_named_unless_a_policy_is_followed():
    policy = quick(m := tracking(TERMS["priced"][0])).policy
    with pytest.raises(pb.StructureError, match=r"'price' ranges from -0\.1 to 1"):
        pb.evaluate(m, [[2, 1], [3, -0.1]])
    with pytest.warns(UserWarning, match="outside"):
        assert pb.evaluate(m, [[3, -0.1]], policy).cost == close(policy.cost([[3, -0.1]]))


@pytest.mark.parametrize("limit", ["timeline", "affine", "piecewise"])
def test_a_switched_off_parameter_does_not_tell_samples_apart(limit):
    m = depots(0, "binary", "amount")
    keywords = {"distribution": pb.Scenarios([[0, 0, 0], [1, 1, 0]])}
    if limit == "timeline":
        keywords["timeline"] = [(m.loss[0], m.ship), ([m.loss[1], m.loss[2]], m.short)]
    else:
        keywords["policy"] = limit
    with pytest.raises(pb.StructureError, match=r"'loss\[0\]' can be switched off"):
        quick(m, **keywords)


def test_a_switched_off_parameter_rests_in_the_worst_distribution():
    m, samples = depots(0, "binary", "amount"), pb.Scenarios([[1, 0, 0]])
    m.chosen = pyo.Constraint(expr=m.safe[0] == 1)
    for report in (exact(m, distribution=samples).report, pb.worst_case(m, distribution=samples)):
        assert report.distribution[0].tolist() == [[0, 0, 0]]
