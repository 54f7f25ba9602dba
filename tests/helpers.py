import io
import pickle

import pyomo.environ as pyo
import pytest

import pyomo_bilinear  # noqa: F401

from .models import datasets

needs_data = pytest.mark.skipif(not datasets.DATA.is_dir(), reason="the public data are absent")


def quick(model, **options):
    return pyo.SolverFactory("bilinear_round").solve(model, **options)


def exact(model, **options):
    return pyo.SolverFactory("bilinear_exact").solve(model, **options)


def transformed(name, model, **options):
    """Return a transformed copy, solved by HiGHS through Pyomo."""
    copy = pyo.TransformationFactory(name).create_using(model, **options)
    pyo.assert_optimal_termination(
        pyo.SolverFactory("highs").solve(copy, options={"mip_rel_gap": 0})
    )
    return copy


def objective_value(model):
    (objective,) = model.component_data_objects(pyo.Objective, active=True)
    return pyo.value(objective)


def lp_value(name, model, **options):
    return objective_value(transformed(name, model, **options))


def listing(model):
    """Everything that a user can see of a model."""
    text = io.StringIO()
    model.pprint(ostream=text)
    return text.getvalue()


class _WithoutPrivateModules(pickle.Unpickler):
    def find_class(self, module, name):
        assert not module.startswith("pyomo_bilinear."), f"the pickle names {module}.{name}"
        return super().find_class(module, name)


def repickled(value):
    """Return a copy made through a pickle, which must name no private module."""
    return _WithoutPrivateModules(io.BytesIO(pickle.dumps(value))).load()


def close(value, rel=1e-6):
    return pytest.approx(value, rel=rel, abs=1e-6)


def within(value, limits, rel=2e-4):
    give = rel * max(1.0, abs(value))
    return limits[0] - give <= value <= limits[1] + give
