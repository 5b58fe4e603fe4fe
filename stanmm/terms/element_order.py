"""The order in which a term's sessions, modules or clinics took place."""

from dataclasses import dataclass

from stanmm.errors import InputError, listing
from stanmm.tables import Table
from stanmm.tables.labels import as_toml, natural_order
from stanmm.tables.sequence import sequence_of


@dataclass(frozen=True)
class ElementOrder:
    """The order that the settings or a file declare, or else the one that the labels tell.

    `column` is that of the elements, in `table` and in `listed`, an optional table of all of them.
    """

    table: Table
    column: str
    listed: Table | None = None

    def within_group(self, labels: list[str], prefix: str, needed: bool) -> list[str]:
        """One group's elements, given in natural order. Nested labels start with `prefix`.

        The order is `needed` where consecutive elements are neighbours; it must then be known.
        """
        sources = [self.table] if self.listed is None else [self.listed, self.table]
        declared = next(filter(None, (one.declared_order(self.column) for one in sources)), [])
        place = {label: number for number, label in enumerate(declared)}
        own = [label.removeprefix(prefix) for label in labels]
        if all(label in place for label in own):
            order = sorted(own, key=place.__getitem__)
        elif told := sequence_of(own):
            order = told
        elif needed:
            seen = list(self.table.labels(self.column).dropna().unique())
            raise InputError(
                f"{self.table.place(self.column)}: the labels {listing(own)} do not tell their "
                "order, which decides the neighbours. List them in order in [data], as in "
                f"categories = {as_toml({self.column: seen})}."
            )
        else:
            order = own
        spelled = dict(zip(own, labels, strict=True))
        return [spelled[label] for label in order]

    def of_all(self, labels: set[str]) -> list[str]:
        """All the elements, as the rows of a graph's matrix without labels follow them."""
        return self.within_group(natural_order(labels), "", needed=False)
