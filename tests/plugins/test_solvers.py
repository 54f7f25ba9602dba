"""The solvers as Pyomo sees them: options, results, limits, executors and global state."""

import logging
import multiprocessing
import os
import random
import signal
import threading
import tracemalloc
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import highspy
import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.results import SolutionStatus, TerminationCondition
from threadpoolctl import threadpool_info

import pyomo_bilinear as pb

from ..helpers import close, exact, objective_value, quick

family, two_stage = pb.instances.bilinear_family, pb.instances.two_stage_family
HARD = {"bilinear": lambda: family(90), "two-stage": lambda: two_stage(45)}


@pytest.mark.parametrize("factory", [pyo.SolverFactory, SolverFactory])
def test_options_come_in_layers_and_do_not_leak(factory):
    solver, model = factory("bilinear_round", improve="none"), family(8)
    assert "Algorithm 2" in solver.solve(model, options={"improve": "alternate"}).report.method
    assert "search" in solver.solve(model, improve="search", timelimit=60).report.method
    assert "Algorithm 1" in solver.solve(model).report.method
    assert solver.available()


def test_optimal_means_that_the_gap_is_closed():
    results = quick(family(8), improve="none")
    report = results.report
    assert str(results.solver.termination_condition) == "feasible"
    assert (results.problem.lower_bound, results.problem.upper_bound) == (
        report.objective,
        report.bound,
    )
    assert report.gap == close(report.bound / report.objective - 1)
    assert report.history[-1][1:] == (report.objective, report.bound)
    assert pyo.check_optimal_termination(
        quick(family(8), improve="none", rel_gap=1.01 * report.gap)
    )


def test_tiny_units_do_not_make_an_answer_optimal():
    model = family(8)
    model.value.expr *= 1e-8
    assert quick(model, improve="none").report.status == "feasible"


def test_the_newer_interface():
    model = two_stage(4, 2)
    results = SolverFactory("bilinear_exact").solve(model, load_solutions=False)
    assert results.termination_condition is TerminationCondition.convergenceCriteriaSatisfied
    assert (results.solution_status, model.x[0].value) == (SolutionStatus.optimal, None)
    assert results.incumbent_objective == results.report.objective == results.policy.guarantee
    results.solution_loader.load_vars()
    assert pb.get_policy(model) is results.policy
    assert model.x[0].value == results.policy.first_stage["x[0]"]


def test_loading_later_brings_the_policy_too():
    model = two_stage(4, 2, first_stage_cost=0.3)
    results = quick(model, load_solutions=False)
    with pytest.raises(ValueError, match="holds no policy"):
        pb.get_policy(model)
    model.solutions.load_from(results)
    assert pb.get_policy(model) is results.policy


def test_only_tee_prints(capfd):
    (
        exact(family(6)),
        exact(two_stage(4, 2)),
        quick(pb.instances.sparse_packing(1700), improve="none"),
    )
    assert capfd.readouterr() == ("", "")
    exact(family(6), tee=True)
    assert capfd.readouterr().out.split()[1:6] == ["seconds", "nodes", "best", "bound", "gap"]


@pytest.mark.parametrize("limit", [0, 0.02, 0.1, 0.3])
def test_a_bound_read_early_never_cuts_off_the_optimum(limit):
    model = family(30, 2)
    best = quick(model).report.objective
    report = exact(model, time_limit=limit, rel_gap=0).report
    assert report.status == "maxTimeLimit"
    assert report.objective == close(objective_value(model))
    assert min(entry.bound for entry in report.history) >= best - 1e-9


@pytest.mark.usefixtures("ctrl_c_is_heard")
@pytest.mark.parametrize("kind", HARD)
def test_ctrl_c_returns_the_best_answer_so_far(kind):
    class InterruptOnAnswer:
        sent = False

        def write(self, text):
            if text.endswith("%") and not self.sent:
                self.sent = True
                os.kill(os.getpid(), signal.SIGINT)

        def flush(self):
            pass

    results = exact(HARD[kind](), tee=InterruptOnAnswer(), time_limit=60)
    assert str(results.solver.termination_condition) == "userInterrupt"
    assert 0 < results.report.gap < np.inf


def test_sparse_input_is_never_made_dense():
    model = pb.instances.sparse_packing(4000)
    tracemalloc.start()
    report = quick(model).report
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4000 * 4000 * 4 / 2
    assert report.objective > 1.2 * quick(model, improve="alternate").report.objective


def answers(**options):
    general = family(8)
    general.value.expr -= general.x[0] * general.y[1]
    models = (
        family(25),
        general,
        two_stage(8, 4, first_stage_cost=0.6),
        pb.instances.location_transportation(4, 12, 3),
    )
    reports = [quick(model, **options).report for model in models]
    return [(report.objective, report.bound) for report in reports]


def check_executor(executor, lose_a_worker):
    assert answers(executor=executor) == answers()

    class Saboteur:
        lines = 0

        def write(self, text):
            self.lines += text.endswith("%")
            if self.lines == 3:
                self.lines += 1
                lose_a_worker()

        def flush(self):
            pass

    saboteur = Saboteur()
    report = exact(family(20, 2), executor=executor, tee=saboteur).report
    assert saboteur.lines > 3
    assert (report.status, report.objective) == (
        "optimal",
        close(exact(family(20, 2)).report.objective, rel=1e-4),
    )


def test_a_process_pool_that_loses_a_worker():
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as pool:
        check_executor(pool, lambda: pool.submit(os._exit, 1))


@pytest.mark.long
def test_a_dask_cluster_that_loses_a_worker():
    distributed = pytest.importorskip("distributed")
    settings = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": logging.CRITICAL}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **settings) as cluster,
        distributed.Client(cluster) as client,
    ):
        victim = min(client.run(os.getpid).values())
        check_executor(client.get_executor(), lambda: os.kill(victim, signal.SIGKILL))


def test_a_worker_is_sent_the_problem_once():
    class Counting:
        payloads = 0

        def submit(self, function, *arguments):
            self.payloads += arguments[2] is not None
            return pool.submit(function, *arguments)

    counting = Counting()
    with ThreadPoolExecutor(1) as pool:
        report = exact(family(20, 2), executor=counting).report
    assert report.nodes > 4
    assert counting.payloads == 1


def test_the_users_own_highs_can_still_choose_its_threads():
    def user():
        pyo.TransformationFactory("robust.scenario_relaxation").create_using(two_stage(4, 2))
        highs = highspy.Highs()
        highs.silent()
        highs.setOptionValue("threads", 3)
        highs.addVariable(0, 1)
        return highs.run()

    with ThreadPoolExecutor(1) as fresh_thread:
        assert fresh_thread.submit(user).result() == highspy.HighsStatus.kOk


def test_threads_neither_disturb_each_other_nor_leave_state_behind():
    def state():
        pools = [pool["num_threads"] for pool in threadpool_info()]
        generators = random.getstate(), np.random.get_state()[1].tobytes()
        return (
            pools,
            generators,
            signal.getsignal(signal.SIGINT),
            np.geterr(),
            list(logging.root.handlers),
            threading.active_count(),
        )

    before = state()
    with ThreadPoolExecutor(2) as pool:
        first, second = pool.map(lambda threads: answers(threads=threads), (1, 2))
    assert first == second
    assert state() == before
