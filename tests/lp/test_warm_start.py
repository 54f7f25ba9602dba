import numpy as np
from scipy.optimize import linprog

from pyomo_bilinear.lp import highs
from pyomo_bilinear.lp.polyhedron import Polyhedron
from pyomo_bilinear.lp.program import LinearProgram, Status
from pyomo_bilinear.lp.warm_start import WarmStartedLps
from pyomo_bilinear.runtime.control import Control

from ..helpers import close


def test_a_shuffled_and_grown_lp_starts_from_the_last_basis():
    rng = np.random.default_rng(0)
    matrix, cost = rng.random((81, 121)), 1 + rng.random(121)

    def solved(lps, rows, columns):
        box = Polyhedron.box(np.zeros(len(columns)), np.full(len(columns), np.inf))
        region = box.with_rows(matrix[np.ix_(rows, columns)], 1.0)
        before = lps.work
        found = lps.minimize(
            LinearProgram(region, cost[columns], False, columns < 0), columns, rows
        )
        return found.value, lps.work - before

    hot, rows, columns = WarmStartedLps(Control()), rng.permutation(81), rng.permutation(121)
    solved(hot, np.arange(80), np.arange(120))
    value, work = solved(hot, rows, columns)
    assert value == close(linprog(cost, -matrix, -np.ones(81)).fun)
    assert work < solved(WarmStartedLps(Control()), rows, columns)[1] / 2


def test_a_hot_start_that_pivots_too_long_is_begun_again_cold(monkeypatch):
    rng = np.random.default_rng(1)
    matrix, pivots, run = rng.random((40, 60)), [], highs.run_solver

    def counted(solve):
        run(solve)
        pivots.append(solve.__self__.getInfo().simplex_iteration_count)

    monkeypatch.setattr(highs, "run_solver", counted)
    monkeypatch.setattr(highs, "_STALL_PIVOTS", 2)
    monkeypatch.setattr(highs, "_STALL_PIVOTS_EACH", 0)
    region = Polyhedron.box(np.zeros(60), np.full(60, np.inf)).with_rows(matrix, 1.0)
    lps, columns = WarmStartedLps(Control()), np.arange(60)
    for cost in 1 + rng.random((2, 60)):
        program = LinearProgram(region, cost, False, columns < 0)
        found = lps.minimize(program, columns, np.arange(40))
        assert found.status is Status.SOLVED
        assert found.value == close(linprog(cost, -matrix, -np.ones(40)).fun)
    first, abandoned, again = pivots
    assert abandoned == 2 < min(first, again)
