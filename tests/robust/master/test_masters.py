"""Each master by its name, against one MILP over all vertices of the set."""

import numpy as np
import pytest
from hypothesis import given

from pyomo_bilinear.lp.program import Status
from pyomo_bilinear.lp.solve import solve
from pyomo_bilinear.robust.master import benders, extensive_masters
from pyomo_bilinear.robust.master.extensive_form import ExtensiveForm
from pyomo_bilinear.robust.master.scenarios import scenario_relaxation
from pyomo_bilinear.robust.master.strengthening import strengthened
from pyomo_bilinear.robust.state import Candidate, Settings, State
from pyomo_bilinear.runtime.control import Control
from pyomo_bilinear.runtime.parallel import ParallelMap
from pyomo_bilinear.runtime.progress import Progress

from ...generators import seeds, switched_problem, two_stage_model
from ...helpers import close
from ..building import read

FEASIBLE = [seed for seed in range(12) if switched_problem(seed).optimum() < np.inf][:4]


def prepared(oracle):
    reading = read(two_stage_model(oracle))
    scenarios = list(map(reading.problem.own_scenario, oracle.set.vertices()))
    return reading.problem, scenarios, reading.cost_unit


def state_with_all_vertices(oracle):
    """Its one candidate has every switch on."""
    problem, scenarios, unit = prepared(oracle)
    state = State(problem, Settings((), 0, False), Progress(False), ParallelMap(Control()))
    for scenario in scenarios:
        state.extensive_form.add(scenario)
    first = problem.first.upper
    state.propose(Candidate(first, oracle.optimum(plan=first) / unit, state.local_search(first)))
    return state, unit


@given(seeds)
def test_strengthening_changes_the_cost_of_no_integer_first_stage(seed):
    oracle = switched_problem(seed)
    problem, scenarios, unit = prepared(oracle)
    stronger = strengthened(problem)
    for plan in np.random.default_rng(seed).integers(0, 2, (4, len(oracle.c))) * 1.0:
        program = scenario_relaxation(stronger.with_integers_at(plan), scenarios).target
        assert unit * solve(program, Control()).bound == close(oracle.optimum(plan=plan))


def test_strengthening_raises_the_relaxation():
    rises = []
    for seed in range(10):
        problem, scenarios, _ = prepared(switched_problem(seed))
        form, plain = ExtensiveForm(problem, Control()), ExtensiveForm(problem, Control())
        plain.problem = problem
        for scenario in scenarios:
            form.add(scenario)
            plain.add(scenario)
        if (weak := plain.relaxed().bound) < np.inf:
            rises.append(form.relaxed().bound / weak - 1)
    assert min(rises) >= -1e-9
    assert max(rises) > 0.05


@pytest.mark.parametrize("seed", FEASIBLE)
def test_branch_and_cut_ends_at_the_optimum(seed):
    oracle = switched_problem(seed)
    state, unit = state_with_all_vertices(oracle)
    master = extensive_masters.BranchAndCut(state)
    while master.next_work() is not None:
        solution = master.solve(0.0)
    assert (unit * solution.bound, unit * solution.value) == close((oracle.optimum(),) * 2, 1e-4)


@pytest.mark.parametrize("seed", FEASIBLE)
@pytest.mark.parametrize("kind", ["LinearRelaxation", "HeaviestScenario"])
def test_a_relaxation_gives_a_finite_lower_bound(kind, seed):
    oracle = switched_problem(seed)
    state, unit = state_with_all_vertices(oracle)
    bound = unit * getattr(extensive_masters, kind)(state).solve(0.0).bound
    assert 0.25 * oracle.optimum() < bound <= oracle.optimum() + 1e-6


@pytest.mark.parametrize("kind", ["Diving", "FixedIntegers", "OneOpt"])
def test_a_heuristic_gives_an_integer_first_stage_at_its_true_cost(kind):
    found = 0
    for oracle in map(switched_problem, FEASIBLE):
        state, unit = state_with_all_vertices(oracle)
        solution = getattr(benders if kind == "OneOpt" else extensive_masters, kind)(state).solve(0)
        assert (solution.status, solution.bound) == (Status.UNFINISHED, -np.inf)
        if solution.first is not None:
            found += 1
            assert set(solution.first) <= {0, 1}
            assert unit * solution.value == close(oracle.optimum(plan=solution.first), rel=2e-4)
    assert found >= 2


@given(seeds)
def test_benders_reaches_the_optimum_of_the_extensive_form(seed):
    oracle = switched_problem(seed)
    (problem, scenarios, unit), optimum = prepared(oracle), oracle.optimum()
    tree = benders.BendersTree(problem, scenarios, 0.0, Control())
    solution = tree.grow(1e-9, np.inf, np.inf)
    while solution.first is not None:
        assert unit * solution.bound <= optimum + 1e-6
        if sum(tree.cut_off(solution.first, k) for k in range(len(scenarios))) == 0:
            break
        solution = tree.grow(1e-9, np.inf, np.inf)
    if optimum == np.inf:
        assert solution.status is Status.INFEASIBLE
    else:
        assert unit * solution.bound == close(optimum)
        assert oracle.optimum(plan=solution.first) == close(optimum)
