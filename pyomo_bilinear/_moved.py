"""This module opens the pickles of releases 3d65041 and a791b24, which name private classes.

Pickle needs something at each of those paths, so a stand-in is put wherever nothing is left. What
it builds there is read only as a name with attributes, and is rewritten as version 1 of
`modeling.plain_data`. Every name in this module is a released one, and so never changes.
"""

import importlib
import sys
from functools import partial
from types import FunctionType, ModuleType
from typing import Any

_PACKAGE = "pyomo_bilinear"
# Each line holds the paths that a module has had, and the names in it that pickles hold.
_PATHS = {
    "bilinear.formulations bilinear.bounds.formulations": (
        "Formulation _own_point _rounded _rounded_and_answered"
    ),
    "bilinear.normal_form bilinear.forms.normal_form": "NormalForm",
    "bilinear.packing_form bilinear.forms.packing_form": "PackingSide PairedForm PairedPacking",
    "bilinear.problem": "BilinearProblem",
    "bilinear.rounding bilinear.search.rounding": "PairedRelaxation",
    "bilinear.sides bilinear.forms.sides": "Split",
    "errors": "StructureError",
    "lp.cones": "Cones Ellipsoids",
    "lp.names": "Names",
    "lp.normal": "Substitution",
    "lp.packing": "UnitPacking",
    "lp.polyhedron": "Polyhedron",
    "lp.program": "LinearProgram",
    "lp.shape": "Shape",
    "modeling.bilinear_model modeling.reading.bilinear_model": "BilinearModel",
    "modeling.checks.points": "StatedRows",
    "modeling.checks.policies": "StatedModel",
    "modeling.declaration": "_Stored",
    "modeling.epigraph modeling.reading.epigraph": "Definition",
    "modeling.policy": "AffinePolicy RecoursePolicy",
    "modeling.policy_data": "Binding PolicyData",
    "modeling.reading.stated_set": "StatedSet",
    "modeling.report": "HistoryEntry Report",
    "modeling.sets": "PackingSet",
    "modeling.two_stage_model modeling.reading.two_stage_model": "Costs TwoStageModel",
    "plugins.applied": "Applied",
    "robust.affine robust.policies.affine": "AffineFormulation _Slopes _plan _unpriced_plan",
    "robust.covering robust.policies.covering": "Covering",
    "robust.formulation": "Formulation",
    "robust.lp_ar robust.policies.lp_ar": "_policy",
    "robust.normalization": "FlatProgram",
    "robust.policies.counterpart": "RobustRows",
    "robust.policies.rule_rows": "RuleSlopes SecondOrder",
    "robust.problem": "TwoStageProblem Units",
    "robust.products": "Products",
    "robust.scenarios robust.master.scenarios": "ScenarioFormulation _plan",
    "robust.sets.conic": "ConicSet",
    "robust.sets.finite": "FiniteSet",
    "robust.sets.integer": "IntegerSet",
    "robust.sets.thin": "Mixing",
    "robust.sets.whole_numbers": "Lattice",
    "robust.uncertainty robust.sets.uncertainty": "UncertaintySet",
}
# Each class has its kind of record, and the attributes that are its fields. Release 3d65041 lacks
# some of the last ones, and any others are caches.
_RECORDS = {
    "BilinearModel": (
        "bilinear model",
        "split sign variables integer definitions is_one_definition replaced stated",
    ),
    "BilinearProblem": ("bilinear problem", "x y products x_cost y_cost constant steps"),
    "Cones": ("cones", "matrix offset heads"),
    "ConicSet": ("conic set", "region way curved"),
    "Costs": ("costs", "first second scenario constant products"),
    "Covering": ("covering", "base deviation parameter theta cheapest covers"),
    "Definition": (
        "definition",
        "column constant linear products lower upper cost one_sided leeway",
    ),
    "FiniteSet": ("finite set", "region way listed"),
    "FlatProgram": ("flat program", "region cost constant factors"),
    "IntegerSet": ("integer set", "region way curved whole_steps"),
    "LinearProgram": ("program", "region cost maximize integer offset columns rows cones"),
    "Mixing": ("mixing", "forward back"),
    "NormalForm": ("normal form", "problem x y"),
    "PackingSide": ("packing side", "unit reach row_names empty"),
    "PairedForm": ("paired form", "paired lift x_size names row_names"),
    "PairedPacking": ("paired packing", "x y weights x_cost y_cost constant"),
    "PairedRelaxation": ("paired relaxation", "packing cost x_extra y_extra"),
    "PolicyData": (
        "policy",
        "first fixed_cost second_cost scenario_cost guarantee uncertainty names",
    ),
    "Polyhedron": ("polyhedron", "matrix row_lower row_upper lower upper row_names names"),
    "Products": ("products", "parameter variable matrix cost"),
    "RuleSlopes": ("slopes", "directions parameter names"),
    "_Slopes": ("slopes", "directions parameter names"),
    "Shape": ("mixed conic set", "region cones integer"),
    "Split": ("split", "problem on_x"),
    "StatedModel": ("stated model", "program integer uncertainty usual nominal"),
    "StatedRows": ("stated rows", "region row_products cost products constant integer"),
    "StatedSet": ("stated set", "shape size label points notes"),
    "Substitution": ("substitution", "origin unit kept"),
    "TwoStageModel": (
        "two-stage model",
        "problem sign root first first_bounds uncertain_bounds second adapts held parameters costs "
        "replaced stated declared_set",
    ),
    "TwoStageProblem": (
        "two-stage problem",
        "first integer first_cost recourse recourse_cost linking demand scenario_cost constant "
        "uncertainty units visible mixing given_products given_integer_recourse",
    ),
    "UncertaintySet": ("polytope", "region way"),
    "UnitPacking": ("unit packing", "matrix"),
    "Units": ("units", "first second origin cost"),
}
_MAPS_BACK = {
    "_own_point": "point of RLT",
    "_plan": "solution of affine rule",
    "_policy": "solution of LP-AR",
    "_rounded": "point of paired LP-PDB",
    "_rounded_and_answered": "point of shared LP-PDB",
}


class _StandIn(tuple[Any, ...]):
    """This keeps the arguments that pickle makes it with as items, and its state as attributes."""

    def __new__(cls, *arguments: Any) -> Any:
        return super().__new__(cls, arguments)


def keep_old_paths(successors: dict[str, type]) -> None:
    """Make every released path resolve, to its name's successor if it has one."""
    for paths, names in _PATHS.items():
        for path in (f"{_PACKAGE}.{path}" for path in paths.split()):
            try:
                module = importlib.import_module(path)
            except ModuleNotFoundError:
                module = sys.modules[path] = ModuleType(path)
            for name in names.split():
                # A type alias is replaced too: pickle cannot use it, and its importers have run.
                if not isinstance(getattr(module, name, None), type | FunctionType):
                    stand_in = type(name, (_StandIn,), {"__module__": path})
                    setattr(module, name, successors.get(name, stand_in))


def as_plain_data(value: Any) -> Any:
    """Rewrite what a released pickle holds as records."""
    if type(value) in (list, tuple):
        return type(value)(map(as_plain_data, value))
    if not type(value).__module__.startswith(f"{_PACKAGE}."):
        return value
    name = type(value).__name__
    if name == "Names":
        return _record("names", [value[0] if isinstance(value, _StandIn) else len(value)])
    state = vars(value)
    if name == "UncertaintySet" and state.get("points") is not None:  # in 3d65041
        name, state = "FiniteSet", state | {"listed": state["points"]}
    kind, fields = _RECORDS[name]
    return _record(kind, [state[field] for field in fields.split() if field in state])


def token_fields(state: dict[str, Any]) -> list[Any]:
    """Return the fields of a transformation's token as records, given its released attributes."""
    formulation = vars(state["formulation"])
    return as_plain_data([
        *(state[name] for name in ("transformation", "reading", "block", "columns", "units")),
        formulation["name"],
        formulation["program"],
        _map_back(formulation["recover"], formulation["program"]),
        formulation.get("a_priori_factor"),
    ])  # fmt: skip


def _map_back(recover: partial[Any] | None, program: Any) -> dict[str, Any] | None:
    if recover is None:
        return None
    name, arguments = recover.func.__name__, list(recover.args)
    if name == "_plan" and len(arguments) == 1:
        return _record("solution of scenario relaxation", [program])
    if name == "_policy":  # the rows of the set that the LP has columns for were cached
        arguments.append(vars(vars(arguments[0])["uncertainty"])["description"][0])
    return _record(_MAPS_BACK[name], arguments)


def _record(kind: str, fields: list[Any]) -> dict[str, Any]:
    return {"record": kind, "fields": as_plain_data(fields)}
