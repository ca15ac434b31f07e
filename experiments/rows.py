"""Figures as the rows of Markdown tables."""

from collections.abc import Iterable, Sequence
from itertools import groupby

Row = dict[str, str]
"""The cell under each heading."""


def tables(rows: Iterable[Row]) -> str:
    """A new table begins wherever the headings change."""
    return "\n\n".join(table(headings, map(dict.values, alike)) for headings, alike in groupby(rows, list))


def table(headings: Sequence[str], rows: Iterable[Iterable[str]]) -> str:
    return "\n".join([_line(headings), "|" + "---|" * len(headings), *map(_line, rows)])


def _line(cells: Iterable[str]) -> str:
    return f"| {' | '.join(cells)} |"
