"""The paper's Tables 1 to 5 again. Its LPs are solved as arrays, through private modules."""

import math
import sys
from collections import defaultdict
from statistics import fmean

from pyomo_bilinear import StructureError, instances
from pyomo_bilinear.bilinear.relaxations import formulations
from pyomo_bilinear.lp.program import Status
from pyomo_bilinear.lp.solve import solve
from pyomo_bilinear.modeling.reading.bilinear_model import read_bilinear
from pyomo_bilinear.modeling.reading.declaration import declaration_for
from pyomo_bilinear.modeling.reading.two_stage_model import read_two_stage
from pyomo_bilinear.robust.decision_rules import affine, lp_ar
from pyomo_bilinear.robust.decision_rules.covering import covering_form
from pyomo_bilinear.robust.decision_rules.restrictions import critical_scenarios, solve_restriction
from pyomo_bilinear.robust.master.scenarios import scenario_relaxation
from pyomo_bilinear.runtime.control import Control, Stopped
from pyomo_bilinear.runtime.threads import one_blas_thread

from . import paper
from .measure import header, row, timed
from .peers import gurobi, ours

_MAX_NONZEROS = 5e7


class Cells:
    """Seconds and values by column and size. A column that runs out of time once is dropped."""

    def __init__(self, progress=True):
        self.seconds, self.values = defaultdict(list), defaultdict(list)
        self._out, self._progress = {}, progress

    def fill(self, column, n, method, *arguments):
        """`method` returns (seconds, {name: value}), or the mark to print in their place."""
        if self._progress:
            print(f"\r{column}, n = {n}".ljust(30), end="", file=sys.stderr, flush=True)
        result = self._out.get(column) or method(*arguments)
        if isinstance(result, str):
            self._out[column] = result
            self.seconds[column, n].append(result)
            return
        self.seconds[column, n].append(result[0])
        for name, value in result[1].items():
            self.values[name, n].append(value)

    def time(self, column, n):
        times = self.seconds[column, n]
        return next((mark for mark in times if isinstance(mark, str)), None) or fmean(times)

    def ratio(self, title, n):
        """The mean over the seeds that both columns finished."""
        above, below = (self.values[name, n] for name in title.split(" / "))
        pairs = list(zip(above, below, strict=False))
        return fmean(a / b for a, b in pairs) if pairs else math.nan


def _solved(formulate, limit, solver=solve):
    """Return (seconds, formulation, solution); None past the limit."""
    control = Control(limit)

    def both():
        formulation = formulate(control)
        return formulation, solver(
            formulation if solver is solve_restriction else formulation.target, control
        )

    try:
        with one_blas_thread():
            seconds, (formulation, found) = timed(both)
    except (Stopped, StructureError):
        return None
    return (seconds, formulation, found) if found.status is Status.SOLVED else None


def _algorithm(model, name, improve, seed):
    result = ours(model, "bilinear_round", improve=improve, seed=seed)
    return result.seconds, {name: result.objective}


def _optimum(model, limit):
    result = ours(model, time_limit=limit)
    return (result.seconds, {"PDB": result.objective}) if result.proven else "*"


def _lp_pdb(problem, limit):
    solved = _solved(lambda _: formulations.lp_pdb(problem), limit)
    return (solved[0], {"LP-PDB": solved[2].value}) if solved else "*"


def _fl_rlt(problem, limit):
    if not (solved := _solved(lambda _: formulations.rlt_level1(problem, _MAX_NONZEROS), limit)):
        return "*"
    seconds, formulation, found = solved
    return seconds, {
        "FL-RLT": found.value,
        "SOL-RLT": problem.value(*formulation.primal(formulations.Relaxed(found.point, 0, None))),
    }


def _gurobi(model, limit, parameters):
    result = gurobi(model, limit, **parameters)
    return result.missing or ("*" if result.seconds >= limit else (result.seconds, {}))


def bilinear_cells(sizes, seeds, limit, peers=True, progress=True):
    cells = Cells(progress)
    for n in sizes:
        for seed in range(seeds):
            model = instances.bilinear_family(n, seed)
            problem = read_bilinear(model).split.problem
            cells.fill("ALG1", n, _algorithm, model, "ALG1", "none", seed)
            cells.fill("ALG2", n, _algorithm, model, "ALG2", "alternate", seed)
            cells.fill("LP-PDB", n, _lp_pdb, problem, limit)
            cells.fill("FL-RLT", n, _fl_rlt, problem, limit)
            cells.fill("exact", n, _optimum, model, limit)
            stops = {"GRB": {}, "GRB-LB": {"BestObjStop": cells.values["ALG1", n][-1]}}
            if relaxed := cells.values["LP-PDB", n]:
                stops["GRB-UB"] = {"BestBdStop": relaxed[-1]}
            for column in ("GRB", "GRB-LB", "GRB-UB") if peers else ():
                cells.fill(column, n, _gurobi, model, limit, stops.get(column, {}))
    return cells


def _restriction(problem, name, limit):
    def formulate(control):
        if name == "AFF":
            return affine.affine(problem, _MAX_NONZEROS, control)
        if name == "LB":
            return scenario_relaxation(problem, critical_scenarios(problem, _MAX_NONZEROS, control))
        cover = covering_form(problem, control)
        return (
            affine.eg(problem, cover, _MAX_NONZEROS, control)
            if name == "EG"
            else lp_ar.lp_ar(problem, cover)
        )

    solved = _solved(formulate, limit, solve_restriction)
    return (solved[0], {name: solved[2].value * problem.units.cost}) if solved else "*"


def _two_stage_problem(model):
    return read_two_stage(model, declaration_for(model, {})).problem


def two_stage_cells(L, sizes, seeds, limit, progress=True):
    cells = Cells(progress)
    for n in sizes:
        for seed in range(seeds):
            problem = _two_stage_problem(instances.two_stage_family(n, L, seed))
            for name in ("LP-AR", "EG", "AFF", "LB"):
                cells.fill(name, n, _restriction, problem, name, limit)
    return cells


def show(title, cells, sizes, times, ratios):
    """Print mean seconds, and each ratio with the paper's in brackets."""
    print(f"\n### {title}")
    header("n", *(f"{column}, s" for column in times), *ratios)
    for k, n in enumerate(sizes):
        shown = []
        for name, printed in ratios.items():
            mine = cells.ratio(name, n)
            shown.append(
                ("*" if math.isnan(mine) else f"{mine:.3f}")
                + (f" ({printed[k]:.3f})" if k < len(printed) else " (*)")
            )
        row(n, *(cells.time(column, n) for column in times), *shown)


def run(full, limit):
    """The paper's Tables 1 to 5 at all sizes, with its ratios in brackets."""
    limit, seeds = limit or (600 if full else 30), 5 if full else 2
    sizes = paper.BILINEAR_SIZES
    cells = bilinear_cells(sizes, seeds, limit)
    show(
        "Table 1", cells, sizes, ["ALG1", "ALG2", "FL-RLT", "exact", "GRB", "GRB-LB"], paper.TABLE_1
    )
    show("Table 2", cells, sizes, ["LP-PDB", "FL-RLT", "GRB-UB"], paper.TABLE_2)
    sizes = paper.TWO_STAGE_SIZES
    for number, (L, ratios) in enumerate(paper.TABLES_3_TO_5.items(), start=3):
        show(
            f"Table {number}: L = {L}",
            two_stage_cells(L, sizes, seeds, limit),
            sizes,
            ["LP-AR", "EG", "AFF"],
            ratios,
        )
