"""This module checks the options of all solvers and transformations."""

from __future__ import annotations

import logging
import math
import operator
import sys
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from numbers import Integral, Real
from pathlib import Path
from typing import Any, cast

from pyomo.common.log import LogStream

from ..lp import other_solvers
from ..modeling.reading.declaration import KEYWORDS
from ..runtime.progress import Tolerance
from . import pyros_call

COMMON = (
    "seed",
    "time_limit",
    "timelimit",
    "rel_gap",
    "abs_gap",
    "tee",
    "threads",
    "executor",
    "milp_solver",
    "logfile",
    *KEYWORDS,
)
EXACT = (*COMMON, "load_solutions", *pyros_call.KEYWORDS)
_ALIASES = {"timelimit": "time_limit", "load_solution": "load_solutions"}
ROUND = (*EXACT, "epsilon", "improve", "policy", "max_nonzeros")


@dataclass(frozen=True)
class Options:
    seed: int = 0
    time_limit: float | None = None
    rel_gap: float = 1e-4
    abs_gap: float | None = None
    tee: list[Any] = field(default_factory=list)
    load_solutions: bool = True
    threads: int | None = None  # None or 0: all that are available
    executor: Any = None
    milp_solver: str = "highs"
    logfile: Path | None = None
    epsilon: float = 0.01
    improve: str = "search"
    policy: str = "auto"
    max_nonzeros: float = 1e7
    scenarios: Any = None
    reverse: Any = None
    decision_rule_order: int | None = None
    objective_focus: str = "worst_case"
    nominal_uncertain_param_vals: Any = None
    solve_master_globally: bool = False
    p_robustness: Any = None
    separation_priority_order: dict[str, Any] = field(default_factory=dict)
    declaration: dict[str, Any] = field(default_factory=dict)

    @property
    def tolerance(self) -> Tolerance:
        return Tolerance(self.rel_gap, self.abs_gap)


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


def _one_of(*choices: str) -> tuple[Callable[[Any], Any], str]:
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


_GAP = _number(lambda v: 0 <= v < math.inf), "a finite number >= 0"
_CHECKS: dict[str, tuple[Callable[[Any], Any], str]] = {
    "seed": (_number(lambda v: v >= 0, integer=True), "an integer >= 0"),
    "time_limit": (_number(lambda v: v >= 0), "a number of seconds >= 0"),
    "rel_gap": _GAP,
    "abs_gap": _GAP,
    "tee": (_streams, "True, False or a stream, a logger, or a list of those"),
    "load_solutions": (_flag, "True or False"),
    "threads": (_number(lambda v: v >= 0, integer=True), "an integer >= 0"),
    "executor": (_executor, "a concurrent.futures.Executor"),
    "milp_solver": _one_of(*other_solvers.NAMES),
    "logfile": (Path, "a path"),
    "epsilon": (_number(lambda v: 0 < v < 1), "a probability strictly between 0 and 1"),
    "improve": _one_of("none", "alternate", "search"),
    "policy": _one_of("auto", "lp_ar", "affine", "static"),
    "max_nonzeros": (_number(lambda v: v > 0), "a number > 0"),
    "decision_rule_order": (
        _number(lambda v: v in (0, 1), integer=True),
        "0 or 1 (for a second stage that adapts fully, leave it out and use bilinear_exact)",
    ),
    "objective_focus": (pyros_call.focus_of, "worst_case or nominal"),
    "solve_master_globally": (_flag, "True or False"),
    "separation_priority_order": (dict, "a dict from names to priorities"),
    "p_robustness": (_nothing, "empty, since only PyROS limits each scenario's regret"),
}


def checked(owner: str, known: Collection[str], *layers: Mapping[str, Any]) -> Options:
    """Merge layers of options, the later over the earlier. None leaves an option as it was."""
    values: dict[str, Any] = {}
    declaration = {}
    for layer in layers:
        for given, value in layer.items():
            if given not in known:
                listed = ", ".join(sorted(set(known) - set(pyros_call.WITHOUT_EFFECT)))
                raise ValueError(f"{owner} has no option '{given}'. Its options are: {listed}.")
            name = _ALIASES.get(given, given)
            if value is None or name in pyros_call.WITHOUT_EFFECT:
                continue
            if name in KEYWORDS:
                declaration[name] = value
                continue
            convert, expected = _CHECKS.get(name, (lambda value: value, ""))
            try:
                values[name] = convert(value)
            except (ValueError, TypeError):
                raise ValueError(
                    f"Option '{given}' of {owner} must be {expected}, not {value!r}."
                ) from None
    return Options(**values, declaration=declaration)
