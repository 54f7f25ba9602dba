"""This suite solves robust unit commitment on large grids, beside one deterministic day."""

import tempfile
from pathlib import Path

import highspy
import pyomo.environ as pyo

from tests.models.planning import unit_commitment
from tests.models.planning.unit_commitment import largest_violation

from .measure import apart, header, percent, row, timed

GRIDS = [  # with the uncertain loads and their budget
    ("case24_ieee_rts", 8, 3),
    ("case118_ieee", 10, 3),
    ("case300_ieee", 10, 3),
    ("case1354_pegase", 10, 3),
    ("case2383wp_k", 10, 3),
    ("case2000_goc", 200, 40),
]
PATIENCE = 5  # times our seconds, after which HiGHS is stopped


def _robust(case, loads, budget, limit):
    model = unit_commitment(case, 24, loads, budget)
    seconds, results = timed(pyo.SolverFactory("bilinear_round").solve, model, time_limit=limit)
    first = next(at for at, value, _ in results.report.history if value < float("inf"))
    return first, seconds, results.report.gap, largest_violation(model, results.policy, budget, 3)


def _deterministic(case, loads, budget, gap, limit):
    """Raise the largest loads in every hour. Only HiGHS's own run is timed."""
    model = unit_commitment(case, 24, loads, budget)
    largest = list(model.uncertain_buses)[:budget]
    model.below.fix(0)
    model.budgets.deactivate()
    for (bus, _), above in model.above.items():
        above.fix(int(bus in largest))
    highs = highspy.Highs()
    for name, value in {"output_flag": False, "mip_rel_gap": gap, "time_limit": limit}.items():
        highs.setOptionValue(name, value)
    with tempfile.TemporaryDirectory() as folder:
        model.write(path := str(Path(folder) / "day.lp"))
        highs.readModel(path)
    return timed(highs.run)[0], highs.getInfo().mip_gap


def run(full, limit):
    """Unit commitment on 24 to 2,383 buses, against HiGHS on one heavy scenario."""
    header("grid", "first plan", "seconds", "gap", "MB", "violation", "HiGHS", "its gap", "ratio")
    for grid in GRIDS:
        (first, seconds, gap, violation), megabytes = apart(_robust, *grid, limit)
        allowed = PATIENCE * seconds
        found = apart(_deterministic, *grid, gap, allowed, timeout=allowed + 60)[0]
        theirs, their_gap = found or (allowed, float("inf"))
        ratio = f"{seconds / theirs:.2g}" if their_gap <= gap else f"under {1 / PATIENCE}"
        ours = first, seconds, percent(gap), megabytes, violation
        row(grid[0], *ours, theirs, percent(their_gap), ratio)
