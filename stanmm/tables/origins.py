"""Where a stacked or joined column's cells stand in the user's own files."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, Self

from stanmm.errors import listing

MOST_PLACES = 4


def rows_of(source: str, rows: Iterable[int]) -> str:
    """A file's name with some of its rows, as in "visits.csv, rows 3, 7"."""
    rows = sorted(set(rows))
    return f"{source}, row{'s' if len(rows) > 1 else ''} {listing(rows)}" if rows else source


@dataclass(frozen=True)
class Origin:
    """`rows` goes from a table's row to that of `source`, and `headers` to its column there.

    Without an entry in `headers` a cell's column has the same name in both. `semicolons` is set
    where the source is a second file, and says whether semicolons separate its cells.
    """

    source: str
    rows: dict[int, int]
    headers: dict[int, str] = field(default_factory=dict)
    semicolons: bool | None = None

    def place(self, column: str | None, rows: Iterable[int]) -> str:
        by_header: dict[str | None, list[int]] = {}
        for row in rows:
            if row in self.rows:
                by_header.setdefault(self.headers.get(row, column), []).append(self.rows[row])
        places = [
            rows_of(self.source, own) + ("" if header is None else f", column {header!r}")
            for header, own in (by_header or {column: []}).items()
        ]
        more = len(places) - MOST_PLACES
        return "; ".join(places[:MOST_PLACES]) + f"; and {more} more columns" * (more > 0)

    def to_record(self) -> dict[str, Any]:
        return vars(self) | {"rows": [*self.rows.items()], "headers": [*self.headers.items()]}

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> Self:
        rows, headers = dict(record["rows"]), dict(record["headers"])
        return cls(record["source"], rows, headers, record["semicolons"])
