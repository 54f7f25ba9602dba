"""Scenarios, CVaR and Wasserstein balls, against one LP over all candidate points."""

import math
import os
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory as NewFactory
from scipy.optimize import linprog

import pyomo_bilinear as pb
from pyomo_bilinear.robust.distributions import l_shaped, steps
from pyomo_bilinear.robust.distributions.assessment import Assessor
from pyomo_bilinear.robust.schedule import Schedule

from ...generators import Scales, network_problem, two_stage_model, two_stage_problem
from ...helpers import close, exact, listing, needs_data, quick, repickled
from ...models import from_data
from ...models.classes import sets
from ...models.classes.cases import sound_case
from ...models.expectations import Stages, corners_around, least_risk
from ...oracles import Side
from ..building import turns

SEEDS = range(2 * int(os.environ.get("EXAMPLES", "8")))
RISKS = [(0, 0), (0.7, 1), (0.5, 0.4)]


@pytest.fixture(params=["sample copies", "L-shaped"])
def master(request, monkeypatch):
    """Small lists would never reach the cuts, nor balls the copies."""
    monkeypatch.setattr(steps, "suits_cuts", lambda _: request.param == "L-shaped")
    return request.param


def assert_solves(report, optimum, unit):
    if not np.isfinite(optimum):
        assert report.status == ("infeasible" if optimum > 0 else "unbounded")
        return
    give = 1e-6 * max(1, abs(optimum))
    assert report.status == "optimal"
    assert max(bound / unit for _, _, bound in report.history) <= optimum + give
    assert optimum - give <= report.objective / unit == close(optimum, rel=2e-4)
    assert report.distribution[1].sum() == close(1)


def as_risk(level, weight):
    return pb.CVaR(level, weight) if weight else None


@pytest.mark.parametrize("seed", SEEDS)
def test_scenarios_in_every_class_of_model(seed, master):
    case, rng = sound_case(seed, kind=sets.diamond), np.random.default_rng(seed)
    points = rng.dirichlet(np.ones(4), 5) @ case.set.inner[rng.integers(0, len(case.set.inner), 4)]
    points[-1], probabilities = points[0], rng.dirichlet(np.ones(5)) * [1, 1, seed % 2, 1, 1]
    probabilities /= probabilities.sum()
    (level, weight), shifts = (
        RISKS[seed % 3],
        [(0, 0), (0.3, 0.1), (2, 0.15), (0.5, 1)][seed // 2 % 4],
    )
    given = pb.Scenarios(case.centre + case.spread * points, probabilities, *shifts)
    with turns() as taken:
        report = exact(case.model(), distribution=given, risk=as_risk(level, weight)).report
    events, stages = [[(point, 0)] for point in points], Stages.of_tensors(case.problem)
    assert master in taken
    optimum = least_risk(stages, events, probabilities, 0, shifts, level, weight)
    assert_solves(report, optimum, case.cost_unit)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.sweep
def test_balls_on_boxes_and_polytopes(seed, master):
    rng, scales = np.random.default_rng(seed), Scales(seed if seed % 3 else None)
    problem = (network_problem if seed % 4 == 3 else two_stage_problem)(seed)
    corners = problem.set.vertices()
    if seed % 2:
        box = corners.min(axis=0), corners.max(axis=0)
        problem = replace(
            problem, set=Side(np.zeros((0, len(box[0]))), np.zeros(0), np.zeros(0), *box)
        )
    model = two_stage_model(problem, scales, maximize=seed % 5 == 0)
    samples, lengths = (
        rng.dirichlet(np.ones(len(corners)), 3) @ corners,
        rng.uniform(0.5, 2, corners.shape[1]),
    )
    radius, order, (level, weight) = (
        rng.choice([0.2, 1]),
        [1, 1, math.inf][seed // 3 % 3],
        RISKS[seed // 2 % 3],
    )
    ball = pb.Wasserstein(samples / scales.h, radius, order, lengths / scales.h)
    report = exact(model, distribution=ball, risk=as_risk(level, weight)).report
    reach, moves = (np.inf, 1) if order == 1 else (radius * lengths, 0)
    events = [
        [
            (h, moves * np.abs((h - sample) / lengths).sum())
            for h in corners_around(problem.set, sample, reach)
        ]
        for sample in samples
    ]
    optimum = least_risk(
        Stages.of_arrays(problem), events, np.ones(3) / 3, moves * radius, (0, 0), level, weight
    )
    assert_solves(report, optimum, scales.objective * (-1 if seed % 5 == 0 else 1))


@pytest.mark.parametrize("feature", ["first products", "recourse products"])
@pytest.mark.parametrize("kind", [sets.cardinality, sets.integers])
def test_balls_on_integer_supports(feature, kind):
    case = sound_case(1, feature, kind, has_optimum=True)
    points = case.set.inner
    ball = pb.Wasserstein(case.centre + case.spread * points[[0, -1]], 0.4, scale=case.spread)
    events = [[(h, np.abs(h - sample).sum()) for h in points] for sample in points[[0, -1]]]
    optimum = least_risk(Stages.of_tensors(case.problem), events, np.ones(2) / 2, 0.4)
    assert_solves(exact(case.model(), distribution=ball).report, optimum, case.cost_unit)


@pytest.mark.parametrize(
    ("build", "size", "family", "risk", "value"),
    [
        (from_data.stores, (10, 20), lambda data: pb.Scenarios(data), pb.CVaR(0.9), 1157.408353),
        (
            from_data.stores,
            (10, 20),
            lambda data: pb.Scenarios(data, None, 0.2, 0.02),
            None,
            1111.620921,
        ),
        (
            from_data.stores,
            (10, 20),
            lambda data: pb.Wasserstein(data, 1, math.inf),
            None,
            1188.622303,
        ),
        (from_data.stores, (10, 20), lambda data: pb.Wasserstein(data, 5), None, 1586.968555),
        (from_data.clinic, (8, 30), lambda data: pb.Wasserstein(data, 40), None, 639.054271),
    ],
)
def test_values_that_were_computed_elsewhere(build, size, family, risk, value):
    model, data = build(*size)
    assert_solves(quick(model, distribution=family(data), risk=risk).report, value, 1)


@needs_data
@pytest.mark.parametrize("most_integers", [0, 60])
def test_a_published_server_location(most_integers, monkeypatch):
    monkeypatch.setattr(l_shaped, "_MOST_INTEGERS", most_integers)
    model, data = from_data.server_location("sslp_5_25_50")
    assert_solves(exact(model, distribution=pb.Scenarios(data)).report, -121.6, 1)


def test_the_box_milp_agrees_with_the_general_oracles(leave_out):
    model, data = from_data.clinic(3, 4)
    with turns() as taken:
        quicker = exact(model, distribution=pb.Wasserstein(data, 6)).report
    leave_out("box MILP")
    assert {"box MILP", "event proofs"} <= set(taken)
    assert_solves(exact(model, distribution=pb.Wasserstein(data, 6)).report, quicker.bound, 1)


def transport_distance(samples, points, probabilities):
    distances, count = np.abs(samples[:, None] - points).sum(axis=2), len(samples)
    sums = np.r_[np.kron(np.eye(count), np.ones(len(points))), np.tile(np.eye(len(points)), count)]
    return linprog(
        distances.ravel(), A_eq=sums, b_eq=np.r_[np.full(count, 1 / count), probabilities]
    ).fun


def test_the_reported_distribution_is_in_the_ball_and_attains_the_value(tmp_path):
    model, data = from_data.stores(4, 6)
    keywords = {"distribution": repickled(pb.Wasserstein(data, 3))}
    results = exact(model, **keywords)
    for report in (results.report, pb.worst_case(model, **keywords)):
        points, probabilities = report.distribution
        assert transport_distance(data, points, probabilities) <= 3 + 1e-6
        assert pb.evaluate(model, points).cost @ probabilities == close(
            results.report.objective, 2e-4
        )
        assert report.status == "optimal" and report.objective == close(results.report.bound, 2e-4)
    results.policy.save(tmp_path / "policy.json")
    saved = pb.RecoursePolicy.read(tmp_path / "policy.json")
    assert saved.cost(points) == close(pb.evaluate(model, points).cost)
    assert saved.guarantee == results.report.objective and "worst mean" in repr(saved)


def test_worst_case_gives_the_risk_of_any_plan():
    model, data = from_data.stores(4, 10)
    model.stock.set_values(dict.fromkeys(model.stock, 7.0))
    report = pb.worst_case(model, distribution=pb.Scenarios(data), risk=pb.CVaR(0.75))
    costs = np.sort(pb.evaluate(model, data).cost)
    assert report.objective == close(costs[-3:] @ [0.2, 0.4, 0.4]) == report.bound
    model.rushed.setub(0)
    report = pb.worst_case(model, distribution=pb.Scenarios(data))
    assert report.status == "infeasible" and "served[0]" in report.violated


def test_a_ball_of_order_one_needs_the_whole_support():
    model, data = from_data.stores(3, 4)
    model.rushed.setub(0)
    on_samples = exact(model, distribution=pb.Wasserstein(data, 0)).report
    anywhere = exact(model, distribution=pb.Wasserstein(data, 1e-3)).report
    assert on_samples.objective < 500 and anywhere.objective == close(600)
    assert "order=math.inf" in anywhere.message


@pytest.mark.parametrize("family", [pb.Scenarios, lambda data: pb.Wasserstein(data, 2)])
def test_shadow_prices_and_warm_starts(family):
    model, data = from_data.stores(3, 5)
    model.room, model.dual = (
        pyo.Param(mutable=True, initialize=20),
        pyo.Suffix(direction=pyo.Suffix.IMPORT),
    )
    model.space = pyo.Constraint(expr=sum(model.stock.values()) <= model.room)
    keywords = {"distribution": family(data), "risk": pb.CVaR(0.5, 0.5), "rel_gap": 1e-8}
    before, price = exact(model, **keywords).report.objective, model.dual[model.space]
    model.room = 20.01
    with turns() as taken:
        after = exact(model, **keywords, warmstart=True).report.objective
    assert "old first stage" in taken and (after - before) / 0.01 == close(price, rel=1e-2)


def test_shadow_prices_count_the_points_that_local_search_misses(monkeypatch):
    model, data = from_data.stores(3, 3)
    model.space = pyo.Constraint(expr=sum(model.stock.values()) <= 20)
    solve = partial(NewFactory("bilinear_exact").solve, distribution=pb.Wasserstein(data, 20))
    prices, loader = solve(model).solution_loader.get_duals(), solve(model).solution_loader
    monkeypatch.setattr(Assessor, "_climbed", lambda own, _, x, *__: own.at_samples(x).responses)
    assert loader.get_duals()[model.space] == close(prices[model.space])


def test_a_proof_that_idle_masters_made_due_survives_their_waking(monkeypatch):
    def choose(schedule, entries, usual=Schedule.choose):
        schedule._state.masters_are_idle = True
        return usual(schedule, entries)

    monkeypatch.setattr(Schedule, "choose", choose)
    monkeypatch.setattr(steps, "suits_cuts", lambda _: False)
    model, data = from_data.stores(3, 3)
    assert exact(model, distribution=pb.Wasserstein(data, 2)).report.status == "optimal"


def test_workers_give_the_same_answer():
    model, data = from_data.stores(6, 400)
    with ProcessPoolExecutor(2) as pool, turns() as taken:
        for family in (pb.Scenarios(data), pb.Wasserstein(data[:12], 2)):
            alone = exact(model, distribution=family, threads=1).report.objective
            assert exact(model, distribution=family, threads=2).report.objective == alone
            assert exact(model, distribution=family, executor=pool).report.objective == close(
                alone, 1e-4
            )
    assert "L-shaped" in taken


def test_the_quick_solver_proves_its_best_plan_when_its_work_is_done(monkeypatch):
    monkeypatch.setattr("pyomo_bilinear.robust.strategy.distributions._QUICK_WORK", 1)
    model, data = from_data.stores(10, 20)
    with turns() as taken:
        report = quick(model, distribution=pb.Wasserstein(data, 5)).report
    assert "last proof" in taken and report.bound <= 1586.97 <= report.objective


DAYS = pd.DataFrame([[1, 2.0], [3, 25]], index=["mon", "tue"])


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        (lambda: {"distribution": pb.Scenarios(DAYS, [1.5, -0.5])}, "row 'tue' is negative"),
        (lambda: {"distribution": pb.Scenarios(DAYS, [0.5, 0.4])}, "sum to 0.9"),
        (lambda: {"distribution": pb.Scenarios(DAYS.replace(3, np.nan))}, "row 'tue', column 0"),
        (
            lambda: {"distribution": pb.Wasserstein(DAYS, 1)},
            r"row 'tue' outside.*'demand\[1\]' is 25",
        ),
        (lambda: {"distribution": pb.Wasserstein(DAYS, -1)}, "radius must be"),
        (lambda: {"distribution": pb.Wasserstein(DAYS, 1, order=2)}, "order must be"),
        (lambda: {"distribution": pb.Wasserstein(DAYS, 1, scale=[1, 0])}, "scale must be positive"),
        (lambda: {"distribution": DAYS}, "must be pb.Scenarios"),
        (lambda: {"risk": pb.CVaR(0.9)}, "risk needs a distribution"),
        (lambda: {"risk": pb.CVaR(1)}, "below 1"),
        (lambda: {"distribution": pb.Scenarios(DAYS[:1]), "objective_focus": "nominal"}, "nominal"),
    ],
)
def test_bad_input_is_named(keywords, message):
    before = listing(model := from_data.stores(2, 1)[0])
    with pytest.raises(pb.StructureError, match=message):
        exact(model, **keywords())
    assert listing(model) == before


def test_what_a_ball_does_not_allow():
    model, data = from_data.stores(2, 3)
    model.rushed.domain = pyo.NonNegativeIntegers
    with pytest.raises(pb.StructureError, match=r"'rushed\[0\]' is integer"):
        exact(model, distribution=pb.Wasserstein(data, 1))
    model.demand[1].setub(None)
    with pytest.raises(pb.StructureError, match=r"unbounded in 'demand\[1\]'"):
        exact(model, distribution=pb.Wasserstein(data, 1))
    assert exact(model, distribution=pb.Scenarios(data)).report.status == "optimal"
    with pytest.raises(pb.StructureError, match="has a distribution"):
        pyo.TransformationFactory("robust.affine_restriction").apply_to(
            model, distribution=pb.Scenarios(data)
        )
