"""These suites solve models with integer factors, interdiction models and concave costs."""

from functools import partial

import pyomo.environ as pyo

from tests.models import interdiction, products

from .measure import header, percent, row, timed
from .peers import gurobi, ours, scip

MODELS = {
    "300 switched plants": partial(products.switched_plants, 300),
    "the same without capacities": partial(products.switched_plants, 300, None),
    "two line outages, 30 buses": partial(products.line_outages, 30),
    "a cut, 70 nodes of degree 5": partial(products.largest_cut, 70, 5),
    "a cut, complete on 40 nodes": partial(products.largest_cut, 40, 39),
    "the densest 10 of 40": partial(products.densest_subset, 40, 10),
    "concave shipping, 10 x 20": partial(products.concave_shipping, 10, 20),
}


def against_peers(full, limit):
    """Integer factors and concave costs beside Gurobi and SCIP: the time, or the gap left."""
    limit = limit or 20
    header("model", "bilinear_exact", "Gurobi", "SCIP")
    for name, build in MODELS.items():
        own = ours(build()[0], time_limit=limit, threads=1)
        results = own, gurobi(build()[0], limit), scip(build()[0], limit)
        row(
            name,
            *(
                each.missing or (each.seconds if each.proven else percent(each.gap))
                for each in results
            ),
        )


def against_milps(full, limit):
    """Interdiction as core.lp_dual writes it, beside a hand-written MILP on the same HiGHS."""
    limit = limit or 30
    header("operator", "attack", "arcs", "removed", "ours", "MILP", "ratio", "same value")
    for is_flow, width, budget in ((True, 10, 5), (True, 16, 8), (False, 6, 3), (False, 10, 3)):
        grid = interdiction.Grid.of(width, budget)
        milp, options = interdiction.by_hand(grid, is_flow), {"threads": 1, "time_limit": limit}
        seconds = timed(pyo.SolverFactory("highs").solve, milp, options=options)[0]
        for in_balances in (False, True):
            own = ours(
                interdiction.dualized(grid, is_flow, in_balances), time_limit=limit, threads=1
            )
            labels = "flow" if is_flow else "path", "balances" if in_balances else "capacities"
            ratio = own.seconds / seconds if own.proven else f"gap {percent(own.gap)}"
            is_same = abs(own.objective - pyo.value(milp.value)) <= 1e-4 * abs(own.objective)
            row(*labels, len(grid.arcs), budget, own.seconds, seconds, ratio, is_same)
