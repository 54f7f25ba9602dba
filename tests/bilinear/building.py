"""The package's own problem for an oracle's, for tests below the solvers."""

import numpy as np
from hypothesis import assume

from pyomo_bilinear.bilinear import BilinearProblem
from pyomo_bilinear.bilinear.presolve.normal_form import normal_form
from pyomo_bilinear.bilinear.presolve.packing_form import paired_form, paired_sides
from pyomo_bilinear.bilinear.run import Run
from pyomo_bilinear.lp import arrays
from pyomo_bilinear.runtime.control import Control
from pyomo_bilinear.runtime.parallel import ParallelMap
from pyomo_bilinear.runtime.progress import Progress

from ..oracles import Bilinear
from ..robust.building import region_of, side_of


def problem_of(oracle):
    sides = region_of(oracle.x), region_of(oracle.y)
    return BilinearProblem(*sides, arrays.csr(oracle.M), oracle.c, oracle.d, oracle.constant)


def oracle_of(problem):
    terms = problem.products.toarray(), problem.x_cost, problem.y_cost, problem.constant
    return Bilinear(side_of(problem.x), side_of(problem.y), *terms)


def run_of(problem):
    return Run(
        problem,
        Progress(True),
        ParallelMap(Control()),
        lambda point: (problem.value(*point), point),
    )


def scaled_run(oracle):
    """A run on the normal form of a problem that has an optimum and a product, and that optimum."""
    assume(np.isfinite(optimum := oracle.optimum()))
    problem = normal_form(problem_of(oracle), Control()).problem
    assume(problem.products.nnz)
    return run_of(problem), optimum


def as_paired(problem):
    return paired_form(problem, *paired_sides(problem))
