"""This module tests a first stage or a policy on given scenarios, in the model's own rows."""

from __future__ import annotations

import math
import time
from typing import Any

import numpy as np
from pyomo.core.base.block import BlockData

from ..errors import StructureError
from ..lp import arrays
from ..lp.arrays import Array, Mask
from ..lp.mixed_conic import MixedConicSet
from ..lp.names import Names
from ..lp.polyhedron import Polyhedron
from ..lp.tolerances import DATA_ROUNDING
from ..modeling.checks.conflicts import BoundNames
from ..modeling.reading.components import check_assignable, check_model, name_of, names_of, stored
from ..modeling.reading.declaration import KEYWORDS, Declaration, required_declaration
from ..modeling.reading.linear_form import Replacement
from ..modeling.reading.protection import at_rest, resting_by_fixed_binaries
from ..modeling.reading.scenario_input import is_labelled
from ..modeling.reading.stated_set import StatedSet
from ..modeling.reading.tables import scenario_rows
from ..modeling.reading.two_stage_model import (
    TwoStageModel,
    read_two_stage,
)
from ..modeling.results.base_policy import Policy
from ..modeling.results.evaluation import Evaluation
from ..modeling.results.recourse_policy import RecoursePolicy
from ..modeling.results.second_stage import FAR, Response, SecondStage, are_far
from ..modeling.results.stated_stage import stated_stage
from ..robust.stress import rounded_integers
from ..runtime.calls import new_call
from ..runtime.control import Control
from ..runtime.failures import guarded
from ..runtime.parallel import ParallelMap
from ..runtime.threads import available_cores, one_blas_thread
from .options import Options, checked

_OPTIONS = "tee", "threads", "executor", "milp_solver", *KEYWORDS
_LPS_A_TASK, _MILPS_A_TASK = 100, 5
_TASKS_A_WAVE = 32  # of an executor, whose number of workers is not known
_THREADED_NONZEROS = 3_000  # below which an LP is so quick that threads only wait for each other


def evaluate(
    model: BlockData, scenarios: Any, policy: Any = None, **declaration: Any
) -> Evaluation:
    """Find the cost of a plan in each of some scenarios, which need not lie in any set.

    The model is not changed, and a scenario that cannot be met does not stop the others.

    Args:
        model: a two-stage model. Without a policy, the plan is the first stage that its variables
            hold now, with the best second stage in each scenario.
        scenarios: a DataFrame or a matrix with one scenario a row, or a single scenario.
        policy: a policy to follow as it is. Its variables are matched to the model's by name.
        **declaration: the keywords of `declare_two_stage`, of which no set is needed, and the
            options `tee`, `threads`, `executor` and `milp_solver`.

    Returns:
        An `Evaluation`, which prints a summary and has `cost`, `violated`, `table` and `plot`.
    """
    options = checked("evaluate", _OPTIONS, declaration)
    declared = _declaration(model, policy, options)
    if policy is None:
        _refuse_foresight(model, declared)
    parameters = names_of(declared.uncertain_params, model)
    points = scenario_rows(scenarios, parameters, model, "The table of scenarios").values
    action = f"Evaluating model '{model.name}'"
    with new_call(options.milp_solver), guarded(action), one_blas_thread():
        symbols = declared.uncertain_params
        points = at_rest(
            points, resting_by_fixed_binaries(declared.uncertainty_set, symbols, model)
        )
        if policy is not None and policy._data.resting is not None:
            chosen = [policy._components(model)[2][k] for k in policy._data.resting[0]]
            places = np.array(_places(chosen, symbols, "uncertain_params"), int)
            points = at_rest(points, (places, policy._data.resting[1]))
        if policy is not None and declared.depends_on:
            _refuse_foresight_of(policy, model, declared, points)
        over = Replacement(_box_around(points, parameters), is_optimized=policy is None)
        reading = read_two_stage(model, declared, over=over)
        run = _Run(reading, points, options)
        first, second = run.best() if policy is None else run.following(policy)
        if reading.switches is not None:
            points = reading.switches.applied(points, np.atleast_2d(first)[0])
        values = arrays.side_by_side(first, second, points)
        cost = run.checked_costs(first, second, policy is not None)
    names = tuple(name_of(each, model) for each in reading.first + reading.second)
    is_indexed = is_labelled(scenarios) and (scenarios.ndim == 2 or len(parameters) == 1)
    labels = scenarios.copy() if is_indexed else None
    return Evaluation(
        cost, run.violated, reading.sign, values, (*names, *parameters), labels, model
    )


def _declaration(model: BlockData, policy: Any, options: Options) -> Declaration:
    check_model(model)
    if policy is not None and not isinstance(policy, Policy):
        raise ValueError(f"policy must be a policy such as results.policy, not {policy!r}.")
    keywords = dict(options.declaration)
    if policy is not None and "declaration" not in stored(model) and "timeline" not in keywords:
        _, second, parameters = policy._components(model)
        keywords = {"second_stage_variables": second, "uncertain_params": parameters} | keywords
    return required_declaration(model, keywords, "evaluate", needs_set=False)


def _hidden(declaration: Declaration) -> dict[frozenset[int], list[Any]]:
    """Group the variables that may not see everything by the ids of what is hidden from them."""
    everything, hidden = frozenset(map(id, declaration.uncertain_params)), dict[int, Any]()
    for variables, seen in declaration.depends_on:
        unseen = everything.difference(map(id, seen))
        for each in variables:
            hidden[id(each)] = each, unseen & hidden[id(each)][1] if id(each) in hidden else unseen
    groups = dict[frozenset[int], list[Any]]()
    for variable, unseen in hidden.values():
        if unseen and not variable.fixed:
            groups.setdefault(unseen, []).append(variable)
    return groups


def _refuse_foresight(model: BlockData, declaration: Declaration) -> None:
    for variables in _hidden(declaration).values():
        raise StructureError(
            f"The order of time limits what '{name_of(variables[0], model)}' may see, but a "
            "second stage that is solved for a scenario sees all of it. Solve the model with "
            "that order, and pass policy=results.policy."
        )


def _refuse_foresight_of(
    policy: Policy, model: BlockData, declaration: Declaration, points: Array
) -> None:
    """Refuse a policy that uses a hidden parameter, unless that is constant here as in its set."""
    _, second, parameters = policy._components(model)
    points = points[:, _places(parameters, declaration.uncertain_params, "uncertain_params")]
    scaling, row = policy._data.uncertainty.scaling, {id(v): k for k, v in enumerate(second)}
    moves = scaling.kept | ~np.isclose(points, scaling.origin, DATA_ROUNDING, 0).all(axis=0)
    for unseen, variables in _hidden(declaration).items():
        uses = policy._depends_on(moves & [id(each) in unseen for each in parameters])
        for variable in (each for each in variables if id(each) in row and uses[row[id(each)]]):
            raise StructureError(
                f"The order of time limits what '{name_of(variable, model)}' may see, but in this "
                "policy it sees more. Solve the model with that order, by bilinear_round with "
                'policy="affine"; or pass depends_on=[] to evaluate the policy with its foresight.'
            )


def _box_around(points: Array, names: Names) -> StatedSet:
    """Return the box that sets the problem's scale, which a few outliers must not decide."""
    sizes = np.where(points != 0, np.abs(points), np.nan)
    limit = FAR * np.nan_to_num(np.nanmedian(sizes, axis=0))
    ends = (np.clip(end, -limit, limit) for end in (points.min(axis=0), points.max(axis=0)))
    box = Polyhedron.box(next(ends), next(ends), names)
    return StatedSet(MixedConicSet.of(box), len(names), "The scenarios")


class _Run:
    """This finds each scenario's variables, with NaN for a second stage that does not exist."""

    def __init__(self, reading: TwoStageModel, points: Array, options: Options) -> None:
        self._reading, self._points, self._options = reading, points, options
        cores = int(min(options.threads or math.inf, available_cores()))
        self._parallel = ParallelMap(Control(cores=cores), options.executor)
        self.violated: list[list[str]] = [[] for _ in points]
        self._is_unbounded = np.zeros(len(points), bool)

    def best(self) -> tuple[Array, Array]:
        reading = self._reading
        first = rounded_integers(reading.problem, reading.first_stage_in_model())
        first = reading.with_auxiliaries(first)
        return first[: len(reading.first)], self._solved(first, np.ones(len(self._points), bool))

    def following(self, policy: Policy) -> tuple[Array, Array]:
        reading = self._reading
        first, second, parameters = policy._components(reading.root)
        scenarios = self._points[:, _places(parameters, reading.parameters, "uncertain_params")]
        _places(reading.parameters, parameters, "the policy's parameters")
        if isinstance(policy, RecoursePolicy):
            policy._check_known(scenarios)
            far = are_far(scenarios, policy._data.uncertainty)
            later = np.full((len(scenarios), len(second)), np.nan)
            for k, response in enumerate(self._responses(policy._second_stage, scenarios, far)):
                if response.choices:
                    later[k] = policy._first_within_guarantee(response.choices, scenarios[k])
        else:
            later = policy._values(scenarios)
        known = arrays.side_by_side(policy._data.first, later)
        for variable, column in zip(first + second, known.T, strict=True):
            if variable.fixed and not np.isnan(column).all():
                check_assignable([variable] * 2, [np.nanmin(column), np.nanmax(column)])
        is_free = reading.is_free[: len(reading.second)]
        free = [each for each, moves in zip(reading.second, is_free, strict=True) if moves]
        own_first = known[:, _places(reading.first, first + second, "the policy's variables")]
        own_second = np.tile(reading.fixed_values[: len(is_free)], (len(known), 1))
        own_second[:, is_free] = known[:, _places(free, first + second, "the policy's variables")]
        if (is_unmet := np.isnan(later).any(axis=1)).any():  # the model has the rows' names
            self._solved(reading.with_auxiliaries(np.nan_to_num(own_first[0])), is_unmet)
        return own_first, own_second

    def checked_costs(self, first: Array, second: Array, has_policy: bool) -> Array:
        """Return each scenario's objective, and add the rows that it breaks to `violated`."""
        reading, stated = self._reading, self._reading.stated
        assert stated is not None
        points = reading.stated_points(first, second, self._points)
        is_unmet = np.isnan(second).any(axis=1) | np.isnan(first).any(axis=-1)
        # A second stage that was solved for has met its rows already.
        broken = stated.broken_at(points, None if has_policy else reading.problem.first.size)
        for names, more in zip(self.violated, broken, strict=True):
            names[:] = dict.fromkeys(more + names)
        for k in np.flatnonzero(is_unmet):
            self.violated[k] = self.violated[k] or ["the policy's own second stage"]
        if not has_policy:
            is_unmet = np.array(list(map(bool, self.violated)))
        costs = np.where(self._is_unbounded, -np.inf, stated.costs_at(points))
        return reading.sign * np.where(is_unmet, np.inf, costs) + 0.0

    def _solved(self, first: Array, chosen: Mask) -> Array:
        reading, points = self._reading, self._points[chosen]
        stage, bounds = stated_stage(reading, first), BoundNames(reading)
        second = np.full((len(chosen), len(reading.second)), np.nan)
        responses = self._responses(stage, points, are_far(points, reading.uncertainty))
        for k, response in zip(np.flatnonzero(chosen), responses, strict=True):
            if response.choices:
                second[k], self._is_unbounded[k] = response.choices[0], len(response.choices) > 1
            else:
                rows = list(stage.rows.row_names.take(response.unmet)) or ["the second stage"]
                self.violated[k] = rows + bounds.of(response.at_lower, response.at_upper)
        return second

    def _responses(self, stage: SecondStage, points: Array, far: Mask) -> list[Response]:
        """Solve in tasks of a fixed size, so that the results do not depend on the workers."""
        parallel, streams, started = self._parallel, self._options.tee, time.perf_counter()
        size = _MILPS_A_TASK if stage.integer.any() else _LPS_A_TASK
        size = max(1, size // max(1, stage.rows.matrix.nnz // _THREADED_NONZEROS))
        tasks = [(points[k : k + size], far[k : k + size]) for k in range(0, len(points), size)]
        on_cores = bool(stage.integer.any() or stage.rows.matrix.nnz > _THREADED_NONZEROS)
        wave = _TASKS_A_WAVE if parallel.has_executor else parallel.control.cores.count
        wave, responses, shown = wave if streams else len(tasks), list[Response](), -math.inf
        for start in range(0, len(tasks), wave):
            for part in parallel.map(_respond, stage, tasks[start : start + wave], on_cores):
                responses += part
            if (seconds := time.perf_counter() - started) > shown + 1 or start + wave >= len(tasks):
                shown, unmet = seconds, sum(not each.choices for each in responses)
                line = (
                    f"{seconds:9.2f} s  {len(responses)} of {len(points)} scenarios, {unmet} unmet"
                )
                for stream in streams:
                    print(line, file=stream, flush=True)
        return responses


def _respond(stage: SecondStage, task: tuple[Array, Mask], _: Control) -> list[Response]:
    return stage.responses(*task)


def _places(wanted: list[Any], among: list[Any], role: str) -> list[int]:
    position = {id(each): k for k, each in enumerate(among)}
    if missing := [each for each in wanted if id(each) not in position]:
        raise StructureError(
            f"'{missing[0].name}' is not among {role}, so the policy does not fit this model."
        )
    return [position[id(each)] for each in wanted]
