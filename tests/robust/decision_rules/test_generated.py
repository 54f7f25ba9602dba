"""Generated policies, against all of AFF written out at the vertices of the set."""

import numpy as np
from hypothesis import example, given
from hypothesis import strategies as st

from ...generators import (
    covering_problem,
    network_problem,
    seeds,
    storage_problem,
    switched_problem,
    two_stage_model,
    two_stage_problem,
    values,
)
from ...helpers import close, quick

KINDS = covering_problem, network_problem, storage_problem, switched_problem, two_stage_problem
problems = st.one_of(*(st.builds(kind, seeds) for kind in KINDS))


def generated(model, **options):
    """No AFF is small enough to be written out whole."""
    return quick(model, max_nonzeros=0.5, rel_gap=1e-7, **options)


def check_best_in_class(problem, model, results, best, is_ordered=False):
    if np.isinf(best):
        optimum = problem.optimum()
        allowed = {"unbounded"} if best < 0 else {"noSolution"}
        allowed |= {"infeasible"} if optimum == np.inf or (is_ordered and best > 0) else set()
        assert results.report.status in allowed | ({"unbounded"} if optimum == -np.inf else set())
        return
    policy = results.policy
    assert results.report.objective == close(best, rel=1e-5)
    worst = problem.policy_cost(values(model.x), policy.intercept, policy.slopes.toarray())
    assert worst == close(results.report.objective)


@given(problems)
def test_generation_ends_at_the_best_affine_policy(problem):
    model = two_stage_model(problem)
    check_best_in_class(problem, model, generated(model, policy="affine"), problem.affine_optimum())


@given(problems, seeds)
def test_a_generated_policy_sees_only_what_it_may(problem, seed):
    model = two_stage_model(problem)
    sees = np.random.default_rng(seed).random((len(problem.d), len(problem.g))) < 0.7
    pairs = [(model.y[k], [model.h[j] for j in np.flatnonzero(row)]) for k, row in enumerate(sees)]
    results = generated(model, policy="affine", depends_on=pairs)
    check_best_in_class(problem, model, results, problem.affine_optimum(sees), is_ordered=True)
    if results.policy is not None:
        assert not results.policy.slopes.toarray()[~sees].any()


@given(problems)
@example(two_stage_problem(3931274))  # a row is tight exactly at a derived end of the set
def test_the_default_is_a_guarantee_whenever_the_model_has_one(problem):
    model, optimum = two_stage_model(problem), problem.optimum()
    results = generated(model)
    report, policy = results.report, results.policy
    if np.isinf(optimum):
        assert report.status == ("infeasible" if optimum > 0 else "unbounded")
        return
    assert report.bound <= optimum + 1e-6 * (1 + abs(optimum))
    if hasattr(policy, "slopes"):
        worst = problem.policy_cost(values(model.x), policy.intercept, policy.slopes.toarray())
    else:
        assert problem.affine_optimum() == np.inf
        worst = problem.optimum(plan=values(model.x))
    assert worst <= report.objective + 1e-6 * (1 + abs(worst))
