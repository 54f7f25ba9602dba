"""Bounds that cost about as much as the search, so that a quick answer's gap says something."""

from __future__ import annotations

from collections.abc import Iterator

from ..runtime.control import Control
from .bounds import dnn
from .bounds.squares import square_bounds
from .exact.routes import dnn_tree
from .forms.packing_form import PairedPacking
from .run import Run

_ROOT_ORDER = 700  # up to which the joint relaxation's root is quick
_MOST_DENSE_PAIRS, _MOST_SPARSE_PAIRS = 2_000, 600  # for the squares; a sparse search is brief
# Steps between bounds, by the most pairs.
_SQUARE_ROUNDS = (400, [20, 20]), (700, [20]), (2_000, [14])


def has_quick_root(run: Run) -> bool:
    return run.problem.is_bounded and dnn.order(run.problem) <= _ROOT_ORDER


def by_root(run: Run) -> None:
    dnn_tree(run).grow(1)


def by_squares(packing: PairedPacking, control: Control) -> Iterator[float]:
    """Yield ever later bounds; none if the packing is too large for them."""
    entries = packing.x.matrix.nnz + packing.y.matrix.nnz
    most = _MOST_DENSE_PAIRS if 4 * entries > packing.size**2 else _MOST_SPARSE_PAIRS
    if packing.size <= most and packing.weights.any():
        rounds = next(rounds for pairs, rounds in _SQUARE_ROUNDS if packing.size <= pairs)
        yield from square_bounds(packing, rounds, control)
