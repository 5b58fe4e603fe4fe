"""The model file, as it is being filled in."""

from dataclasses import dataclass, field
from typing import Any

from stanmm.cli.starter.columns import Columns
from stanmm.tables import Table


@dataclass
class Draft:
    """`table` has the rows kept so far. `notes` go at the head of the file, and `after_baseline`
    is a formula for effects that are zero at the first visit.
    """

    table: Table
    data: dict[str, Any] = field(default_factory=dict)
    kept: dict[str, list[str]] = field(default_factory=dict)
    model: dict[str, Any] = field(default_factory=dict)
    terms: dict[str, dict[str, Any]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    after_baseline: str = ""

    def keep(self, column: str, values: list[str], why: str = "") -> Columns:
        """Narrow the rows, and give their columns."""
        self.table = self.table.where({column: values}, "--keep")
        self.kept[self.table.find(column)] = values
        self.notes += [why] if why else []
        return Columns(self.table)
