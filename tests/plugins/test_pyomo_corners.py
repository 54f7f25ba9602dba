"""What Pyomo's users expect of any solver."""

import io
import multiprocessing
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor
from datetime import datetime, timezone

import highspy
import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory as NewFactory

import pyomo_bilinear as pb
from pyomo_bilinear.runtime import parallel

from ..helpers import close, exact, quick
from ..modeling.results.test_tables import shops


def test_a_reference_changes_nothing(tmp_path):
    quick(shops()).policy.save(tmp_path / "plain.json")
    model = shops()
    model.first_day = pyo.Reference(model.rush[:, 1])
    model.rows, model.asked = pyo.Reference(model.met[:, :]), pyo.Reference(model.demand)
    pb.declare_two_stage(
        model,
        second_stage_variables=pyo.Reference(model.rush[...]),
        uncertain_params=model.asked,
        uncertainty_set=pb.PackingSet([[1, 1]], [1]),
    )
    quick(model.clone()).policy.save(tmp_path / "referenced.json")
    assert (tmp_path / "referenced.json").read_text() == (tmp_path / "plain.json").read_text()


def test_the_usual_keywords(tmp_path, capsys):
    usual = {"warmstart": True, "keepfiles": False, "symbolic_solver_labels": True}
    report = quick(shops(), logfile=str(tmp_path / "log"), **usual).report
    assert str(report) in (tmp_path / "log").read_text()
    assert capsys.readouterr().out == ""
    with pytest.raises(ValueError, match=r"'logfile' .* must be a path"):
        quick(shops(), logfile=3)


def test_a_constant_is_whatever_pyomo_can_evaluate():
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(bounds=(0, 1)), pyo.Var(bounds=(0, 1))
    model.word, model.day = pyo.ExternalFunction(lambda text: len(text)), pyo.Var(initialize=2)
    model.price = pyo.Param([1, 2], initialize={1: 5, 2: 7})
    model.day.fix()
    worth = model.word("abc") * model.price[model.day]
    model.goal = pyo.Objective(expr=worth * model.x * model.y, sense=pyo.maximize)
    assert exact(model).report.objective == close(21)
    model.day.unfix()
    with pytest.raises(pb.StructureError, match="'goal' has the nonlinear term"):
        exact(model)


def test_a_cluster_without_workers_does_not_hang_the_solve(monkeypatch):
    class Deserted:
        def submit(self, *task):
            futures.append(Future())
            return futures[-1]

    futures, model = [], pb.instances.bilinear_family(20, 2)
    monkeypatch.setattr(parallel, "_LEAST_PATIENCE", 0.1)
    assert exact(model, executor=Deserted()).report.status == "optimal"
    assert futures and all(future.cancelled() for future in futures)


def solved_in_a_worker():
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("threads", 3)
    highs.addVariable(0, 1)
    return highs.run() == highspy.HighsStatus.kOk


@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
def test_forked_workers_do_not_inherit_our_settings():
    def user():
        with ProcessPoolExecutor(1, multiprocessing.get_context("fork")) as pool:
            exact(pb.instances.bilinear_family(20, 2), executor=pool)
            return pool.submit(solved_in_a_worker).result()

    with ThreadPoolExecutor(1) as fresh_thread:
        assert fresh_thread.submit(user).result()


def test_the_loader_takes_indexed_vars():
    model = shops()
    results = NewFactory("bilinear_exact").solve(model, load_solutions=False)
    results.solution_loader.load_vars(model.stock)
    assert (model.stock["ayr"].value, model.rush["ayr", 1].value) == (close(1), None)
    assert len(results.solution_loader.get_vars([model.rush, model.stock["ayr"]])) == 5


def test_slips_are_explained():
    results = exact(model := shops())
    with pytest.raises(AttributeError, match="solves the second stage in each scenario"):
        results.policy.plot_slopes()
    with pytest.raises(ValueError, match="Matplotlib axes"):
        results.report.plot(3)
    with pytest.raises(ValueError, match="n must be a whole number"):
        pb.instances.bilinear_family(3.0)
    with pytest.raises(pb.StructureError, match="takes Vars or Blocks, not 3"):
        quick(model, second_stage_variables=np.array(3))


def test_tee_mixes_flags_and_streams(capsys):
    for prints in (False, True):
        NewFactory("bilinear_round").solve(shops(), tee=[prints, stream := io.StringIO()])
        assert "optimal" in stream.getvalue()
        assert capsys.readouterr().out == stream.getvalue() * prints


def test_a_solutions_view_is_a_context_manager():
    results = NewFactory("bilinear_round").solve(model := shops(), load_solutions=False)
    with results.solution_loader.solution(None) as loader:
        assert loader.get_vars()[model.stock["ayr"]] == close(1)


@pytest.mark.parametrize("factory", [NewFactory, pyo.SolverFactory])
@pytest.mark.parametrize("is_block", [False, True])
def test_only_what_a_solve_sets_is_fresh(factory, is_block):
    model = shops()
    if is_block:
        outer = pyo.ConcreteModel()
        model = outer.part = pyo.Block(concrete=True)
        model.stock = pyo.Var(["ayr"], bounds=(1, 2))
        model.cost = pyo.Objective(expr=model.stock["ayr"])
    model.unused = pyo.Var()
    model.unused.value = 7
    factory("bilinear_round").solve(model)
    assert (model.unused.stale, model.unused.value, model.stock["ayr"].stale) == (True, 7, False)


def test_results_name_the_version_the_configuration_and_the_start():
    solver, before = NewFactory("bilinear_round", seed=3), datetime.now(timezone.utc)
    results = solver.solve(shops(), timelimit=50, options={"rel_gap": 0.25})
    config = results.solver_config
    assert (config.seed, config.time_limit, config.rel_gap) == (3, 50, 0.25)
    assert (solver.config.time_limit, results.solver_version) == (None, solver.version())
    assert before <= results.timing_info.start_timestamp <= datetime.now(timezone.utc)
