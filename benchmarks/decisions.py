"""These suites time the steps around a solve: evaluating a plan, a sweep, and a rolling horizon."""

from functools import partial
from statistics import median

import numpy as np
import pyomo.environ as pyo

import pyomo_bilinear as pb
from tests.models import from_data, planning

from .measure import header, row, timed

REPEATS = 3
SWEPT = {
    "stores": lambda: from_data.stores(10, 1)[0],
    "clinic": lambda: from_data.clinic(8, 1)[0],
    "rolling plan": partial(from_data.rolling_plan, 10, True),
    "lot sizing": partial(planning.lot_sizing, 10, 0),
}


def _pyomo_loop(model, days):
    """Pyomo's persistent interface to HiGHS sends only what has changed."""
    model, solver, costs = model.clone(), pyo.SolverFactory("highs"), []
    model.stock.fix()
    for day in days:
        for demand, value in zip(model.demand.values(), day.tolist(), strict=True):
            demand.fix(value)
        solver.solve(model)
        costs.append(pyo.value(model.cost))
    return np.array(costs)


def evaluation(full, limit):
    """365 days of a second stage with 169 variables, against a Pyomo loop on HiGHS."""
    model, days = from_data.stores(13, 365)
    model.stock.set_values(dict.fromkeys(model.stock, 9.0))
    runs = [
        (timed(pb.evaluate, model, days), timed(_pyomo_loop, model, days)) for _ in range(REPEATS)
    ]
    ours, theirs = (median(run[side][0] for run in runs) for side in (0, 1))
    header("evaluate", "Pyomo loop", "ratio", "largest difference")
    row(ours, theirs, theirs / ours, np.abs(runs[0][0][1].cost - runs[0][1][1]).max())


def _sweep(build, solver, warmstart, limit):
    """Sweep the budget of a set that spans the bounds of the parameters."""
    model, solve = build(), pyo.SolverFactory(solver).solve
    parameters = from_data.parameters_of(model)
    lower, upper = np.array([each.bounds for each in parameters], float).T
    seconds, objectives = 0.0, []
    for budget in np.linspace(0.05, 0.5, 10) * len(parameters):
        given = pb.BudgetedSet(lower, (0, upper - lower), budget)
        took, results = timed(
            solve, model, uncertainty_set=given, warmstart=warmstart, time_limit=limit
        )
        seconds += took
        objectives.append(results.report.objective)
    return seconds, np.array(objectives)


def sweeps(full, limit):
    """Ten budgets in turn, cold and with warm starts."""
    header("model", "solver", "cold", "warm", "ratio", "warm objective over cold")
    for name, build in SWEPT.items():
        for solver in ("bilinear_exact", "bilinear_round"):
            (cold, own), (warm, other) = (
                _sweep(build, solver, each, limit) for each in (False, True)
            )
            row(name, solver, cold, warm, cold / warm, f"{(other / own).max():.4f}")


def _by_transformation(model):
    restricted = pyo.TransformationFactory("robust.affine_restriction").create_using(model)
    pyo.SolverFactory("highs").solve(restricted)
    return pb.pull_back(restricted, into=model).guarantee


def _by_solver(solver, model):
    return pyo.SolverFactory(solver).solve(model, warmstart=True).report.objective


def rolling_horizon(full, limit):
    """Thirty steps of a small plan with a moving forecast, against AFF and HiGHS."""
    methods = [partial(_by_solver, each) for each in ("bilinear_round", "bilinear_exact")]
    header("periods", "set-ups", "round", "exact", "transformation and HiGHS")
    for periods, has_setups in ((4, False), (8, False), (6, True)):
        models = [from_data.rolling_plan(periods, has_setups) for _ in range(3)]
        seconds = np.zeros((30, 3))
        for step, k in np.ndindex(seconds.shape):
            from_data.move_on(models[k], step)
            seconds[step, k] = timed([*methods, _by_transformation][k], models[k])[0]
        row(periods, "yes" if has_setups else "no", *np.median(seconds, axis=0).tolist())
