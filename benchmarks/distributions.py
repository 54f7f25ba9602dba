"""These suites solve under distributions, against RSOME and HiGHS on the extensive form."""

import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import highspy
import numpy as np
import pyomo.environ as pyo
from scipy import sparse

import pyomo_bilinear as pb
from tests.models import datasets, from_data

from .measure import apart, header, percent, row, timed

PATIENCE = 12  # times our seconds, after which a peer is stopped


def _ours(builder, size, radius=None, level=None, **options):
    model, data = getattr(from_data, builder)(*size)
    family = pb.Scenarios(data) if radius is None else pb.Wasserstein(data, radius)
    risk, solve = level and pb.CVaR(level), pyo.SolverFactory("bilinear_exact").solve
    seconds, results = timed(solve, model, distribution=family, risk=risk, **options)
    return seconds, results.report.objective, results.report.gap


def _one_scenario(model):
    """Return HiGHS's arrays of the model, and the columns of its parameters and second stage."""
    declared, highs = from_data.declaration_for(model, {}), highspy.Highs()
    highs.setOptionValue("output_flag", False)
    with tempfile.TemporaryDirectory() as folder:
        path, symbols = model.write(str(Path(folder) / "one.lp"))
        highs.readModel(path)
    names, lp = model.solutions.symbol_map[symbols].byObject, highs.getLp()
    column = {name: k for k, name in enumerate(lp.col_names_)}
    groups = declared.uncertain_params, declared.second_stage_variables
    return lp, *([column[names[id(each)]] for each in group] for group in groups)


def _extensive_form(builder, size, level, limit):
    """Only HiGHS's own run is timed. The last columns are the threshold and the excesses."""
    model, data = getattr(from_data, builder)(*size)
    lp, uncertain, later = _one_scenario(model)
    count, own = len(data), lp.a_matrix_
    matrix = sparse.csc_array((own.value_, own.index_, own.start_), (lp.num_row_, lp.num_col_))
    early = np.setdiff1d(np.arange(lp.num_col_), uncertain + later)
    order, cost = np.r_[early, np.tile(later, count)], np.array(lp.col_cost_)
    every = sparse.eye_array(count)
    rows = sparse.hstack(
        [sparse.vstack([matrix[:, early]] * count), sparse.kron(every, matrix[:, later])]
    )
    sides = [
        (np.array(end) - data @ matrix[:, uncertain].T).ravel()
        for end in (lp.row_lower_, lp.row_upper_)
    ]
    bounds = [np.array(end)[order] for end in (lp.col_lower_, lp.col_upper_)]
    integer = np.array([int(kind) for kind in lp.integrality_] or [0] * lp.num_col_)[order]
    costs = np.r_[cost[early], np.tile(cost[later], count) / count * (level is None)]
    if level is not None:
        outcome = sparse.hstack(
            [sparse.csr_array((count, len(early))), sparse.kron(every, -cost[later][None])]
        )
        rows = sparse.block_array(
            [[rows, None], [outcome, sparse.hstack([np.ones((count, 1)), every])]]
        )
        sides = np.r_[sides[0], np.zeros(count)], np.r_[sides[1], np.full(count, np.inf)]
        bounds = (
            np.r_[bounds[0], -np.inf, np.zeros(count)],
            np.r_[bounds[1], np.full(count + 1, np.inf)],
        )
        costs, integer = (
            np.r_[costs, 1, np.full(count, 1 / count / (1 - level))],
            np.pad(integer, (0, count + 1)),
        )
    highs, rows, columns = (
        highspy.Highs(),
        sparse.csr_array(rows),
        np.arange(len(costs), dtype=np.int32),
    )
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("time_limit", limit)
    highs.addVars(len(costs), *bounds)
    highs.changeColsCost(len(costs), columns, costs)
    highs.changeColsIntegrality(len(costs), columns, integer.astype(np.uint8))
    highs.addRows(rows.shape[0], *sides, rows.nnz, rows.indptr[:-1], rows.indices, rows.data)
    seconds = timed(highs.run)[0]
    is_solved = highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return seconds, f"{highs.getObjectiveValue():.7g}" if is_solved else "not proven"


def _rsome(count, samples, radius):
    """RSOME's event-wise rule, in the demands and the total distance, on SciPy's HiGHS."""
    import rsome
    from rsome import dro

    given, data = from_data.stores(count, samples)
    lanes, eye = list(given.lanes), np.eye(count)
    arriving = np.transpose([eye[target] - eye[source] for source, target in lanes])
    haulage = np.array([given.distance[lane] for lane in lanes])

    def solve():
        model = dro.Model(samples)
        demand, distance, family = model.rvar(count), model.rvar(), model.ambiguity()
        for k, sample in enumerate(data):
            family[k].suppset(demand >= 0, demand <= 20, rsome.norm(demand - sample, 1) <= distance)
        family.exptset(rsome.E(distance) <= radius)
        family.probset(model.p == 1 / samples)
        stock, moved, rushed = model.dvar(count), model.dvar(len(lanes)), model.dvar(count)
        for variable in (moved, rushed):
            for what in (demand, distance, *range(samples)):
                variable.adapt(what)
        model.minsup(10 * stock.sum() + rsome.E(haulage @ moved + 100 * rushed.sum()), family)
        model.st(stock + arriving @ moved + rushed >= demand, stock >= 0, stock <= 20, rushed >= 0)
        model.st(moved >= 0, moved <= np.array([given.moved[lane].ub for lane in lanes]))
        model.solve(display=False)
        return model.get()

    return timed(solve)


def balls(full, limit):
    """Wasserstein balls of order 1, the smallest against RSOME."""
    header("model", "radius", "seconds", "objective", "gap")
    for case in (("stores", (10, 20), 5), ("stores", (20, 50), 10), ("clinic", (10, 50), 15)):
        seconds, objective, gap = _ours(*case)
        row(f"{case[0]}{case[1]}", case[2], seconds, f"{objective:.7g}", percent(gap))
    theirs = apart(_rsome, 10, 20, 5, timeout=limit or 20)[0]
    row("RSOME on stores(10, 20)", 5, *(theirs or (f"over {limit or 20}", "none")), "no bound")


def scenarios(full, limit):
    """Many scenarios, against HiGHS on the extensive form; and the gain from two workers."""
    cases = [("stores", (10, count), level) for count in (2000, 8000) for level in (None, 0.9)]
    cases += [("server_location", ("sslp_10_50_50",), None)] * datasets.DATA.is_dir()
    header("model", "CVaR", "seconds", "MB", "objective", "HiGHS", "its objective")
    for builder, size, level in cases:
        (seconds, objective, _), megabytes = apart(_ours, builder, size, None, level)
        peer = (
            _extensive_form(builder, size, level, PATIENCE * seconds)
            if size[-1] != 8000
            else ("", "")
        )
        row(f"{builder}{size}", level or "", seconds, megabytes, f"{objective:.7g}", *peer)
    header("model", "one core", "two threads", "two processes")
    for case in (("stores", (10, 8000)), ("stores", (20, 50), 10)):
        with ProcessPoolExecutor(2) as pool:
            options = {"threads": 1}, {"threads": 2}, {"executor": pool}
            row(f"{case[0]}{case[1]}", *(_ours(*case, **each)[0] for each in options))


def many_servers(full, limit):
    """SIPLIB's sslp_10_50_500, whose published optimum is -349.136."""
    seconds, objective, gap = _ours("server_location", ("sslp_10_50_500",), time_limit=limit or 300)
    header("seconds", "objective", "gap")
    row(seconds, f"{objective:.7g}", percent(gap))
