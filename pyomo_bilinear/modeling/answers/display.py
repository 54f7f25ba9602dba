"""Tables for terminals and notebooks."""

import html
from collections.abc import Callable, Iterable, Sequence

from ...errors import SHOWN

_WIDEST_LABEL = 30


def number(value: float | None) -> str:
    return "none" if value is None else f"{value + 0.0:.8g}"


def shortened(count: int, item: Callable[[int], str]) -> str:
    more = [f"... ({count - SHOWN:,} more)"] if count > SHOWN else []
    return ", ".join([item(k) for k in range(min(count, SHOWN))] + more)


def as_text(title: str, rows: Sequence[tuple[str, str]]) -> str:
    width = min(_WIDEST_LABEL, max((len(label) for label, _ in rows), default=0))
    return "\n".join([title, *(f"  {label:<{width}}  {text}".rstrip() for label, text in rows)])


def as_html(title: str, rows: Iterable[tuple[str, str]]) -> str:
    left = ' style="text-align:left"'
    body = "".join(
        f"<tr><th{left}>{html.escape(a)}</th><td{left}>{html.escape(b)}</td></tr>" for a, b in rows
    )
    return f"<table><caption{left}><b>{html.escape(title)}</b></caption>{body}</table>"
