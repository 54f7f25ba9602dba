"""This module reports what a solve found, and how far from the optimum that can be."""

from __future__ import annotations

import math
import time
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...errors import SHOWN
from ...lp.arrays import Array
from ...runtime.progress import Progress, relative_gap
from . import display, plots

_MEANINGLESS_GAP = 1e4  # relative; from there the objective is as good as 0


class HistoryEntry(NamedTuple):
    seconds: float
    objective: float
    bound: float


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Report:
    """A report gives a solution's value and a proven bound on the optimum, in the user's units.

    Attributes:
        status: the name of the Pyomo termination condition, such as "optimal" or "feasible".
        objective: attained by the solution; for two stages, its proven worst case, or under a
            distribution a proven limit on its mean or risk. None without a solution.
        reoptimized_objective: a proven worst case of the first stage if the second stage is solved
            anew in each scenario. It is never worse than `objective`, and is None without a
            solution, for bilinear models, and under an order of time.
        bound: proven; infinite when none is known.
        gap: `abs(bound - objective) / abs(objective)`; 0 if both are zero to within `abs_gap`.
        method: what ran.
        seconds: wall time, reading the model included.
        history: (seconds, objective, bound) as they improved.
        nodes: branch-and-bound nodes, or master problems of a two-stage solve.
        notes: sentences on choices made, and on what to try next.
        a_priori_factor: the paper's asymptotic factor, where its assumptions hold.
        scenario: the worst one found, in the order of `uncertain_params`.
        scenarios: for an infeasible two-stage model, those that no first stage can meet together.
        violated: the names of rows and bounds that conflict, in an infeasible model or for a
            first stage that `scenario` breaks.
        parameter_names: the names of the scenario's coordinates.
        candidate: if no worst case was proven, the last master problem's first stage by name.
        distribution: under a declared distribution, the worst one found for the first stage, as a
            matrix of points and a vector of their probabilities.
    """

    __module__ = "pyomo_bilinear"

    status: str
    objective: float | None
    bound: float
    gap: float
    method: str
    seconds: float
    history: list[HistoryEntry]
    nodes: int = 0
    notes: tuple[str, ...] = ()
    a_priori_factor: float | None = None
    scenario: Array | None = None
    scenarios: Array | None = None
    violated: tuple[str, ...] = ()
    parameter_names: tuple[str, ...] = ()
    candidate: dict[str, float] | None = None
    reoptimized_objective: float | None = None
    distribution: tuple[Array, Array] | None = None

    @property
    def message(self) -> str:
        """The notes as one text."""
        return " ".join(self.notes)

    def scenario_table(self) -> Any:
        """Return `scenarios` as a pandas DataFrame, or else `scenario` as a Series, by name."""
        if (values := self.scenario if self.scenarios is None else self.scenarios) is None:
            raise ValueError("This report has no scenario.")
        return display.labelled(values, self.parameter_names)

    def plot(self, axes: Any = None) -> Any:
        """Draw the objective and the bound over time, and return the Matplotlib axes."""
        return plots.bounds_over_time(self.history, axes)

    def _rows(self) -> list[tuple[str, str]]:
        rows = [
            ("objective", display.number(self.objective)),
            ("bound", display.number(self.bound)),
            ("gap", self._gap_text()),
            ("method", self.method),
            ("time", f"{self.seconds:.2f} s"),
        ]
        if self.reoptimized_objective not in (None, self.objective):
            rows.insert(1, ("reoptimized", display.number(self.reoptimized_objective)))
        if self.a_priori_factor is not None:
            factor = f"{self.a_priori_factor:.0f} (asymptotic; the gap is the certificate)"
            rows.append(("a-priori factor", factor))
        if self.scenario is not None and len(self.scenario):
            rows.append(("worst scenario", self._scenario_text(self.scenario)))
        return rows + [("note", note) for note in self.notes]

    def _gap_text(self) -> str:
        if self.gap < _MEANINGLESS_GAP:
            return f"{round(100 * self.gap, 6):.3g}%"
        if self.objective is not None and self.gap < math.inf:
            return f"{abs(self.bound - self.objective):.3g} (absolute)"
        return "unknown"

    def _scenario_text(self, values: Array) -> str:
        """Return a scenario as text, with only the largest values if it is long."""
        order = np.arange(len(values))
        if len(values) > SHOWN:
            order = np.argsort(-np.abs(values), kind="stable")
        names = self.parameter_names
        return display.shortened(
            len(order), lambda k: f"{names[order[k]]} = {values[order[k]]:.6g}"
        )

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"history": [tuple(entry) for entry in self.history]}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, history=[HistoryEntry(*entry) for entry in state["history"]])

    def __repr__(self) -> str:
        return display.as_text(f"Result: {self.status}", self._rows())

    def _repr_html_(self) -> str:
        return display.as_html(f"Result: {self.status}", self._rows())


def report_of(progress: Progress[Any], stop: str | None) -> Report:
    """Summarize a finished run. `stop` names the limit that ended it, if one did."""
    status = progress.status or ("optimal" if progress.closed else stop or "feasible")
    has_incumbent = progress.incumbent is not None
    if status == "feasible" and not has_incumbent:
        status = "noSolution"
    objective = progress.unit * progress.value + 0.0 if has_incumbent else None
    bound = progress.unit * progress.bound + 0.0
    if status in ("infeasible", "unbounded"):
        best = math.copysign(math.inf, progress.unit * (1 if progress.maximize else -1))
        bound = objective if objective is not None else best if status == "unbounded" else -best
    gap = math.inf if objective is None else relative_gap(objective, bound)
    if progress.closed and abs(progress.value) <= progress.allowed_gap_at(0.0):
        gap = 0.0
    seconds = time.perf_counter() - progress.started
    history = [HistoryEntry(*entry) for entry in progress.history]
    if objective is not None:
        history.append(HistoryEntry(seconds, objective, bound))
    return Report(
        status=status,
        objective=objective,
        bound=bound,
        gap=gap,
        method=progress.method,
        seconds=seconds,
        history=history,
        nodes=progress.nodes,
        notes=tuple(progress.notes),
        a_priori_factor=progress.facts.a_priori_factor,
        violated=progress.facts.violated,
    )
