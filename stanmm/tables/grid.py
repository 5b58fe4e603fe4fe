"""An attendance grid, with a column for each session, as a row for each attendance."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from stanmm.errors import InputError, Problems, listing
from stanmm.tables.exports import ABSENT, AWAY, PRESENT
from stanmm.tables.labels import as_label, as_toml, clean
from stanmm.tables.origins import Origin
from stanmm.tables.sequence import sequence_of
from stanmm.tables.table import Table

TICKS = {"p", "\u2713", "\u2714"}
MARKS = dict.fromkeys(PRESENT | TICKS, 1.0) | dict.fromkeys(ABSENT | AWAY | {"a"}, 0.0)
UNKNOWN = ["?", "missing"]
ATTENDED = "_attended"  # the column of 1 and 0 that a grid of marks gives


def _places(table: Table, cells: pd.DataFrame) -> str:
    """Where the cells that are true stand, to begin a message with."""
    found = [(cells.index[i], cells.columns[j]) for i, j in np.argwhere(cells.to_numpy(bool))]
    rows, headers = ({n: cell[k] for n, cell in enumerate(found)} for k in (0, 1))
    return Origin(table.source, rows, headers).place(None, rows)


def _refuse_crosses_beside_ticks(table: Table, words: pd.DataFrame) -> None:
    """Alone, an x marks a presence. Beside a tick or a P, it usually marks an absence.

    So it may beside any other mark, if nothing else in the grid does.
    """
    crosses, present = words == "x", words.isin([*PRESENT, "1"])
    ticks = words.isin(TICKS) | (present & ~crosses & present.all(axis=None))
    if crosses.any(axis=None) and ticks.any(axis=None):
        tick = words.to_numpy()[ticks.to_numpy()][0]
        rarer = min(crosses, ticks, key=lambda cells: cells.to_numpy().sum())
        raise InputError(
            f"{_places(table, rarer)}: the grid has both 'x' and {tick!r}, so x could mean present "
            "or absent. Use one mark for present, and leave absences empty or write no."
        )


def grid_values(table: Table, columns: Sequence[str]) -> pd.DataFrame:
    """Each cell as a number: 1 for a mark such as x or yes, and 0 for an absence or a blank."""
    table.mark_measured(columns)
    marked, problems = replace(table, frame=table.frame.copy()), Problems()
    values, words = dict[str, pd.Series](), dict[str, pd.Series]()
    for name in columns:
        with problems.gather():
            header = table.find(name)
            cells, renamed = table.frame[header], table.reading.recoded(header)
            word = {c: as_label(c).casefold() for c in cells.dropna().unique() if c not in renamed}
            words[header] = cells.map(word).astype(object)
            known = words[header].map(MARKS | {"0": 0.0, "1": 1.0}).astype(float)
            if known.count() < cells.count() or table.missing_codes(header):
                marked.frame[header] = cells.astype(object).mask(words[header].isin(MARKS), known)
                known = marked.numbers(header)
            values[header] = known.fillna(0)
    written = pd.DataFrame(words)
    with problems.gather():
        _refuse_crosses_beside_ticks(table, written)
    problems.raise_any()
    if (unknown := written.isin(UNKNOWN)).any(axis=None):
        text = "cells that say the attendance is not known are read as absences."
        table.warn(f"{_places(table, unknown)}: {text} Fill them in if you can.", f"Some {text}")
    return pd.DataFrame(values)


def looks_like_a_grid(table: Table, named: Collection[str]) -> bool:
    """Whether several columns beside those `named` hold nothing but marks."""
    others = table.frame.loc[:, ~table.frame.columns.isin(list(named))]
    words = others.map(lambda cell: str(cell).casefold(), na_action="ignore")
    return (words.isna() | words.isin([*MARKS, "0", "1", "0.0", "1.0"])).all().sum() > 1


@dataclass(frozen=True)
class Grid:
    """`subject` and `group` are columns of the grid, and `element` and `weight` name new ones."""

    subject: str
    element: str
    weight: str | None
    group: str | None
    nested: bool

    def session_columns(self, table: Table, others: Collection[str]) -> list[str]:
        """All columns but the subject's, the group's and `others`, if they form a series."""
        named = {table.find(name) for name in (self.subject, self.group, *others) if name}
        columns = [column for column in table.frame.columns if column not in named]
        if not sequence_of(columns, table.reading.date_order):
            raise InputError(
                f"{table.source}: the columns' names do not tell which are sessions. List those "
                f"in [[membership]]: wide = {as_toml(columns)}. That list is unordered: keep only "
                "the sessions, from first to last."
            )
        return columns

    def _unattended(self, table: Table, present: pd.DataFrame) -> list[tuple[int, str]]:
        """A row to stand for each session that nobody attended, which is still in the chain.

        With groups, such a session belongs to the one that met both before and after it.
        """
        groups = table.labels(self.group) if self.group else pd.Series("", present.index)
        anyone, found = present.any(axis=1), []
        for _, own in present[anyone].groupby(groups[anyone]):
            held = own.any()
            between = held.cummax() & held[::-1].cummax()[::-1] | (not self.group)
            empty = ~held if self.nested else ~present.any()
            found += [(own.index[0], column) for column in present.columns[between & empty]]
        if self.nested:
            return found
        columns = [column for _, column in found]
        if lost := [c for c in present.columns[~present.any()] if columns.count(c) != 1]:
            table.note(
                f"{table.source}: nobody attended {listing(lost)}, so its group is not known and "
                "it is left out. The setting elements can list it."
            )
        return [(row, column) for row, column in found if column not in lost]

    def stack(self, table: Table, columns: Sequence[str]) -> Table:
        """The long table. Sessions keep the order of `columns`, unless their names tell another."""
        for name in filter(None, (self.element, self.weight)):
            if table.has(name):
                raise InputError(
                    f"{table.source} already has a column {name!r}, and wide would make another. "
                    "Choose a new name, or remove wide if there is a row for each attendance."
                )
        values = grid_values(table, columns)
        told = sequence_of(list(values.columns), table.reading.date_order)
        values = values[told] if told else values
        if not self.weight and (odd := ~values.isin([0, 1])).any(axis=None):
            held = dict.fromkeys(map(as_label, values.to_numpy()[odd.to_numpy()].tolist()))
            raise InputError(
                f"{_places(table, odd)}: a cell of the grid is neither a mark nor 0 or 1, but "
                f"{listing(held)}. Correct it, or remove its row if that holds totals. If the "
                'cells are weights, set weight = "weight" in [[membership]].'
            )
        cells = [(values.index[i], values.columns[j]) for i, j in np.argwhere(values != 0)]
        if not cells:
            raise InputError(f"{table.source}: no cell of {listing(values)} marks an attendance.")
        cells += self._unattended(table, values != 0)
        index = pd.RangeIndex(1, len(cells) + 1)
        rows, headers = (dict(zip(index, own, strict=True)) for own in zip(*cells, strict=True))
        rows = {new: int(row) for new, row in rows.items()}
        element, weight = clean(self.element), clean(self.weight or ATTENDED)
        frame = table.frame.drop(columns=list(values)).loc[list(rows.values())].set_axis(index)
        frame[element] = pd.Series(headers, dtype=object)
        frame[weight] = pd.Series([float(values.at[cell]) for cell in cells], index, dtype=object)
        table.note(
            f"{table.source}: wide reads {listing(values, 12)} as a column for each {element}."
        )
        listed: dict[str, Any] = {element: list(values)} if not told else {}
        in_cells = Origin(table.source, rows, headers)
        return replace(
            table,
            frame=frame,
            reading=replace(table.reading, categories=listed | (table.reading.categories or {})),
            origins={"": Origin(table.source, rows), element: in_cells, weight: in_cells},
        )
