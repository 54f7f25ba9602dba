"""Where the modules went that release 3d65041 named in its pickles.

Pickle finds a class by importing its module, so each old path is kept as a name for the new
module. What is pickled today names only the package itself, except a transformed model's record
of its formulation. A private class or function in such a record must stay importable from here.
"""

import importlib
import sys
from types import ModuleType
from typing import Any

from .robust.decision_rules.rule_rows import RuleSlopes
from .robust.sets.finite import FiniteSet
from .robust.sets.uncertainty import UncertaintySet

_NEW_FOLDERS = {
    "bilinear.forms": ("normal_form", "packing_form", "sides"),
    "bilinear.bounds": ("formulations",),
    "bilinear.search": ("rounding",),
    "modeling.answers": ("policy", "policy_data", "report"),
    "modeling.reading": ("bilinear_model", "declaration", "epigraph", "sets", "two_stage_model"),
    "robust.master": ("scenarios",),
    "robust.decision_rules": ("affine", "covering", "lp_ar"),
}


class _ReleasedSet:
    """One class then stood for both polytopes and lists of points."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(region=state["region"], way=state["way"])
        if state["points"] is not None:
            vars(self)["listed"] = state["points"]
        kind = UncertaintySet if state["points"] is None else FiniteSet
        object.__setattr__(self, "__class__", kind)


def keep_old_paths() -> None:
    sets = ModuleType(f"{__package__}.robust.uncertainty")
    vars(sets)["UncertaintySet"] = _ReleasedSet
    sys.modules[sets.__name__] = sets
    for folder, modules in _NEW_FOLDERS.items():
        layer = folder.partition(".")[0]
        for name in modules:
            module = importlib.import_module(f"{__package__}.{folder}.{name}")
            sys.modules[f"{__package__}.{layer}.{name}"] = module
    vars(sys.modules[f"{__package__}.robust.affine"])["_Slopes"] = RuleSlopes
