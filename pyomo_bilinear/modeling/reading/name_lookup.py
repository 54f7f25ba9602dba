"""This module finds the parameters that a label names.

The search uses the parameters' names alone, because a policy from a file knows nothing else.
"""

from __future__ import annotations

import ast
import re
from collections.abc import Hashable, Iterable, Iterator
from contextlib import suppress
from decimal import Decimal
from functools import cached_property, lru_cache
from typing import Any

from pyomo.core.base.component_namer import index_repr, name_repr, re_number

from .components import plain_name

# Pyomo quotes each string that holds a bracket, a comma, a dot or a quote, as Python would.
_QUOTED = re.compile(r"""'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*\"""")


class NameLookup:
    """This maps each label that a parameter can have to the parameter's position.

    The parameter `site[2].load[a]` goes by that name, by its own index `a`, by all its indices
    `(2, a)`, and by either of those after its component, as in `("load", "a")`.
    """

    def __init__(self, names: tuple[str, ...]) -> None:
        self.names = names
        self._by_name = _table([name] for name in names)

    @staticmethod
    def of_indices(indices: list[Any]) -> NameLookup:
        """Return the lookup of entries that have these indices, and no component."""
        return NameLookup(tuple(_written(levels_of(index)) for index in indices))

    def find(self, label: Any) -> list[int]:
        """Return the positions of all parameters that the label names equally well.

        A name goes before an index as Pyomo writes it, and that before an index of equal value.
        """
        levels = levels_of(label)
        text = plain_name(str(levels[0])) if len(levels) == 1 else None
        return (
            self._by_name.get(text)
            or self._by_text.get(_written(levels))
            or self._by_value.get(tuple(_value(str(level)) for level in levels))
            or self._by_loose_text.get(text, [])
        )

    @cached_property
    def components(self) -> set[str]:
        return {component for parsed in self._parsed for component in parsed[0]}

    @cached_property
    def _parsed(self) -> list[tuple[list[str], list[list[str]]]]:
        return list(map(_parse, self.names))

    def _keys(self) -> Iterator[list[list[str]]]:
        """Yield each parameter's indices, alone and after its component, as Pyomo writes them."""
        for components, indices in self._parsed:
            pairs = [[name_repr(each), *index] for each in components for index in indices]
            yield [index for index in indices if index] + pairs

    @cached_property
    def _by_text(self) -> dict[Any, list[int]]:
        return _table([f"[{','.join(key)}]" for key in keys] for keys in self._keys())

    @cached_property
    def _by_value(self) -> dict[Any, list[int]]:
        return _table(
            [tuple(_value(_unquoted(part)) for part in key) for key in keys]
            for keys in self._keys()
        )

    @cached_property
    def _by_loose_text(self) -> dict[Any, list[int]]:
        """Map names and indices that lack Pyomo's quotes, and bare components, to positions."""

        def texts(components: list[str], indices: list[list[str]]) -> list[str]:
            joined = [comma.join(map(_unquoted, indices[0])) for comma in (",", ", ")]
            return [*joined, *(f"{components[0]}[{index}]" for index in joined), *components]

        return _table(filter(None, texts(*parsed)) for parsed in self._parsed)


@lru_cache(maxsize=2)
def lookup_of(names: tuple[str, ...]) -> NameLookup:
    """Return the lookup of these names, which is kept for a policy that is called in a loop."""
    return NameLookup(names)


def levels_of(label: Any) -> tuple[Any, ...]:
    """Flatten a label as Pyomo does an index, without the blanks that pad a MultiIndex."""
    if not isinstance(label, tuple):
        return (label,)
    levels = [level for part in label for level in levels_of(part)]
    while len(levels) > 1 and _is_blank(levels[-1]):
        levels.pop()
    return tuple(levels)


def is_number(label: Any) -> bool:
    """Tell whether each level of the label is a number, or the text of one."""
    return all(re_number.fullmatch(str(level)) for level in levels_of(label))


def _is_blank(level: Any) -> bool:
    return level == "" if isinstance(level, str) else str(level) in ("nan", "NaT", "<NA>", "None")


def _table(keys: Iterable[Iterable[Hashable]]) -> dict[Any, list[int]]:
    table: dict[Any, list[int]] = {}
    for position, own in enumerate(keys):
        for key in set(own):
            table.setdefault(key, []).append(position)
    return table


def _written(levels: tuple[Any, ...]) -> str:
    return plain_name(index_repr(levels[0] if len(levels) == 1 else levels))


def _parse(name: str) -> tuple[list[str], list[list[str]]]:
    """Return the spellings of a name's component, and its own index and all its indices.

    For `site[2].load[a]` they are site[2].load, site.load and load, and then [a] and [2, a].
    """
    # Blank out what only looks like punctuation: quoted text, and the ", " of a printed object.
    bare = _QUOTED.sub(lambda match: "_" * len(match[0]), name).replace(", ", "__")
    path, indices, own = list[str](), list[str](), list[str]()
    start, opening, is_inside = 0, 0, False
    for end, mark in enumerate(bare + "."):
        closes = is_inside and mark == "]" and bare[end + 1 : end + 2] in ("", ".")
        if not is_inside and mark in "[.":
            if end > start or not path:
                path.append(_unquoted(name[start:end]))
                opening, own = end, []
            start, is_inside = end + 1, mark == "["
        elif closes or (is_inside and mark == ","):
            own.append(name[start:end])
            indices.append(name[start:end])
            start, is_inside = end + 1, not closes
    component = _unquoted(name[:opening])
    return [component, ".".join(path), path[-1]], [own, indices]


def _unquoted(text: str) -> str:
    if _QUOTED.fullmatch(text):
        with suppress(SyntaxError, ValueError):  # an edited file may hold any name
            return str(ast.literal_eval(text))
    return text


@lru_cache(maxsize=2**14)
def _value(text: str) -> Hashable:
    """Return the number, instant or duration that a text stands for, or else the text.

    pandas reads the times, so they are equal exactly where its own indexing finds them equal.
    """
    if text != "nan" and re_number.fullmatch(text):
        with suppress(ArithmeticError):
            return Decimal(text)
    is_instant = text[:4].isdigit() and text[4:5] == "-"
    is_duration = text.removeprefix("-")[:1].isdigit() and (" " in text or ":" in text)
    if is_instant or is_duration:
        with suppress(ImportError, ValueError, OverflowError):
            import pandas

            return pandas.Timestamp(text) if is_instant else pandas.Timedelta(text)
    return text
