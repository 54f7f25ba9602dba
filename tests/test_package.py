"""The public interface, which later releases must keep, and the package's layers."""

import ast
import dataclasses
import doctest
import inspect
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory

import pyomo_bilinear as pb
from pyomo_bilinear.plugins import options

SIGNATURES = {
    "PackingSet": "R, r, upper=None, origin=None",
    "declare_two_stage": "model, *, second_stage_variables=None, uncertain_params=None, "
    "uncertainty_set=None, first_stage_variables=None, depends_on=None, distribution=None, "
    "risk=None, timeline=None",
    "BudgetedSet": "nominal, deviation, budget",
    "BudgetedSet.contains": "self, data",
    "fit_set": "history, shape='budget', coverage=0.9, *, factors=None, seed=0",
    "evaluate": "model, scenarios, policy=None, **declaration",
    "Evaluation.table": "self, *components",
    "Evaluation.plot": "self, axes=None",
    "Scenarios": "data, probabilities=None, total_shift=None, largest_shift=None",
    "Wasserstein": "data, radius, order=1, scale=None",
    "CVaR": "level, weight=1.0",
    "PiecewisePolicy.__call__": "self, h",
    "PiecewisePolicy.decide": "self, known",
    "get_policy": "model",
    "pull_back": "transformed, into=None, *, seed=0, epsilon=0.01",
    "worst_case": "model, **options",
    "Report.plot": "self, axes=None",
    "AffinePolicy.__call__": "self, h",
    "AffinePolicy.cost": "self, h",
    "AffinePolicy.expression": "self, variable",
    "AffinePolicy.load": "self, model, h",
    "AffinePolicy.plot_costs": "self, samples=500, seed=0, axes=None",
    "AffinePolicy.plot_slopes": "self, axes=None",
    "AffinePolicy.read": "path, max_bytes=250000000",
    "AffinePolicy.table": "self, h=None, variable=None",
    "Report.scenario_table": "self",
    "AffinePolicy.save": "self, path",
    "RecoursePolicy.__call__": "self, h",
    "RecoursePolicy.read": "path, max_bytes=250000000",
    "RecoursePolicy.save": "self, path",
    "RecoursePolicy.load": "self, model, h",
    "instances.bilinear_arrays": "n, seed=0",
    "instances.bilinear_family": "n, seed=0",
    "instances.covering_model": "A, B, c, d, uncertainty_set",
    "instances.location_transportation": "sites, customers, budget, seed=0",
    "instances.packing_model": "P, Q, *, p=1.0, q=1.0, weights=1.0, upper=None",
    "instances.sparse_packing": "n, seed=0, entries=5",
    "instances.two_stage_arrays": "n, L, seed=0",
    "instances.two_stage_family": "n, L=20, seed=0, first_stage_cost=1.0",
}
LAYERS = ["runtime", "lp", "bilinear", "robust", "modeling", "plugins"]


@pytest.mark.parametrize("name", SIGNATURES)
def test_signatures(name):
    target = pb
    for part in name.split("."):
        target = getattr(target, part)
    bare = [p.replace(annotation=p.empty) for p in inspect.signature(target).parameters.values()]
    assert str(inspect.Signature(bare)) == f"({SIGNATURES[name]})"


def test_names_and_options():
    assert set(pb.__all__) == {name.split(".")[0] for name in SIGNATURES} | {
        "StructureError",
        "__version__",
    }
    assert {f"instances.{name}" for name in pb.instances.__all__} <= SIGNATURES.keys()
    assert " ".join(field.name for field in dataclasses.fields(pb.Report)) == (
        "status objective bound gap method seconds history nodes notes a_priori_factor scenario "
        "scenarios violated parameter_names candidate reoptimized_objective distribution"
    )
    assert " ".join(sorted(set(options.ROUND) - set(options.PYROS))) == (
        "abs_gap depends_on distribution epsilon executor first_stage_variables improve "
        "load_solutions logfile max_nonzeros milp_solver policy rel_gap risk "
        "second_stage_variables seed tee threads time_limit timelimit timeline uncertain_params "
        "uncertainty_set warmstart"
    )
    assert issubclass(pb.StructureError, ValueError)


def test_an_option_explains_itself():
    config = SolverFactory("bilinear_round").config
    assert "rise and fall. It must be one of 'auto'" in config.generate_documentation(width=999)


@pytest.mark.parametrize("factory", [SolverFactory, pyo.SolverFactory])
@pytest.mark.parametrize("name", ["bilinear_round", "bilinear_exact"])
def test_help_on_a_solver_shows_a_call_and_every_option(factory, name):
    solver = factory(name)
    assert f'SolverFactory("{name}").solve(' in inspect.getdoc(solver)
    listed = set(re.findall(r"^    (\w+): ", inspect.getdoc(solver.solve), re.MULTILINE))
    declared = {option.name for option in dataclasses.fields(options.Options)}
    assert declared & set(options.ROUND) <= listed


def test_help_on_a_transformation_shows_its_call():
    names = [
        name for name in pyo.TransformationFactory if name.startswith(("bilinear.", "robust."))
    ]
    assert len(names) == 8
    for name in names:
        assert f'Factory("{name}").create_using' in inspect.getdoc(pyo.TransformationFactory(name))


@pytest.mark.parametrize("name", sorted(set(pb.__all__) - {"__version__"}))
def test_a_public_name_and_its_members_have_help(name):
    public = getattr(pb, name)
    members = inspect.getmembers(
        public, lambda each: inspect.isfunction(each) or isinstance(each, property)
    )
    for member in (public, *(each for key, each in members if not key.startswith("_"))):
        assert len(inspect.getdoc(member) or "") > 20, member


def test_the_examples_in_docstrings_run():
    documented = [getattr(pb, name) for name in pb.__all__ if name != "__version__"]
    documented += [type(SolverFactory(name)) for name in ("bilinear_round", "bilinear_exact")]
    runner, parser = doctest.DocTestRunner(), doctest.DocTestParser()
    for each in documented:
        names = vars(pb) | {"np": np}
        runner.run(parser.get_doctest(inspect.getdoc(each), names, each.__name__, None, None))
    assert runner.failures == 0 < runner.tries


@pytest.mark.parametrize("layer", LAYERS[:-1])
def test_imports_point_down(layer):
    forbidden = set(LAYERS[LAYERS.index(layer) + 1 :]) | (
        {"pyomo"} if layer != "modeling" else set()
    )
    folder = Path(pb.__file__).parent / layer
    for path in folder.rglob("*.py"):
        depth = len(path.relative_to(folder).parts)
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                assert not {alias.name.split(".")[0] for alias in node.names} & forbidden, path
            elif isinstance(node, ast.ImportFrom) and not 1 <= node.level <= depth:
                assert (node.module or "").split(".")[0] not in forbidden, path


def test_robust_uses_bilinear_through_its_interface_alone():
    for path in (Path(pb.__file__).parent / "robust").rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and (node.module or "").startswith("bilinear"):
                assert node.module == "bilinear", path
                assert {alias.name for alias in node.names} <= set(pb.bilinear.__all__), path


def test_tests_do_not_import_the_benchmarks():
    for path in Path(__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Import):
                assert "benchmarks" not in {alias.name.split(".")[0] for alias in node.names}, path
            elif isinstance(node, ast.ImportFrom):
                assert (node.module or "").split(".")[0] != "benchmarks", path


@pytest.mark.skipif(sys.platform != "linux", reason="needs RLIMIT_AS and /proc")
def test_refusals_need_no_memory():
    script = """
import resource
import pyomo.environ as pyo, pyomo_bilinear as pb
models = pb.instances.bilinear_family(400), pb.instances.two_stage_family(400)
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 300 * 2**20,) * 2)
for model, name in zip(models, ("bilinear.rlt_level1", "robust.affine_restriction")):
    try:
        pyo.TransformationFactory(name).apply_to(model)
    except pb.StructureError as error:
        print(error)
"""
    run = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert run.stdout.count("raise max_nonzeros") == 2
