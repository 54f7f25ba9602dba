"""What a strategy lists, who reads the options, and each step by its name."""

import ast
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_bilinear as pb
from pyomo_bilinear.robust import strategy
from pyomo_bilinear.robust.state import Candidate, State
from pyomo_bilinear.robust.strategy import Request, build_strategy
from pyomo_bilinear.runtime.control import Control
from pyomo_bilinear.runtime.parallel import ParallelMap
from pyomo_bilinear.runtime.progress import Progress
from pyomo_bilinear.runtime.strategy import leaving_out
from pyomo_bilinear.runtime.work import SECOND_OF_WORK

from ..helpers import close, exact, quick
from ..models.classes import sets
from ..models.classes.cases import sound_case
from ..models.published import zeng_zhao
from .building import read, turns

SOURCES = set(Path(strategy.__file__).parent.glob("*.py"))
LOWER, ESTIMATE, UPPER = range(3)
ZENG_ZHAO = 33680  # the published optimum


def printed(model, **options):
    """Return the entries of each phase, as printing the strategy shows them."""
    text = str(build_strategy(read(model).problem, Request(**options), Control()))
    lines = (line.split(": ") for line in text.splitlines())
    return {phase: entries.split(", ") for phase, entries in lines}


def test_a_strategy_prints_its_phases_and_oracles():
    phases = printed(zeng_zhao(), exact=True)
    assert {"branch and cut", "exact separation"} <= set(phases["generation"])
    assert phases["oracles"] == [entry.name for entry in strategy.oracles()]
    assert "polishing" not in phases


def test_the_options_and_the_structure_choose_the_entries():
    covering = pb.instances.two_stage_family(4, 2)
    assert next(iter(printed(covering, exact=False, improve="none"))) == "LP-AR"
    assert next(iter(printed(covering, exact=False, policy="static"))) == "static rule"
    assert "polishing" in printed(covering, exact=False)
    assert "branch and cut" not in printed(covering, exact=True)["generation"]


def test_an_entry_that_is_left_out_is_not_listed():
    full = printed(zeng_zhao(), exact=True)
    with leaving_out("diving", "partition"):
        fewer = printed(zeng_zhao(), exact=True)
    assert set(full["generation"]) - set(fewer["generation"]) == {"diving"}
    assert set(full["oracles"]) - set(fewer["oracles"]) == {"partition"}
    assert printed(zeng_zhao(), exact=True) == full


def test_only_the_strategy_reads_the_options():
    for path in set(Path(strategy.__file__).parents[1].rglob("*.py")) - SOURCES:
        nodes = ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        read_names = {node.attr for node in nodes if isinstance(node, ast.Attribute)}
        assert not read_names & {"exact", "improve", "policy"}, path


STEPS = [
    ("static rule", (0, "first products", sets.diamond), quick, {"policy": "static"}),
    ("affine rule", (0, "first products", sets.diamond), quick, {"policy": "affine"}),
    ("generated rule", (0, "first products", sets.diamond), quick, {"max_nonzeros": 1}),
    ("adaptive partition", (5, "recourse products", sets.ellipse), exact, {"rel_gap": 0.02}),
]


@pytest.mark.parametrize(
    ("name", "kind", "solver", "options"), STEPS, ids=[row[0] for row in STEPS]
)
def test_a_step_takes_a_turn_and_agrees_with_enumeration(name, kind, solver, options):
    case = sound_case(*kind, has_optimum=True)
    with turns() as taken:
        results = solver(model := case.model(), **options)
    assert name in taken
    assert results.report.objective is not None
    assert case.faults(model, results) == []


def after_turns(most, name, model, start, request):
    """Return the lower bound, the estimate and the upper bound, before and after a step's turns."""
    reading = read(model)
    built = build_strategy(reading.problem, request, Control())
    state = State(reading.problem, built.settings, Progress(False), ParallelMap(Control()))
    state.examine(np.array(start) / reading.problem.units.first)
    entries = {entry.name: entry for phase in built.phases for entry in phase.entries}
    state.extensive_form.relaxed()
    before, step = state.levels, entries[name].action(state)
    for _ in range(most):
        step.run(SECOND_OF_WORK)
        if step.next_work() is None:
            break
    return reading.cost_unit * np.array([before, state.levels])


@pytest.mark.parametrize(
    ("name", "improved"),
    [
        ("linear relaxation", LOWER),
        ("heaviest scenario", LOWER),
        ("branch and cut", LOWER),
        ("diving", ESTIMATE),
        ("fixed integers", ESTIMATE),
    ],
)
def test_a_master_improves_on_opening_every_site(name, improved):
    before, after = after_turns(1, name, zeng_zhao(), [1, 1, 1, 800, 800, 800], Request())
    assert abs(after[improved] - ZENG_ZHAO) < abs(before[improved] - ZENG_ZHAO)
    assert after[LOWER] <= ZENG_ZHAO + 1e-6


def test_in_out_finds_a_better_first_stage_between_two_poor_ones():
    """The cost is the distance to a demand in [2, 6], so stocks of 0 and 10 cost 6 and 8."""
    m = pyo.ConcreteModel()
    m.stock, m.demand, m.miss = pyo.Var(bounds=(0, 10)), pyo.Var(bounds=(2, 6)), pyo.Var()
    m.off = pyo.Constraint([-1, 1], rule=lambda m, sign: m.miss >= sign * (m.stock - m.demand))
    m.cost, m.set = pyo.Objective(expr=m.miss), pyo.Block()
    stages = {"second_stage_variables": m.miss, "uncertain_params": m.demand}
    pb.declare_two_stage(m, **stages, uncertainty_set=m.set)
    reading = read(m)
    built, unit = build_strategy(reading.problem, Request(), Control()), reading.problem.units.first
    state = State(reading.problem, built.settings, Progress(False), ParallelMap(Control()))
    for first in (0 / unit, 10 / unit):
        state.propose(Candidate(first, 0.0, state.local_search(first)))
    step = next(entry for entry in built.phases[-1].entries if entry.name == "in-out").action(state)
    assert (reading.cost_unit * state.best.estimate, step.next_work()) == (close(6), 0)
    step.run(0.0)
    assert (reading.cost_unit * state.best.estimate, step.next_work()) == (close(3), None)


def suppliers(uncertain_prices=False):
    """Each contract costs 1 and covers 6 of a demand of up to 6, at 3 a unit: the optimum is 19.

    If either price can rise by 4, it pays to sign two and split the demand, which costs 32.
    """
    m = pyo.ConcreteModel()
    m.demand, m.rise = pyo.Var(bounds=(2, 6)), pyo.Var(range(2), bounds=(0, 1 * uncertain_prices))
    m.signed, m.bought = pyo.Var(range(2), domain=pyo.Binary), pyo.Var(range(2), bounds=(0, None))
    m.set = pyo.Block()
    m.set.one = pyo.Constraint(expr=m.rise[0] + m.rise[1] <= 1)
    m.covered = pyo.Constraint(range(2), rule=lambda m, k: m.bought[k] <= 6 * m.signed[k])
    m.met = pyo.Constraint(expr=m.bought[0] + m.bought[1] >= m.demand)
    m.cost = pyo.Objective(
        expr=sum(m.signed[k] + (3 + 4 * m.rise[k]) * m.bought[k] for k in range(2))
    )
    stages = {"second_stage_variables": m.bought, "uncertain_params": [m.demand, m.rise]}
    pb.declare_two_stage(m, **stages, uncertainty_set=m.set)
    return m


@pytest.mark.parametrize(
    ("name", "request_", "level", "value"),
    [
        ("Benders", Request(), LOWER, 19),
        ("1-opt", Request(), ESTIMATE, 19),
        ("branch and price", Request(exact=False), UPPER, 19),
        ("dualized costs", Request(), UPPER, 32),
        ("exact separation", Request(), UPPER, 20),
    ],
)
def test_a_step_alone_goes_on_from_signing_both_contracts(name, request_, level, value):
    model = suppliers(uncertain_prices=name == "dualized costs")
    before, after = after_turns(5, name, model, [1, 1], request_)
    assert before[level] != close(value)
    assert after[level] == close(value, rel=1e-4)


def test_every_entry_is_named_in_a_test():
    calls = (node for path in SOURCES for node in ast.walk(ast.parse(path.read_text("utf-8"))))
    names = {
        call.args[0].value
        for call in calls
        if isinstance(call, ast.Call)
        and getattr(call.func, "id", None) in ("Entry", "_master", "alone", "step", "search")
        and isinstance(call.args[0], ast.Constant)
    }
    assert {"enumeration", "diving", "LP-AR"} <= names
    tests = "".join(path.read_text("utf-8") for path in Path(__file__).parent.rglob("test_*.py"))
    assert {name for name in names if f'"{name}"' not in tests} == set()
