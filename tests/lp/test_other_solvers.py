"""`milp_solver=`, with the real packages."""

import sys

import numpy as np
import pytest

from pyomo_bilinear.lp import other_solvers
from pyomo_bilinear.lp.highs import HotModel
from pyomo_bilinear.lp.polyhedron import Polyhedron
from pyomo_bilinear.lp.program import Status
from pyomo_bilinear.lp.solve import MILP_OPTIONS
from pyomo_bilinear.runtime.control import Control

from ..generators import switched_problem, two_stage_model
from ..helpers import close, exact
from ..mixed_integer import minimum
from ..test_disjunctions import with_a_discount


@pytest.fixture(params=[("gurobi", "gurobipy"), ("scip", "pyscipopt")], ids=lambda pair: pair[0])
def name(request):
    package = pytest.importorskip(request.param[1])
    if request.param[0] == "gurobi":
        try:
            package.Env(params={"OutputFlag": 0}).dispose()
        except package.GurobiError as error:
            pytest.skip(str(error))
    return request.param[0]


def maximized(name, region, cost, integer):
    control = Control()
    control.milp_solver = name
    return HotModel(region, control, integer, **MILP_OPTIONS).maximize(cost)


def test_random_milps(name):
    statuses = set()
    for seed in range(30):
        rng = np.random.default_rng(seed)
        matrix, cost = rng.integers(-3, 6, (4, 6)) * 1.0, rng.integers(-2, 9, 6) * 1.0
        high, upper = rng.integers(-2, 20, 4) + 0.5, rng.choice([3, np.inf], 6, p=[0.7, 0.3])
        low, integer = high - rng.choice([0, 4, np.inf], 4, p=[0.1, 0.2, 0.7]), np.arange(6) < 4
        upper[integer] = 3
        region = Polyhedron.box(np.zeros(6), upper).with_rows(matrix, low, high)
        found = maximized(name, region, cost, integer)
        best = -minimum(-cost, matrix, low, high, 0, upper, integer)
        assert found.bound == close(best, rel=1e-5)
        assert found.status is not Status.SOLVED or found.value == close(best, rel=1e-5)
        statuses.add(found.status)
    assert {Status.SOLVED, Status.INFEASIBLE} <= statuses


def test_it_solves_the_masters_and_the_bilinear_milps(name, monkeypatch, capfd):
    other_solvers.milp_solver(name)
    module, calls = getattr(other_solvers, name), []
    real = module.maximize
    monkeypatch.setattr(module, "maximize", lambda request: calls.append(1) or real(request))
    for seed in range(4):
        problem = switched_problem(seed)
        report = exact(two_stage_model(problem), milp_solver=name).report
        assert (report.status, report.objective) == ("optimal", close(problem.optimum(), rel=1e-4))
    masters = len(calls)
    model, least = with_a_discount(3, 100)
    assert exact(model, milp_solver=name).report.objective == close(least, rel=1e-4)
    assert len(calls) > masters > 0
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(("solver", "package"), [("gurobi", "gurobipy"), ("scip", "pyscipopt")])
def test_a_missing_package_is_named(solver, package, monkeypatch):
    monkeypatch.setitem(sys.modules, package, None)
    monkeypatch.delitem(sys.modules, f"{other_solvers.__name__}.{solver}", raising=False)
    with pytest.raises(ImportError, match=f"needs the package {package}"):
        exact(with_a_discount(2, 100)[0], milp_solver=solver)


def test_a_missing_licence_is_named(monkeypatch, tmp_path):
    pytest.importorskip("gurobipy")
    (licence := tmp_path / "gurobi.lic").write_text("TYPE=NODE\n")
    monkeypatch.setenv("GRB_LICENSE_FILE", str(licence))
    model = with_a_discount(3, 100)[0]
    with pytest.raises(RuntimeError, match='milp_solver="gurobi" has no licence'):
        exact(model, milp_solver="gurobi")
    assert model.end[0].value is None
