import pyomo.environ as pyo
import pytest

import pyomo_bilinear as pb

from ..helpers import close, listing, lp_value, transformed

NAMES = [f"bilinear.{name}" for name in ("lp_pdb", "rlt_pdb", "rlt_level1")]
NAMES += [f"robust.{name}_restriction" for name in ("lp_ar", "eg", "affine")] + [
    "robust.scenario_relaxation"
]
every = pytest.mark.parametrize("name", NAMES)


def model_for(name):
    if name.startswith("bilinear"):
        return pb.instances.bilinear_family(4)
    return pb.instances.two_stage_family(4, 2, first_stage_cost=0.5)


@every
def test_apply_to_matches_create_using_and_reverses(name):
    model, transformation = model_for(name), pyo.TransformationFactory(name)
    before, copy = listing(model), transformation.create_using(model)
    assert listing(model) == before
    token = transformation.apply_to(model)
    assert listing(model) == listing(copy)
    with pytest.raises(pb.StructureError, match="already transformed"):
        transformation.apply_to(model)
    transformation.apply_to(model, reverse=token)
    assert listing(model) == before
    with pytest.raises(ValueError, match="works once"):
        transformation.apply_to(model, reverse=token)


@every
def test_the_lp_file_is_linear_and_speaks_the_users_names(name, tmp_path):
    copy = pyo.TransformationFactory(name).create_using(model_for(name))
    copy.write(str(tmp_path / "m.lp"), io_options={"symbolic_solver_labels": True})
    text = (tmp_path / "m.lp").read_text()
    assert "*" not in text.split("\n", 1)[1]
    assert ("x_rows" if name.startswith("bilinear") else "cover") in text


@every
def test_pull_back_into_the_original_or_a_copy_of_the_transformed(name):
    model = model_for(name)
    with pytest.raises(ValueError, match="Solve the transformed model"):
        pb.pull_back(pyo.TransformationFactory(name).create_using(model))
    copy = transformed(name, model).clone()
    pb.pull_back(copy, into=model)
    assert all(
        pyo.value(row.expr) or row.slack() > -1e-9
        for row in model.component_data_objects(pyo.Constraint)
    )
    pb.pull_back(copy)
    assert [v.value for v in copy.x.values()] == close([v.value for v in model.x.values()])


def test_the_bound_does_not_trust_a_solver_that_stopped_early():
    model = pb.instances.bilinear_family(5)
    copy = transformed("bilinear.lp_pdb", model)
    for omega in copy.bilinear_lp_pdb.omega.values():
        omega.value /= 2
    assert pb.pull_back(copy).bound == close(lp_value("bilinear.lp_pdb", model))


def test_values_that_break_the_restriction_give_no_policy():
    copy = transformed("robust.affine_restriction", model_for("robust"))
    copy.x.set_values(dict.fromkeys(copy.x, 0))
    with pytest.raises(ValueError, match=r"not a solution of AFF: see 'cover\["):
        pb.pull_back(copy)


def test_one_omega_a_product_would_cut_off_the_optimum():
    model = pb.instances.packing_model([[1, 1]], [[1, 0], [0, 1]])
    model.value.expr = model.x[0] * (model.y[0] + model.y[1])
    assert lp_value("bilinear.lp_pdb", model) == close(2)
