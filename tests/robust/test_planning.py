"""Planning models, against values that were computed apart from the package."""

import numpy as np
import pytest

import pyomo_bilinear as pb
from pyomo_bilinear.robust import strategy
from pyomo_bilinear.robust.heuristics.rule_search import RuleSearch

from ..helpers import close, exact, needs_data, quick
from ..models import planning, published
from ..models.planning import known


@pytest.mark.parametrize("solver", [quick, exact])
@pytest.mark.parametrize(
    ("size", "value"), [((24, 6), known.MICROGRID_24), ((96, 12), known.MICROGRID_96)]
)
def test_microgrid(solver, size, value):
    report = solver(planning.microgrid(*size)).report
    assert (report.status, report.objective) == ("optimal", close(value.lower, rel=1e-4))


@needs_data
@pytest.mark.parametrize("solver", [quick, exact])
def test_unit_commitment(solver):
    report = solver(planning.unit_commitment("case14_ieee", 6, 5, 2)).report
    assert (report.status, report.objective) == ("optimal", close(known.GRID_14.lower, rel=1e-4))


def test_lot_sizing():
    model = planning.lot_sizing(20, 0)
    assert quick(model).report.objective == close(known.LOT_SIZING_20.affine, rel=1e-3)
    report = exact(model).report
    assert (report.status, report.objective) == ("optimal", close(2196.951, rel=1e-4))


def test_production():
    report = exact(planning.production(3, 6, 3, 0)).report
    assert (report.status, report.objective) == ("optimal", close(13012.089, rel=1e-4))


@needs_data
def test_site_failures():
    report = exact(planning.site_failures(10, 10, 0.8, 3)).report
    assert (report.status, report.objective) == ("optimal", close(581419))


@needs_data
def test_falling_demand():
    arguments, value = known.falling_demand_optima()[2]
    report = exact(planning.falling_demand(*arguments)).report
    assert (report.status, report.objective) == ("optimal", close(value.lower, rel=1e-4))


def test_inventory_has_a_generated_policy_but_no_static_one():
    model = published.inventory()
    assert quick(model, max_nonzeros=1).report.objective == close(44272.82749)
    report = quick(model, policy="static").report
    assert report.status == "noSolution"
    assert "static restriction is infeasible" in report.message


def test_the_default_improves_on_lp_ar():
    model = pb.instances.two_stage_family(8, 5)
    lp_ar, affine = (quick(model, policy=name).report.objective for name in ("lp_ar", "affine"))
    assert affine < 0.95 * lp_ar
    assert quick(model).report.objective == close(affine)
    assert quick(model, improve="none").report.objective == close(lp_ar)


def test_without_an_incumbent_the_candidate_is_reported_and_nothing_is_loaded(monkeypatch):
    class OutOfTime(RuleSearch):
        def __init__(self, *arguments):
            super().__init__(*arguments)
            self.run = lambda work: arguments[-1].control.expire()

    monkeypatch.setattr(strategy.builder, "RuleSearch", OutOfTime)
    model = planning.microgrid(24, 6)
    results = quick(model)
    report = results.report
    assert (report.status, report.objective, results.policy) == ("maxTimeLimit", None, None)
    assert report.bound == close(known.MICROGRID_24.lower, rel=1e-3)
    assert np.isin(list(report.candidate.values()), [0, 1]).all()
    assert all(model.find_component(name).value is None for name in report.candidate)
    assert len(report.candidate) == 48
    assert report.method == "column-and-constraint generation"
    assert "Allow more time" in report.message
    assert "report.candidate" in report.message


def test_a_reported_scenario_has_no_rounding_next_to_its_bounds():
    report = quick(planning.production(5, 12, 6, 0)).report
    assert set(report.scenario) == {0, 1}
