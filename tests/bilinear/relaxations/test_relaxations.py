"""Each relaxation alone, against the best pair of vertices."""

import numpy as np
from hypothesis import assume, given

from pyomo_bilinear.bilinear.relaxations import admm, rlt
from pyomo_bilinear.bilinear.relaxations.dnn import Dnn
from pyomo_bilinear.bilinear.relaxations.lazy_rlt import LazyRlt
from pyomo_bilinear.bilinear.relaxations.mccormick import (
    McCormick,
    enclosed_envelopes,
    interval_bound,
    tightened,
)
from pyomo_bilinear.lp.solve import solve

from ...generators import general_problem, seeds
from ..building import oracle_of, scaled_run

SLACK = 1e-6


@given(seeds)
def test_linear_relaxations_are_ordered_above_the_optimum(seed):
    run, optimum = scaled_run(general_problem(seed))
    envelope = McCormick(run.problem, run.terms)
    lazy = LazyRlt(run.problem, (run.ranges, run.swapped.ranges), np.inf)
    reduced, full = (
        solve(rlt.level_one(run.problem, each), run.control).bound for each in (True, False)
    )
    assert optimum - SLACK <= full <= reduced + SLACK
    # Over the unit box no term exceeds its coefficient, and any relaxation knows that much.
    problem = run.problem
    terms = np.r_[problem.products.data, problem.x_cost, problem.y_cost]
    trivial = problem.constant + np.maximum(terms, 0).sum()
    for relaxation in (envelope, lazy):
        bound = relaxation.evaluate(relaxation.root(), optimum, run.control).bound
        assert optimum - SLACK <= bound <= trivial + SLACK
    assert reduced <= trivial + SLACK


@given(seeds)
def test_any_multiplier_gives_a_semidefinite_bound_and_steps_improve_it(seed):
    run, optimum = scaled_run(general_problem(seed))
    problem, matrices = run.problem, Dnn.of(run.problem, run.control).matrices()
    cold = admm.cold(matrices.objective)
    guess = 10 * np.random.default_rng(seed).standard_normal(cold.moments.shape)
    iterates = (
        admm.Iterate(guess.T, guess, 1.0),
        admm.advanced(cold, matrices, 200, np.float64, run.control),
    )
    wild, converged = (
        admm.proven_bound(iterate, matrices) * problem.magnitude + problem.constant
        for iterate in iterates
    )
    assert optimum - SLACK <= converged <= wild < np.inf


@given(seeds)
def test_bound_tightening_keeps_every_vertex_pair_above_the_level(seed):
    run, optimum = scaled_run(general_problem(seed))
    oracle, level = oracle_of(run.problem), optimum - 3
    narrow = tightened(run.problem, level, run.control)
    for x in oracle.x.vertices():
        for y in oracle.y.vertices():
            assert oracle.value(x, y) < level or narrow.violation(x, y) <= SLACK


@given(seeds)
def test_the_envelopes_lp_lies_between_its_two_quick_estimates(seed):
    run, optimum = scaled_run(general_problem(seed))
    assume(run.problem.is_bounded)
    envelopes = McCormick(run.problem, run.terms)
    value = envelopes.evaluate(envelopes.root(), -np.inf, run.control).bound
    reached, bound = enclosed_envelopes(run.problem, run.terms, run.control)
    assert optimum - 1e-7 <= value <= bound + 1e-7 < np.inf
    assert reached <= value + 1e-7
    assert interval_bound(run.problem) >= optimum
