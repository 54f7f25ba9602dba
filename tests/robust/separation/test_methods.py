"""Each way of proving a worst cost, alone, against an LP at every vertex of the set."""

from unittest.mock import Mock

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from pyomo_bilinear.robust.separation.corners import CornerLimits

import pyomo_bilinear as pb
from benchmarks.planning import models
from pyomo_bilinear.robust.separation import methods, proof, search
from pyomo_bilinear.robust.sets.faces import Faces
from pyomo_bilinear.runtime.control import Control

from ...generators import network_problem, seeds, storage_problem, switched_problem, two_stage_model
from ...helpers import close, exact, needs_data
from ..building import region_of, unit_side, without_shortcuts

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


@given(seeds)
def test_an_inherited_plane_is_above_every_vertex_of_its_face(seed):
    rng = np.random.default_rng(seed)
    slopes, heights = rng.uniform(-1, 3, (5, 6)), rng.uniform(0, 2, 5)
    side = unit_side(rng.choice([1, 1, 2, 3], (1, 6)), -np.inf, [rng.choice([3, 3.5, 4])])

    def cost(scenario):
        return (heights + slopes @ scenario).max()

    separation = Mock(control=Control(), worst=Mock(cost=np.inf))
    separation.problem.uncertainty.region = region_of(side)
    separation.recourse.severity = lambda scenario: (cost(scenario), 0.0)
    faces = Faces.of(region_of(side), np.zeros(6, bool))
    limits, vertices = CornerLimits(separation, faces), side.vertices()
    waiting = [(faces.root(), None)]
    while waiting:
        face, plane = waiting.pop()
        limit = limits.limit(face, plane, enough=rng.choice([0, 6, np.inf]))
        inside = vertices[np.isclose(vertices, face.levels)[:, ~face.free].all(axis=1)]
        assert all(cost(vertex) <= limit.cost + 1e-9 for vertex in inside)
        if face.undecided.any():
            coordinate = int(rng.choice(np.flatnonzero(face.undecided)))
            waiting += [(child, limit.memory) for child in faces.children(face, coordinate)]


@pytest.mark.parametrize("rel_gap, seed", [(0.01, 2), (0.03, 3), (0.03, 7)])
def test_a_proof_leaves_room_for_a_scenario_too_mild_for_the_master(rel_gap, seed):
    with without_shortcuts() as patch:
        patch.setattr(proof, "methods_for", lambda *given: methods.methods_for(*given)[:1])
        patch.setattr(search.Separation, "wander", lambda *_: None)
        report = exact(models.lot_sizing(8, seed), rel_gap=rel_gap).report
    assert report.status == "optimal"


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
