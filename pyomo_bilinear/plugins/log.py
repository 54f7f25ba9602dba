"""The log that `tee=True` prints, and that `logfile` keeps."""

import math
from pathlib import Path
from typing import Any

from ..modeling.answers.report import Report
from ..runtime.progress import Progress, relative_gap

_LARGEST_SHOWN_GAP = 99  # beyond which the column is too narrow


class Log:
    """Prints a line when the answer improves, and at least a second apart otherwise."""

    def __init__(self, streams: list[Any], path: Path | None, title: str) -> None:
        self._path = path
        if path is not None:
            path.write_text("", encoding="utf-8")
        self._streams = streams
        self._last_time, self._last_value = -math.inf, math.nan
        self._write(f"{title}\n{'seconds':>9} {'nodes':>8} {'best':>16} {'bound':>16} {'gap':>9}")

    def __call__(self, progress: Progress[Any]) -> None:
        seconds, objective, bound = progress.history[-1]
        if objective != self._last_value or seconds >= self._last_time + 1:
            self._last_time, self._last_value = seconds, objective
            self._line(seconds, progress.nodes, objective, bound)

    def close(self, report: Report) -> None:
        objective = math.inf if report.objective is None else report.objective
        self._line(report.seconds, report.nodes, objective, report.bound)
        self._write(str(report))

    def _line(self, seconds: float, nodes: int, objective: float, bound: float) -> None:
        gap = relative_gap(objective, bound) if math.isfinite(objective) else math.inf
        best, limit = (
            f"{value:.9g}" if math.isfinite(value) else "-" for value in (objective, bound)
        )
        percent = f"{100 * gap:.3f}%" if gap < _LARGEST_SHOWN_GAP else "-"
        self._write(f"{seconds:9.2f} {nodes:8d} {best:>16} {limit:>16} {percent:>9}")

    def _write(self, text: str) -> None:
        for stream in self._streams:
            print(text, file=stream, flush=True)
        if self._path is not None:
            with self._path.open("a", encoding="utf-8") as file:
                print(text, file=file)
