"""What is pickled today names only the package itself, so that its modules are free to move."""

import pytest

import pyomo_bilinear as pb

from ...generators import storage_problem, two_stage_model
from ...helpers import exact, quick, repickled


@pytest.mark.parametrize("solver", [quick, exact])
@pytest.mark.parametrize("uncertainty_set", [None, pb.PackingSet([[1, 1, 1]], [0.5])])
def test_a_solved_model_and_its_report(solver, uncertainty_set):
    model = two_stage_model(storage_problem(1))
    if uncertainty_set is not None:
        model.scenarios.deactivate()
        pb.declare_two_stage(
            model,
            second_stage_variables=model.y,
            uncertain_params=model.h,
            uncertainty_set=uncertainty_set,
        )
    results = solver(model)
    copy, report = repickled((model, results.report))
    policy = pb.get_policy(copy)
    assert type(policy) is type(results.policy)
    assert (policy.first_stage, policy.guarantee) == (results.policy.first_stage, report.objective)
    assert policy(report.scenario).tolist() == results.policy(report.scenario).tolist()
    assert report.history[-1].objective == solver(copy).report.objective
    policy.load(copy, report.scenario)
    assert [h.value for h in copy.h.values()] == report.scenario.tolist()
