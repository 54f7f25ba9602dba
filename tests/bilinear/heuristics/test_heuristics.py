"""Each search alone. Its points are feasible, and on problems this small the best is optimal."""

import numpy as np
from hypothesis import assume, given

from pyomo_bilinear.bilinear.heuristics import multistart, rounding
from pyomo_bilinear.bilinear.heuristics.annealing import annealed_choices
from pyomo_bilinear.bilinear.heuristics.flow import Flow
from pyomo_bilinear.bilinear.heuristics.multistart import Effort, explore
from pyomo_bilinear.bilinear.heuristics.tabu import good_subsets
from pyomo_bilinear.runtime.control import Control

from ...generators import general_problem, packing_problem, seeds
from ...helpers import close
from ...oracles import Bilinear, Side
from ...robust.building import unit_side
from ..building import as_paired, oracle_of, problem_of


def one_of_three():
    """Each side has room for one pair, so the optimum is the heaviest pair alone."""
    side = unit_side([[1, 1, 1]], -np.inf, 1)
    return as_paired(
        problem_of(Bilinear(side, side, np.diag([2.0, 5, 3]), np.zeros(3), np.zeros(3)))
    ).paired


@given(seeds)
def test_rounding_and_alternation_rise_towards_the_lp_bound(seed):
    packing = as_paired(problem_of(packing_problem(seed))).paired
    assume(packing.size)
    oracle, relaxation = oracle_of(packing.as_bilinear()), rounding.paired_relaxation(packing)
    relaxed = relaxation.packing.maximize(relaxation.cost, Control())
    rounded = rounding.round_randomly(
        packing, relaxation.levels(relaxed.point), 0.01, np.random.default_rng(0)
    )
    climbed = rounding.alternate(packing, rounded, Control())
    assert all(oracle.x.contains(x) and oracle.y.contains(y) for x, y in (rounded, climbed))
    chain = [oracle.value(*rounded), oracle.value(*climbed), oracle.optimum(), relaxed.bound]
    assert np.diff(chain).min() >= -1e-7


def test_tabu_search_and_the_flow_find_the_heaviest_pair():
    packing, rng = one_of_three(), np.random.default_rng(0)
    heaviest = packing.weights == 5
    subsets = good_subsets(packing, np.array([~heaviest]), 20, 3, rng, Control())
    assert subsets[:, 0] == close(heaviest * 1.0)
    flow = Flow.of(packing)
    population = flow.anneal(4, 400, rng, Control())
    assert (
        np.abs(population.levels[0][:, np.argmax(flow.values(population))] - heaviest).max() < 0.01
    )


def test_annealing_finds_the_best_choices():
    rng, box = np.random.default_rng(1), unit_side(np.zeros((0, 5)), 0, 0)
    oracle = Bilinear(box, box, rng.standard_normal((5, 5)), *rng.standard_normal((2, 5)))
    y = annealed_choices(problem_of(oracle), 50, rng, Control())[0]
    assert max(oracle.value(x, y) for x in box.vertices()) == close(oracle.optimum())


@given(seeds)
def test_multistart_finds_the_optimum(seed):
    assume(np.isfinite((oracle := general_problem(seed)).optimum()))
    optimum = explore(problem_of(oracle), Effort((0,), 30, 30), Control())
    assert oracle.value(*optimum.point) == close(oracle.optimum())


def test_two_rays_that_gain_only_together_are_found():
    ray = Side(np.zeros((0, 1)), np.zeros(0), np.zeros(0), np.zeros(1), np.full(1, np.inf))
    for sign in (1.0, -1.0):
        problem = problem_of(Bilinear(ray, ray, np.array([[sign]]), -np.ones(1), -np.ones(1)))
        assert multistart.gains(multistart.ray_problems(problem)[0], np.ones(1), np.ones(1)) == (
            sign > 0
        )
