"""What a model asks of the table of visits."""

from collections.abc import Iterable
from dataclasses import dataclass

from stanmm.formula.parsing import Formula
from stanmm.tables.table import Table


@dataclass(frozen=True)
class NeededColumns:
    """`outcome` is the formula's left-hand side, and `graded` says that it is ordinal.

    `variables` says of each column in a formula whether it stands inside C(). `labelled` names
    the columns of sessions, clinics or patterns that terms need. `trials` is the binomial's number
    of trials or a count's exposure. `levels` has the categories that several studies share.
    """

    outcome: Formula
    variables: dict[str, bool]
    labelled: list[str]
    trials: str | int | None
    levels: dict[str, list]
    missing_covariates: str
    graded: bool
    censored: bool | dict[str, float] | None = None


def spellings_of(table: Table, column: str | None, variables: Iterable[str]) -> list[str]:
    """The variables that mean this column, in whatever letter case."""
    if not column or not table.has(column):
        return []
    header = table.find(column)
    return [name for name in variables if table.has(name) and table.find(name) == header]
