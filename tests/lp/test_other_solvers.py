"""`milp_solver=`, with the real packages."""

import sys
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import highspy
import numpy as np
import pyomo.environ as pyo
import pytest

from pyomo_bilinear.lp import other_solvers
from pyomo_bilinear.lp.highs import PersistentModel
from pyomo_bilinear.lp.polyhedron import Polyhedron
from pyomo_bilinear.lp.program import Status
from pyomo_bilinear.lp.solve import MILP_OPTIONS
from pyomo_bilinear.runtime.calls import new_call
from pyomo_bilinear.runtime.control import Control

from ..generators import switched_problem, two_stage_model
from ..helpers import close, exact, quick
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
    with new_call(name):
        return PersistentModel(region, Control(), integer, **MILP_OPTIONS).maximize(cost)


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


@pytest.fixture
def no_milp_in_highs(monkeypatch):
    """Looks afterwards, since the failure of a task would only make it run again."""
    run, kinds = highspy.Highs.run, set()
    monkeypatch.setattr(
        highspy.Highs, "run", lambda own: kinds.update(own.getLp().integrality_) or run(own)
    )
    yield
    assert highspy.HighsVarType.kInteger not in kinds


def two_knapsacks():
    """A model, and its optimum from trying all points."""
    model, gains = pyo.ConcreteModel(), np.array([[3, -2], [-1, 4]])
    model.x, model.y = (pyo.Var([0, 1], domain=pyo.Integers, bounds=(0, 3)) for _ in range(2))
    x, y = (np.array(list(side.values())) for side in (model.x, model.y))
    model.x_row = pyo.Constraint(expr=3 * x[0] + 5 * x[1] <= 13)
    model.y_row = pyo.Constraint(expr=7 * y[0] + 4 * y[1] <= 11)
    model.gain = pyo.Objective(expr=x @ gains @ y, sense=pyo.maximize)
    grid = np.array(list(np.ndindex(4, 4)))
    return model, (grid[grid @ [3, 5] <= 13] @ gains @ grid[grid @ [7, 4] <= 11].T).max()


@pytest.mark.usefixtures("no_milp_in_highs")
@pytest.mark.parametrize("is_remote", [False, True])
def test_it_solves_the_milps_of_an_executors_tasks(name, is_remote, monkeypatch, leave_out):
    leave_out("McCormick bound")
    model, best = two_knapsacks()
    with ThreadPoolExecutor(1) as pool:
        submit, tasks = pool.submit, []
        monkeypatch.setattr(pool, "submit", lambda *task: tasks.append(task) or submit(*task))
        executor = SimpleNamespace(submit=pool.submit) if is_remote else pool
        assert quick(model, milp_solver=name, executor=executor).report.objective == close(best)
    assert tasks


@pytest.mark.usefixtures("no_milp_in_highs")
def test_it_solves_the_milps_of_reading_and_checking_a_set(name):
    model = pyo.ConcreteModel()
    model.h, model.x = pyo.Var(range(3), domain=pyo.Integers, bounds=(0, 60)), pyo.Var()
    h, model.set = np.array(list(model.h.values())), pyo.Block()
    model.set.row = pyo.Constraint(expr=h @ [7, 11, 13] <= 500)
    model.cover = pyo.Constraint(expr=model.x >= h @ [8, 13, 15])
    model.cost = pyo.Objective(expr=model.x)
    grid = np.indices((61, 61, 61)).reshape(3, -1).T
    report = quick(model, milp_solver=name, uncertain_params=model.h, uncertainty_set=model.set)
    assert report.report.objective == close((grid[grid @ [7, 11, 13] <= 500] @ [8, 13, 15]).max())


@pytest.mark.parametrize("name", [("gurobi", "gurobipy")], indirect=True)
def test_a_solve_starts_one_gurobi_environment_and_closes_it(name, monkeypatch):
    gurobipy, events = sys.modules["gurobipy"], []

    class Watched(gurobipy.Env):
        def __init__(self, **keywords):
            events.append("start")
            super().__init__(**keywords)

        def close(self):
            events.append("close")
            super().close()

    monkeypatch.setattr(gurobipy, "Env", Watched)
    quick(two_knapsacks()[0], milp_solver=name, threads=1)
    assert events == ["start", "close"]


def test_a_failure_of_scip_keeps_the_answer_and_every_problem_is_freed(monkeypatch, leave_out):
    pyscipopt, models = pytest.importorskip("pyscipopt"), []

    class Failing(pyscipopt.Model):
        def optimizeNogil(self):
            models.append(self)
            if len(models) > 6:
                raise Exception("SCIP: error in LP solver!")
            super().optimizeNogil()

        def free(self):
            self.is_freed = True
            getattr(super(), "free", super().freeProb)()

    monkeypatch.setattr(pyscipopt, "Model", Failing)
    leave_out("McCormick bound")
    model, best = two_knapsacks()
    report = quick(model, milp_solver="scip", threads=1).report
    assert report.objective == model.gain() <= best <= report.bound
    assert "error in LP solver" in report.message
    assert all(each.is_freed for each in models)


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
