import json
import os
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest

import pyomo_bilinear as pb

from ...helpers import close, exact, listing, objective_value, quick
from ..reading.test_two_stage_spellings import declared

VERSION_1 = Path(__file__).parents[2] / "data" / "policy_v1.json"


def stocked():
    """Its best plan orders 1 of each and rushes the rest."""
    model = declared()
    model.order.setub(1)
    return model


@pytest.mark.parametrize("solver", [quick, exact])
def test_a_policy_answers_every_form_of_scenario(solver):
    model = stocked()
    policy = solver(model).policy
    assert policy is pb.get_policy(model)
    assert [v.value for v in model.rush.values()] == close([0, 0, 0])
    assert policy([1, 2, 1.5]) == close(np.array([0, 1, 0.5]))
    assert policy([[1, 2, 1.5], [1, 2, 1]]) == close(np.array([[0, 1, 0.5], [0, 1, 0]]))
    assert policy(pyo.ComponentMap((model.demand[k], 1 + k / 4) for k in (2, 0, 1))) == close(
        np.array([0, 0.25, 0.5])
    )
    policy.load(model, [1, 1.5, 2])
    assert model.demand[2].value == 2
    assert (
        objective_value(model)
        == close(policy.guarantee)
        == close(policy.cost([1, 1.5, 2]))
        == close(13)
    )
    with pytest.warns(UserWarning, match="outside the uncertainty set"):
        policy([2, 2, 2])
    with pytest.raises(ValueError, match="has 3 values"):
        policy([1, 1])


def test_a_rule_as_an_expression_follows_the_parameters():
    model = stocked()
    rule = quick(model).policy.expression(model.rush[1])
    model.demand[1] = 1.75
    assert pyo.value(rule) == close(0.75)


def test_a_saved_policy_reads_back_to_the_bit(tmp_path):
    policy = quick(
        pb.instances.two_stage_family(6, 3, first_stage_cost=0.4), policy="affine"
    ).policy
    policy.save(tmp_path / "policy.json")
    again = pb.AffinePolicy.read(tmp_path / "policy.json")
    assert again.intercept.tobytes() == policy.intercept.tobytes()
    assert again.slopes.toarray().tobytes() == policy.slopes.toarray().tobytes()
    assert (again.first_stage, again.guarantee, repr(again)) == (
        policy.first_stage,
        policy.guarantee,
        repr(policy),
    )


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be"])
def test_the_version_1_file_loads_into_a_rebuilt_model(tmp_path, encoding):
    (tmp_path / "copy.json").write_bytes(
        VERSION_1.read_text().replace("\n", "\r\n").encode(encoding)
    )
    policy, model = pb.AffinePolicy.read(tmp_path / "copy.json"), stocked()
    model.sparse = pyo.Param(range(3), mutable=True, initialize={0: 1})
    policy.load(model, [1, 1.5, 2])
    assert (objective_value(model), policy.guarantee) == close((13, 13))
    assert len(model.sparse) == 1
    with pytest.warns(UserWarning, match="outside"):
        policy([2, 2, 2])


def edited(path, value):
    document = part = json.loads(VERSION_1.read_text())
    for key in path[:-1]:
        part = part[key]
    part[path[-1]] = value
    return json.dumps(document).encode()


def test_whole_numbers_may_be_written_with_a_point(tmp_path):
    document = json.loads(VERSION_1.read_text(), parse_int=float)
    (tmp_path / "copy.json").write_text(json.dumps(document))
    assert pb.AffinePolicy.read(tmp_path / "copy.json")([1, 1.5, 2]) == close(np.array([0, 0.5, 1]))


@pytest.mark.parametrize(
    ("content", "pattern"),
    [
        (lambda: VERSION_1.read_bytes()[:200], "truncated"),
        (lambda: b"", "truncated"),
        (lambda: b"\x80\x04\x95 a pickle", "not a policy file"),
        (lambda: b'{"format": "other"}', "not a policy file"),
        (lambda: edited(["version"], 5), "version 5, newer"),
        (lambda: edited(["second_stage", "intercept"], [1]), '"second_stage.intercept" has shape'),
        (lambda: edited(["first_stage", "values"], [1, "2", 3]), "not a finite number"),
        (lambda: edited(["second_stage", "slopes", "rows"], [0, 1, 7]), "outside its 3 x 3"),
        (lambda: edited(["set"], None), '"set.range" is missing'),
    ],
)
def test_a_bad_file_gets_its_cause(tmp_path, content, pattern):
    (tmp_path / "bad.json").write_bytes(content())
    with pytest.raises(ValueError, match=f"bad.json.*{pattern}"):
        pb.AffinePolicy.read(tmp_path / "bad.json")


def test_a_failed_save_keeps_the_old_file(tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError("No space left on device")

    (tmp_path / "policy.json").write_text("old")
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match="No space"):
        pb.AffinePolicy.read(VERSION_1).save(tmp_path / "policy.json")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize(
    ("change", "pattern"),
    [
        (lambda m: m.del_component(m.rush), r"named 'rush\[0\]'"),
        (lambda m: m.order[1].fix(0), r"'order\[1\]' is fixed at 0"),
    ],
)
def test_a_model_that_does_not_match_is_left_alone(change, pattern):
    model = stocked()
    change(model)
    before = listing(model)
    with pytest.raises(ValueError, match=pattern):
        pb.AffinePolicy.read(VERSION_1).load(model, [1, 1.5, 2])
    assert listing(model) == before


def test_displays_use_the_users_names_escaped_and_shortened():
    model = pb.instances.two_stage_family(40, 2)
    variable = model.y
    model.del_component(variable)
    model.add_component("<b>&", variable)
    results = quick(model, improve="none")
    assert "<b>&" in repr(results.policy)
    assert "&lt;b&gt;&amp;" in results.policy._repr_html_()
    assert "<b>&" not in results.policy._repr_html_()
    assert "32 more" in results.report._repr_html_()
    assert len(repr(results.policy).splitlines()) < 15


def test_plots_show_the_results_numbers():
    pyplot = pytest.importorskip("matplotlib.pyplot")
    pyplot.switch_backend("agg")
    results = quick(stocked())
    assert results.report.plot().lines[1].get_ydata()[-1] == close(13)
    assert np.array(results.policy.plot_slopes().images[0].get_array()) == close(np.eye(3))
    costs = results.policy.plot_costs(samples=50)
    assert sum(bar.get_height() for bar in costs.patches) == 50
    assert costs.lines[0].get_xdata()[0] == close(13)
    pyplot.close("all")


def test_a_file_past_the_limit_is_refused_unread(tmp_path):
    with (path := tmp_path / "huge.json").open("wb") as file:
        file.truncate(251_000_000)
    with pytest.raises(ValueError, match="larger than the limit of 250,000,000 bytes"):
        pb.AffinePolicy.read(path)
    size = VERSION_1.stat().st_size
    assert pb.AffinePolicy.read(VERSION_1, max_bytes=size).guarantee > 0
    with pytest.raises(ValueError, match="raise max_bytes"):
        pb.AffinePolicy.read(VERSION_1, max_bytes=size - 1)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_pipe_is_not_replaced_by_a_file(tmp_path):
    os.mkfifo(path := tmp_path / "pipe")
    with pytest.raises(ValueError, match="pipe or a device"):
        pb.AffinePolicy.read(VERSION_1).save(path)
    assert path.is_fifo()
