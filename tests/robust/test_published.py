"""Models from the literature, at values that were computed apart from the project."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib import pyros

from ..helpers import close, exact, needs_data, quick
from ..models import netlib, published


@pytest.mark.parametrize(
    ("box", "policy", "cost"),
    [
        (False, "static", 15871.068),
        (False, "affine", 14814.344),
        (True, "static", 15466.667),
        (True, "affine", 13531.746),
    ],
)
def test_flexible_commitments(box, policy, cost):
    model = published.commitments(12, pyros.BoxSet([(90, 110)] * 12) if box else None)
    report = quick(model, policy=policy).report
    assert report.objective == close(cost)
    assert 0 < report.bound <= report.objective


@pytest.mark.parametrize("solver", [quick, exact])
def test_the_portfolio_of_bertsimas_and_sim(solver):
    rank = np.arange(1, 151)
    mean, swing = 1.15 + rank / 3000, np.sqrt(2 * 150 * 151 * rank) / 9000
    model = pyo.ConcreteModel()
    model.shock = pyo.Var(rank.tolist(), bounds=(-1, 1))
    model.share = pyo.Var(rank.tolist(), bounds=(0, 1))
    model.whole = pyo.Constraint(expr=sum(model.share.values()) == 1)
    gains = ((mean[k - 1] + swing[k - 1] * model.shock[k]) * model.share[k] for k in model.share)
    model.gain = pyo.Objective(expr=sum(gains), sense=pyo.maximize)
    model.shocks = pyo.Block()
    model.shocks.budget = pyo.Constraint(expr=sum(map(abs, model.shock.values())) <= 5)
    report = solver(model, uncertain_params=model.shock, uncertainty_set=model.shocks).report
    assert (report.status, report.objective) == ("optimal", close(1.17088965))


def test_zeng_and_zhao():
    report = exact(published.zeng_zhao()).report
    assert (report.status, report.objective) == ("optimal", close(33680))


@pytest.mark.parametrize(("policy", "order", "profit"), [("static", 92, 46), ("affine", 141, 70.5)])
def test_newsvendor(policy, order, profit):
    model = published.newsvendor()
    assert quick(model, policy=policy).report.objective == close(profit)
    assert model.order.value == close(order)


def test_inventory_sees_only_the_past():
    results = quick(published.inventory())
    assert results.report.objective == close(44272.82749)
    rules, periods = results.policy.slopes.nonzero()
    assert (periods < rules % 24).all()


@needs_data
@pytest.mark.parametrize("name", ["ganges", "pilotnov", "stocfor2"])
def test_netlib(name):
    report = quick(netlib.robust_model(netlib.read(name))).report
    assert (report.status, report.objective) == ("optimal", close(netlib.published_values()[name]))
