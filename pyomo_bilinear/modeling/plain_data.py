"""This module turns what a transformed model keeps into plain data for a pickle, and back.

A dataclass becomes a record of its kind and its fields in order, and a map back from an LP's point
becomes a record of its kind and its arguments. No record names a class, a field or a module, so all
of those may be renamed. The LP and its scaling are saved too, and nothing is derived again from the
model, whose data may have changed. docs/contributing.md says which changes need a new version.
"""

from collections.abc import Callable
from dataclasses import fields
from functools import partial
from typing import Any

from ..bilinear.heuristics.rounding import PairedRelaxation
from ..bilinear.presolve.normal_form import NormalForm
from ..bilinear.presolve.packing_form import PackingSide, PairedForm, PairedPacking
from ..bilinear.presolve.sides import Split
from ..bilinear.problem import BilinearProblem
from ..bilinear.relaxations import formulations
from ..lp.cones import Cones
from ..lp.mixed_conic import MixedConicSet
from ..lp.names import Names
from ..lp.normal import Substitution
from ..lp.packing import UnitPacking
from ..lp.polyhedron import Polyhedron
from ..lp.program import LinearProgram
from ..robust.decision_rules import affine, lp_ar
from ..robust.decision_rules.covering import Covering
from ..robust.decision_rules.rule_rows import RuleSlopes
from ..robust.master import scenarios
from ..robust.normalization import FlatProgram
from ..robust.problem import Products, TwoStageProblem, Units
from ..robust.risk import WorstCase
from ..robust.sets.conic import ConicSet
from ..robust.sets.finite import FiniteSet
from ..robust.sets.integer import IntegerSet
from ..robust.sets.thin import Mixing
from ..robust.sets.uncertainty import UncertaintySet
from .checks.points import StatedRows
from .checks.policies import StatedModel
from .reading.auxiliaries import Auxiliaries
from .reading.bilinear_model import BilinearModel
from .reading.epigraph import Definition
from .reading.protection import Switches
from .reading.stated_set import StatedSet
from .reading.two_stage_model import Costs, TwoStageModel
from .results.policy_data import PolicyData

VERSION = 1

_CLASSES: dict[str, Callable[..., Any]] = {
    "auxiliaries": Auxiliaries,
    "bilinear model": BilinearModel,
    "bilinear problem": BilinearProblem,
    "cones": Cones,
    "conic set": ConicSet,
    "costs": Costs,
    "covering": Covering,
    "definition": Definition,
    "finite set": FiniteSet,
    "flat program": FlatProgram,
    "integer set": IntegerSet,
    "mixed conic set": MixedConicSet,
    "mixing": Mixing,
    "names": Names,
    "normal form": NormalForm,
    "packing side": PackingSide,
    "paired form": PairedForm,
    "paired packing": PairedPacking,
    "paired relaxation": PairedRelaxation,
    "policy": PolicyData,
    "polyhedron": Polyhedron,
    "polytope": UncertaintySet,
    "products": Products,
    "program": LinearProgram,
    "slopes": RuleSlopes,
    "split": Split,
    "stated model": StatedModel,
    "stated rows": StatedRows,
    "stated set": StatedSet,
    "substitution": Substitution,
    "switches": Switches,
    "two-stage model": TwoStageModel,
    "two-stage problem": TwoStageProblem,
    "unit packing": UnitPacking,
    "units": Units,
    "worst case": WorstCase,
}
_MAPS_BACK: dict[str, Callable[..., Any]] = {
    "point of paired LP-PDB": formulations._rounded,
    "point of RLT": formulations._own_point,
    "point of shared LP-PDB": formulations._rounded_with_response,
    "solution of affine rule": affine._decoded_with_cost,
    "solution of LP-AR": lp_ar._policy,
    "solution of scenario relaxation": scenarios.first_stage_solution,
}
_KINDS = {maker: kind for kind, maker in (_CLASSES | _MAPS_BACK).items()}


def encoded(value: Any) -> Any:
    """Replace this package's objects by records, which leave out caches and keyword-only fields."""
    if type(value) in (list, tuple):
        return type(value)(map(encoded, value))
    if isinstance(value, partial):
        maker, parts = value.func, list(value.args)
    elif isinstance(value, Names):
        maker, parts = Names, [len(value)]
    elif type(value).__module__.startswith("pyomo_bilinear."):
        maker = type(value)
        parts = [getattr(value, field.name) for field in fields(value) if not field.kw_only]
    else:
        return value
    return {"record": _KINDS[maker], "fields": encoded(parts)}


def decoded(value: Any) -> Any:
    """Build the objects that the records in a value stand for."""
    if type(value) in (list, tuple):
        return type(value)(map(decoded, value))
    if type(value) is not dict or "record" not in value:
        return value
    kind, parts = value["record"], decoded(value["fields"])
    return partial(_MAPS_BACK[kind], *parts) if kind in _MAPS_BACK else _CLASSES[kind](*parts)
