"""Each exact route alone, against the best pair of vertices."""

import numpy as np
import pytest
from hypothesis import given

from pyomo_bilinear.bilinear.exact import cycles, enumeration, milp
from pyomo_bilinear.bilinear.exact.dnn_tree import DnnNodes
from pyomo_bilinear.lp.normal import Infeasible, Unbounded
from pyomo_bilinear.lp.solve import solve

from ...generators import general_problem, seeds
from ...helpers import close
from ...oracles import Bilinear
from ...robust.building import unit_side
from ..building import problem_of, run_of, scaled_run


@given(seeds)
def test_the_vertex_milp_has_the_problems_optimum(seed):
    run, optimum = scaled_run(general_problem(seed))
    program = milp.vertex_milp(run.problem, run.terms, run.control)
    assert solve(program, run.control).value == close(optimum, rel=1e-5)


@given(seeds)
def test_semidefinite_branching_closes_the_gap(seed):
    run, optimum = scaled_run(general_problem(seed))
    run.climb(1, np.zeros(run.problem.y.size))
    run.tree(DnnNodes.of(run.problem, (run.ranges, run.swapped.ranges), run.control)).grow(30)
    assert run.progress.value == pytest.approx(optimum, abs=1e-3)
    assert optimum - 1e-6 <= run.progress.bound <= optimum + 1e-2 * (1 + abs(optimum))


def test_an_odd_cycle_cuts_the_envelopes_down_to_the_optimum():
    """Three products of a square want their ends to agree, and the fourth wants them to differ."""
    box, signs = unit_side(np.zeros((0, 2)), 0, 0), np.array([[1.0, 1.0], [1.0, -1.0]])
    oracle = Bilinear(box, box, 2 * signs, -signs.sum(axis=1), -signs.sum(axis=0))
    run, bounds = run_of(problem_of(oracle)), []
    cycles.product_milp(run.problem, bounds.append, run.control)
    assert bounds[0] > oracle.optimum() + 0.5
    assert bounds[-1] == close(oracle.optimum())


@given(seeds)
def test_enumeration_gives_the_optimum_or_the_verdict(seed):
    oracle = general_problem(seed, bounded=False)
    run, optimum = run_of(problem_of(oracle)), oracle.optimum()
    if np.isinf(optimum):
        with pytest.raises(Unbounded if optimum > 0 else Infeasible):
            enumeration.solve_by_enumeration(run, 1000)
    else:
        enumeration.solve_by_enumeration(run, 1000)
        assert (run.progress.value, run.progress.bound) == close((optimum, optimum), rel=1e-12)
