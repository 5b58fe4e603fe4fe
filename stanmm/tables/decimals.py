"""Which mark is a column's decimal mark."""

import pandas as pd

from stanmm.errors import InputError
from stanmm.tables import numbers
from stanmm.tables.cells import Cells, marks_in


def _mark_from_other_columns(table: Cells, marked: list[str]) -> str | None:
    """The decimal mark of a column that does not show it, if the rest of the file does."""
    in_file = next(iter(table.marks_in_file)) if len(table.marks_in_file) == 1 else None
    in_use = marks_in(table.frame[[c for c in table.frame if str(c).casefold() in table.measured]])
    if len(in_use) == 1:
        mark = in_use.pop()
        return mark if mark == "." or table.semicolons or "," in marked[0] else None
    # Any other column may hold lists or versions: it can only bear out the separator.
    if table.semicolons:
        return in_file if in_file and in_file in marked[0] else None
    return in_file if in_file == "." else None


def decimal_mark(table: Cells, name: str, texts: pd.Series) -> str:
    if table.reading.decimal:
        return table.reading.decimal
    distinct = texts.dropna().unique()
    shown = numbers.marks_shown(distinct)
    if len(shown) == 1:
        return shown.pop()
    marked = [t for t in distinct if ("." in t or "," in t) and numbers.is_number(t)]
    if not marked:
        return "."
    table = table.own_file(name)
    if not shown and (mark := _mark_from_other_columns(table, marked)):
        if mark not in marked[0]:
            table.note(f"{table.place(name)}: in {marked[0]} the mark separates thousands.")
        return mark
    if not shown and not table.semicolons and not any("," in text for text in marked):
        return "."
    if shown:
        by_mark = [[t for t in marked if numbers.marks_shown([t]) == {mark}] for mark in ",."]
        odd = min(by_mark, key=lambda own: texts.isin(own).sum())
        rare, usual = ("commas", "points") if odd is by_mark[0] else ("points", "commas")
        problem = f"decimal {rare} stand among decimal {usual}. Use one mark throughout."
    else:
        odd = [text for text in marked if "," in text] or marked
        problem = (
            f"in {odd[0]} the mark could be a decimal mark or a thousands separator. "
            'Set decimal = "," or decimal = "." in [data].'
        )
    raise InputError(f"{table.place(name, texts.index[texts.isin(odd)])}: {problem}")
