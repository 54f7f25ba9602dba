"""This module declares and checks the options of all solvers and transformations."""

# ruff: noqa: RUF009  (`_option` returns a field)

from __future__ import annotations

import logging
import math
import operator
import sys
from collections.abc import Callable, Collection, Mapping
from copy import copy
from dataclasses import dataclass, field, fields
from numbers import Integral, Real
from pathlib import Path
from typing import Any, cast

from pyomo.common.log import LogStream

from ..lp import other_solvers
from ..modeling.reading.declaration import KEYWORDS
from ..runtime.progress import Tolerance

# These steer PyROS's subsolvers and its own loop, and there is nothing here for them to steer.
_WITHOUT_EFFECT = (
    "local_solver", "global_solver", "backup_local_solvers", "backup_global_solvers", "max_iter",
    "robust_feasibility_tolerance", "progress_logger", "subproblem_file_directory",
    "subproblem_format_options", "bypass_local_separation", "bypass_global_separation",
)  # fmt: skip
_ALIASES = {"timelimit": "time_limit", "load_solution": "load_solutions"}
# A function that converts a value or raises, and the words for the values that it takes.
_Domain = tuple[Callable[[Any], Any], str]


def _number(accepts: Callable[[Any], bool], integer: bool = False) -> Callable[[Any], Any]:
    def convert(value: Any) -> Any:
        if isinstance(value, str):  # from the command line
            value = int(value) if integer else float(value)
        if (
            isinstance(value, bool)
            or not isinstance(value, Integral if integer else Real)
            or not accepts(value)
        ):
            raise ValueError
        return operator.index(cast(Any, value)) if integer else float(value)

    return convert


def _one_of(*choices: str) -> _Domain:
    return lambda value: choices[choices.index(value)], "one of " + ", ".join(map(repr, choices))


def _flag(value: Any) -> bool:
    return ["false", "0", "true", "1"].index(str(value).lower()) >= 2


def _nothing(value: Any) -> None:
    if value:
        raise ValueError


def _streams(value: Any) -> list[Any]:
    """Turn a flag, a stream, a logger, or a list that mixes them, into a list of streams."""
    streams: list[Any] = []
    for item in value if isinstance(value, list | tuple) else [value]:
        if isinstance(item, logging.Logger):
            streams.append(LogStream(logging.INFO, item))
        elif hasattr(item, "write"):
            streams.append(item)
        elif _flag(item):
            streams.append(sys.stdout)
    return streams


def _executor(value: Any) -> Any:
    if not callable(getattr(value, "submit", None)):
        raise ValueError
    return value.get_executor() if hasattr(value, "get_executor") else value  # a Dask Client


def _focus(value: Any) -> str:
    """Return the objective focus that PyROS's ObjectiveType, its name or its number stands for."""
    name = {1: "worst_case", 2: "nominal"}.get(value) if type(value) is int else value
    choices = "worst_case", "nominal"
    return choices[choices.index(getattr(name, "name", name))]


_ANYTHING: _Domain = lambda value: value, ""
_COUNT = _number(lambda v: v >= 0, integer=True), "an integer >= 0"
_SECONDS = _number(lambda v: v >= 0), "a number of seconds >= 0"
_GAP = _number(lambda v: 0 <= v < math.inf), "a finite number >= 0"
_POSITIVE = _number(lambda v: v > 0), "a number > 0"
_PROBABILITY = _number(lambda v: 0 < v < 1), "a probability strictly between 0 and 1"
_FLAG = _flag, "True or False"
_STREAMS = _streams, "True, False or a stream, a logger, or a list of those"
_EXECUTOR = _executor, "a concurrent.futures.Executor"
_SOLVERS = _one_of(*other_solvers.NAMES)
_SEARCHES = _one_of("none", "alternate", "search")
_POLICIES = _one_of("auto", "lp_ar", "affine", "static", "piecewise")
_ORDER = (
    _number(lambda v: v in (0, 1), integer=True),
    "0 or 1 (for a second stage that adapts fully, leave it out and use bilinear_exact)",
)
_FOCUS = _focus, "worst_case or nominal"
_PRIORITIES = dict, "a dict from names to priorities"
_NO_REGRET = _nothing, "empty, since only PyROS limits each scenario's regret"


def _option(group: str, default: Any, domain: _Domain, meaning: str = "as in PyROS") -> Any:
    metadata = {"group": group, "domain": domain, "meaning": meaning}
    return field(default_factory=lambda: copy(default), metadata=metadata)


@dataclass(frozen=True)
class Options:
    """Each option has the group of calls that take it, a default, a domain and a meaning."""

    seed: int = _option("all", 0, _COUNT, "the seed of all random choices")
    time_limit: float | None = _option("all", None, _SECONDS, "the wall time from the call")
    rel_gap: float = _option("all", 1e-4, _GAP, "the relative gap that counts as closed")
    abs_gap: float | None = _option("all", None, _GAP, "the absolute gap that counts as closed")
    tee: list[Any] = _option("all", [], _STREAMS, "where the log is shown")
    logfile: Path | None = _option("all", None, (Path, "a path"), "where the log is saved")
    threads: int | None = _option("all", None, _COUNT, "the most cores to use, or 0 for all")
    executor: Any = _option("all", None, _EXECUTOR, "the workers for independent tasks")
    milp_solver: str = _option("all", "highs", _SOLVERS, "the solver of all MILPs")
    load_solutions: bool = _option("solvers", True, _FLAG, "whether to set the model's Vars")
    warmstart: bool = _option("solvers", False, _FLAG, "whether to start from the model's values")
    epsilon: float = _option("round", 0.01, _PROBABILITY, "the chance that the rounding fails")
    improve: str = _option("round", "search", _SEARCHES, "what follows the paper's algorithm")
    policy: str = _option("round", "auto", _POLICIES, "the class of decision rules")
    max_nonzeros: float = _option("round", 1e7, _POSITIVE, "the largest LP to write out")
    scenarios: Any = _option("transformations", None, _ANYTHING, "the scenarios of a relaxation")
    reverse: Any = _option("transformations", None, _ANYTHING, "the token of what to undo")
    decision_rule_order: int | None = _option("pyros", None, _ORDER)
    objective_focus: str = _option("pyros", "worst_case", _FOCUS)
    nominal_uncertain_param_vals: Any = _option("pyros", None, _ANYTHING)
    solve_master_globally: bool = _option("pyros", False, _FLAG)
    p_robustness: Any = _option("pyros", None, _NO_REGRET)
    separation_priority_order: dict[str, Any] = _option("pyros", {}, _PRIORITIES)
    declaration: dict[str, Any] = _option("", {}, _ANYTHING, "the keywords of declare_two_stage")

    @property
    def tolerance(self) -> Tolerance:
        return Tolerance(self.rel_gap, self.abs_gap)


_TABLE = {option.name: option.metadata for option in fields(Options)}


def _group(group: str) -> list[str]:
    return [name for name, option in _TABLE.items() if option["group"] == group]


COMMON = (*_group("all"), "timelimit", *KEYWORDS)
PYROS = (*_group("pyros"), "load_solution", *_WITHOUT_EFFECT)
EXACT = (*COMMON, *_group("solvers"), *PYROS)
ROUND = (*EXACT, *_group("round"))


def help_text(name: str) -> str:
    return f"This is {_TABLE[name]['meaning']}. It must be {_TABLE[name]['domain'][1]}."


def checked(owner: str, known: Collection[str], *layers: Mapping[str, Any]) -> Options:
    """Merge layers of options, the later over the earlier. None leaves an option as it was."""
    values: dict[str, Any] = {}
    declaration = {}
    for layer in layers:
        for given, value in layer.items():
            if given not in known:
                listed = ", ".join(sorted(set(known) - set(_WITHOUT_EFFECT)))
                raise ValueError(f"{owner} has no option '{given}'. Its options are: {listed}.")
            name = _ALIASES.get(given, given)
            if value is None or name in _WITHOUT_EFFECT:
                continue
            if name in KEYWORDS:
                declaration[name] = value
                continue
            convert, expected = _TABLE[name]["domain"]
            try:
                values[name] = convert(value)
            except (ValueError, TypeError):
                raise ValueError(
                    f"Option '{given}' of {owner} must be {expected}, not {value!r}."
                ) from None
    return Options(**values, declaration=declaration)
