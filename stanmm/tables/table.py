"""A table's columns, read for the role that the model gives them."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd

from stanmm.errors import (
    InputError,
    listing,
    message_from_record,
    message_record,
    suggest,
)
from stanmm.tables import censoring, dates, decimals, numbers, questions, twins
from stanmm.tables.cells import Cells
from stanmm.tables.labels import as_label, as_toml, label_among, natural_order
from stanmm.tables.options import Reading
from stanmm.tables.origins import Origin


class Table(Cells):
    """Cells that can be read as labels, dates or numbers, chosen by row, and saved."""

    def labels(self, name: str) -> pd.Series:
        """A column of ids or categories."""
        values = self.texts(name, as_ids=True)
        if odd := twins.case_twins(values):
            first, recode = next(iter(odd)), {name: self.reading.recoded(name) | odd}
            self.refuse(
                name,
                values.isin(list(odd)),
                f"{first!r} and {odd[first]!r} differ only in letter case. Correct the cells, or "
                f"say what each means in [data]: recode = {as_toml(recode)}.",
            )
        return values

    def declared_order(self, name: str) -> list[str]:
        """The labels in the order of `categories`, of a factor's levels, or of their codes."""
        column, stated = self.find(name), self.reading.categories_of(name)
        if isinstance(stated, list):
            present = set(self.labels(name).dropna())
            order = [label_among(value, present) for value in stated]
            if lacking := natural_order(present - set(order)):
                raise InputError(
                    f"{self.place(name)}: categories lacks {listing(lacking)}. Add it."
                )
            return order
        order = self.factors.get(column, [])
        if order in (sorted(order), sorted(order, key=str.casefold)):  # nobody chose that order
            order = []
        if named := self.value_labels.get(column):
            held = natural_order(map(as_label, self.frame[column].dropna().unique()))
            order = [named.get(code, code) for code in held] if set(held) & set(named) else []
        renamed = self.reading.recoded(column)
        return list(dict.fromkeys(renamed.get(label, label) for label in order))

    def in_order(self, name: str, labels: Iterable[str]) -> list[str]:
        """The distinct labels in their declared order, or else in natural order."""
        rank = {label: i for i, label in enumerate(self.declared_order(name))}
        return sorted(natural_order(labels), key=lambda label: rank.get(label, len(rank)))

    def in_numeric_order(self, name: str) -> bool:
        """Whether a column's labels are numbers that it keeps in their own order."""
        order = self.in_order(name, self.texts(name, as_ids=True).dropna())
        return order == natural_order(order) and all(map(numbers.is_number, order))

    def ordered_labels(self, name: str) -> pd.Series:
        """Labels whose order matters. Dates are spelled year first, so that they sort."""
        values = self.labels(name)
        if not dates.mostly_dates(values):
            return values
        return self.dates(name, values).map(as_label, na_action="ignore").astype(object)

    def dates(self, name: str, texts: pd.Series) -> pd.Series:
        distinct = list(texts.dropna().unique())
        if not self.reading.date_order:
            dates.refuse_year_first(distinct, self.place(name))
        mixed, swapped = dates.half_converted(distinct)
        if mixed:
            done = "were swapped back" if swapped else "may be swapped, and were left so"
            text = (
                "a spreadsheet seems to have converted only some dates. "
                f"Their days and months {done}. Check the times, or write all as YYYY-MM-DD."
            )
            self.warn(f"{self.place(name)}: {text}", f"In column {name!r}, {text}")
            texts = texts.map(lambda text: swapped.get(text, text))
        known = dates.parse_dates(
            list(texts.dropna().unique()), self.reading.date_order, self.place(name)
        )
        bad = texts.notna() & ~texts.isin(list(known))
        self.refuse(name, bad, f"not a date: {listing(texts[bad].unique())}. Write YYYY-MM-DD.")
        return pd.to_datetime(texts.map(known))

    def numbers(self, name: str, clock: bool = False, ask: bool = True) -> pd.Series:
        """A column of finite numbers, NaN where missing. Without `ask`, odd codes are names."""
        cells, texts = self.frame[self.find(name)], self.texts(name)
        texts, unit = numbers.without_unit(texts)
        if unit:
            self.note(f"{name!r} is read as numbers, without the sign {unit}.")
        typed = cells.map(lambda cell: not isinstance(cell, str)).astype(bool)
        typed &= texts == cells.map(as_label)
        decimal = decimals.decimal_mark(self, name, texts[~typed])
        parsed = {t: numbers.parse_number(t, decimal) for t in texts[~typed].dropna().unique()}
        values = texts.map(parsed).astype(float).mask(typed, cells.where(typed).astype(float))
        unread, infinite = texts.notna() & values.isna(), np.isinf(values)
        problems = []
        if len(censored := censoring.sides_of(texts[unread]).index):
            problems.append(censoring.refusal(self, name, texts[censored]))
            unread[censored] = False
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
        questions.question_codes(self, name, values, clock, ask)
        questions.question_blanked(self, name, values)
        return values

    def rows(self, keep: pd.Series) -> Table:
        """Some of the rows, with their numbers in the source."""
        return replace(self, frame=self.frame[keep])

    def where(self, conditions: dict[str, Any] | None, setting: str = "where") -> Table:
        """The rows that hold one of the given values in each given column; "" is an empty cell."""
        keep = pd.Series(True, index=self.frame.index)
        for name, wanted in (conditions or {}).items():
            values = self.labels(name).fillna("")
            present, named = set(values), self.value_labels.get(self.find(name), {})
            labels = []
            for one in wanted if isinstance(wanted, list) else [wanted]:
                label = label_among(one, present)
                if label not in present:
                    label = named.get(label, str(int(one)) if isinstance(one, bool) else label)
                if label not in present:
                    raise InputError(
                        f"{self.place(name)}: {setting} asks for {label!r}, which no row has. "
                        + suggest(label, natural_order(present - {""}))
                    )
                labels.append(label)
            keep &= values.isin(labels)
        if not keep.any():
            raise InputError(f"{self.source}: no row meets all of {setting} = {conditions}.")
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
            "variable_labels": {c: v for c, v in self.variable_labels.items() if c in self.used},
            "left_out": self.left_out,
            "marks": sorted(self.marks_in_file),
            "semicolons": self.semicolons,
            "reading": self.reading.to_table(),
            "notes": self.notes,
            "warnings": list(map(message_record, self.warnings)),
            "factors": {c: v for c, v in self.factors.items() if c in self.used},
            "typed_text": [c for c in self.typed_text if c in self.used],
            "measured": sorted(self.measured),
            "origins": {c: o.to_record() for c, o in self.origins.items() if c in {"", *self.used}},
        }

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> Self:
        table = cls(
            pd.DataFrame(record["columns"], index=record["rows"], dtype=object),
            record["source"],
            Reading(**record["reading"]),
            record["value_labels"],
            record["semicolons"],
            list(record["notes"]),
            used=set(record["columns"]),
            factors=record["factors"],
            typed_text=record["typed_text"],
            warnings=[message_from_record(saved) for saved in record["warnings"]],
            measured=set(record["measured"]),
            origins={c: Origin.from_record(o) for c, o in record.get("origins", {}).items()},
            variable_labels=record.get("variable_labels", {}),
            left_out=record.get("left_out"),
        )
        table.marks_in_file = set(record["marks"])
        return table
