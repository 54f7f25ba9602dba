"""Budgeted sets, tables of scenarios, and sets that are fitted to a history."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from scipy.optimize import linprog

import pyomo_bilinear as pb

from ...helpers import close, exact, repickled
from ...robust.building import read

SHAPES = [(shape, factors) for shape in ("box", "budget", "ellipsoid") for factors in (None, 2)]


def weighted_sum(weights, uncertainty_set):
    """The optimum is the largest weighted sum over the set."""
    m = pyo.ConcreteModel()
    m.h, m.level = pyo.Param(list(weights), mutable=True, initialize=0), pyo.Var(bounds=(0, 1))
    m.cost = pyo.Objective(expr=m.level + sum(weights[k] * m.h[k] for k in weights))
    pb.declare_two_stage(m, uncertain_params=m.h, uncertainty_set=uncertainty_set)
    return m


def days(rng, count, columns=6):
    """Skewed, correlated and in mixed units, with a first column that is always 0."""
    common = rng.normal(size=(count, 1)) + 0.5 * rng.normal(size=(count, columns))
    return np.exp(0.3 * common) * np.r_[0, 10.0 ** np.linspace(-3, 4, columns - 1)]


@pytest.mark.parametrize("budget", [0, 0.5, 2.5, 5, np.inf])
def test_a_budgeted_set_has_the_support_of_its_shares(budget):
    rng = np.random.default_rng(0)
    nominal, weights = rng.normal(size=(2, 5))
    down, up = np.array([[0, 1, 2, 0, 3.0], [1, 0, 5, 0, 3.0]])
    gains = np.maximum(weights * up, -weights * down)
    best = -linprog(-gains, np.ones((1, 5)), [min(budget, 5)], bounds=(0, 1)).fun
    given = pb.BudgetedSet(nominal, (down, up), budget)
    report = exact(model := weighted_sum(dict(enumerate(weights)), given)).report
    assert report.objective == close(weights @ nominal + best)
    assert repickled(given).contains([report.scenario, nominal + 1]).tolist() == [True, False]
    assert budget == 0 or read(model).problem.uncertainty.lifting.is_packing


def test_series_are_matched_by_label():
    given = pb.BudgetedSet(pd.Series({"b": 20, "a": 10}), pd.Series({"a": 1, "b": 5}), 1)
    assert exact(weighted_sum({"a": 1, "b": 2}, given)).report.objective == close(60)
    assert given.contains(pd.DataFrame({"a": [10, 15], "b": [25, 20]})).tolist() == [True, False]
    assert repr(given) == "BudgetedSet(nominal=[20, 10], deviation=[1, 5], budget=1)"


def test_a_plain_vector_beside_a_series_in_another_order_gets_a_warning():
    given = pb.BudgetedSet(pd.Series({"b": 20, "a": 10}), [1, 5], 1)
    with pytest.warns(UserWarning, match="deviation has no labels"):
        assert exact(weighted_sum({"a": 1, "b": 2}, given)).report.objective == close(60)
    with pytest.warns(UserWarning, match="deviation has no labels"):
        assert given.contains(pd.DataFrame({"a": [10], "b": [25]})).all()


@pytest.mark.parametrize("table", [pd.DataFrame({"b": [5, 1], "a": [1, 4]}), [[1, 5], [4, 1]]])
def test_a_table_is_a_list_of_scenarios(table):
    report = exact(weighted_sum({"a": 3, "b": 1}, table)).report
    assert (report.objective, report.scenario.tolist()) == (close(13), [4, 1])


@pytest.mark.parametrize(("shape", "factors"), SHAPES)
@pytest.mark.parametrize(("rows", "columns"), [(38, 6), (18, 30)])
def test_the_coverage_holds_for_new_days(shape, factors, rows, columns):
    rng = np.random.default_rng(1)
    sets = (pb.fit_set(days(rng, rows, columns), shape, 0.8, factors=factors) for _ in range(50))
    covered = np.mean([fitted.contains(days(rng, 12, columns)) for fitted in sets])
    assert covered == pytest.approx(0.8, abs=0.06)


@pytest.mark.parametrize(("shape", "factors"), SHAPES)
def test_the_solver_sees_the_set_that_contains_tests(shape, factors):
    rng = np.random.default_rng(2)
    history = pd.DataFrame(days(rng, 100), columns=list("abcdef"))
    fitted = repickled(pb.fit_set(history.iloc[:, ::-1], shape, factors=factors))
    weights = rng.normal(size=6) / np.maximum(history.mean(), 1e-9)
    report = exact(model := weighted_sum(weights.to_dict(), fitted)).report
    centre, inside = history.mean(), history[fitted.contains(history)]
    scaled = [centre + share * (report.scenario - centre) for share in (0.999, 1.01)]
    assert fitted.contains(pd.DataFrame(scaled)).tolist() == [True, False]
    assert (inside @ weights).max() <= report.objective and report.scenario[0] == 0
    assert shape == "ellipsoid" or read(model).problem.uncertainty.lifting.is_packing
    assert f"Fitted {shape} set with a coverage of 90%" in repr(fitted)


def test_a_column_that_was_never_negative_stays_so():
    history = np.random.default_rng(3).exponential(size=(200, 20)) ** 2
    weights = dict.fromkeys(range(20), -1.0)
    assert exact(weighted_sum(weights, pb.fit_set(history, "box"))).report.objective == close(0)


def test_a_column_that_rarely_moves_gets_a_warning():
    with pytest.warns(UserWarning, match="moves too rarely"):
        fitted = pb.fit_set(np.eye(12), "box")
    assert fitted.contains(np.eye(12)).all()


GAP = pd.DataFrame({"a": [1.0, 2.0], "b": [3.0, None]}, index=["mon", "tue"])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: pb.fit_set(GAP), "row 'tue', column 'b'"),
        (lambda: weighted_sum({"a": 1, "b": 1}, GAP), "row 'tue', column 'b'"),
        (lambda: weighted_sum({"a": 1, "b": 1}, np.ones((4, 3))), "3 columns.*2 entries"),
        (lambda: pb.fit_set(np.eye(20), coverage=0.95), "at least 21 rows"),
        (lambda: pb.fit_set(np.eye(20), "ball"), "shape must be"),
        (lambda: pb.fit_set(np.eye(20), coverage=90), "coverage must be"),
        (lambda: pb.fit_set(np.eye(20), factors=21), "factors must be"),
        (lambda: pb.BudgetedSet([1, 2], [1, -1], 1), "deviation of 1 is -1"),
        (lambda: pb.BudgetedSet([1, 2], [1, 1, 1], 1), "2 and 3"),
        (lambda: pb.BudgetedSet(GAP["b"], 1, 1), "nominal has nan in row 'tue'"),
        (lambda: pb.fit_set(np.ma.masked_equal([[1, 2], [-99, 4]], -99)), "row 1, column 0"),
        (lambda: pb.BudgetedSet({"a": 1}, 1, 1), "nominal cannot be a dict"),
        (lambda: pb.BudgetedSet([1, 2], 1, -1), "budget must be"),
    ],
)
def test_bad_data_is_named(call, message):
    with pytest.raises(pb.StructureError, match=message):
        call()
