"""Pyomo models of public instances, which the project does not redistribute.

The files are looked for in the folder that PYOMO_BILINEAR_DATA names; docs/benchmarks.md lists
their sources and layout.
"""

import csv
import gzip
import json
import math
import os
import re
import zipfile
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import scipy.io
from scipy import sparse

import pyomo_bilinear as pb

DATA = Path(os.environ.get("PYOMO_BILINEAR_DATA", Path(__file__).parents[3] / "shared" / "data"))


def reference(section):
    return json.loads((DATA / "reference.json").read_text())[section]


def optima(folder):
    with (DATA / folder / "optima.csv").open() as file:
        return {row["file"]: float(row["optimum"]) for row in csv.DictReader(file)}


def _dot(coefficients, variables):
    return pyo.quicksum(float(c) * variables[j] for j, c in enumerate(coefficients) if c)


def _products(matrix, model):
    entries = sparse.coo_array(matrix)
    triples = zip(entries.data.tolist(), entries.row.tolist(), entries.col.tolist(), strict=True)
    return pyo.quicksum(c * model.x[i] * model.y[j] for c, i, j in triples)


def kernel(name):
    lines = (DATA / "kernel" / name).read_text().splitlines()
    m, n, p, rows = map(int, lines[:4])
    table = [
        np.array(line.strip().strip(",").split(","), float) for line in lines[4 : 8 + n + m + rows]
    ]
    c, d, Q, A, E, b, f = (
        *table[:2],
        table[2 : 2 + n],
        table[2 + n : 2 + n + m],
        table[2 + n + m : -2],
        *table[-2:],
    )
    model = pyo.ConcreteModel(name=name)
    model.x = pyo.Var(range(n), domain=pyo.NonNegativeReals)
    model.y = pyo.Var(range(p))
    model.x_rows = pyo.Constraint(range(m), rule=lambda _, i: _dot(A[i], model.x) == b[i])
    model.y_rows = pyo.Constraint(range(rows), rule=lambda _, i: _dot(E[i], model.y) >= f[i])
    model.cost = pyo.Objective(
        expr=_dot(c, model.x) + _dot(d, model.y) + _products(np.array(Q), model)
    )
    return model


def zhen(name):
    data = scipy.io.loadmat(DATA / "zhen" / name)
    model = pyo.ConcreteModel(name=name)
    for side in "xy":
        matrix, right = sparse.csr_array(data[f"A{side}"]).toarray(), data[f"b{side}"].ravel()
        variables = pyo.Var(range(matrix.shape[1]), domain=pyo.NonNegativeReals)
        model.add_component(side, variables)
        rows = {i: _dot(row, variables) >= right[i] for i, row in enumerate(matrix)}
        model.add_component(f"{side}_rows", pyo.Constraint(list(rows), rule=rows))
    model.cost = pyo.Objective(expr=_products(data["Q"], model))
    return model


def minlplib(path):
    """Return the model and its published optimum."""
    data = json.loads(Path(path).read_text())
    model = pyo.ConcreteModel(name=data["name"])
    model.z = z = pyo.Var([variable["name"] for variable in data["variables"]])
    for variable in data["variables"]:
        z[variable["name"]].bounds = variable["lb"], variable["ub"]
        z[variable["name"]].domain = pyo.Binary if variable["binary"] else pyo.Reals
    model.row = pyo.Constraint([row["name"] for row in data["constraints"]])
    for row in data["constraints"]:
        body, right = sum(c * z[name] for name, c in row["coef"].items()), row["rhs"]
        model.row[row["name"]] = {"<=": body <= right, ">=": body >= right, "==": body == right}[
            row["sense"]
        ]
    linear = sum(c * z[name] for name, c in data["linear"].items())
    products = sum(c * z[u] * z[v] for u, v, c in data["bilinear"])
    sense = pyo.minimize if data["sense"] == "min" else pyo.maximize
    model.cost = pyo.Objective(expr=data["constant"] + linear + products, sense=sense)
    return model, data["published"]["opt"]


def _numbers(name):
    return np.array((DATA / "orlib" / f"{name}.txt").read_text().split(), float)


def paired_knapsacks(name, x_problem, y_problem):
    numbers = _numbers(name)
    problems = numbers[1:].reshape(int(numbers[0]), -1)
    n, m = map(int, problems[0, :2])
    P, Q = (problems[k, 3 + n : -m].reshape(m, n) for k in (x_problem, y_problem))
    limits = {"p": problems[x_problem, -m:], "q": problems[y_problem, -m:]}
    return pb.instances.packing_model(
        P, Q, **limits, weights=problems[x_problem, 3 : 3 + n], upper=1
    )


def robust_cover(name, budget):
    numbers = iter(_numbers(name).astype(int).tolist())
    m, n = next(numbers), next(numbers)
    if name.startswith("rail"):
        cost, pairs = [], []
        for column in range(n):
            cost.append(next(numbers))
            pairs += [(next(numbers) - 1, column) for _ in range(next(numbers))]
    else:
        cost = [next(numbers) for _ in range(n)]
        pairs = [(row, next(numbers) - 1) for row in range(m) for _ in range(next(numbers))]
    B = sparse.coo_array((np.ones(len(pairs)), tuple(np.array(pairs).T)), shape=(m, n))
    budget_set = pb.PackingSet(np.ones(m), budget, upper=1)
    return pb.instances.covering_model(B, B, np.array(cost) / 2, np.array(cost), budget_set)


def location_model(opening, largest, freight, base, deviation, surges, capacity_cost=None):
    """Sites are opened first, and sized too if capacity has a cost; shipments adapt."""
    sites, customers = range(len(opening)), range(len(base))
    model = pyo.ConcreteModel(name="location")
    model.open = pyo.Var(sites, domain=pyo.Binary)
    model.ship = pyo.Var(sites, customers, domain=pyo.NonNegativeReals)
    model.surge = pyo.Param(customers, mutable=True, initialize=0.0)
    room = [float(largest[i]) * model.open[i] for i in sites]
    cost = _dot(opening, model.open) + sum(
        float(freight[i][j]) * model.ship[i, j] for i, j in model.ship
    )
    if capacity_cost is not None:
        model.capacity = pyo.Var(sites, domain=pyo.NonNegativeReals)
        model.size = pyo.Constraint(sites, rule=lambda m, i: m.capacity[i] <= room[i])
        room, cost = model.capacity, cost + _dot(capacity_cost, model.capacity)
    model.supply = pyo.Constraint(sites, rule=lambda m, i: sum(m.ship[i, :]) <= room[i])
    model.demand = pyo.Constraint(
        customers,
        rule=lambda m, j: sum(m.ship[:, j]) >= float(base[j]) + float(deviation[j]) * m.surge[j],
    )
    model.cost = pyo.Objective(expr=cost)
    pb.declare_two_stage(
        model,
        second_stage_variables=model.ship,
        uncertain_params=model.surge,
        uncertainty_set=surges,
    )
    return model


def location_arrays(name, deviation):
    """Return opening costs, capacities, freight per unit, base demands and their deviations."""
    numbers = _numbers(name)
    m, n = map(int, numbers[:2])
    sites, customers = numbers[2 : 2 + 2 * m].reshape(m, 2), numbers[2 + 2 * m :].reshape(n, m + 1)
    base = customers[:, 0]
    return sites[:, 1], sites[:, 0], customers[:, 1:].T / base, base, deviation * base


def robust_location(name, deviation, budget):
    data = location_arrays(name, deviation)
    return location_model(*data, pb.PackingSet(np.ones(len(data[3])), budget, upper=1))


def binary_recourse_values():
    """Return the published optimum of each instance of Arslan and Detienne (2022), by name."""
    tables = sorted((DATA / "binary_recourse").glob("*.csv"))
    rows = [row for table in tables for row in csv.DictReader(table.read_text().splitlines())]
    return {row["File name"]: float(row["Best primal bound"]) for row in rows}


def binary_recourse(name):
    is_knapsack = name.startswith("RKP")
    family = "TwoStageRobustKnapsack" if is_knapsack else "RobustCapitalBudgetingWithLoans"
    with zipfile.ZipFile(DATA / "binary_recourse" / f"{family}Instances.zip") as archive:
        head, *items = (line.split() for line in archive.read(name).decode().strip().splitlines())
    build = _knapsack_with_repairs if is_knapsack else _budgeting_with_loans
    return build(np.array(head, float), np.array(items, float))


def _knapsack_with_repairs(head, table):
    """Items are promised first. Once some have degraded, each is made, repaired or bought in."""
    (_, capacity, budget), items = head, range(len(table))
    profit, degradation, repair, weight, outsourcing = table.T
    m = pyo.ConcreteModel()
    m.promised, m.made, m.repaired = (pyo.Var(items, domain=pyo.Binary) for _ in range(3))
    m.degraded, m.set, m.rows = pyo.Var(items, bounds=(0, 1)), pyo.Block(), pyo.ConstraintList()
    m.set.budget = pyo.Constraint(expr=sum(m.degraded.values()) <= budget)
    m.rows.add(_dot(weight, m.made) + _dot(repair, m.repaired) <= capacity)
    total = _dot(profit - outsourcing, m.promised) + _dot(outsourcing, m.made)
    for i in items:
        m.rows.add(m.repaired[i] <= m.made[i])
        m.rows.add(m.made[i] <= m.promised[i])
        total -= degradation[i] * m.degraded[i] * (m.made[i] - m.repaired[i])
    m.profit = pyo.Objective(expr=total, sense=pyo.maximize)
    stages = {"second_stage_variables": [m.made, m.repaired], "uncertain_params": m.degraded}
    pb.declare_two_stage(m, **stages, uncertainty_set=m.set)
    return m


def _budgeting_with_loans(head, table):
    """A project earns in full if it is funded early, and a share once the risks are known."""
    _, funds, early_loan, late_loan, early_interest, late_interest, share = head[:7]
    profit, cost, loadings, projects = table[:, 0], table[:, 1], table[:, 2:], range(len(table))
    m = pyo.ConcreteModel()
    m.early, m.held = (pyo.Var(projects, domain=pyo.Binary) for _ in range(2))
    m.early_loan, m.late_loan = (pyo.Var(domain=pyo.Binary) for _ in range(2))
    m.risk, m.set = pyo.Var(range(loadings.shape[1]), bounds=(-1, 1)), pyo.Block()
    m.rows, funds = pyo.ConstraintList(), funds + early_loan * m.early_loan
    m.rows.add(_dot(cost, m.early) <= funds)
    m.rows.add(_dot(cost, m.held) <= funds + late_loan * m.late_loan)
    total = -early_interest * m.early_loan - late_interest * m.late_loan
    for i in projects:
        m.rows.add(m.early[i] <= m.held[i])
        gain = profit[i] * (1 + _dot(loadings[i], m.risk) / 2)
        total += gain * ((1 - share) * m.early[i] + share * m.held[i])
    m.profit = pyo.Objective(expr=total, sense=pyo.maximize)
    stages = {"second_stage_variables": [m.held, m.late_loan], "uncertain_params": m.risk}
    pb.declare_two_stage(m, **stages, uncertainty_set=m.set)
    return m


def best_cut(name):
    with (DATA / "gset" / "best_known.csv").open() as file:
        return {row["instance"]: float(row["best"]) for row in csv.DictReader(file)}[name]


def largest_cut(name):
    """In one of Gset's bipartite graphs, whose weights have both signs."""
    edges = np.loadtxt(DATA / "gset" / f"{name}.txt", int, skiprows=1)
    model = pyo.ConcreteModel(name=name)
    model.side = side = pyo.Var(np.unique(edges[:, :2]).tolist(), domain=pyo.Binary)
    cut = (w * (side[i] + side[j] - 2 * side[i] * side[j]) for i, j, w in edges.tolist())
    model.cut = pyo.Objective(expr=pyo.quicksum(cut), sense=pyo.maximize)
    return model


def qplib_values():
    with (DATA / "qplib" / "values.csv").open() as file:
        return {
            row["instance"]: float(row["listed_solution_value"]) for row in csv.DictReader(file)
        }


def qplib(name):
    """From a GAMS scalar file, in which one row defines `objvar`."""
    with gzip.open(DATA / "qplib" / f"{name}.gms.gz", "rt") as file:
        text = "".join(line for line in file if line[0] not in "*$")
    model = pyo.ConcreteModel(name=name)
    names = re.findall(r"\w+", re.search(r"(?m)^Variables([^;]*);", text)[1])
    model.z = z = pyo.Var([each for each in names if each != "objvar"])
    for kind, listed in re.findall(r"(Binary|Positive) Variables([^;]*);", text):
        for each in re.findall(r"\w+", listed):
            z[each].domain = pyo.Binary if kind == "Binary" else pyo.NonNegativeReals
    for each, end, value in re.findall(r"(\w+)\.(lo|up) = ([^;]+);", text):
        (z[each].setlb if end == "lo" else z[each].setub)(float(value))
    model.rows = pyo.ConstraintList()
    for body, relation, side in re.findall(r"e\d+\.\.([^;=]*)=(\w)=([^;]*);", text):
        terms, objective = [], 0.0
        for sign, term in re.findall(r"([+-]?)([^+-]+)", "".join(body.split())):
            factors = term.split("*")
            value = float(sign + (factors.pop(0) if factors[0][0].isdigit() else "1"))
            if factors == ["objvar"]:
                objective = value
            else:
                terms.append(math.prod((z[factor] for factor in factors), start=value))
        body, side = pyo.quicksum(terms), float(side)
        if objective:
            sense = pyo.maximize if "maximizing objvar" in text else pyo.minimize
            model.objective = pyo.Objective(expr=(side - body) / objective, sense=sense)
        else:
            model.rows.add(
                (None if relation == "L" else side, body, None if relation == "G" else side)
            )
    return model
