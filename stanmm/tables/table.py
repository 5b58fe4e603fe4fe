"""A table of raw cells, and its columns read for the role that the model gives them."""

import functools
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from stanmm.errors import InputError, listing, suggest
from stanmm.tables import dates, numbers
from stanmm.tables.labels import as_label, clean, natural_order
from stanmm.tables.options import Reading


@dataclass
class Table:
    """Cells by column: floats where the source typed them, else text.

    The index holds the row numbers that a person would see in the source.
    """

    frame: pd.DataFrame
    source: str
    reading: Reading = field(default_factory=Reading)
    value_labels: dict[str, dict[str, str]] = field(default_factory=dict)
    semicolons: bool = False
    notes: list[str] = field(default_factory=list)
    used: set[str] = field(default_factory=set)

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
            raise InputError(
                f"{self.source} has no column {name!r}. {suggest(name, self.frame.columns)}"
            )
        if len(matches) > 1:
            raise InputError(f"{self.source} has {len(matches)} columns {name!r}. Rename one.")
        self.used.add(matches[0])
        return matches[0]

    def has(self, name: str) -> bool:
        return clean(name).casefold() in {column.casefold() for column in self.frame.columns}

    def place(self, column: str | None, rows: Iterable[int] = ()) -> str:
        """Where some cells are, to begin a message with."""
        rows = sorted(rows)
        text = self.source
        if rows:
            text += f", row{'s' if len(rows) > 1 else ''} {listing(rows)}"
        return text if column is None else f"{text}, column {column!r}"

    def refuse(self, column: str | None, bad: pd.Series, problem: str) -> None:
        """Raise an error about the rows where `bad` holds, if there are any."""
        if bad.any():
            raise InputError(f"{self.place(column, bad.index[bad])}: {problem}")

    def require(self, name: str, values: pd.Series) -> pd.Series:
        self.refuse(name, values.isna(), "the value is missing. Fill it in or remove the row.")
        return values

    def _texts(self, name: str, missing: frozenset[str], as_ids: bool) -> pd.Series:
        column = self.find(name)
        recode = {k.casefold(): v for k, v in (self.reading.recode or {}).items()}
        renamed = recode.get(column.casefold(), {})
        named = self.value_labels.get(column, {}) if as_ids else {}
        absent = missing | {as_label(code).casefold() for code in self.reading.missing or []}

        def text(cell: Any) -> str | None:
            label = as_label(cell)
            if label not in renamed and label.casefold() in absent:
                return None
            spelled = named.get(label, label) if as_ids or not isinstance(cell, str) else cell
            return renamed.get(spelled, spelled)

        cells = self.frame[column]
        return cells.map({cell: text(cell) for cell in cells.dropna().unique()}).astype(object)

    def labels(self, name: str) -> pd.Series:
        """A column of ids or categories."""
        values = self._texts(name, numbers.MISSING_LABEL, as_ids=True)
        distinct = list(values.dropna().unique())
        spellings: dict[str, list[str]] = {}
        for label in distinct:
            spellings.setdefault(label.casefold(), []).append(label)
        for first, *others in (found for found in spellings.values() if len(found) > 1):
            mapping = ", ".join(f'"{other}" = "{first}"' for other in others)
            self.refuse(
                name,
                values.isin(others),
                f"{listing(map(repr, others))} and {first!r} differ only in letter case. Say what "
                f'each means in [data]: recode = {{ "{name}" = {{ {mapping} }} }}.',
            )
        return values

    def ordered_labels(self, name: str) -> pd.Series:
        """Labels whose order matters. Dates are spelled year first, so that they sort."""
        values = self.labels(name)
        if not self._mostly_dates(values):
            return values
        return self._dates(name, values).map(as_label, na_action="ignore").astype(object)

    @staticmethod
    def _mostly_dates(texts: pd.Series) -> bool:
        distinct = texts.dropna().unique()
        return 2 * sum(map(dates.is_date, distinct)) > len(distinct)

    def _dates(self, name: str, texts: pd.Series) -> pd.Series:
        known = dates.parse_dates(
            list(texts.dropna().unique()), self.reading.date_order, self.place(name)
        )
        bad = texts.notna() & ~texts.isin(list(known))
        self.refuse(name, bad, f"not a date: {listing(texts[bad].unique())}. Write YYYY-MM-DD.")
        return pd.to_datetime(texts.map(known))

    @functools.cached_property
    def _marks_in_file(self) -> set[str]:
        cells = pd.unique(self.frame.select_dtypes(exclude="number").to_numpy().ravel())
        return numbers.marks_shown(cell for cell in cells if isinstance(cell, str))

    def _decimal(self, name: str, texts: pd.Series) -> str:
        if self.reading.decimal:
            return self.reading.decimal
        distinct = texts.dropna().unique()
        shown = numbers.marks_shown(distinct)
        if len(shown) == 1:
            return shown.pop()
        marked = [t for t in distinct if ("." in t or "," in t) and numbers.is_number(t)]
        if not marked:
            return "."
        if not shown and len(self._marks_in_file) == 1:
            return next(iter(self._marks_in_file))
        if not shown and not self.semicolons and not any("," in text for text in marked):
            return "."
        doubtful = [text for text in marked if "," in text] or marked
        problem = (
            "decimal commas stand among decimal points. Use one mark throughout."
            if shown
            else f"in {doubtful[0]} the mark could be a decimal mark or a thousands separator. "
            'Set decimal = "," or decimal = "." in [data].'
        )
        raise InputError(f"{self.place(name, texts.index[texts.isin(doubtful)])}: {problem}")

    def numbers(self, name: str) -> pd.Series:
        """A column of finite numbers, NaN where missing."""
        cells = self.frame[self.find(name)]
        texts = self._texts(name, numbers.MISSING_NUMBER, as_ids=False)
        typed = cells.map(lambda cell: not isinstance(cell, str)).astype(bool)
        typed &= texts == cells.map(as_label)
        decimal = self._decimal(name, texts[~typed])
        parsed = {t: numbers.parse_number(t, decimal) for t in texts[~typed].dropna().unique()}
        values = texts.map(parsed).astype(float).mask(typed, cells.where(typed).astype(float))
        unread, infinite = texts.notna() & values.isna(), np.isinf(values)
        problems = []
        if unread.any():
            problems.append(
                f"{self.place(name, values.index[unread])}: text where a number belongs: "
                f"{listing(map(repr, texts[unread].unique()))}. Correct it, or give it under "
                "missing or recode in [data]."
            )
        if infinite.any():
            problems.append(
                f"{self.place(name, values.index[infinite])}: the value is infinite. "
                "Correct it or leave the cell empty."
            )
        if problems:
            raise InputError(*problems)
        self._refuse_missing_codes(name, values)
        return values

    def _refuse_missing_codes(self, name: str, values: pd.Series) -> None:
        coded = values.isin(numbers.MISSING_CODES)
        low, high = values[~coded].min(), values[~coded].max()
        if self.reading.missing is None and high > low:
            apart = coded & ((values < 2 * low - high) | (values > 2 * high - low))
            apart |= coded & (values < 0) & (low >= 0)
            codes = listing(map(as_label, values[apart].unique()))
            self.refuse(
                name,
                apart,
                f"{codes} looks like a code for missing. Set missing = [{codes}] in [data], "
                "or missing = [] if it is a real value.",
            )

    def times(self, name: str, subjects: pd.Series) -> pd.Series:
        """Numbers as they are; dates as time since each subject's first visit."""
        texts = self._texts(name, numbers.MISSING_NUMBER, as_ids=False)
        if self._mostly_dates(texts):
            days = (self._dates(name, texts) - pd.Timestamp(2000, 1, 1)) / pd.Timedelta(days=1)
        else:
            days = self.numbers(name)
            if self.reading.date_order != "serial":
                self._refuse_serial_dates(name, days.dropna())
                return days
        days -= days.groupby(subjects).transform("min")
        unit = self.reading.time_unit
        self.note(f"The dates in {name!r} became {unit} since each subject's first visit.")
        return days / dates.DAYS_IN[unit]

    def _refuse_serial_dates(self, name: str, values: pd.Series) -> None:
        if len(values) and values.between(*dates.SERIAL_DAYS).all():
            raise InputError(
                f"{self.place(name)}: times such as {values.iloc[0]:g} look like a spreadsheet's "
                'day numbers. Set date_order = "serial" in [data], or count time from the start.'
            )

    def covariate(self, name: str, categorical: bool = False) -> pd.Series:
        """Numbers where most cells are numbers, else categories in natural order."""
        texts = self._texts(name, numbers.MISSING_NUMBER, as_ids=False).dropna()
        numeric = texts.isin([text for text in texts.unique() if numbers.is_number(text)])
        named = texts.map(as_label).isin(list(self.value_labels.get(self.find(name), {})))
        wanted = numeric.all() if categorical else 2 * numeric.sum() > len(texts)
        if wanted and not named.all() or texts.empty:
            return self.numbers(name)
        labels = self.labels(name)
        return labels.astype(pd.CategoricalDtype(natural_order(labels.dropna())))

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def rows(self, keep: pd.Series) -> "Table":
        """Some of the rows, with their numbers in the source."""
        return replace(self, frame=self.frame[keep])

    def where(self, conditions: dict[str, Any] | None) -> "Table":
        """The rows that hold one of the given values in each given column."""
        keep = pd.Series(True, index=self.frame.index)
        for name, wanted in (conditions or {}).items():
            values = self.labels(name)
            present = set(values.dropna())
            labels = [as_label(one) for one in (wanted if isinstance(wanted, list) else [wanted])]
            for label in labels:
                if label not in present:
                    raise InputError(
                        f"{self.place(name)}: where asks for {label!r}, which no row has. "
                        + suggest(label, natural_order(present))
                    )
            keep &= values.isin(labels)
        if not keep.any():
            raise InputError(f"{self.source}: no row meets all of where = {conditions}.")
        return self.rows(keep)

    def to_record(self) -> dict[str, Any]:
        """The columns that were used, as plain values for a saved fit."""
        kept = self.frame[[column for column in self.frame.columns if column in self.used]]
        cells = kept.astype(object).where(kept.notna(), None)
        return {
            "source": self.source,
            "rows": kept.index.tolist(),
            "columns": {column: cells[column].tolist() for column in kept.columns},
            "value_labels": {c: v for c, v in self.value_labels.items() if c in self.used},
            "marks": sorted(self._marks_in_file),
            "semicolons": self.semicolons,
            "reading": self.reading.to_table(),
            "notes": self.notes,
        }

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> "Table":
        table = cls(
            pd.DataFrame(record["columns"], index=record["rows"], dtype=object),
            record["source"],
            Reading(**record["reading"]),
            record["value_labels"],
            record["semicolons"],
            list(record["notes"]),
        )
        table._marks_in_file = set(record["marks"])
        return table
