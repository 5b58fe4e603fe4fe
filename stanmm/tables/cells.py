"""A source's raw cells: where each is, and which are missing."""

import functools
import re
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any, Self

import pandas as pd

from stanmm.errors import WITHHELD, InputError, PrivateMessage, listing, suggest
from stanmm.tables import numbers
from stanmm.tables.labels import NUMBER, as_label, as_toml, clean
from stanmm.tables.options import Reading
from stanmm.tables.origins import Origin, rows_of


def marks_in(frame: pd.DataFrame) -> set[str]:
    cells = pd.unique(frame.select_dtypes(exclude="number").to_numpy().ravel())
    return numbers.marks_shown(cell for cell in cells if isinstance(cell, str))


@dataclass
class Cells:
    """Cells by column: floats where the source typed them, else text.

    The index holds the row numbers that a person would see in the source. `factors` has the
    levels of the columns that the source calls categories, and `typed_text` those that it calls
    text. `ids` and `measured` name the columns that the model reads as ids and as numbers.

    In a stacked or joined table, `origins` leads back to the files: by column, with "" for the
    rest. `disputed` has the refusal for each column on which two joined files disagree.
    `unlisted` is the refusal for visits whose subject the joined file lacks.
    `outdated` names the settings that have changed since the table was read.

    `variable_labels` has the source's own description of each column. `left_out` counts the
    subjects who have no row here, by cause and arm; it is None where nobody counted them.
    """

    frame: pd.DataFrame
    source: str
    reading: Reading = field(default_factory=Reading)
    value_labels: dict[str, dict[str, str]] = field(default_factory=dict)
    semicolons: bool = False
    notes: list[str] = field(default_factory=list)
    used: set[str] = field(default_factory=set)
    factors: dict[str, list[str]] = field(default_factory=dict)
    typed_text: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    ids: set[str] = field(default_factory=set)
    measured: set[str] = field(default_factory=set)
    origins: dict[str, Origin] = field(default_factory=dict)
    disputed: dict[str, str] = field(default_factory=dict)
    outdated: tuple[str, ...] = ()
    unlisted: str = ""
    variable_labels: dict[str, str] = field(default_factory=dict)
    left_out: dict[str, dict[str, int]] | None = None

    @property
    def shape(self) -> tuple[int, int]:
        return self.frame.shape

    def find(self, name: str) -> str:
        """The header that `name` means, whatever its letter case."""
        wanted = clean(name)
        matches = [c for c in self.frame.columns if c == wanted] or [
            c for c in self.frame.columns if c.casefold() == wanted.casefold()
        ]
        if not matches:
            raise InputError(self._no_column(name))
        if len(matches) > 1:
            raise InputError(f"{self.source} has {len(matches)} columns {name!r}. Rename one.")
        if matches[0] in self.disputed:
            raise InputError(self.disputed[matches[0]])
        self.used.add(matches[0])
        return matches[0]

    def _no_column(self, name: str) -> str:
        for stack, origin in self.origins.items():
            if stack != name and clean(name).casefold() in map(
                str.casefold, origin.headers.values()
            ):
                return (
                    f"{self.source}: wide stacks {name!r} under {stack!r}, so it is no longer a "
                    "column. Use the new name, or take the column out of wide."
                )
        others = {origin.source for origin in self.origins.values()} - {self.source}
        nor = "".join(f", nor has {source}" for source in others)
        return f"{self.source} has no column {name!r}{nor}. {suggest(name, self.frame.columns)}"

    def has(self, name: str) -> bool:
        return clean(name).casefold() in {column.casefold() for column in self.frame.columns}

    def _origin(self, column: str | None) -> Origin | None:
        wanted = clean(column or "").casefold()
        own = (origin for name, origin in self.origins.items() if name.casefold() == wanted)
        return next(own, self.origins.get(""))

    def own_file(self, name: str) -> Self:
        """The columns that came from the same file as this one, and so share its habits."""
        joined = {c: o.semicolons for c, o in self.origins.items() if o.semicolons is not None}
        if not joined:
            return self
        column = self.find(name)
        same = self.frame.columns.isin(list(joined)) == (column in joined)
        semicolons = joined.get(column, self.semicolons)
        return replace(self, frame=self.frame.loc[:, same], semicolons=semicolons)

    def place(self, column: str | None, rows: Iterable[int] = ()) -> str:
        """Where some cells are, to begin a message with."""
        if origin := self._origin(column):
            return origin.place(column, rows)
        return rows_of(self.source, rows) + ("" if column is None else f", column {column!r}")

    def refuse(self, column: str | None, bad: pd.Series, problem: str) -> None:
        """Raise an error about the rows where `bad` holds, if there are any."""
        if bad.any():
            raise InputError(f"{self.place(column, bad.index[bad])}: {problem}")

    def require(self, name: str, values: pd.Series) -> pd.Series:
        if values.notna().all():
            return values
        origin, gaps = self._origin(name), values.index[values.isna()]
        if self.unlisted and origin and any(row not in origin.rows for row in gaps):
            raise InputError(self.unlisted)
        if origin and origin.headers and any(row not in origin.headers for row in gaps):
            raise InputError(
                f"{self.source}: wide gives {name!r} no column at some of the outcome's times. "
                "Give it one at each of them."
            )
        problem = "the value is missing. Fill it in or remove the row."
        cells = self.frame[self.find(name)][values.index[values.isna()]] if self.has(name) else []
        written = [as_label(cell) for cell in pd.Series(cells).dropna().unique()]
        if coded := [w for w in written if w in map(as_label, self.reading.codes_for(name))]:
            problem += (
                f" The setting missing made {listing(coded)} so. If it is real here, give codes "
                f"by column, as in missing = {{ other_column = [{coded[0]}] }}."
            )
        elif words := [word for word in written if word.casefold() in numbers.MISSING_LABEL]:
            problem += (
                f" {words[0]!r} is read as missing. If it is a category, set "
                f"recode = {as_toml({name: {words[0]: words[0]}})} in [data]."
            )
        raise InputError(f"{self.place(name, values.index[values.isna()])}: {problem}")

    def mark_ids(self, *names: str | None) -> None:
        """Numeric codes for missing that are not given by column leave these columns alone."""
        self.ids.update(clean(name).casefold() for name in names if name)

    def mark_measured(self, names: Iterable[str]) -> None:
        """These columns are read as numbers, so each is evidence of the others' decimal mark."""
        self.measured.update(clean(name).casefold() for name in names)

    def missing_codes(self, column: str) -> set[str]:
        given = {as_label(code).casefold() for code in self.reading.codes_for(column)}
        spared = column.casefold() in self.ids and isinstance(self.reading.missing, list)
        if spared:
            return {code for code in given if not NUMBER.fullmatch(code)}
        return given

    def _thousands(self, cells: Iterable[Any]) -> set[str]:
        """Labels such as 1,000, which are not 1 with three decimals."""
        texts = [cell for cell in cells if isinstance(cell, str)]
        found = {text for text in texts if re.fullmatch(r"[1-9]\d{0,2}[.,]000", text)}
        if any(text.isdigit() for text in texts):
            return found
        decimal = self.reading.decimal or ("," if self.semicolons else ".")
        return {text for text in found if decimal not in text}

    def texts(self, name: str, as_ids: bool = False) -> pd.Series:
        """A column after `missing` and `recode`; `as_ids` also applies its value labels."""
        column = self.find(name)
        cells, renamed = self.frame[column], self.reading.recoded(column)
        distinct = cells.dropna().unique()
        named = self.value_labels.get(column, {}) if as_ids else {}
        absent = (numbers.MISSING_LABEL if as_ids else numbers.MISSING_NUMBER) | self.missing_codes(
            column
        )
        whole = self.own_file(column)._thousands(distinct)

        def text(cell: Any) -> str | None:
            label = cell if cell in whole else as_label(cell)
            if label not in renamed and label.casefold() in absent:
                return None
            spelled = named.get(label, label) if as_ids or not isinstance(cell, str) else cell
            return renamed.get(spelled, spelled)

        return cells.map({cell: text(cell) for cell in distinct}).astype(object)

    @functools.cached_property
    def marks_in_file(self) -> set[str]:
        return marks_in(self.frame)

    def warn(self, text: str, shareable: str = WITHHELD) -> None:
        """`shareable` is the wording for results without data: no id, row, cell or file's name."""
        if text not in self.warnings:
            self.warnings.append(PrivateMessage(text, shareable))

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)
