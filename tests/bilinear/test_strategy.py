"""Each entry of the strategy takes its turn on a model whose optimum is known."""

import logging

import pytest

import pyomo_bilinear as pb
from pyomo_bilinear.bilinear.strategy import Request, build_strategy
from pyomo_bilinear.modeling.reading.bilinear_model import StatedProducts
from pyomo_bilinear.runtime.strategy import LOG, leaving_out

from ..helpers import close, exact, quick
from ..models import bilinear as models
from ..models import products
from ..models.bilinear import independent_parts as parts

TREES = "DNN tree", "RLT tree", "McCormick tree"
# The entries that a case reaches: its builder, its solver, and the entries that it goes without.
CASES = {
    ("bound tightening", "mountain climbing", "McCormick bound", "RLT bound"): (
        lambda: parts(1, 4, 3),
        quick,
        (),
    ),
    ("iterated local search", "simulated annealing", "perturbation", "crossover", "DNN bound"): (
        lambda: parts(2, 3),
        quick,
        (),
    ),
    ("low-rank bound", "vertex MILP", "odd-cycle cuts", "prolonged search"): (
        lambda: parts(80, 2),
        exact,
        (),
    ),
    ("DNN tree", "RLT tree", "first nodes"): (lambda: parts(2, 3), exact, ()),
    ("McCormick tree", "branch and bound"): (
        lambda: parts(1, 3, 1),
        exact,
        ("DNN tree", "RLT tree", "first nodes", "vertex enumeration"),
    ),
    ("vertex enumeration",): (lambda: parts(2, 3), exact, TREES),
    ("rescaling",): (lambda: models.with_a_penalty(*parts(5, 3, 2)), quick, ()),
    ("dropping loose bounds",): (
        lambda: models.with_loose_bounds(*models.dualized_transport([1] * 4)),
        exact,
        (),
    ),
    ("ray search", "objective cutoff"): (lambda: models.open_orders(3), exact, ()),
    ("single search", "recourse dual"): (
        lambda: models.dualized_transport([1] * 15),
        exact,
        ("vertex bounds",),
    ),
    ("coefficient reduction", "capped big Ms", "indicator branching"): (
        lambda: models.ordered_jobs(3, 1),
        exact,
        (),
    ),
    (
        "LP-PDB rounding",
        "alternation",
        "support search",
        "tabu search",
        "evolution",
    ): (
        lambda: parts(1, 6, 4, is_packing=True),
        quick,
        (),
    ),
    ("evident bounds", "first point", "vertex bounds", "MILP root"): (
        lambda: models.flow_interdiction(12),
        exact,
        (),
    ),
    ("linear program",): (lambda: products.switched_plants(5), exact, ()),
    ("secant MILPs",): (lambda: products.concave_shipping(2, 4), exact, ()),
    ("shifted diagonal", "annealing of copies", "odd-cycle cuts"): (
        lambda: products.largest_cut(10, 5, parts=6),
        exact,
        (),
    ),
    ("guessed factor bounds", "derived factor bounds", "envelope MILP"): (
        lambda: products.switched_plants(5, capacity=None),
        exact,
        ("factor branching",),
    ),
    ("factor branching",): (
        lambda: products.line_outages(7),
        exact,
        ("guessed factor bounds", "derived factor bounds", "envelope MILP"),
    ),
    ("squares bound",): (lambda: parts(90, 2, 3, is_packing=True), quick, ()),
}


def printed(model, **options):
    """Return the names in each line of the model's printed strategy."""
    stated = StatedProducts.of(model)
    try:
        split = stated.as_disjoint().split
    except pb.StructureError:
        split = stated.as_linearized().split
    strategy = build_strategy(split.problem, Request(split=split, **options))
    lines = (line.split(": ") for line in str(strategy).splitlines())
    return [(phase, names.split(", ")) for phase, names in lines]


@pytest.mark.parametrize("entries", CASES, ids=", ".join)
def test_entries_take_their_turn_and_keep_the_optimum_enclosed(entries, caplog):
    build, solver, without = CASES[entries]
    model, optimum = build()
    with caplog.at_level(logging.DEBUG, LOG.name), leaving_out(*without):
        report = solver(model, rel_gap=5e-3, time_limit=100).report
    turns = {getattr(record, "entry", None) for record in caplog.records}
    assert set(entries) <= turns
    assert not turns & set(without)
    lower, upper = sorted((report.objective, report.bound))
    assert lower - 1e-6 <= optimum() <= upper + 1e-6
    assert report.objective == close(optimum(), rel=5e-3)
    assert report.gap <= (5e-3 if solver is exact else 0.3)


def test_every_entry_has_a_case():
    names = set()
    for model in (build()[0] for build, _, _ in CASES.values()):
        for is_exact in (False, True):
            for _, entries in printed(model, exact=is_exact, may_hand_over=True):
                names.update(entries)
    assert names == {name for entries in CASES for name in entries}


@pytest.mark.parametrize(
    ("improve", "entries"),
    [("none", ["LP-PDB rounding"]), ("alternate", ["LP-PDB rounding", "alternation"])],
)
def test_the_papers_algorithms_run_alone(improve, entries):
    phases = printed(pb.instances.bilinear_family(20), improve=improve)
    assert phases[:-1] == [("packing", entries)]


def test_the_bilinear_solver_takes_over_again_if_the_recourse_dual_leaves_a_gap(leave_out):
    leave_out("enumeration", "simplex bound", "rule bound", "network dual", "bilinear dual")
    leave_out("splitting bound", "vertex bounds")
    model, optimum = models.dualized_transport([1] * 15)
    report = exact(model).report
    assert "RLT" in report.method
    assert (report.status, report.objective) == ("optimal", close(optimum(), rel=1e-4))


def test_a_point_comes_before_any_range(caplog):
    with caplog.at_level(logging.DEBUG, LOG.name):
        exact(parts(3, 3, 2)[0])
    turns = [getattr(record, "entry", None) for record in caplog.records]
    assert turns.index("first point") < turns.index("bound tightening")
