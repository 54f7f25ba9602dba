"""The best affine policy for lot sizing, from RSOME and SciPy's HiGHS."""

import time

import numpy as np

from tests.models.planning.lot_sizing import (
    LARGEST_DEMAND,
    LARGEST_STOCK,
    STOCK_PRICE,
    store_distances,
    total_demand,
)

from ..peers import Result


def rsome_lot_sizing(stores, seed):
    """Timed from the model to the policy. RSOME's default solver takes no time limit."""
    try:
        from rsome import ro
    except ImportError:
        return Result(missing="missing")
    sources, targets = np.nonzero(~np.eye(stores, dtype=bool))
    distance = store_distances(stores, seed)[sources, targets]
    net_inflow = np.eye(stores)[:, targets] - np.eye(stores)[:, sources]

    start, model = time.perf_counter(), ro.Model()
    stock, shipped, demand = model.dvar(stores), model.ldr(len(distance)), model.rvar(stores)
    shipped.adapt(demand)
    demands = demand >= 0, demand <= LARGEST_DEMAND, demand.sum() <= total_demand(stores)
    model.minmax(STOCK_PRICE * stock.sum() + distance @ shipped, demands)
    model.st(stock + net_inflow @ shipped >= demand, shipped >= 0)
    model.st(stock >= 0, stock <= LARGEST_STOCK)
    model.solve(display=False)
    return Result(time.perf_counter() - start, model.get())
