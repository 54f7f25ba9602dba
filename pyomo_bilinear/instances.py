"""Random instances as Pyomo models: the paper's two families, and a few more.

The same arguments always give the same data, drawn from `numpy.random.default_rng(seed)`.
"""

from itertools import pairwise
from numbers import Integral
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import LinearExpression, MonomialTermExpression

from .lp import arrays
from .lp.arrays import Array
from .modeling.reading.declaration import declare_two_stage
from .modeling.reading.packing_set import PackingSet

__all__ = [
    "bilinear_arrays",
    "bilinear_family",
    "covering_model",
    "location_transportation",
    "packing_model",
    "sparse_packing",
    "two_stage_arrays",
    "two_stage_family",
]


def bilinear_arrays(n: int, seed: int = 0) -> tuple[Array, Array]:
    """Return P and Q of the paper's bilinear family, each I + abs(N(0, 1)) / sqrt(n)."""
    _require_integers(n=n)
    rng = np.random.default_rng(seed)
    return _near_identity(n, rng), _near_identity(n, rng)


def bilinear_family(n: int, seed: int = 0) -> Any:
    """The paper's instance max x @ y with P x <= 1 and Q y <= 1."""
    return packing_model(*bilinear_arrays(n, seed))


def sparse_packing(n: int, seed: int = 0, entries: int = 5) -> Any:
    """A packing model with n rows a side, and `entries` values in [0.1, 1] in each column."""
    _require_integers(n=n, entries=entries)
    rng, columns = np.random.default_rng(seed), np.repeat(np.arange(n), entries)
    P, Q = (
        arrays.from_entries(
            rng.uniform(0.1, 1, len(columns)), rng.integers(0, n, len(columns)), columns, (n, n)
        )
        for _ in range(2)
    )
    return packing_model(P, Q)


def packing_model(
    P: Any, Q: Any, *, p: Any = 1.0, q: Any = 1.0, weights: Any = 1.0, upper: float | None = None
) -> Any:
    """Maximize sum(weights * x * y) with P x <= p, Q y <= q and 0 <= x, y <= upper."""
    P, Q = arrays.csr(P), arrays.csr(Q)
    model = pyo.ConcreteModel(name="packing")
    model.x = pyo.Var(range(P.shape[1]), bounds=(0, upper))
    model.y = pyo.Var(range(Q.shape[1]), bounds=(0, upper))
    for name, matrix, variables, limits in (("x_rows", P, model.x, p), ("y_rows", Q, model.y, q)):
        bodies = _rows(matrix, list(variables.values()))
        rows = enumerate(zip(bodies, np.broadcast_to(limits, len(bodies)).tolist(), strict=True))
        relations = {k: row <= limit for k, (row, limit) in rows if row.nargs() or limit < 0}
        model.add_component(name, pyo.Constraint(list(relations), rule=relations))
    weights = np.broadcast_to(weights, P.shape[1]).tolist()
    terms = zip(weights, model.x.values(), model.y.values(), strict=True)
    model.value = pyo.Objective(
        expr=pyo.quicksum(w * x * y for w, x, y in terms), sense=pyo.maximize
    )
    return model


def two_stage_arrays(n: int, L: int, seed: int = 0) -> tuple[Array, Array]:
    """Return B = I + abs(N(0, 1)) / sqrt(n), and L budget rows of abs(N(0, 1)) of unit length."""
    _require_integers(n=n, L=L)
    rng = np.random.default_rng(seed)
    B, W = _near_identity(n, rng), np.abs(rng.standard_normal((L, n)))
    return B, W / np.linalg.norm(W, axis=1, keepdims=True)


def two_stage_family(n: int, L: int = 20, seed: int = 0, first_stage_cost: float = 1.0) -> Any:
    """The paper's declared instance with A = B and U = {0 <= h <= 1, W h <= 1}.

    At the paper's `first_stage_cost` of 1, buying nothing in advance is optimal.
    """
    B, W = two_stage_arrays(n, L, seed)
    return covering_model(B, B, first_stage_cost, 1.0, PackingSet(W, 1.0, upper=1.0))


def covering_model(A: Any, B: Any, c: Any, d: Any, uncertainty_set: Any) -> Any:
    """The declared model min c x + max over h of min d y, with A x + B y >= h and x, y >= 0."""
    A, B = arrays.csr(A), arrays.csr(B)
    model = pyo.ConcreteModel(name="covering")
    model.x = pyo.Var(range(A.shape[1]), domain=pyo.NonNegativeReals)
    model.y = pyo.Var(range(B.shape[1]), domain=pyo.NonNegativeReals)
    model.h = pyo.Param(range(B.shape[0]), mutable=True, initialize=0.0)
    variables = [*model.x.values(), *model.y.values()]
    rows = _rows(arrays.hstack([A, B]), variables)
    model.cover = pyo.Constraint(range(len(rows)), rule=lambda _, i: rows[i] >= model.h[i])
    cost = np.r_[np.broadcast_to(c, A.shape[1]), np.broadcast_to(d, B.shape[1])]
    model.cost = pyo.Objective(expr=_rows(arrays.csr(cost[None]), variables)[0])
    declare_two_stage(
        model,
        second_stage_variables=model.y,
        uncertain_params=model.h,
        uncertainty_set=uncertainty_set,
    )
    return model


def location_transportation(sites: int, customers: int, budget: float, seed: int = 0) -> Any:
    """A declared location-transportation model in the style of Zeng and Zhao (2013).

    Sites are opened and sized first. Then each demand rises by a share `surge` of its deviation,
    `budget` shares in all, and is shipped. Recourse is not complete.
    """
    _require_integers(sites=sites, customers=customers)
    rng = np.random.default_rng(seed)
    base = rng.uniform(10, 500, customers)
    deviation = base * rng.uniform(0.1, 0.5, customers)
    largest = rng.uniform(200, 700, sites)
    largest *= max(1.0, 1.2 * (base + deviation).sum() / largest.sum())
    model = pyo.ConcreteModel(name="location-transportation")
    model.sites, model.customers = pyo.RangeSet(0, sites - 1), pyo.RangeSet(0, customers - 1)
    for name, values in (
        ("base", base),
        ("deviation", deviation),
        ("largest", largest),
        ("opening_cost", rng.uniform(100, 1000, sites)),
        ("capacity_cost", rng.uniform(10, 100, sites)),
    ):
        model.add_component(
            name, pyo.Param(range(len(values)), initialize=dict(enumerate(values.tolist())))
        )
    freight = {
        index: float(value)
        for index, value in np.ndenumerate(rng.uniform(1, 1000, (sites, customers)))
    }
    model.freight = pyo.Param(model.sites, model.customers, initialize=freight)
    model.surge = pyo.Param(model.customers, mutable=True, initialize=0.0)
    model.open = pyo.Var(model.sites, domain=pyo.Binary)
    model.capacity = pyo.Var(model.sites, domain=pyo.NonNegativeReals)
    model.ship = pyo.Var(model.sites, model.customers, domain=pyo.NonNegativeReals)
    model.size = pyo.Constraint(
        model.sites, rule=lambda m, i: m.capacity[i] <= m.largest[i] * m.open[i]
    )
    model.supply = pyo.Constraint(model.sites, rule=lambda m, i: sum(m.ship[i, :]) <= m.capacity[i])
    model.demand = pyo.Constraint(
        model.customers,
        rule=lambda m, j: sum(m.ship[:, j]) >= m.base[j] + m.deviation[j] * m.surge[j],
    )
    model.cost = pyo.Objective(
        expr=sum(
            model.opening_cost[i] * model.open[i] + model.capacity_cost[i] * model.capacity[i]
            for i in model.sites
        )
        + sum(cost * model.ship[route] for route, cost in freight.items())
    )
    surges = PackingSet(np.ones(customers), budget, upper=1.0)
    declare_two_stage(
        model,
        second_stage_variables=model.ship,
        uncertain_params=model.surge,
        uncertainty_set=surges,
    )
    return model


def _require_integers(**sizes: Any) -> None:
    for name, size in sizes.items():
        if not isinstance(size, Integral):
            raise ValueError(f"{name} must be a whole number, not {size!r}.")


def _near_identity(n: int, rng: np.random.Generator) -> Array:
    return np.eye(n) + np.abs(rng.standard_normal((n, n))) / np.sqrt(n)


def _rows(matrix: Any, variables: list[Any]) -> list[Any]:
    factors = map(variables.__getitem__, matrix.indices.tolist())
    terms = list(map(MonomialTermExpression, zip(matrix.data.tolist(), factors, strict=True)))
    return [LinearExpression(terms[start:end]) for start, end in pairwise(matrix.indptr)]
