"""Cells as formats 1 and 2 read them.

Each table here passed the checks of its day, so nothing is asked about it or refused.
"""

import contextlib
import re
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from stanmm.errors import InputError
from stanmm.storage.old_formats.order import saved_order
from stanmm.tables import Table, dates, events
from stanmm.tables import numbers as numerals
from stanmm.tables.cells import marks_in
from stanmm.tables.labels import NUMBER, as_label, label_among

NO_LABEL = frozenset({"", ".", "na", "n/a", "#n/a", "nan", "null", "<na>", "nat"})
NO_NUMBER = NO_LABEL | {"-", "--", "\u2013", "\u2014", "?", "none", "missing", "n.a."}


class Format1Table(Table):
    """Format 1 took every cell at face value, and put all labels in natural order."""

    def refuse(self, column: str | None, bad: pd.Series, problem: str) -> None:
        """The fit was made, so it must open."""

    def warn(self, text: str, shareable: str = "") -> None:
        """The file holds the warnings that the fit had."""

    def note(self, text: str) -> None:
        """The file holds the notes that the fit had."""

    def missing_codes(self, column: str) -> set[str]:
        return {as_label(code).casefold() for code in self.reading.codes_for(column)}

    def _thousands(self, cells: Iterable[Any]) -> set[str]:
        return set()

    def texts(self, name: str, as_ids: bool = False) -> pd.Series:
        column = self.find(name)
        cells, renamed = self.frame[column], self.reading.recoded(column)
        named = self.value_labels.get(column, {}) if as_ids else {}
        absent = (NO_LABEL if as_ids else NO_NUMBER) | self.missing_codes(column)
        whole, read = self._thousands(cells.dropna().unique()), {}
        for cell in cells.dropna().unique():
            label = cell if cell in whole else as_label(cell)
            if label in renamed or label.casefold() not in absent:
                spelled = named.get(label, label) if as_ids or not isinstance(cell, str) else cell
                read[cell] = renamed.get(spelled, spelled)
        return cells.map(read).astype(object)

    def labels(self, name: str) -> pd.Series:
        return self.texts(name, as_ids=True)

    def declared_order(self, name: str) -> list[str]:
        return []

    def dates(self, name: str, texts: pd.Series) -> pd.Series:
        known = dates.parse_dates(list(texts.dropna().unique()), self.reading.date_order, name)
        return pd.to_datetime(texts.map(known))

    def _number_texts(self, name: str) -> pd.Series:
        return self.texts(name)

    def _mark_shown_elsewhere(self, example: str) -> str | None:
        return next(iter(self.marks_in_file)) if len(self.marks_in_file) == 1 else None

    def numbers(self, name: str, clock: bool = False, ask: bool = True) -> pd.Series:
        cells, texts = self.frame[self.find(name)], self._number_texts(name)
        typed = cells.map(lambda cell: not isinstance(cell, str)).astype(bool)
        typed &= texts == cells.map(as_label)
        written = texts[~typed].dropna().unique()
        marked = [t for t in written if ("." in t or "," in t) and numerals.is_number(t)]
        shown = self.reading.decimal or "".join(numerals.marks_shown(written))
        mark = shown or (self._mark_shown_elsewhere(marked[0]) if marked else None) or "."
        values = texts.map({text: numerals.parse_number(text, mark) for text in written})
        return values.astype(float).mask(typed, cells.where(typed).astype(float))

    def grades(self, name: str) -> pd.Series:
        """An ordinal outcome: numbers as they are, and words as 1, 2, ... in declared order."""
        texts = self.texts(name)
        if any(map(numerals.is_number, texts.dropna().unique())):
            return self.numbers(name)
        score = {label: i for i, label in enumerate(self.declared_order(name), start=1)}
        return self.labels(name).map(score).fillna(texts.map(score)).astype(float)

    def visit_times(self, name: str, listed: list[Any] | None) -> dict[str, float]:
        """The time of each visit label, or nothing where time is not given by labels."""
        return {}

    def _time_texts(self, name: str) -> pd.Series:
        return self.texts(name)

    def times(self, name: str, subjects: pd.Series) -> pd.Series:
        if dates.mostly_dates(texts := self._time_texts(name)):
            days = (self.dates(name, texts) - pd.Timestamp(2000, 1, 1)) / pd.Timedelta(days=1)
        elif self.reading.date_order == "serial":
            days = self.numbers(name)
        else:
            return self.numbers(name)
        days -= days.groupby(subjects).transform("min")
        return days / dates.DAYS_IN[self.reading.time_unit]

    def _holds_codes(self, name: str, texts: pd.Series, named: pd.Series, wrapped: bool) -> bool:
        """Whether a column of numbers was read as categories."""
        return False

    def covariate(self, name: str, wrapped: bool) -> pd.Series:
        """Numbers or categories. `wrapped` says that a formula has the column inside C()."""
        texts = (self.texts if wrapped else self._number_texts)(name).dropna()
        numeric = texts.isin([text for text in texts.unique() if numerals.is_number(text)])
        named = texts.map(as_label).isin(list(self.value_labels.get(self.find(name), {})))
        looks_numeric = (numeric.all() if wrapped else numeric.mean() > 0.5) and not named.all()
        stated = self.reading.categories_of(name)
        if stated is None and looks_numeric:
            stated = bool(self._holds_codes(name, texts, named, wrapped))
        if texts.empty or stated is False:
            return self.numbers(name)
        labels = self.labels(name)
        return labels.astype(pd.CategoricalDtype(self.in_order(name, labels.dropna())))

    def carried(self, values: pd.Series, subject: pd.Series, time: pd.Series) -> pd.Series:
        """A column that was filled in on each subject's first row alone, on all their rows."""
        return values


class Format2Table(Format1Table):
    """Format 2 also took what a file declares, visit labels, events, units and REDCap's habits."""

    def missing_codes(self, column: str) -> set[str]:
        spared = column.casefold() in self.ids and isinstance(self.reading.missing, list)
        return {c for c in super().missing_codes(column) if not (spared and NUMBER.fullmatch(c))}

    def _thousands(self, cells: Iterable[Any]) -> set[str]:
        texts = [cell for cell in cells if isinstance(cell, str)]
        mark = self.reading.decimal or ("," if self.semicolons else ".")
        plain = any(map(str.isdigit, texts))
        return {
            t for t in texts if re.fullmatch(r"[1-9]\d{0,2}[.,]000", t) and (plain or mark not in t)
        }

    def declared_order(self, name: str) -> list[str]:
        column, stated = self.find(name), self.reading.categories_of(name)
        if isinstance(stated, list):
            present = set(self.labels(name).dropna())
            return [label_among(value, present) for value in stated]
        order = self.factors.get(column, [])
        if named := self.value_labels.get(column):
            held = saved_order(map(as_label, self.frame[column].dropna().unique()))
            order = [named.get(code, code) for code in held] if set(held) & set(named) else []
        elif order in (sorted(order), sorted(order, key=str.casefold)):
            order = []
        return list(dict.fromkeys(self.reading.recoded(column).get(x, x) for x in order))

    def dates(self, name: str, texts: pd.Series) -> pd.Series:
        swapped = dates.half_converted(list(texts.dropna().unique()))[1]
        return super().dates(name, texts.map(lambda text: swapped.get(text, text)))

    def _number_texts(self, name: str) -> pd.Series:
        return numerals.without_unit(self.texts(name))[0]

    def _mark_shown_elsewhere(self, example: str) -> str | None:
        in_use = marks_in(self.frame[[c for c in self.frame if str(c).casefold() in self.measured]])
        if len(in_use) == 1:
            return "," if in_use == {","} and (self.semicolons or "," in example) else None
        in_file = super()._mark_shown_elsewhere(example)
        return in_file if self.semicolons and in_file and in_file in example else None

    def visit_times(self, name: str, listed: list[Any] | None) -> dict[str, float]:
        texts = self.texts(name).dropna()
        if listed is None and (
            any(map(numerals.is_number, numerals.without_unit(texts)[0].unique()))
            or dates.mostly_dates(texts)
            or events.are_events(name, list(texts.unique()))
        ):
            return {}
        labels = list(self.labels(name).dropna().unique())
        order = [as_label(visit) for visit in listed] if listed else self.declared_order(name)
        order = [label for label in dict.fromkeys(order) if label in labels]
        times = self._times_in_labels(name, labels)
        by_number = sorted(times, key=times.__getitem__)
        if len(order) == len(labels) and order != by_number:
            return {label: float(place) for place, label in enumerate(order)}
        return {label: times[label] for label in by_number}

    def _times_in_labels(self, name: str, labels: list[str]) -> dict[str, float]:
        times: dict[str, float] = {}
        with contextlib.suppress(InputError):
            times = events.event_times(labels, self.reading.time_unit, name, "")[0]
        wordings = {re.sub(r"[\d.]+", "", label) for label in labels if re.search(r"\d", label)}
        unit = r"\W*(d|days?|w|wks?|weeks?|m|mos?|months?|y|yrs?|years?)\W*"
        usable = (
            len(set(times.values())) == len(labels)
            and np.isfinite(list(times.values())).all()
            and not any(re.search(r"(?<!\w)[-\u2212]\s*\d", label) for label in labels)
            and (len(wordings) == 1 or all(re.fullmatch(unit, w.casefold()) for w in wordings))
        )
        return times if usable else {}

    def _time_texts(self, name: str) -> pd.Series:
        texts = self.texts(name)
        separated = dates.with_separators(list(texts.dropna().unique()))
        return texts.map(separated) if separated else texts

    def times(self, name: str, subjects: pd.Series) -> pd.Series:
        texts = self.texts(name)
        if not events.are_events(name, distinct := list(texts.dropna().unique())):
            return super().times(name, subjects)
        times = events.event_times(distinct, self.reading.time_unit, name, "")[0]
        return texts.map(times).astype(float)

    def _holds_codes(self, name: str, texts: pd.Series, named: pd.Series, wrapped: bool) -> bool:
        column, distinct = self.find(name), texts.unique()
        if wrapped:
            return (column in self.factors or named.any()) and not self.in_numeric_order(name)
        padded = len(set(map(len, distinct))) == 1 and any(re.match(r"0\d", t) for t in distinct)
        few_digits = all(map(str.isdigit, distinct)) and len(distinct) <= 30
        return column in self.factors or few_digits and (padded or column in self.typed_text)

    def carried(self, values: pd.Series, subject: pd.Series, time: pd.Series) -> pd.Series:
        filled = values.notna()
        late = filled & (time > time.groupby(subject).transform("min"))
        if filled.all() or late.any() or filled.groupby(subject).sum().max() != 1:
            return values
        return values.groupby(subject).transform("first")
