"""Results under the user's own indices, and names that do not depend on NumPy."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import pyomo_bilinear as pb

from ...helpers import close, exact, quick


def shops(towns=("ayr", "elgin"), days=(1, 2)):
    """It stocks 1 in each town, and rushes what is asked beyond that."""
    model = pyo.ConcreteModel()
    model.town, model.day = pyo.Set(initialize=list(towns)), pyo.Set(initialize=list(days))
    model.demand = pyo.Param(model.town, mutable=True, initialize=1)
    model.stock = pyo.Var(model.town, bounds=(0, 1))
    model.rush = pyo.Var(model.town, model.day, domain=pyo.NonNegativeReals)
    model.met = pyo.Constraint(
        model.town, model.day, rule=lambda m, t, d: m.stock[t] + m.rush[t, d] >= 1 + m.demand[t]
    )
    model.cost = pyo.Objective(expr=sum(model.stock.values()) + 2 * sum(model.rush.values()))
    stages = {"second_stage_variables": model.rush, "uncertain_params": model.demand}
    pb.declare_two_stage(model, **stages, uncertainty_set=pb.PackingSet([[1, 1]], [1]))
    return model


@pytest.mark.parametrize("solver", [quick, exact])
def test_scenarios_in_and_decisions_out(solver):
    policy = solver(model := shops()).policy
    assert policy.table().to_dict() == {"stock[ayr]": 1, "stock[elgin]": 1}
    assert policy.table(variable=model.stock).to_dict() == {"ayr": 1, "elgin": 1}
    weeks = pd.DataFrame({"elgin": [0.5, 0], "ayr": [0, 0.25]}, ["wet", "dry"])
    rush = policy.table(weeks, model.rush)
    assert (list(rush.index), rush.columns.names) == (["wet", "dry"], ["town", "day"])
    assert [rush.loc["wet", ("elgin", 2)], rush.loc["dry", ("ayr", 1)]] == close([0.5, 0.25])
    assert policy.table(weeks.loc["wet"])["rush[elgin,1]"] == close(0.5)


DAYS, SPANS = pd.date_range("2026-01-01", periods=2), pd.to_timedelta([1, 30], "h")


@pytest.mark.parametrize(
    ("indices", "labels"),
    [
        (DAYS.to_numpy(), DAYS),
        (DAYS.date, DAYS),
        (DAYS.tz_localize("UTC"), DAYS.tz_localize("UTC").tz_convert("CET")),
        (SPANS.to_numpy(), SPANS),
        ([1.0, 2.0], [1, 2]),
        ([1, 2], [1.0, 2.0]),
    ],
)
def test_labels_are_matched_by_their_value(indices, labels):
    policy = quick(shops(indices)).policy
    assert policy(pd.Series([0.5, 0], labels).iloc[::-1]) == close(np.array([0.5, 0.5, 0, 0]))


def test_days_that_only_overlap_are_refused():
    with pytest.raises(ValueError, match="2026-01-03"):
        quick(shops(DAYS)).policy(pd.Series([0.5, 0], DAYS.shift(1)))


def test_an_index_without_a_name_gets_none():
    model = pb.instances.two_stage_family(3, 2)
    model.spare = pyo.Var([7, 8], bounds=(1, 2))
    model.enough = pyo.Constraint(expr=sum(model.spare.values()) <= 2)
    table = quick(model).policy.table(variable=model.spare)
    assert (table.index.name, table.to_dict()) == (None, {7: 1, 8: 1})


def test_what_has_no_table():
    results = quick(model := shops())
    with pytest.raises(ValueError, match="'rush' is a second-stage variable"):
        results.policy.table(variable=model.rush)
    with pytest.raises(ValueError, match="takes Vars and Expressions"):
        results.policy.table(variable="stock")
    with pytest.raises(ValueError, match="no scenario"):
        quick(pb.instances.bilinear_family(3)).report.scenario_table()


def test_numpy_indices_give_the_same_names(tmp_path):
    quick(shops()).policy.save(tmp_path / "plain.json")
    quick(shops(np.array(["ayr", "elgin"]), np.array([1, 2]))).policy.save(tmp_path / "numpy.json")
    assert (tmp_path / "numpy.json").read_text() == (tmp_path / "plain.json").read_text()


def test_a_file_with_numpy_in_its_names_still_loads(tmp_path):
    quick(shops()).policy.save(path := tmp_path / "policy.json")
    path.write_text(
        path.read_text().replace("ayr", "np.str_('ayr')").replace(",2]", ",np.int64(2)]")
    )
    for model in (shops(), shops(np.array(["ayr", "elgin"]), np.array([1, 2]))):
        pb.AffinePolicy.read(path).load(model, {"demand[ayr]": 0.5, "demand[elgin]": 0})
        assert model.rush["ayr", 2].value == close(0.5)
