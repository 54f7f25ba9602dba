"""Models whose products have an integer factor, and others that a MILP solves best.

Each builder returns the model and a function for its optimum, as in `bilinear.py`.
"""

import itertools

import numpy as np
import pyomo.environ as pyo
from scipy.optimize import linprog


def all_binaries(size):
    return np.array(list(itertools.product((0.0, 1.0), repeat=size)))


def largest_cut(nodes, degree, parts=1, seed=0):
    """The graph has that many components, each with odd cycles and with weights of both signs."""
    rng, model = np.random.default_rng(seed), pyo.ConcreteModel()
    is_edge = np.triu(rng.random((parts, nodes, nodes)) < degree / (nodes - 1), 1)
    weights = is_edge * rng.choice([-3, -1, 1, 2, 3], is_edge.shape)
    model.side = side = pyo.Var(range(parts), range(nodes), domain=pyo.Binary)
    cut = (
        int(weights[p, i, j]) * (side[p, i] + side[p, j] - 2 * side[p, i] * side[p, j])
        for p, i, j in np.argwhere(weights).tolist()
    )
    model.cut = pyo.Objective(expr=pyo.quicksum(cut), sense=pyo.maximize)

    def optimum():
        picks = all_binaries(nodes)
        return sum((picks @ (each + each.T) * (1 - picks)).sum(axis=1).max() for each in weights)

    return model, optimum


def densest_subset(size, chosen, seed=0):
    """Choose that many items, so that the sum of the distances between them is largest."""
    rng, model, items = np.random.default_rng(seed), pyo.ConcreteModel(), range(size)
    distance = np.triu(rng.uniform(0, 1e3, (size, size)), 1)
    model.take = take = pyo.Var(items, domain=pyo.Binary)
    model.count = pyo.Constraint(expr=sum(take.values()) == chosen)
    pairs = (distance[i, j] * take[i] * take[j] for i, j in itertools.combinations(items, 2))
    model.spread = pyo.Objective(expr=pyo.quicksum(pairs), sense=pyo.maximize)

    def optimum():
        subsets = itertools.combinations(items, chosen)
        return max(distance[np.ix_(subset, subset)].sum() for subset in subsets)

    return model, optimum


def switched_plants(count, capacity=120.0, seed=0):
    """A plant delivers its output only if it is on. Without a `capacity`, only costs limit it."""
    rng, model, plants = np.random.default_rng(seed), pyo.ConcreteModel(), range(count)
    fixed, rate = rng.uniform(2e3, 9e3, count), rng.uniform(20, 90, count)
    share, demand = rng.uniform(0.1, 1, (2, count)), np.array([20.0, 18.0]) * count
    model.on = on = pyo.Var(plants, domain=pyo.Binary)
    model.output = output = pyo.Var(plants, bounds=(0, capacity))
    model.met = pyo.Constraint(
        range(2),
        rule=lambda _, k: sum(share[k, i] * on[i] * output[i] for i in plants) >= demand[k],
    )
    model.cost = pyo.Objective(expr=sum(fixed[i] * on[i] + rate[i] * output[i] for i in plants))

    def optimum():
        found = [
            (pick, linprog(rate, -share * pick, -demand, bounds=(0, capacity)))
            for pick in all_binaries(count)
        ]
        return min(fixed @ pick + each.fun for pick, each in found if each.success)

    return model, optimum


def line_outages(buses, outages=2, seed=0):
    """Lines fail so as to shed most load in a DC grid. The dispatch is dualized.

    An outage switches off a line's flow law, whose multiplier has no bound.
    """
    rng, nodes = np.random.default_rng(seed), range(buses)
    chords = [(i, (i + int(rng.integers(2, 5))) % buses) for i in nodes[::2]]
    ends = [(i, (i + 1) % buses) for i in nodes] + chords
    lines, incidence = range(len(ends)), np.zeros((buses, len(ends)))
    incidence[np.transpose(ends), lines] = [[-1], [1]]
    load, rating = rng.uniform(30, 90, buses), rng.uniform(90, 200, len(ends))
    supply = np.where(np.arange(buses) % 4 == 0, 5 * load.mean(), 0.0)
    law = incidence * rng.uniform(4, 16, len(ends))
    model = pyo.ConcreteModel()
    model.out, model.tension = pyo.Var(lines, domain=pyo.Binary), pyo.Var(lines)
    model.price, model.rent = pyo.Var(nodes, bounds=(None, 1)), pyo.Var(nodes, bounds=(0, None))
    model.spare = pyo.Var(nodes, bounds=(0, None))
    model.toll, model.rows = pyo.Var(lines, bounds=(0, None)), pyo.ConstraintList()
    model.rows.add(sum(model.out.values()) <= outages)
    price = [model.price[v] + model.spare[v] for v in nodes]
    for v in nodes:
        model.rows.add(price[v] <= model.rent[v])
        own = np.flatnonzero(law[v]).tolist()
        model.rows.add(sum(law[v, k] * (1 - model.out[k]) * model.tension[k] for k in own) == 0)
    for k, (tail, head) in enumerate(ends):
        for sign in (1, -1):
            model.rows.add(sign * (price[head] - price[tail] + model.tension[k]) <= model.toll[k])
    gain = sum(load[v] * model.price[v] - supply[v] * model.rent[v] for v in nodes)
    tolls = sum(rating[k] * model.toll[k] for k in lines)
    model.shed = pyo.Objective(expr=gain - tolls, sense=pyo.maximize)

    def shed(out):
        is_up, each, none = ~np.isin(lines, out), np.eye(buses), np.zeros((len(ends), buses))
        balance = np.c_[each, each, 0 * each, incidence]
        flows = np.c_[none, none, -(law * is_up).T, np.eye(len(ends))]
        upper = np.r_[load, supply, np.full(buses, np.inf), rating]
        bounds = np.c_[np.r_[np.zeros(2 * buses), -upper[2 * buses :]], upper]
        cost, right = np.arange(len(upper)) < buses, np.r_[load, 0 * rating]
        return linprog(cost, A_eq=np.r_[balance, flows], b_eq=right, bounds=bounds).fun

    def optimum():
        sets = (itertools.combinations(lines, count) for count in range(outages + 1))
        return max(map(shed, itertools.chain(*sets)))

    return model, optimum


def concave_shipping(plants, customers, seed=0):
    """Each lane gives a discount that grows with its load."""
    rng, model = np.random.default_rng(seed), pyo.ConcreteModel()
    demand, rate = rng.uniform(10, 50, customers), rng.uniform(5, 15, (plants, customers))
    discount = rate * rng.uniform(0.2, 0.5, rate.shape) / demand
    supply = 1.3 * demand.sum() / plants
    model.shipped = load = pyo.Var(range(plants), range(customers), bounds=(0, None))
    model.made = pyo.Constraint(range(plants), rule=lambda _, i: sum(load[i, :]) <= supply)
    model.met = pyo.Constraint(range(customers), rule=lambda _, j: sum(load[:, j]) == demand[j])
    model.cost = pyo.Objective(expr=sum(rate[k] * x - discount[k] * x**2 for k, x in load.items()))

    def optimum():
        """A concave cost is least at a vertex, so try every basis."""
        made, met = np.kron(np.eye(plants), np.ones(customers)), np.tile(np.eye(customers), plants)
        rows, best = np.c_[np.r_[made, met], np.eye(plants + customers, plants)], np.inf
        for basis in map(list, itertools.combinations(range(rows.shape[1]), len(rows))):
            if abs(np.linalg.det(rows[:, basis])) > 0.5:
                x = np.zeros(rows.shape[1])
                x[basis] = np.linalg.solve(rows[:, basis], np.r_[[supply] * plants, demand])
                loads = x[: rate.size]
                if x.min() > -1e-9:
                    best = min(best, rate.ravel() @ loads - discount.ravel() @ loads**2)
        return best

    return model, optimum
