"""pandas labels are matched to the parameters that they name, and never misread in silence."""

import pickle

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import pyomo_bilinear as pb
from pyomo_bilinear.modeling.reading.components import names_of
from pyomo_bilinear.modeling.reading.scenario_input import scenario_array

from ...helpers import close, exact, lp_value, quick

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
ODD = ["a,b", "a", "[a]", "a]", "it's", "its", 'say "x"', "x[1].y", "1", 1, "back\\slash", "a, b"]
BINS = list(pd.interval_range(0, 2))
SPANS = pd.to_timedelta([30, 1], "h")


def parameters(**indices):
    """A model with a Param for each keyword, and their entries. None makes a scalar."""
    model, entries = pyo.ConcreteModel(), []
    for name, index in indices.items():
        param = pyo.Param(*([] if index is None else [index]), mutable=True, initialize=0)
        model.add_component(name, param)
        entries += [param[key] for key in index or [None]]
    return model, entries


def read(labels, model, entries):
    """For each parameter, the position of the label whose value it gets."""
    index = labels if isinstance(labels, pd.Index) else pd.Index(labels, tupleize_cols=False)
    given = pd.Series(range(len(labels)), index)
    return scenario_array(given, names_of(entries, model), model).tolist()


@pytest.mark.parametrize(
    ("indices", "labels"),
    [
        ({"h": [2, 1, 0]}, pd.RangeIndex(2, -1, -1)),
        ({"h": ODD}, ODD),
        ({"h": ODD, "g": ODD}, [(name, key) for name in "hg" for key in ODD]),
        ({"h": ["a,b", "c[d]"]}, ["h['a,b']", "h[c[d]]"]),
        ({"h": [("a,b", "c"), ("a", "b,c")]}, [("a,b", "c"), ("a", "b,c")]),
        ({"h": [("a", 1), ("b", 1)]}, ["a,1", "b,1"]),
        ({"h": [("a", 1), ("b", 1)]}, [("h", ("a", 1)), ("h", ("b", 1))]),
        ({"h": [("a", 1), ("b", 2)]}, [("1", "a"), ("2", "b")]),
        ({"h": [0, 1], "g": [0]}, [(0, "h"), (1, "h"), (0, "g")]),
        ({"h": [0, 1], "g": [0]}, [("mw", "h", 0.0), ("mw", "h", 1.0), ("mw", "g", 0.0)]),
        ({"h": ["a", "b"]}, [("mw", "a"), ("mw", "b")]),
        ({"h": ["a", "b"], "g": None}, [("h", "a"), ("h", "b"), ("g", "")]),
        ({"h": [1, 2], "g": None}, [("h", 1.0), ("h", 2.0), ("g", np.nan)]),
        ({"h": ["a", "b"], "g": None}, ["a", "b", "g"]),
        ({"h": [0], "g": [0]}, ["h", "g"]),
        ({"h[0], 'g'": [1, 2], "g": [1]}, [("h[0], 'g'", 1), ("h[0], 'g'", 2), ("g", 1)]),
        ({"h": BINS}, BINS),
        ({"h": BINS, "g": [0]}, [("h", "(0, 1]"), ("h", "(1, 2]"), ("g", 0)]),
        ({"h": list(SPANS.to_pytimedelta())}, SPANS),
        ({"h": [2**60, 2**60 + 1]}, [str(2**60), str(2**60 + 1)]),
    ],
)
def test_labels_that_name_the_parameters(indices, labels):
    assert read(labels[::-1], *parameters(**indices)) == list(range(len(labels)))[::-1]


@pytest.mark.parametrize("labels", [[2, 1], [("need", 2), ("need", 1)], [(2, "a"), (1, "a")]])
def test_the_indices_of_blocks(labels):
    model = pyo.ConcreteModel()
    model.site = pyo.Block([1, 2])
    index = [["a"]] if labels[0] == (2, "a") else []
    for site in model.site.values():
        site.need = pyo.Param(*index, mutable=True, initialize=0)
    entries = [entry for site in model.site.values() for entry in site.need.values()]
    assert read(labels, model, entries) == [1, 0]


@pytest.mark.parametrize(
    ("indices", "labels", "pairing"),
    [
        ({"h": ["a", "b"]}, ["y", "x"], r"y -> h\[a\], x -> h\[b\]"),
        ({"h": [1, 2]}, pd.RangeIndex(2), r"0 -> h\[1\], 1 -> h\[2\]"),
        ({"h": [0, 1], "g": [0, 1]}, pd.RangeIndex(4), r"2 -> g\[0\]"),
        ({"h": ["a", "b"], "g": ["a"]}, ["a", "b", "a"], r"a -> g\[a\]"),
    ],
)
def test_other_labels_mean_position_with_a_warning(indices, labels, pairing):
    with pytest.warns(UserWarning, match=pairing) as caught:
        assert read(labels, *parameters(**indices)) == list(range(len(labels)))
    assert [each.filename for each in caught] == [__file__]


@pytest.mark.parametrize(
    ("indices", "labels", "pattern"),
    [
        ({"h": [0], "g": [0]}, [("g", 0), ("f", 0)], r"\('f', 0\)', which is not"),
        ({"h": [0], "g": [1]}, [("h", 1), ("h", 0)], r"\('h', 1\)', which is not"),
        ({"h": [0, 1], "g": [0, 1]}, [1, 0, 1, 0], r"fits both 'h\[1\]' and 'g\[1\]'"),
        ({"h": ["a", "b"]}, ["a", "h[a]"], "twice"),
        ({"h": ["a", "b"]}, ["b"], r"no value for 'h\[a\]'"),
        ({"h": [(1, 2), (2, 1)]}, [(1, 2, "h"), (2, 1, "h")], "several orders"),
    ],
)
def test_labels_that_cannot_be_paired(indices, labels, pattern):
    with pytest.raises(ValueError, match=pattern):
        read(labels, *parameters(**indices))


def priced(**indices):
    """The cost is the first parameter, plus 10 times the second, and so on."""
    model, entries = parameters(**indices)
    model.x = pyo.Var()
    model.row = pyo.Constraint(expr=model.x >= sum(10**k * h for k, h in enumerate(entries)))
    model.cost = pyo.Objective(expr=model.x)
    return model, {"second_stage_variables": model.x, "uncertain_params": entries}


def test_a_packing_set_with_a_range_for_labels():
    model, stages = priced(h=[2, 0, 1])
    budgets = pd.DataFrame([[1, 0, 0], [0, 1, 0]], [1, 0])
    limits = pb.PackingSet(budgets, pd.Series([2, 1]), pd.Series([9, 9, 3]), pd.Series([4, 0, 0]))
    for given in (limits, pickle.loads(pickle.dumps(limits))):
        assert quick(model, **stages, uncertainty_set=given).report.objective == close(253)
    with pytest.warns(UserWarning, match="x -> 1, y -> 0"):
        assert pb.PackingSet(budgets, pd.Series({"x": 2, "y": 1})).r.tolist() == [2, 1]


def test_a_pivoted_history_wherever_a_scenario_is_taken(tmp_path):
    model, stages = priced(wind=["z,1", "a"], demand=["z,1", "a"])
    pb.declare_two_stage(model, **stages, uncertainty_set=pb.PackingSet(np.eye(4), 9))
    records = {"day": 1, "bus": ["a", "z,1"], "demand": [4, 3], "wind": [2, 1]}
    days = pd.DataFrame(records).pivot(index="day", columns="bus")
    (policy := exact(model).policy).save(tmp_path / "policy.json")
    for each in (policy, type(policy).read(tmp_path / "policy.json")):
        assert each.cost(days) == close([4321])
    assert lp_value("robust.scenario_relaxation", model, scenarios=days) == close(4321)
    nominal = {"objective_focus": "nominal", "nominal_uncertain_param_vals": days.loc[1]}
    assert exact(model, **nominal).report.objective == close(4321)
