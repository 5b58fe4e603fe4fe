"""The order in which a term's sessions, modules or clinics took place."""

from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

from stanmm.errors import InputError, listing
from stanmm.tables import Table
from stanmm.tables.labels import as_toml, natural_order
from stanmm.tables.sequence import UNORDERED, sequence_of, stated_order
from stanmm.tables.twins import odd_ones

MOST_LISTED = 60


@dataclass(frozen=True)
class OrderColumn:
    """The column that a term's `order` names, with its value for each element that has one."""

    table: Table
    name: str
    values: Mapping[str, str]

    @classmethod
    def read(cls, table: Table, name: str, elements: pd.Series) -> OrderColumn:
        values = table.ordered_labels(name).where(elements.notna())
        if len(odd := odd_ones(values, elements)):
            element, own, usual = odd.iloc[0]
            raise InputError(
                f"{table.place(name, odd.index)}: {element!r} has {own!r} here and {usual!r} on "
                "other rows. order needs one value for each element: correct the odd one."
            )
        return cls(table, name, values.groupby(elements).first().dropna().to_dict())

    def arranged(self, labels: list[str]) -> list[str]:
        place = self.table.place(self.name)
        if lacking := [label for label in labels if label not in self.values]:
            raise InputError(f"{place}: order has no value for {listing(lacking)}. Fill it in.")
        values = pd.Series({label: self.values[label] for label in labels})
        if len(tied := values[values.duplicated(keep=False)].sort_values()):
            raise InputError(
                f"{place}: {listing(tied.index[tied == tied.iloc[0]])} share the value "
                f"{tied.iloc[0]!r}, so order does not say which came first. Tell them apart, or "
                "set group if they belong to different groups."
            )
        order = stated_order(self.table, self.name)
        if not set(values) <= set(order):
            order = sequence_of(list(values), self.table.reading.date_order) or []
        if not order:
            raise InputError(
                f"{place}: the values {listing(values)} do not tell their order. Give order a "
                "column of whole numbers, or of dates written as YYYY-MM-DD."
            )
        return sorted(labels, key=lambda label: order.index(values[label]))


@dataclass(frozen=True)
class ElementOrder:
    """The order that the settings or a file declare, or else the one that the labels tell.

    `column` is that of the elements, in `table` and in `listed`, an optional table of all of them.
    `nested` labels start with their group's and a slash.
    """

    table: Table
    column: str
    listed: Table | None = None
    by: OrderColumn | None = None
    nested: bool = False

    def _settled(self, labels: list[str], prefix: str) -> list[str] | None:
        spelled = {label.removeprefix(prefix): label for label in labels}
        sources = [self.table] if self.listed is None else [self.listed, self.table]
        order = next(filter(None, (stated_order(one, self.column) for one in sources)), [])
        if not set(spelled) <= set(order):
            date_order = self.table.reading.date_order
            order = sequence_of(spelled, date_order) or sequence_of(self._seen(), date_order) or []
        found = [spelled[label] for label in order if label in spelled]
        return found if len(found) == len(labels) else None

    def _seen(self) -> list[str]:
        table = self.table if self.listed is None else self.listed
        return natural_order(table.ordered_labels(self.column).dropna())

    def _mend(self) -> str:
        seen = self._seen()
        shown = seen if len(seen) <= MOST_LISTED else [*seen[:3], "..."]
        return (
            'Name a column of dates or numbers in the term, as in order = "date". Or list the '
            f"labels in [data]: categories = {as_toml({self.column: shown})}. {UNORDERED}"
        )

    def within_group(self, labels: list[str], prefix: str, needed: bool) -> list[str]:
        """One group's elements, given in natural order. Nested labels start with `prefix`.

        The order is `needed` where consecutive elements are neighbours. It must then be known,
        unless there are only two, who are neighbours either way.
        """
        needed = needed and len(labels) > 2
        if self.by:
            try:
                return self.by.arranged(labels)
            except InputError:
                if needed:
                    raise
                return labels
        if (order := self._settled(labels, prefix)) or not needed:
            return order or labels
        own = (label.removeprefix(prefix) for label in labels)
        raise InputError(
            f"{self.table.place(self.column)}: the labels {listing(own)} do not tell their order, "
            f"which decides the neighbours. {self._mend()}"
        )

    def of_all(self, labels: set[str]) -> list[str]:
        """All the elements, as the rows of a graph's matrix without labels follow them."""
        groups: dict[str, list[str]] = {}
        for label in natural_order(labels):
            groups.setdefault("".join(label.partition("/")[:2]) * self.nested, []).append(label)
        if self.by:
            return [label for own in groups.values() for label in self.by.arranged(own)]
        settled = [self._settled(own, prefix) for prefix, own in groups.items()]
        found = [x for one, own in zip(settled, groups.values(), strict=True) for x in one or own]
        if None in settled:
            said = f"The graph's matrix has no labels, and those of {self.column!r} tell no order"
            self.table.warn(
                f"{said}. Its rows are taken to be {listing(found, MOST_LISTED)}. If they are not, "
                f"the neighbours are wrong. Label its rows and columns. {self._mend()}",
                f"{said}, so the neighbours may be wrong.",
            )
        return found
