"""A retailer's flexible commitments over a ball, solved by us and by RSOME."""

import os
import time

import numpy as np

from tests.models.published import (
    BACKLOG,
    FEE,
    HOLDING,
    LARGEST_ORDER,
    PRICE,
    RADIUS,
    USUAL,
    commitments,
)

from ..peers import Result, ours


def with_ours(months):
    start = time.perf_counter()
    model = commitments(months)
    return time.perf_counter() - start, ours(model, "bilinear_round", policy="affine")


def with_rsome(months):
    """ECOS is the one free cone solver that RSOME has an interface to."""
    try:
        import rsome
        from rsome import eco_solver, ro
    except ImportError:
        return Result(missing="missing")
    os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # ECOS cannot be told to be quiet through RSOME
    start, model = time.perf_counter(), ro.Model()
    promised, changed, surprise = model.dvar(months), model.dvar(months), model.rvar(months)
    ordered, departed, storage = (model.ldr(months) for _ in range(3))
    for month in range(months):
        storage[month].adapt(surprise[: month + 1])
        if month:
            ordered[month].adapt(surprise[:month])
            departed[month].adapt(surprise[:month])
    fees = FEE * (changed.sum() + departed.sum())
    model.minmax(fees + PRICE * ordered.sum() + storage.sum(), rsome.norm(surprise) <= 1)
    stock = np.tri(months) @ (ordered - USUAL - RADIUS * surprise)
    change = promised - np.eye(months, k=-1) @ promised - USUAL * np.eye(months)[0]
    model.st(changed >= change, changed >= -change, promised >= 0)
    model.st(departed >= ordered - promised, departed >= promised - ordered)
    model.st(storage >= HOLDING * stock, storage >= -BACKLOG * stock)
    model.st(ordered >= 0, ordered <= LARGEST_ORDER)
    model.solve(eco_solver, display=False)
    return Result(time.perf_counter() - start, model.get())
