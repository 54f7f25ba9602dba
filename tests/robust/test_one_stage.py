"""Models without a second stage, whose robust counterpart is the answer."""

import numpy as np
import pyomo.environ as pyo
import pytest

from ..helpers import close, quick


@pytest.mark.parametrize("policy", ["auto", "affine", "static"])
@pytest.mark.parametrize("seed", range(4))
def test_rounding_an_integer_narrows_the_other_parameters(seed, policy):
    """A storm would widen each loss's range, but the set leaves room for only a fraction of one."""
    rng = np.random.default_rng(seed)
    usual, added, weight = rng.uniform(0.5, 2, (3, 3))
    m = pyo.ConcreteModel()
    m.storms = pyo.Var(domain=pyo.NonNegativeIntegers)
    m.loss, m.cover = pyo.Var(range(3), bounds=(0, None)), pyo.Var(range(3))
    m.set = pyo.Block()
    m.set.rare = pyo.Constraint(expr=4 * m.storms + m.loss[0] <= 3)
    m.set.losses = pyo.Constraint(
        range(3), rule=lambda _, k: m.loss[k] <= usual[k] + added[k] * m.storms
    )
    m.covered = pyo.Constraint(range(3), rule=lambda m, k: m.cover[k] >= m.loss[k])
    m.cost = pyo.Objective(expr=sum(weight[k] * m.cover[k] for k in range(3)))
    report = quick(
        m, uncertain_params=[m.storms, m.loss], uncertainty_set=m.set, policy=policy
    ).report
    assert (report.status, report.objective) == ("optimal", close(weight @ usual))
