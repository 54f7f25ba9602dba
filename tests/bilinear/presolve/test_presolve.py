"""Each change of form keeps the optimum, and its map back keeps a point's value."""

import numpy as np
from hypothesis import assume, given

from pyomo_bilinear.bilinear.presolve.dominance import with_dominance_bounds
from pyomo_bilinear.bilinear.presolve.normal_form import normal_form
from pyomo_bilinear.runtime.control import Control

from ...generators import covering_bilinear, general_problem, packing_problem, seeds
from ...helpers import close
from ..building import as_paired, oracle_of, problem_of


def check_map_back(oracle, form, inner):
    assume(inner.x.size and inner.y.size)
    moved = oracle_of(inner)
    assert moved.optimum() == close(oracle.optimum())
    point = moved.x.vertices().mean(axis=0), moved.y.vertices().mean(axis=0)
    x, y = form.restored(point)
    assert oracle.x.contains(x)
    assert oracle.y.contains(y)
    assert oracle.value(x, y) == close(moved.value(*point))


@given(seeds)
def test_normal_form(seed):
    assume(np.isfinite((oracle := general_problem(seed)).optimum()))
    form = normal_form(problem_of(oracle), Control())
    assert set(np.r_[form.problem.x.lower, form.problem.y.upper]) <= {0, 1}
    check_map_back(oracle, form, form.problem)


@given(seeds)
def test_paired_form(seed):
    oracle = packing_problem(seed, linear=True)
    form = as_paired(problem_of(oracle))
    check_map_back(oracle, form, form.paired.as_bilinear())


@given(seeds)
def test_dominance_bounds_a_covering_problem_and_keeps_its_optimum(seed):
    oracle = covering_bilinear(seed)
    bounded = with_dominance_bounds(problem_of(oracle), Control())
    assert bounded.is_bounded
    assert oracle_of(bounded).optimum() == close(oracle.optimum())
