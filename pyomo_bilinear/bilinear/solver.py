"""This module runs the phases of a bilinear strategy, and says why a gap stays open."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..lp.normal import Infeasible, Unbounded
from ..runtime.progress import Progress
from ..runtime.strategy import LOG, Entry, log_turn
from .exact.tree import Tree
from .problem import BilinearReformulation
from .run import Run

_NO_BOUND = "A side is unbounded, and neither a finite bound nor an improving ray was found."
_BEYOND_PRECISION = (
    "The gap is below what floating point resolves beside the objective's largest terms, and the "
    "sides have too many vertices to list. Tighten wide bounds, lower penalties, or raise abs_gap."
)
_NO_MILP = (
    "The MILPs could not close the gap. Tighten wide bounds on the variables in products, lower "
    "penalties, or raise abs_gap."
)


@dataclass(frozen=True)
class Method:
    """Tell whether a method applies is asked at its turn, when presolve has changed the problem."""

    run: Callable[[State], None]
    applies: Callable[[State], bool]


@dataclass(frozen=True)
class Phase:
    """The entries run in order on each form that `forms` yields.

    An entry has at most one turn on a form, so listing it again only gives it a later chance.
    """

    name: str
    forms: Callable[[State], Iterable[Run]]
    entries: tuple[Entry[Method], ...]
    may_be_unbounded: bool = False  # whether a form can be unbounded when the problem is not
    confirms: bool = False  # whether it runs even after the solve has reached a result


@dataclass(frozen=True)
class Strategy:
    phases: tuple[Phase, ...]
    components: tuple[Entry[None], ...] = ()  # the optional parts of methods and of phases
    seed: int = 0
    method: str = ""  # what the report names until an exact method takes over
    seeks_optimum: bool = False

    def __str__(self) -> str:
        groups: list[tuple[str, Iterable[Entry[Any]]]]
        groups = [(phase.name, phase.entries) for phase in self.phases]
        groups.append(("components", self.components))
        return "\n".join(f"{name}: {', '.join(e.name for e in group)}" for name, group in groups)


class State:
    """The methods of one solve share this. `run` is the form that they now work on."""

    def __init__(self, original: Run, strategy: Strategy) -> None:
        self.original = self.presolved = self.run = original
        self.progress, self.control = original.progress, original.control
        self.strategy = strategy
        self.turns: set[str] = set()  # the entries that have run on this form
        self.trees: list[Tree] = []  # whose roots have been solved on this form
        self.climb_work = 0.0  # of the last single climb
        self.is_over = False
        self.handed_over: Run | None = None

    @property
    def is_finished(self) -> bool:
        return self.is_over or self.progress.status is not None or self.progress.closed

    def presolve(self, reformulation: BilinearReformulation) -> None:
        """Replace the problem that all later forms are made from."""
        self.presolved = self.run = self.presolved.reformulated(reformulation)

    def uses(self, component: str) -> bool:
        """Tell whether the strategy has this component, which then counts as taking a turn."""
        is_listed = any(entry.name == component for entry in self.strategy.components)
        if is_listed:
            log_turn(component)
        return is_listed


def solve_bilinear(run: Run, strategy: Strategy) -> Run | None:
    """Publish incumbents, bounds and the status to the run's progress.

    If the strategy hands the problem over, return the form whose y is the dual of a recourse LP.
    """
    LOG.debug("%s", strategy)
    progress, state = run.progress, State(run, strategy)
    progress.method = progress.method or "bound tightening"
    for phase in strategy.phases:
        with recording_status(progress):
            run_phase(state, phase)
        if state.handed_over is not None:
            return state.handed_over
    if progress.status is None and not progress.closed:
        if progress.bound == np.inf and not run.problem.is_bounded:
            progress.notes.append(_NO_BOUND)
        elif strategy.seeks_optimum:
            progress.notes.append(_BEYOND_PRECISION if run.problem.steps is None else _NO_MILP)
    return None


def run_phase(state: State, phase: Phase) -> None:
    """Run a phase until the solve is finished. Any error ends the work in floating point."""
    if state.is_finished and not phase.confirms:
        return
    try:
        with suppress(*[Unbounded] * phase.may_be_unbounded):
            for run in phase.forms(state):
                state.run, state.turns, state.trees = run, set(), []
                for entry in phase.entries:
                    _take_turn(state, entry)
                    if state.is_finished:
                        return
    except Exception:
        state.is_over = True
        raise


def _take_turn(state: State, entry: Entry[Method]) -> None:
    if entry.name not in state.turns and entry.action.applies(state):
        log_turn(entry.name)
        state.turns.add(entry.name)
        entry.action.run(state)
        state.control.check()


@contextmanager
def recording_status(progress: Progress[Any]) -> Iterator[None]:
    """Turn the errors by which an LP ends a solve into a status or a note."""
    try:
        yield
    except Infeasible:
        progress.update_status("infeasible")
    except Unbounded:
        progress.update_status("unbounded")
    except ArithmeticError as trouble:
        progress.notes.append(str(trouble))
