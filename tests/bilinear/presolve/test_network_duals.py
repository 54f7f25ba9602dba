"""Interdiction models get bounds on their duals, and keep their optimum."""

import logging

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given
from scipy.optimize import linprog

from pyomo_bilinear.lp import arrays
from pyomo_bilinear.lp.polyhedron import Polyhedron
from pyomo_bilinear.lp.potentials import as_network_dual
from pyomo_bilinear.runtime.strategy import LOG

from ...generators import seeds
from ...helpers import close, exact
from ...models import interdiction


@given(seeds)
def test_the_box_holds_an_optimum_of_any_bounded_objective(seed):
    rng, nodes, arcs = np.random.default_rng(seed), 6, 14
    tails = rng.integers(nodes, size=arcs)
    heads = (tails + rng.integers(1, nodes, arcs)) % nodes
    slacks = np.diag(rng.choice([0, -1, -3], arcs))
    matrix = np.c_[np.eye(nodes)[heads] - np.eye(nodes)[tails], slacks]
    matrix *= 10 ** rng.uniform(-1, 1, (arcs, 1)) * 10 ** rng.uniform(-1, 1, nodes + arcs)
    lower = np.r_[rng.choice([-np.inf, -np.inf, 2], nodes), np.zeros(arcs)]
    lengths, free = rng.uniform(0, 9, arcs), np.full(len(lower), np.inf)
    network = as_network_dual(
        Polyhedron.box(lower, free).with_rows(arrays.csr(matrix), upper=lengths)
    )
    for _ in range(5):
        cost = rng.random(arcs) @ matrix - rng.random(len(lower)) * np.isfinite(lower)
        whole, boxed = (
            linprog(-cost, matrix, lengths, bounds=np.c_[ends])
            for ends in ((lower, free), (network.lower, network.upper))
        )
        assert whole.status == boxed.status
        assert not whole.success or boxed.fun == close(whole.fun)


@pytest.mark.parametrize("in_balances", [False, True])
@pytest.mark.parametrize("is_flow", [True, False])
def test_what_lp_dual_writes_is_proven_by_a_milp(is_flow, in_balances, caplog):
    grid = interdiction.Grid.of(3, 2, seed=1)
    model = interdiction.dualized(grid, is_flow, in_balances)
    with caplog.at_level(logging.DEBUG, LOG.name):
        report = exact(model).report
    assert (report.status, report.objective) == ("optimal", close(grid.by_enumeration(is_flow)))
    turns = {getattr(record, "entry", None) for record in caplog.records}
    assert not turns & {"recourse dual", "factor branching"}


@pytest.mark.parametrize("in_balances", [False, True])
def test_an_attack_that_cuts_every_path_is_unbounded(in_balances):
    model = interdiction.dualized(interdiction.Grid.of(2, 3), False, in_balances)
    assert exact(model).report.status == "unbounded"


@pytest.mark.parametrize("is_flow", [True, False])
def test_the_hand_written_milps_agree(is_flow):
    grid = interdiction.Grid.of(3, 2, seed=1)
    model = interdiction.by_hand(grid, is_flow)
    pyo.SolverFactory("highs").solve(model)
    assert pyo.value(model.value) == close(grid.by_enumeration(is_flow))
