"""Published values, and values that were computed apart from the project."""

import pytest

import pyomo_bilinear as pb

from .helpers import close, exact, lp_value, needs_data, objective_value, quick
from .models import datasets

pytestmark = [needs_data, pytest.mark.long]


def cases(section, keep=lambda case: True):
    found = (
        [case for case in datasets.reference(section) if keep(case)]
        if datasets.DATA.is_dir()
        else []
    )
    return pytest.mark.parametrize(
        "case", found, ids=lambda case: "-".join(map(str, list(case.values())[:3]))
    )


def files(pattern, step=1):
    return pytest.mark.parametrize(
        "path", sorted(datasets.DATA.glob(pattern))[::step], ids=lambda path: path.stem
    )


@cases("bilinear_family", lambda case: case["n"] <= 300 and case["seed"] < 2)
@pytest.mark.sweep
def test_bilinear_family_is_bounded_and_searched(case):
    report = quick(pb.instances.bilinear_family(case["n"], case["seed"])).report
    assert 1 - 1e-6 <= report.bound / case["best"] <= (1.05 if case["n"] <= 100 else 1.4)
    assert report.objective >= 0.99 * case["best"]
    assert not case["proven"] or report.objective <= case["best"] * (1 + 2e-4)


@cases("bilinear_family", lambda case: case["n"] <= 20)
def test_bilinear_family_is_proven(case):
    model = pb.instances.bilinear_family(case["n"], case["seed"])
    assert quick(model, improve="none").report.bound == close(case["lp_pdb"])
    assert lp_value("bilinear.rlt_level1", model) == close(case["rlt_level1"])
    report = exact(model).report
    assert report.status == "optimal"
    assert report.objective == close(case["best"], rel=2e-4)


@cases("two_stage_family", lambda case: case["n"] < 1000 or case["L"] == 20)
@pytest.mark.sweep
def test_two_stage_family(case):
    model = pb.instances.two_stage_family(case["n"], case["L"], case["seed"])
    assert quick(model, improve="none").report.objective == close(case["lp_ar"])
    if case["n"] <= 20:
        assert quick(model, policy="affine").report.objective == close(case["affine"])
        assert quick(model).report.bound >= lp_value("robust.scenario_relaxation", model)
    if case["n"] == 15:
        report = exact(model).report
        assert (report.status, report.objective) == ("optimal", close(case["optimum"], rel=1e-4))


@cases("robust_cover")
def test_robust_cover(case):
    results = quick(datasets.robust_cover(case["file"], case["budget"]), improve="none")
    assert results.report.objective == close(case["lp_ar"])
    assert 0 < results.report.bound <= results.report.objective
    assert results.policy.slopes.nnz <= results.policy.slopes.shape[1]


@cases("paired_knapsacks")
def test_paired_knapsacks(case):
    report = quick(
        datasets.paired_knapsacks(case["file"], case["x_problem"], case["y_problem"])
    ).report
    assert report.bound <= case["lp_pdb"] * (1 + 1e-6)
    assert report.objective >= case["best"]


@cases("robust_location", lambda case: case["file"] == "cap61")
def test_robust_location(case):
    report = exact(datasets.robust_location(case["file"], case["deviation"], case["budget"])).report
    assert (report.status, report.objective) == ("optimal", close(case["optimum"], rel=1e-4))


@files("kernel/*.txt", step=4)
def test_kernel(path):
    report = exact(datasets.kernel(path.name)).report
    assert (report.status, report.objective) == (
        "optimal",
        close(datasets.optima("kernel")[path.name]),
    )


@files("zhen/*mx20*my20*.mat", step=3)
def test_zhen(path):
    report = exact(datasets.zhen(path.name)).report
    assert (report.status, report.objective) == (
        "optimal",
        close(datasets.optima("zhen")[path.name], rel=1e-4),
    )


@files("minlplib/[di]*/*.json")
@pytest.mark.sweep
def test_minlplib(path):
    model, optimum = datasets.minlplib(path)
    small = model.nvariables() < 100
    report = (exact if small else quick)(model).report
    assert report.objective == close(optimum)
    assert objective_value(model) == close(optimum)
    assert report.status == "optimal" or not small


@files("minlplib/not_disjoint/*.json")
def test_joined_sides_are_refused(path):
    with pytest.raises(pb.StructureError, match=r"'row\[e\d+\]'.* joins? .*scip_direct"):
        exact(datasets.minlplib(path)[0])


def test_a_sparse_cut():
    model, best = datasets.largest_cut("G32"), datasets.best_cut("G32")
    report = quick(model).report
    assert 0.993 * best <= report.objective <= best <= report.bound <= 1.15 * best


def test_two_linear_orderings():
    report = quick(datasets.qplib("QPLIB_3762")).report
    assert report.bound <= report.objective == close(datasets.qplib_values()["QPLIB_3762"])
