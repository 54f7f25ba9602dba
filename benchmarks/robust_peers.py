"""RSOME and PyROS with affine rules, timed from the model to the policy. Both use HiGHS."""

import logging
import os
import time

import numpy as np
import pyomo.environ as pyo

from pyomo_bilinear import instances

from .peers import Result


def _rsome(build):
    try:
        from rsome import ro
    except ImportError:
        return Result(missing="missing")
    start, model = time.perf_counter(), ro.Model()
    build(model)
    model.solve(display=False)
    return Result(time.perf_counter() - start, model.get())


def rsome_family(n, L):
    B, W = instances.two_stage_arrays(n, L)

    def build(model):
        x, y, h = model.dvar(n), model.ldr(n), model.rvar(n)
        y.adapt(h)
        model.minmax(x.sum() + y.sum(), h >= 0, h <= 1, W @ h <= 1)
        model.st(B @ x + B @ y >= h, y >= 0, x >= 0)

    return _rsome(build)


def rsome_location(data, budget):
    opening, largest, freight, base, deviation, capacity_cost = data

    def build(model):
        opened, capacity = model.dvar(len(opening), vtype="B"), model.dvar(len(opening))
        ship, surge = model.ldr(freight.shape), model.rvar(len(base))
        ship.adapt(surge)
        cost = opening @ opened + capacity_cost @ capacity + (freight * ship).sum()
        model.minmax(cost, surge >= 0, surge <= 1, surge.sum() <= budget)
        model.st(ship.sum(axis=1) <= capacity, ship.sum(axis=0) >= base + deviation * surge)
        model.st(ship >= 0, capacity <= largest * opened)

    return _rsome(build)


def pyros_family(n, L, time_limit):
    """Run this in a process of its own."""
    from pyomo.contrib import pyros

    model, (_, W) = instances.two_stage_family(n, L), instances.two_stage_arrays(n, L)
    budgets = pyros.PolyhedralSet(
        np.vstack([W, np.eye(n), -np.eye(n)]), np.r_[np.ones(L + n), np.zeros(n)]
    )
    quiet = logging.getLogger("benchmarks.pyros")
    quiet.disabled = True
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # HiGHS warns of every zero that PyROS sends it
    start = time.perf_counter()
    results = pyo.SolverFactory("pyros").solve(
        model,
        first_stage_variables=model.x,
        second_stage_variables=model.y,
        uncertain_params=model.h,
        uncertainty_set=budgets,
        local_solver=pyo.SolverFactory("highs"),
        global_solver=pyo.SolverFactory("highs"),
        objective_focus=pyros.ObjectiveType.worst_case,
        solve_master_globally=True,
        bypass_local_separation=True,
        decision_rule_order=1,
        time_limit=time_limit,
        progress_logger=quiet,
    )
    done = results.pyros_termination_condition == pyros.pyrosTerminationCondition.robust_optimal
    return Result(time.perf_counter() - start, results.final_objective_value if done else np.nan)
