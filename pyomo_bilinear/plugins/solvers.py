"""This module registers `bilinear_round` and `bilinear_exact` with both of Pyomo's factories."""

from __future__ import annotations

import shlex
from collections.abc import Mapping
from contextlib import suppress
from datetime import datetime, timezone
from typing import Any

import pyomo.environ as pyo
from pyomo.common.collections import Bunch
from pyomo.common.config import ConfigDict, ConfigValue
from pyomo.common.enums import SolverAPIVersion
from pyomo.common.gc_manager import PauseGC
from pyomo.common.plugin_base import SingletonPlugin, implements
from pyomo.contrib.solver.common.base import Availability, SolverBase
from pyomo.contrib.solver.common.config import BranchAndBoundConfig
from pyomo.contrib.solver.common.factory import SolverFactory
from pyomo.contrib.solver.common.util import NoOptimalSolutionError
from pyomo.core.base.block import BlockData
from pyomo.scripting.interface import IPyomoScriptModifyInstance
from pyomo.scripting.solve_config import default_config_block

from .._version import __version__
from ..modeling.reading.components import stored
from ..modeling.reading.declaration import pinned
from . import options
from .applied import pull_back
from .results import Results, legacy_results, modern_results
from .solving import SolveOutcome, solve_model

# Pyomo and its command line pass these to any solver. They steer its files.
_WITHOUT_EFFECT = (
    "symbolic_solver_labels", "keepfiles", "file_determinism", "solver_io", "io_options",
    "working_dir", "report_timing", "suffixes", "timer", "warmstart_file", "solnfile",
    "save_results", "skip_trivial_constraints", "output_fixed_variable_bounds", "executable",
    "validate", "manage_env", "select", "default_variable_value", "warmstart_discrete_vars",
)  # fmt: skip
# PyROS takes these after the model.
_BY_POSITION = (
    "first_stage_variables",
    "second_stage_variables",
    "uncertain_params",
    "uncertainty_set",
    "local_solver",
    "global_solver",
)
_STRICT = "raise_exception_on_nonoptimal_result"
_SOLVE_HELP = """Solve a bilinear or a two-stage model, and put the answer into its Vars.

A model is two-stage if `declare_two_stage` was called on it, or if this call gets that function's
keywords. Only values in the model change, never its structure. Options can also be given to the
factory, or in `options={...}`, and those of one call do not reach the next. Only `bilinear_round`
takes `epsilon`, `improve`, `policy` and `max_nonzeros`.

Args:
    model: a Pyomo model, or a Block of one.
    *arguments: as in PyROS, the first-stage variables, the second-stage variables, the uncertain
        parameters and the uncertainty set.

Returns:
    Pyomo's results. Their `report` is a `Report` with the objective, the proven bound and the gap.
    For a two-stage model, their `policy` gives the second stage in any scenario.

Raises:
    StructureError: the model is outside the solver's classes. The message names the component,
        and the model is unchanged.
"""


def _by_keyword(
    owner: str, arguments: tuple[Any, ...], keywords: Mapping[str, Any]
) -> dict[str, Any]:
    if len(arguments) > len(_BY_POSITION):
        raise ValueError(
            f"{owner} takes the model and then {', '.join(_BY_POSITION)} by position, and all else "
            "by keyword."
        )
    named = dict(zip(_BY_POSITION, arguments, strict=False))
    if twice := named.keys() & keywords.keys():
        raise ValueError(f"{owner} got {min(twice)} both by position and by keyword.")
    return named | dict(keywords)


def _layers(keywords: Mapping[str, Any]) -> list[dict[str, Any]]:
    """Unpack `options=` and `solver_options=`, which plain keywords override."""
    plain = {name: value for name, value in keywords.items() if name not in _WITHOUT_EFFECT}
    return [
        _as_dict(plain.pop(name, None)) for name in ("options", "solver_options", "options_string")
    ] + [plain]


def _as_dict(given: Any) -> dict[str, Any]:
    if isinstance(given, str):
        pairs = [word.partition("=") for word in shlex.split(given)]
        if bare := [name for name, sign, _ in pairs if not sign]:
            raise ValueError(f"Solver options are written name=value, but got '{bare[0]}'.")
        return {name: value for name, _, value in pairs}
    if given is not None and not isinstance(given, Mapping):
        raise ValueError(f"options must be a dict or a string, not {type(given).__name__}.")
    return dict(given or {})


class _Solver:
    """This holds what the solvers of Pyomo's two interfaces share."""

    name: str
    exact: bool

    @property
    def _known(self) -> tuple[str, ...]:
        return options.EXACT if self.exact else options.ROUND

    def version(self) -> tuple[int, ...]:
        return tuple(int(part) for part in __version__.split(".")[:3])

    def _defaults(self, keywords: Mapping[str, Any]) -> dict[str, Any]:
        """Merge the factory's keywords, checking them at once."""
        merged = {name: value for layer in _layers(keywords) for name, value in layer.items()}
        options.checked(
            self.name, self._known, {name: merged[name] for name in merged if name != _STRICT}
        )
        return pinned(merged)

    def _outcome(
        self, model: BlockData, layers: list[dict[str, Any]]
    ) -> tuple[SolveOutcome, options.Options]:
        """Solve, and return the outcome and the options that the layers amount to."""
        strict = [layer.pop(_STRICT) for layer in layers if _STRICT in layer]
        chosen = options.checked(self.name, self._known, *layers)
        outcome = solve_model(model, self.name, self.exact, chosen)
        if strict and strict[-1] and outcome.report.status != "optimal":
            raise NoOptimalSolutionError
        return outcome, chosen


class _Legacy(_Solver):
    """This serves `pyomo.environ.SolverFactory`, as Pyomo's wrapper leaks options across calls."""

    def __init__(self, **keywords: Any) -> None:
        self.options = Bunch()
        self.options.update(self._defaults(keywords))

    def solve(self, model: BlockData, *arguments: Any, **keywords: Any) -> Any:
        keywords = _by_keyword(self.name, arguments, keywords)
        self.options.update(pinned(self.options))
        outcome, chosen = self._outcome(model, [dict(self.options), *_layers(keywords)])
        load = chosen.load_solutions
        with PauseGC():
            results = legacy_results(model, self.name, outcome, load)
        is_transformed_by_command = {"command_line", "applied"} <= stored(model).keys()
        if load and is_transformed_by_command and outcome.report.objective is not None:
            pull_back(model)  # for the results file, since `pyomo solve` cannot call it
        return results

    def set_options(self, given: Any) -> None:
        given = given.value() if isinstance(given, ConfigDict) else _as_dict(given)
        self.options.update({name: value for name, value in given.items() if value is not None})

    def config_block(self, init: bool = False) -> Any:
        return default_config_block(self, init)[0]

    def available(self, exception_flag: bool = True) -> bool:
        return True

    def license_is_valid(self) -> bool:
        return True

    def warm_start_capable(self) -> bool:
        return True

    def has_capability(self, name: str) -> bool:
        return name in ("linear", "integer", "quadratic_objective")

    @classmethod
    def api_version(cls) -> Any:
        return SolverAPIVersion.V1

    def __enter__(self) -> _Legacy:
        return self

    def __exit__(self, *exception: Any) -> None:
        return None


def _config(extra: tuple[str, ...]) -> Any:
    config = BranchAndBoundConfig()
    config.get(_STRICT).set_default_value(False)  # a quick solution with a gap is no failure
    config.get(_STRICT).reset()
    for name in extra:
        default = getattr(options.Options(), name)
        config.declare(name, ConfigValue(default, description=options.help_text(name)))
    return config


class _Modern(_Solver, SolverBase):
    """This serves the factory of `pyomo.contrib.solver`."""

    def __init__(self, **keywords: Any) -> None:
        SolverBase.__init__(self, name=keywords.pop("name", self.name))
        self._others = self._defaults(keywords)
        if "timelimit" in self._others:
            self._others["time_limit"] = self._others.pop("timelimit")
        for name in [name for name in self._others if name in self.config]:
            self.config[name] = self._others.pop(name)

    def solve(self, model: BlockData, *arguments: Any, **keywords: Any) -> Results:
        keywords = _by_keyword(self.name, arguments, keywords)
        started = datetime.now(timezone.utc)
        configured = {name: self.config[name] for name in self.config}
        layers = _layers(configured)
        outcome, chosen = self._outcome(
            model, [dict(self._others), layers.pop(), *layers, *_layers(keywords)]
        )
        config = self._config_of_call(keywords, chosen)
        results = modern_results(model, self.name, outcome, chosen.load_solutions)
        results.solver_version, results.solver_config = self.version(), config
        results.timing_info.start_timestamp = started
        return results

    def _config_of_call(self, keywords: Mapping[str, Any], chosen: options.Options) -> Any:
        """Return a copy of the configuration with the values that one call has used."""
        config = self.config(preserve_implicit=True)
        for name, value in {**keywords, **vars(chosen)}.items():
            if name in config and value is not None:
                with suppress(ValueError):  # Pyomo accepts fewer kinds of stream, for example
                    config[name] = value
        return config

    def available(self) -> Any:
        return Availability.FullLicense


class Round(_Modern):
    """Find a good solution and a proven bound quickly. This solver needs no time limit.

    It takes bilinear models and two-stage robust models. For two stages it mostly returns an
    `AffinePolicy`. If the gap is wide, the first note of its report says what to run next.

    Example:
        >>> import pyomo.environ as pyo
        >>> import pyomo_bilinear as pb
        >>> model = pb.instances.bilinear_family(10)
        >>> report = pyo.SolverFactory("bilinear_round").solve(model, seed=1).report
        >>> report.objective <= report.bound
        True
    """

    name, exact = "bilinear_round", False
    CONFIG = _config(
        ("seed", "epsilon", "improve", "policy", "max_nonzeros", "milp_solver", "warmstart")
    )


class Exact(_Modern):
    """Solve until the gap is closed, or until the time limit.

    It takes bilinear models and two-stage robust models. For two stages it mostly returns a
    `RecoursePolicy`. Both problems are NP-hard, so give a large model a `time_limit`. The result
    then has the best answer so far, and a proven bound.

    Example:
        >>> import pyomo.environ as pyo
        >>> import pyomo_bilinear as pb
        >>> model = pb.instances.location_transportation(sites=3, customers=4, budget=2)
        >>> pyo.SolverFactory("bilinear_exact").solve(model, time_limit=60).report.status
        'optimal'
    """

    name, exact = "bilinear_exact", True
    CONFIG = _config(("seed", "milp_solver", "warmstart"))


class LegacyRound(_Legacy):
    __doc__, name, exact = Round.__doc__, Round.name, False


class LegacyExact(_Legacy):
    __doc__, name, exact = Exact.__doc__, Exact.name, True


_Legacy.solve.__doc__ = _Modern.solve.__doc__ = options.documented(_SOLVE_HELP, options.ROUND)
SolverFactory.register(Round.name, doc="Bilinear and two-stage robust programs, quickly")(
    Round, LegacyRound
)
SolverFactory.register(Exact.name, doc="Bilinear and two-stage robust programs, exactly")(
    Exact, LegacyExact
)


class _Placeholders(SingletonPlugin):
    """This gives every Var a value. Only `pyomo solve` calls it, before it transforms and solves.

    That command writes every Var into its results file, and fails on one without a value.
    """

    implements(IPyomoScriptModifyInstance, service=True)

    def apply(self, options: Any, instance: BlockData, **_: Any) -> None:
        names = [options.solvers[0].solver_name or "", *options.transform]
        if any(name.startswith(("bilinear", "robust.")) for name in names):
            stored(instance)["command_line"] = True
            for variable in instance.component_data_objects(pyo.Var):
                if variable.value is None and not variable.fixed:
                    above = 0 if variable.lb is None else max(0, variable.lb)
                    variable.set_value(above if variable.ub is None else min(above, variable.ub))
