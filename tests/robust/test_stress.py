"""What the stress test says of plans that are fractional, or whose cost has no lower limit."""

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_bilinear as pb

from ..helpers import close


def depot(opened, size, big=200):
    m = pyo.ConcreteModel()
    m.surge, m.set = pyo.Var(bounds=(0, 1)), pyo.Block()
    m.opened, m.size = pyo.Var(domain=pyo.Binary), pyo.Var(bounds=(0, None), initialize=size)
    m.opened.set_value(opened, skip_validation=True)
    m.rented = pyo.Var(bounds=(0, None))
    m.built = pyo.Constraint(expr=m.size <= big * m.opened)
    m.stored = pyo.Constraint(expr=m.size + m.rented >= 3 + m.surge)
    m.cost = pyo.Objective(expr=7 * m.opened + m.size + 5 * m.rented)
    pb.declare_two_stage(
        m, second_stage_variables=m.rented, uncertain_params=m.surge, uncertainty_set=m.set
    )
    return m


@pytest.mark.parametrize("opened", [0.02, 0.5, 0.999])
def test_a_fractional_integer_is_named(opened):
    report = pb.worst_case(depot(opened, 4))
    assert (report.status, report.violated) == ("infeasible", ("the integrality of opened",))


def test_a_nearly_whole_integer_counts_as_whole():
    assert pb.worst_case(depot(1 - 3e-6, 4)).objective == close(11, rel=1e-9)
    assert pb.worst_case(depot(4e-6, 4, big=1e6)).violated == ("built",)


def trading(limit=None, price=lambda u: -1, domain=pyo.Reals):
    """The second stage trades without limit at `price`, and must also store u[0] - u[1]."""
    m = pyo.ConcreteModel()
    m.u, m.set = pyo.Var(range(2), bounds=(-1, 1)), pyo.Block()
    m.room, m.traded = pyo.Var(initialize=limit or 5), pyo.Var(domain=domain)
    m.stored = pyo.Var()
    m.needed = pyo.Constraint(expr=m.stored >= m.u[0] - m.u[1])
    m.fits = pyo.Constraint(expr=m.stored <= m.room - m.u[0] + m.u[1])
    m.cost = pyo.Objective(expr=m.room + price(m.u) * m.traded)
    second = [m.traded, m.stored]
    pb.declare_two_stage(
        m, second_stage_variables=second, uncertain_params=m.u, uncertainty_set=m.set
    )
    return m


PRICES = {"certain": lambda u: -1, "uncertain": lambda u: u[0] - 2}


@pytest.mark.parametrize("domain", [pyo.Reals, pyo.Integers])
@pytest.mark.parametrize("price", PRICES)
def test_unbounded_needs_every_scenario_to_be_met(price, domain):
    assert pb.worst_case(trading(5, PRICES[price], domain)).status == "unbounded"
    report = pb.worst_case(trading(3, PRICES[price], domain))
    assert (report.status, set(report.violated)) == ("infeasible", {"needed", "fits"})
    assert report.scenario[0] - report.scenario[1] > 1.5


@pytest.mark.parametrize("level", [0.25, -0.37])
def test_one_scenario_without_descent_keeps_the_worst_cost_finite(level):
    report = pb.worst_case(trading(price=lambda u: u[0] - level), time_limit=2)
    assert report.status != "unbounded"
    assert report.bound >= 5 - 1e-6
    assert report.objective is None or np.isclose(report.objective, 5)
