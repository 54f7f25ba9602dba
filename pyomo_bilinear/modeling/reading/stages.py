"""This module sorts a model's variables into stages, and says what each of them may see."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from pyomo.core.base.var import VarData

from ...errors import StructureError
from ...lp.arrays import Indices, Mask
from .auxiliaries import Auxiliaries
from .declaration import Declaration
from .reader import Flat


@dataclass(frozen=True, eq=False)
class Stages:
    """`earlier` and `later` are columns of a model. In each, the auxiliary variables come last.

    `first` and `second` hold the user's own variables. `is_free` marks those of `second` that are
    not fixed, and goes on with the auxiliaries of that stage.
    """

    first: list[VarData]
    second: list[VarData]
    is_free: Mask
    earlier: Indices
    later: Indices

    @staticmethod
    def of(flat: Flat, declaration: Declaration, auxiliaries: Auxiliaries | None) -> Stages:
        """An auxiliary variable is second-stage if a parameter can influence it."""
        column = np.arange(len(flat.symbols))
        is_parameter = column >= len(column) - len(declaration.uncertain_params)
        is_added = np.isin(column, () if auxiliaries is None else auxiliaries.owner)
        position = {id(flat.symbols[k]): k for k in np.flatnonzero(~is_parameter & ~is_added)}
        second = second_stage_variables(declaration, [flat.symbols[k] for k in position.values()])
        is_free = np.array([id(variable) in position for variable in second], bool)
        later = np.array([position[id(each)] for each in second if id(each) in position], int)
        is_late = is_parameter | np.isin(column, later)
        if auxiliaries is not None:
            is_late = auxiliaries.depending_on(is_late)
        own, added = np.flatnonzero(~is_late & ~is_added), np.flatnonzero(is_late & is_added)
        return Stages(
            [flat.symbols[k] for k in own],
            second,
            np.pad(is_free, (0, len(added)), constant_values=True),
            np.r_[own, np.flatnonzero(~is_late & is_added)],
            np.r_[later, added],
        )

    def information(self, declaration: Declaration, is_static: bool) -> Mask | None:
        """Return which parameters each of `later` may see, or None if all see all.

        A variable that `depends_on` names in several pairs sees the parameters of all of them.
        """
        if not (declaration.depends_on or is_static):
            return None
        rows = {id(variable): k for k, variable in enumerate(self.second)}
        columns = {id(parameter): k for k, parameter in enumerate(declaration.uncertain_params)}
        information = np.zeros((len(self.is_free), len(columns)), bool)
        limited = np.zeros(len(self.is_free), bool)
        for variables, parameters in declaration.depends_on:
            for entries, known, role in (
                (variables, rows, "a second-stage variable"),
                (parameters, columns, "in uncertain_params"),
            ):
                if strangers := [entry for entry in entries if id(entry) not in known]:
                    raise StructureError(
                        f"'{strangers[0].name}' is named in depends_on, but is not {role}."
                    )
            chosen = [rows[id(variable)] for variable in variables]
            limited[chosen] = True
            information[np.ix_(chosen, [columns[id(parameter)] for parameter in parameters])] = True
        information |= ~limited[:, None]
        information[: len(declaration.second_stage_variables)] &= not is_static
        return information[self.is_free]


def second_stage_variables(declaration: Declaration, variables: list[VarData]) -> list[VarData]:
    """Return the declared ones, and those of `variables` that a declared first stage leaves out."""
    second = list(declaration.second_stage_variables)
    if declaration.first_stage_variables is None:
        return second
    listed = set(map(id, second + declaration.first_stage_variables))
    return second + [variable for variable in variables if id(variable) not in listed]
