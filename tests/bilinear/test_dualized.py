"""Subproblems that users dualize themselves, against one primal LP for each choice."""

import pytest

from ..helpers import close, exact
from ..models.bilinear import dualized_transport, flow_interdiction


@pytest.mark.parametrize("weights", [[1] * 16, [2, 3] * 8])
def test_a_transport_problem(weights):
    model, optimum = dualized_transport(weights)
    report = exact(model).report
    assert (report.status, report.objective) == ("optimal", close(optimum(), rel=1e-4))


@pytest.mark.parametrize("weights", [[1] * 16, [2, 3] * 8])
def test_too_little_supply_makes_the_dual_unbounded(weights):
    assert exact(dualized_transport(weights, spare=0.99)[0]).report.status == "unbounded"


@pytest.mark.parametrize("seed", range(3))
def test_interdicting_a_flow(seed):
    model, optimum = flow_interdiction(8, seed)
    report = exact(model).report
    assert (report.status, report.objective) == ("optimal", close(optimum()))
