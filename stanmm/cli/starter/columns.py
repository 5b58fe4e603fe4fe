"""A table's columns as `init` sees them, before any has a role."""

import contextlib
import functools
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from stanmm.cli.starter import names
from stanmm.errors import InputError
from stanmm.tables import Table, dates


@dataclass(eq=False)
class Column:
    name: str
    table: Table

    @functools.cached_property
    def labels(self) -> pd.Series:
        return self.table.texts(self.name, as_ids=True)

    @functools.cached_property
    def codes(self) -> pd.Series:
        """A number for each label, which is quicker to compare; NaN where it is missing."""
        codes = pd.Series(pd.factorize(self.labels)[0], self.labels.index)
        return codes.where(codes >= 0)

    @functools.cached_property
    def count(self) -> int:
        """How many different values it has."""
        return int(self.codes.nunique())

    @functools.cached_property
    def levels(self) -> list[str]:
        return self.table.in_order(self.name, self.labels.dropna())

    @functools.cached_property
    def values(self) -> pd.Series:
        """Its numbers, less any suspect codes, which `check` will ask about. Words give none."""
        with contextlib.suppress(InputError):
            return self.table.numbers(self.name, ask=False).dropna()
        texts = self.table.texts(self.name)
        values = pd.to_numeric(texts, errors="coerce").dropna()
        if len(values) < texts.count() / 2:
            return values.iloc[:0]
        low, high = values.quantile([0.25, 0.75])
        return values[values.between(low - 3 * (high - low), high + 3 * (high - low))]

    @property
    def numeric(self) -> bool:
        return len(self.values) > 0

    @property
    def fractional(self) -> bool:
        return bool((self.values % 1).any())

    @functools.cached_property
    def dated(self) -> bool:
        return dates.mostly_dates(self.labels)

    @property
    def unique(self) -> bool:
        return self.count == len(self.labels)

    @property
    def counts_rows(self) -> bool:
        """Whether it numbers the rows, by its name or by going up in steps that are mostly 1."""
        if names.COUNTER.names(self.name):
            return True
        if not (self.unique and self.numeric) or self.fractional:
            return False
        return bool((np.diff(np.sort(self.values)) == 1).mean() > 0.9)

    def varies_in(self, *groups: Column) -> float:
        """The share of the groups in which it has more than one value."""
        counts = self.codes.groupby([group.codes for group in groups]).nunique()
        return float((counts > 1).mean()) if len(counts) else 0.0

    def same_as(self, other: Column) -> bool:
        """Whether the two are one thing under different labels."""
        return self.count == other.count and not (self.varies_in(other) or other.varies_in(self))


def repeats(*columns: Column) -> float:
    """The share of rows that repeat an earlier row's values in these columns."""
    rows = pd.concat([column.codes for column in columns], axis=1).dropna()
    return float(rows.duplicated().mean()) if len(rows) else 1.0


def distinct(columns: Iterable[Column]) -> list[Column]:
    """The first of each set of columns that say the same."""
    found: list[Column] = []
    for column in columns:
        if not any(column.same_as(other) for other in found):
            found.append(column)
    return found


def names_of(columns: Iterable[Column]) -> list[str]:
    return list(dict.fromkeys(column.name for column in columns))


class Columns(dict[str, Column]):
    """The columns by name. One whose header is used twice cannot be named, and is left out.

    So is one on which the visits and the table of subjects disagree.
    """

    def __init__(self, table: Table) -> None:
        headers = table.frame.columns
        once = headers[~headers.duplicated(keep=False)]
        super().__init__({h: Column(h, table) for h in once if h not in table.disputed})
        self.table = table

    def called(self, *wanted: str) -> list[Column]:
        """The columns with these names, in this order and in any letter case."""
        found = (c for name in wanted for c in self.values() if c.name.casefold() == name)
        return [column for column in found if column.count]

    def besides(self, *taken: Column | None) -> list[Column]:
        """The columns that could have a role: not these, nor constants, nor an export's own."""
        survey = self.called("responseid")
        return [
            column
            for name, column in self.items()
            if name not in names_of(filter(None, taken))
            and not names.BOOKKEEPING.fullmatch(name)
            and not (survey and names.QUALTRICS.fullmatch(name))
            and column.count > 1
        ]
