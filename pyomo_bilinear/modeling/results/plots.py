"""This module draws results. Matplotlib is optional, and is imported only here."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ...lp import arrays
from ...lp.arrays import Array, Sparse

_SHOWN = 30  # rows and columns of a policy
_LOG_SPAN = 30  # of the last time over the first; on a shorter log axis the labels collide


def _axes(axes: Any, height: float = 3.6) -> Any:
    if axes is not None:
        if not hasattr(axes, "hist"):
            raise ValueError(f"axes must be Matplotlib axes, not {axes!r}.")
        return axes
    try:
        from matplotlib import pyplot
    except ImportError:
        raise ImportError(
            'Plots need Matplotlib: install this package with its "plot" extra.'
        ) from None
    return pyplot.subplots(figsize=(6.4, height), layout="constrained")[1]


def _literal(name: str) -> str:
    return name.replace("$", r"\$")


def bounds_over_time(history: Sequence[tuple[float, float, float]], axes: Any) -> Any:
    axes = _axes(axes)
    table = np.array(history, float).reshape(-1, 3)
    table[np.isinf(table)] = np.nan
    seconds, objective, bound = table.T
    known = np.unique(np.abs(bound[np.isfinite(bound)] - bound[-1:]))
    if len(known) > 2 and known[-1] > 3 * known[-2]:  # a trivial first bound would squash the rest
        bound[np.abs(bound - bound[-1]) == known[-1]] = np.nan
    axes.step(seconds, bound, where="post", label="proven bound", color="C3", marker=".")
    axes.step(seconds, objective, where="post", label="incumbent", color="C0", marker=".")
    axes.fill_between(seconds, objective, bound, step="post", color="0.92")
    is_long = len(table) > 0 and seconds[-1] > _LOG_SPAN * seconds[0]
    axes.set(xlabel="seconds", ylabel="objective", xscale="log" if is_long else "linear")
    axes.legend()
    return axes


def slopes(matrix: Sparse, variables: Sequence[str], parameters: Sequence[str], axes: Any) -> Any:
    """Draw the rows and columns with the largest slopes."""
    rows, columns = (
        np.sort(np.argsort(-abs(matrix).sum(axis=k), kind="stable")[:_SHOWN]) for k in (1, 0)
    )
    axes = _axes(axes, height=2.2 + 0.17 * len(rows))
    values = matrix[rows][:, columns].toarray()
    limit = arrays.largest(values) or 1.0
    image = axes.imshow(values, cmap="RdBu_r", vmin=-limit, vmax=limit, aspect="auto")
    axes.set_yticks(range(len(rows)), [_literal(variables[k]) for k in rows], fontsize=8)
    axes.set_xticks(
        range(len(columns)), [_literal(parameters[k]) for k in columns], rotation=90, fontsize=8
    )
    if values.shape != matrix.shape:
        axes.set_title(
            f"The steepest {len(rows)} x {len(columns)} of {matrix.shape[0]} x {matrix.shape[1]}"
        )
    axes.figure.colorbar(image, ax=axes, label="change per unit of the parameter")
    return axes


def costs(sampled: Array, guarantee: float, measure: str, axes: Any) -> Any:
    axes = _axes(axes)
    # The guarantee is an edge of the bins, so that no bar seems to pass it.
    sampled = np.where(np.isclose(sampled, guarantee, rtol=1e-6, atol=0), guarantee, sampled)
    low, high = min(sampled.min(), guarantee), max(sampled.max(), guarantee)
    low = low if high > low else high - (0.01 * abs(high) or 1.0)
    axes.hist(sampled, np.linspace(low, high, 41), color="C0", label="sampled scenarios")
    axes.axvline(guarantee, color="C3", label=f"{measure}: {guarantee:.6g}")
    axes.set(xlabel="objective", ylabel="scenarios")
    axes.legend()
    return axes


def distribution(priced: Array, unmet: int, count: int, axes: Any) -> Any:
    axes = _axes(axes)
    if len(priced):
        is_constant = np.ptp(priced) <= 1e-9 * np.abs(priced).max()
        margin = is_constant * (0.01 * abs(priced[0]) or 1.0)
        axes.hist(priced, np.linspace(priced.min() - margin, priced.max() + margin, 31), alpha=0.7)
        axes.axvline(priced.mean(), color="0.2", label=f"mean: {priced.mean():.6g}")
        axes.legend()
    axes.set(xlabel="objective", ylabel="scenarios", title=f"{unmet} of {count} scenarios unmet")
    return axes
