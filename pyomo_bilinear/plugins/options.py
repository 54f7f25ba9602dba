"""This module declares and checks the options of all solvers and transformations."""

# ruff: noqa: RUF009  (`_option` returns a field)

from __future__ import annotations

import inspect
import logging
import math
import operator
import sys
import textwrap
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
_HELP_WIDTH = 88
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


def _option(group: str, default: Any, domain: _Domain, meaning: str) -> Any:
    metadata = {"group": group, "default": default, "domain": domain, "meaning": meaning}
    return field(default_factory=lambda: copy(default), metadata=metadata)


@dataclass(frozen=True)
class Options:
    """Each option has the group of calls that take it, a default, a domain and a meaning."""

    seed: int = _option(
        "all", 0, _COUNT,
        "The seed of all random choices. It fixes the answer on one machine, unless a time limit "
        "cuts in. Another processor may round differently, and so end at another answer.",
    )  # fmt: skip
    time_limit: float | None = _option(
        "all", None, _SECONDS,
        "The wall time from the call, after which the best answer so far is returned. Reading the "
        "model is not cut short. `timelimit` means the same.",
    )  # fmt: skip
    rel_gap: float = _option(
        "all", 1e-4, _GAP,
        "An answer is optimal once its bound is within this share of its objective.",
    )  # fmt: skip
    abs_gap: float | None = _option(
        "all", None, _GAP,
        "An answer is also optimal once its bound is within this amount. Left out, it is 1e-6, or "
        "less if all terms of the objective are below 1.",
    )  # fmt: skip
    tee: list[Any] = _option(
        "all", [], _STREAMS,
        "Where to show the progress: the seconds, nodes, best objective, bound and gap. A line "
        "comes at least every three seconds once the model is read.",
    )  # fmt: skip
    logfile: Path | None = _option(
        "all", None, (Path, "a path"), "The file that gets the same lines as `tee`."
    )
    threads: int | None = _option(
        "all", None, _COUNT, "The most cores to use. Left out or 0, all available ones are used."
    )
    executor: Any = _option(
        "all", None, _EXECUTOR,
        "The workers that take independent tasks, such as a process pool or a Dask cluster.",
    )  # fmt: skip
    milp_solver: str = _option(
        "all", "highs", _SOLVERS, "The solver of all MILPs in this call. LPs stay with HiGHS."
    )
    load_solutions: bool = _option(
        "solvers", True, _FLAG, "Whether to put the answer into the model's Vars."
    )
    warmstart: bool = _option(
        "solvers", False, _FLAG,
        "Whether to start from the values in the model, and from the scenarios of its last solve. "
        "The answer is then never worse than a feasible point that the model holds.",
    )  # fmt: skip
    epsilon: float = _option(
        "round", 0.01, _PROBABILITY,
        "The chance that the paper's randomized rounding misses its guarantee. It sets the number "
        "of roundings.",
    )  # fmt: skip
    improve: str = _option(
        "round", "search", _SEARCHES,
        'What follows the rounding of a bilinear model: "none" gives the paper\'s Algorithm 1, '
        '"alternate" its Algorithm 2, and "search" adds local searches and a stronger bound. On a '
        "two-stage model in covering form, the first two give LP-AR with a brief bound.",
    )  # fmt: skip
    policy: str = _option(
        "round", "auto", _POLICIES,
        'The decision rule of a two-stage model. "auto" is the best affine rule that limited work '
        'finds, and "affine" is the best one however long that takes. "static" uses one second '
        'stage in all scenarios, "lp_ar" is the paper\'s rule, and "piecewise" is affine in each '
        "parameter's rise and fall.",
    )  # fmt: skip
    max_nonzeros: float = _option(
        "round", 1e7, _POSITIVE,
        "The size of the largest LP to write out. A transformation refuses a larger one at once. "
        "A solver generates it in parts instead, unless it is dense.",
    )  # fmt: skip
    scenarios: Any = _option(
        "transformations", None, _ANYTHING,
        "The scenarios to guard against, which must lie in the set. Left out, they are those that "
        "bind the best affine rule.",
    )  # fmt: skip
    reverse: Any = _option(
        "transformations", None, _ANYTHING,
        "The token that `apply_to` returned. The transformation is then undone.",
    )  # fmt: skip
    decision_rule_order: int | None = _option(
        "pyros", None, _ORDER,
        "PyROS's static or affine rules. The bound then holds for such rules only.",
    )  # fmt: skip
    objective_focus: str = _option(
        "pyros", "worst_case", _FOCUS,
        "Whether the objective is the worst case or the cost of the nominal scenario. The "
        "constraints hold in all scenarios either way.",
    )  # fmt: skip
    nominal_uncertain_param_vals: Any = _option(
        "pyros", None, _ANYTHING,
        "The nominal scenario, which must lie in the set. The second stage is loaded at it.",
    )  # fmt: skip
    solve_master_globally: bool = _option(
        "pyros", False, _FLAG,
        "Whether `pyros_termination_condition` may claim optimality, as in PyROS. It does not "
        "change the solve.",
    )  # fmt: skip
    p_robustness: Any = _option("pyros", None, _NO_REGRET, "PyROS's limit on regret.")
    separation_priority_order: dict[str, Any] = _option(
        "pyros", {}, _PRIORITIES,
        "A constraint whose priority is None need only hold in the nominal scenario. Other "
        "priorities have no effect.",
    )  # fmt: skip
    declaration: dict[str, Any] = _option("", {}, _ANYTHING, "The keywords of declare_two_stage.")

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
    option = _TABLE[name]
    values, default = option["domain"][1], option["default"]
    text = option["meaning"] + f" It must be {values}." * bool(values)
    return text if default in (None, [], {}) else f"{text} The default is {default!r}."


def documented(docstring: str | None, names: Collection[str]) -> str:
    """Return a docstring that ends with the text of each of these options."""
    wrapper = textwrap.TextWrapper(_HELP_WIDTH, initial_indent=" " * 4, subsequent_indent=" " * 8)
    entries = [wrapper.fill(f"{name}: {help_text(name)}") for name in _TABLE if name in names]
    text = inspect.cleandoc(docstring or "")  # Python's option -OO removes docstrings
    return "\n".join([text, "", "Keyword Args:", *entries]) if entries else text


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
