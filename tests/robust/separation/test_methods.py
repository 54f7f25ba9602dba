"""Each way of proving a worst cost, alone, against an LP at every vertex of the set."""

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import pyomo_bilinear as pb
from benchmarks.planning import models
from pyomo_bilinear.robust.separation import methods, proof, search

from ...generators import network_problem, seeds, storage_problem, switched_problem, two_stage_model
from ...helpers import close, exact, needs_data
from ..building import without_shortcuts

KINDS = network_problem, storage_problem, switched_problem
problems = st.one_of(*(st.builds(kind, seeds) for kind in KINDS))


@pytest.mark.parametrize("position", [0, 1, -1], ids=["corners", "rules", "dual"])
@given(problem=problems, seed=seeds)
def test_a_method_finds_what_the_search_has_missed(position, problem, seed):
    model, top = two_stage_model(problem), problem.x_bounds[1]
    plan = top * (np.random.default_rng(seed).random(len(top)) < 0.9)
    model.x.set_values(dict(enumerate(plan.tolist())))
    assume((worst := problem.optimum(plan=plan)) < np.inf)

    def alone(separation, publish):
        offered = methods.methods_for(separation, publish)
        return [offered[position]] if len(offered) > 1 and len(offered) != 2 else offered

    with without_shortcuts() as patch:
        patch.setattr(proof, "methods_for", alone)
        patch.setattr(search.Separation, "wander", lambda *_: None)
        patch.setattr(search.Separation, "search", lambda *_: None)
        report = pb.worst_case(model, rel_gap=1e-6)
    assert (report.status, report.objective) == ("optimal", close(worst, rel=1e-5))
    assert min(entry.bound for entry in report.history) >= worst - 1e-6 * (1 + abs(worst))


@needs_data
def test_a_long_list_waits_while_another_method_closes_in(monkeypatch):
    listed, enumerate_ = [], search.Separation.enumerate

    def counted(separation, vertices):
        listed.append(len(vertices))
        enumerate_(separation, vertices)

    monkeypatch.setattr(search.Separation, "enumerate", counted)
    report = exact(models.falling_demand(2, 6)).report
    assert report.status == "optimal"
    assert max(listed, default=0) < 100  # the set has thousands of vertices
