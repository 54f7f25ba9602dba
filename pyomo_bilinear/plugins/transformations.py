"""This module registers the `bilinear.*` and `robust.*` transformations."""

from __future__ import annotations

import inspect
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from copy import deepcopy
from functools import partial
from typing import Any

import numpy as np
from pyomo.common.modeling import unique_component_name
from pyomo.core import Transformation, TransformationFactory
from pyomo.core.base.block import BlockData

from ..bilinear.relaxations import formulations as relaxations
from ..errors import GLOBAL_SOLVER, StructureError
from ..lp.arrays import Array
from ..modeling.reading.bilinear_model import BilinearModel, is_solvable, read_bilinear
from ..modeling.reading.components import check_model, is_within, names_of, stored
from ..modeling.reading.declaration import (
    KEYWORDS,
    declaration_for,
    described,
    required_declaration,
)
from ..modeling.reading.scenario_input import is_keyed, scenario_array
from ..modeling.reading.two_stage_model import TwoStageModel, read_two_stage
from ..modeling.writer import write_program
from ..robust.decision_rules import affine, lp_ar
from ..robust.decision_rules.restrictions import (
    critical_scenarios,
    exact_restriction,
    required_cover,
)
from ..robust.master.scenarios import scenario_relaxation
from ..robust.periods.tree import tree_relaxation
from ..robust.problem import Formulation, TwoStageProblem
from ..runtime.control import Control
from ..runtime.failures import guarded
from .applied import _Token
from .options import Options, checked, documented

_ROBUST_OPTIONS = (*KEYWORDS, "max_nonzeros")
_USAGE = """Call it like this::

    linear = pyo.TransformationFactory("{name}").create_using(model)
    pyo.SolverFactory("highs").solve(linear)
    result = pb.pull_back(linear, into=model)"""
_DECLARATION = "\n\nThe keywords of `declare_two_stage` may be passed too, and replace stored ones."
_EXTREME_UNIT = 1e4  # and its inverse


class _Linearization(Transformation):
    """This writes one formulation into a new Block, and deactivates what that replaces."""

    name: str
    options: tuple[str, ...] = ()

    def _formulate(self, reading: Any, options: Options) -> Any:
        raise NotImplementedError

    def apply_to(self, model: BlockData, **keywords: Any) -> _Token | None:
        """Transform the model in place, and return a token.

        The new program is one Block, which is named like the transformation. The constraints and
        the objective that it replaces are deactivated. `apply_to(model, reverse=token)` undoes it.
        """
        options = self._options(model, keywords, "reverse")
        if options.reverse is not None:
            _reverse(model, options.reverse, self.name)
            return None
        with self._reading(model, options) as reading:
            return self._write(model, reading, self._formulate(reading, options))

    def create_using(self, model: BlockData, **keywords: Any) -> Any:
        """Return a transformed clone, and leave the model as it is."""
        options = self._options(model, keywords)
        with self._reading(model, options) as reading:
            return self._transformed_clone(model, reading, options)

    @contextmanager
    def _reading(self, model: BlockData, options: Options) -> Iterator[Any]:
        """Read the model as the kind that this transformation takes, and explain any failure."""
        declaration = None
        if self.name.startswith("robust."):
            declaration = required_declaration(model, options.declaration, self.name)
            if declaration.distribution is not None:
                raise StructureError(
                    f"{self.name} guards the worst case, but model '{model.name}' has a "
                    "distribution. Solve it with bilinear_exact or bilinear_round, or declare it "
                    "without one."
                )
        elif declaration_for(model, {}) is not None:
            raise StructureError(
                f"Model '{model.name}' is declared two-stage; use a robust.* transformation, not "
                f"{self.name}."
            )
        with guarded(f"Applying {self.name} to {described(model, declaration)}"):
            if declaration is None:
                yield _disjoint_reading(model, self.name)
            else:
                yield read_two_stage(model, declaration, keep_mild_units=True)

    def _transformed_clone(
        self, model: BlockData, reading: BilinearModel | TwoStageModel, options: Options
    ) -> Any:
        shared: list[Any] = [reading.stated]  # the arrays, which the clone need not copy
        if isinstance(reading, BilinearModel):
            variables = reading.variables
            shared.append(reading.split)
        else:
            variables = reading.first + reading.second
            shared += [reading.problem, reading.declared_set]
        if outside := [variable for variable in variables if not is_within(variable, model)]:
            raise StructureError(
                f"Variable '{outside[0].name}' lies outside '{model.name}', so a clone would share "
                "it with the original. Transform the whole model, or use apply_to."
            )
        formulation = self._formulate(reading, options)
        # Reading the original first means that keywords need no mapping, and errors no clone.
        memo: dict[Any, Any] = {}
        clone = model.clone(memo)
        memo |= {id(each): each for each in shared}
        self._write(clone, deepcopy(reading, memo), formulation)
        return clone

    def _options(self, model: BlockData, keywords: dict[str, Any], *more: str) -> Options:
        nested = keywords.pop("options", None) or {}
        options = checked(self.name, (*self.options, *more), nested, keywords)
        check_model(model)
        if options.reverse is None and "applied" in stored(model):
            earlier = stored(model)["applied"].transformation
            raise StructureError(
                f"Model '{model.name}' is already transformed by {earlier}. "
                "Reverse that first, or transform the original."
            )
        return options

    def _write(
        self, model: BlockData, reading: BilinearModel | TwoStageModel, formulation: Any
    ) -> _Token:
        units, shared = np.ones(formulation.target.region.size), {}
        if isinstance(reading, TwoStageModel):
            shared = _shared_first_stage(reading)
            units[list(shared)] = reading.problem.units.first[list(shared)]
        objective_unit = reading.cost_unit if isinstance(reading, TwoStageModel) else reading.sign
        block, columns = write_program(formulation.target, shared, units, objective_unit)
        applied = _Token(
            self.name,
            reading,
            block,
            columns,
            units,
            formulation.name,
            formulation.target,
            None if formulation.primal is relaxations.no_point else formulation.primal,
            getattr(formulation, "a_priori_factor", None),
        )
        try:
            stored(model)["applied"] = applied
            model.add_component(unique_component_name(model, self.name.replace(".", "_")), block)
            for component in reading.replaced:
                component.deactivate()
        except BaseException:  # such as Ctrl-C, which must not leave half a transformation
            _undo(model, applied)
            raise
        return applied


def _disjoint_reading(model: BlockData, name: str) -> BilinearModel:
    """Read a disjoint program. A refusal points to our solvers if they accept the model."""
    try:
        return read_bilinear(model)
    except StructureError as refusal:
        if not is_solvable(model):
            raise
        reason = str(refusal).removesuffix(f"Use {GLOBAL_SOLVER}.")
        raise StructureError(
            f"{reason}{name} takes only disjoint bilinear programs, but the solvers "
            "bilinear_round and bilinear_exact accept this model."
        ) from None


def _shared_first_stage(reading: TwoStageModel) -> dict[int, Any]:
    """Return the first-stage Vars that the LP uses as they are, by column.

    Those in extreme units, which LP solvers mishandle, or with uncertain bounds get a scaled copy.
    """
    units = reading.problem.units.first
    plain = (units > 1 / _EXTREME_UNIT) & (units < _EXTREME_UNIT) & ~reading.uncertain_bounds
    return {int(k): reading.first[k] for k in np.flatnonzero(plain[: len(reading.first)])}


def _reverse(model: BlockData, token: Any, name: str) -> None:
    applied = stored(model).get("applied")
    if applied is None or token is not applied or applied.transformation != name:
        raise ValueError(
            f"reverse= needs the token that {name} returned for '{model.name}', and works once."
        )
    _undo(model, applied)


def _undo(model: BlockData, applied: _Token) -> None:
    if applied.block.parent_block() is model:
        model.del_component(applied.block)
    for component in applied.reading.replaced:
        component.activate()
    stored(model).pop("applied", None)


class LpPdb(_Linearization):
    """Write LP-PDB, the compact LP relaxation of a packing bilinear program.

    The model must maximize products with non-negative coefficients over two packing polytopes. The
    LP is about as large as the model, and its value is an upper bound. `pull_back` rounds its
    solution to a feasible point, which is Algorithm 1 of El Housni, Foussoul and Goyal (2021).
    """

    name = "bilinear.lp_pdb"

    def _formulate(self, reading: BilinearModel, options: Options) -> Any:
        return relaxations.lp_pdb(reading.split.problem)


class RltPdb(_Linearization):
    """Write RLT-PDB, the reduced RLT relaxation of a packing bilinear program.

    It multiplies each side's rows by the other side's variables. It takes the same models as
    `bilinear.lp_pdb`. `pull_back` loads the LP's own x and y.
    """

    name, options = "bilinear.rlt_pdb", ("max_nonzeros",)

    def _formulate(self, reading: BilinearModel, options: Options) -> Any:
        return relaxations.rlt_pdb(reading.split.problem, options.max_nonzeros)


class RltLevel1(_Linearization):
    """Write FL-RLT, the first-level RLT relaxation of a disjoint bilinear program.

    It multiplies each row and bound of one side by each of the other (Sherali and Alameddine,
    1992). The sides may be any polyhedra, and integers are relaxed. No row may join the sides, no
    row may hold a product unless it defines a term of the objective, and `abs()` is not read.
    `pull_back` loads the LP's own x and y.
    """

    name, options = "bilinear.rlt_level1", ("max_nonzeros",)

    def _formulate(self, reading: BilinearModel, options: Options) -> Any:
        return relaxations.rlt_level1(reading.split.problem, options.max_nonzeros)


class LpAr(_Linearization):
    """Write LP-AR, the compact LP restriction of a two-stage covering model.

    The model must be in covering form: the second stage only helps to meet demands, and the set is
    a packing polytope. The LP is about as large as the model (El Housni, Foussoul and Goyal, 2021).
    Its value is a guarantee, and `pull_back` returns the `AffinePolicy` that keeps it.
    """

    name, options = "robust.lp_ar_restriction", KEYWORDS

    def _formulate(self, reading: TwoStageModel, options: Options) -> Any:
        return lp_ar.lp_ar(reading.problem, required_cover(reading.problem, self.name, Control()))


class Eg(_Linearization):
    """Write EG, El Housni and Goyal's restriction of a two-stage covering model.

    It finds the best rule that meets each demand in its cheapest way, and takes the same models as
    `robust.lp_ar_restriction`. `pull_back` returns an `AffinePolicy`.
    """

    name, options = "robust.eg_restriction", _ROBUST_OPTIONS

    def _formulate(self, reading: TwoStageModel, options: Options) -> Any:
        cover = required_cover(reading.problem, self.name, Control())
        return affine.eg(reading.problem, cover, options.max_nonzeros, Control())


class Affine(_Linearization):
    """Write AFF, the restriction of a two-stage model to affine decision rules.

    Each second-stage variable becomes an affine function of the parameters that it may see
    (Ben-Tal, Goryashko, Guslitzer and Nemirovski, 2004). Over an ellipsoid the result has
    second-order cones. `pull_back` returns an `AffinePolicy`.
    """

    name, options = "robust.affine_restriction", _ROBUST_OPTIONS

    def _formulate(self, reading: TwoStageModel, options: Options) -> Any:
        problem, limit = reading.problem, options.max_nonzeros
        write = partial(affine.affine, problem, limit, Control())
        is_linear = bool((problem.nonadjustable == problem.nonadjustable_in_any_rule).all())
        return exact_restriction(write, problem, limit, is_linear)


class Static(_Linearization):
    """Write the static robust counterpart, which has one second stage for all scenarios.

    For a model without a second stage, this is its robust counterpart. Over an ellipsoid the result
    has second-order cones. `pull_back` returns an `AffinePolicy` whose slopes are all zero.
    """

    name, options = "robust.static_restriction", _ROBUST_OPTIONS

    def _formulate(self, reading: TwoStageModel, options: Options) -> Any:
        write = partial(affine.static, reading.problem, Control())
        return exact_restriction(write, reading.problem, options.max_nonzeros)


class Scenarios(_Linearization):
    """Write AR(Delta), the relaxation of a two-stage model to finitely many scenarios.

    Each scenario gets its own copy of the second stage, so the value is a bound on the optimum.
    Under an order of time, scenarios share a decision while they look alike to it. `pull_back`
    loads the first stage, and returns a `RecoursePolicy` that has no guarantee.
    """

    name, options = "robust.scenario_relaxation", (*_ROBUST_OPTIONS, "scenarios")

    def _formulate(self, reading: TwoStageModel, options: Options) -> Any:
        if options.scenarios is None:
            critical = critical_scenarios(reading.problem, options.max_nonzeros, Control())
            return _relaxation(reading.problem, critical)
        uncertainty = reading.uncertainty
        given = options.scenarios
        if is_keyed(given) or not isinstance(given, Iterable):
            given = [given]
        given = list(given)
        if len(reading.parameters) > 1 and given and all(np.isscalar(item) for item in given):
            given = [given]  # one scenario, not a list of them
        names = names_of(reading.parameters, reading.root)
        scenarios = [
            h for item in given for h in np.atleast_2d(scenario_array(item, names, reading.root))
        ]
        if not scenarios:
            raise ValueError(
                "scenarios is empty; give at least one, or leave it out for the critical set."
            )
        for position, scenario in enumerate(scenarios):
            if not uncertainty.contains(scenario):
                raise StructureError(
                    f"scenarios[{position}] lies outside the uncertainty set, so the result would "
                    "not be a relaxation."
                )
        return _relaxation(reading.problem, list(map(reading.problem.own_scenario, scenarios)))


def _relaxation(problem: TwoStageProblem, scenarios: list[Array]) -> Formulation:
    """Under an order of time, scenarios share a decision while they look alike to it."""
    if problem.information is None:
        return scenario_relaxation(problem, scenarios)
    return tree_relaxation(problem, scenarios)


for _class in (LpPdb, RltPdb, RltLevel1, LpAr, Eg, Affine, Static, Scenarios):
    _summary = inspect.cleandoc(_class.__doc__ or "")
    _usage = _USAGE.format(name=_class.name) + _DECLARATION * _class.name.startswith("robust.")
    _class.__doc__ = documented(f"{_summary}\n\n{_usage}", _class.options)
    TransformationFactory.register(_class.name, doc=_summary.partition("\n")[0])(_class)
