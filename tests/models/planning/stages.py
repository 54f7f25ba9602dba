"""Declaring a model so that a peer, too, can tell its stages apart."""

from typing import NamedTuple

import pyomo_bilinear as pb


class Stages(NamedTuple):
    recourse: list
    parameters: list


def declare(model, recourse, parameters):
    """The set is the parameters' bounds with the rows of the Block `model.budgets`."""
    pb.declare_two_stage(
        model,
        second_stage_variables=recourse,
        uncertain_params=parameters,
        uncertainty_set=model.budgets,
    )
    model.stages = Stages(_entries(recourse), _entries(parameters))


def _entries(variables):
    return [entry for variable in variables for entry in variable.values()]
