"""This module adds what `pyomo solve` needs beyond the registration of the solvers.

The command writes every Var into its results file and fails on one without a value, such as a
Var that nothing uses or that a transformation has replaced.
"""

from typing import Any

import pyomo.environ as pyo
from pyomo.common.plugin_base import SingletonPlugin, implements
from pyomo.core.base.block import BlockData
from pyomo.scripting.interface import IPyomoScriptModifyInstance

from ..modeling.reading.components import stored
from .applied import pull_back


class _Placeholders(SingletonPlugin):
    """This gives every Var a value. Only the command calls it, before it transforms and solves."""

    implements(IPyomoScriptModifyInstance, service=True)

    def apply(self, options: Any, instance: BlockData, **_: Any) -> None:
        names = [options.solvers[0].solver_name or "", *options.transform]
        if any(name.startswith(("bilinear", "robust.")) for name in names):
            stored(instance)["command_line"] = True
            for variable in instance.component_data_objects(pyo.Var):
                if variable.value is None and not variable.fixed:
                    above = 0 if variable.lb is None else max(0, variable.lb)
                    variable.set_value(above if variable.ub is None else min(above, variable.ub))


def after_solve(model: BlockData) -> None:
    """Call `pull_back` for the results file, since the command cannot call it."""
    if "command_line" in stored(model) and "applied" in stored(model):
        pull_back(model)
