"""Among the rules with one guarantee, the answer is cheap in the middle of the set."""

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_bilinear as pb
from pyomo_bilinear.runtime.strategy import leaving_out

from ...helpers import close, quick
from ...models.planning import microgrid

PRICE, RISE = np.array([9.0, 2, 1, 3]), np.array([1.0, 2, 3, 1])


def rushed(uncertainty_set):
    """Only the first demand decides the worst case, so the others' rules are free to waste."""
    model = pyo.ConcreteModel()
    model.demand = pyo.Param(range(4), mutable=True, initialize=0)
    model.rush = pyo.Var(range(4), domain=pyo.NonNegativeReals)
    model.met = pyo.Constraint(range(4), rule=lambda m, i: m.rush[i] >= RISE[i] * m.demand[i])
    model.cost = pyo.Objective(expr=sum(PRICE[i] * model.rush[i] for i in range(4)))
    stages = {"second_stage_variables": model.rush, "uncertain_params": model.demand}
    pb.declare_two_stage(model, **stages, uncertainty_set=uncertainty_set)
    return model


@pytest.mark.parametrize("policy", ["auto", "affine"])
def test_nothing_is_bought_that_is_not_needed(policy):
    found = quick(rushed(pb.PackingSet([[1, 1, 1, 1]], [1])), policy=policy).policy
    assert found.guarantee == close(9)
    assert found.cost(np.full(4, 0.125)) == close(PRICE @ RISE / 8)


@pytest.mark.parametrize("steps", [12, 24], ids=["written out", "generated"])
def test_polishing_replaces_a_wasteful_rule(steps):
    def mild_cost():
        policy = quick(microgrid(steps, 3)).policy
        return policy.guarantee, policy.cost(np.full(2 * steps, 0.1))

    guarantee, cost = mild_cost()
    with leaving_out("polishing"):
        same_guarantee, wasteful = mild_cost()
    assert guarantee == close(same_guarantee)
    assert cost < 0.999 * wasteful
