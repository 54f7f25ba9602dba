"""Strengthened rows, cuts and dives, against one MILP over all vertices of the set."""

import numpy as np
from hypothesis import assume, given
from pyomo_bilinear.robust.master.copies import Master
from pyomo_bilinear.robust.master.cut_tree import CutTree
from pyomo_bilinear.robust.master.dive import dive

from pyomo_bilinear.lp.program import Status
from pyomo_bilinear.lp.solve import solve
from pyomo_bilinear.robust.master.scenarios import scenario_relaxation
from pyomo_bilinear.robust.master.strengthening import strengthened
from pyomo_bilinear.runtime.control import Control

from ...generators import seeds, switched_problem, two_stage_model
from ...helpers import close
from ..building import read


def prepared(oracle):
    reading = read(two_stage_model(oracle))
    way = reading.problem.uncertainty.scaling
    return reading.problem, [way.reduced(h) for h in oracle.set.vertices()], reading.cost_unit


def master_of(problem, scenarios):
    master = Master(problem, Control())
    for scenario in scenarios:
        master.add(scenario)
    return master


@given(seeds)
def test_strengthening_changes_the_cost_of_no_whole_plan(seed):
    oracle = switched_problem(seed)
    problem, scenarios, unit = prepared(oracle)
    stronger = strengthened(problem)
    for plan in np.random.default_rng(seed).integers(0, 2, (4, len(oracle.c))) * 1.0:
        program = scenario_relaxation(stronger.with_integers_at(plan), scenarios).program
        assert unit * solve(program, Control()).bound == close(oracle.optimum(plan=plan))


def test_strengthening_raises_the_relaxation():
    rises = []
    for seed in range(10):
        problem, scenarios, _ = prepared(switched_problem(seed))
        master, plain = master_of(problem, scenarios), master_of(problem, scenarios)
        plain.problem = problem
        if (weak := plain.relaxed().bound) < np.inf:
            rises.append(master.relaxed().bound / weak - 1)
    assert min(rises) >= -1e-9
    assert max(rises) > 0.05


@given(seeds)
def test_cuts_reach_the_optimum_of_the_copies(seed):
    oracle = switched_problem(seed)
    (problem, scenarios, unit), optimum = prepared(oracle), oracle.optimum()
    tree = CutTree(problem, scenarios, 0.0, Control())
    proposal = tree.best(1e-9, np.inf, np.inf)
    while proposal.first is not None:
        assert unit * proposal.bound <= optimum + 1e-6
        if sum(tree.refute(proposal.first, k) for k in range(len(scenarios))) == 0:
            break
        proposal = tree.best(1e-9, np.inf, np.inf)
    if optimum == np.inf:
        assert proposal.status is Status.INFEASIBLE
    else:
        assert unit * proposal.bound == close(optimum)
        assert oracle.optimum(plan=proposal.first) == close(optimum)


@given(seeds)
def test_a_dive_ends_at_a_whole_plan_and_its_true_cost(seed):
    oracle = switched_problem(seed)
    problem, scenarios, unit = prepared(oracle)
    master = master_of(problem, scenarios)
    assume((relaxed := master.relaxed().first) is not None)
    assume((proposal := dive(master, relaxed)) is not None)
    assert set(proposal.first) <= {0, 1}
    assert unit * proposal.value == close(oracle.optimum(plan=proposal.first))
