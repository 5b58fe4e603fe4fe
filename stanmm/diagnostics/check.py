"""What a check is, and what can come of it."""

from collections.abc import Callable
from dataclasses import dataclass, field

import pandas as pd

COLUMNS = ["check", "result", "rule", "reason"]


class NotMade(Exception):
    """Raised by a check that this model or these data do not allow. Its text is the reason."""


@dataclass(frozen=True)
class Verdict:
    """One check's warnings; or in `not_made`, the reason that it could not be made."""

    name: str
    rule: str
    warnings: list[str] = field(default_factory=list)
    not_made: str = ""

    @property
    def result(self) -> str:
        return "not made" if self.not_made else "warned" if self.warnings else "passed"


@dataclass(frozen=True)
class Check[Subject]:
    """`rule` says what a fit must meet to pass, with its threshold. `look` gives the warnings."""

    name: str
    rule: str
    look: Callable[[Subject], list[str]]

    def __call__(self, subject: Subject) -> Verdict:
        try:
            return Verdict(self.name, self.rule, self.look(subject))
        except NotMade as reason:
            return Verdict(self.name, self.rule, not_made=str(reason))


def verdict_table(verdicts: list[Verdict]) -> pd.DataFrame:
    rows = [(v.name, v.result, v.rule, v.not_made) for v in verdicts]
    return pd.DataFrame(rows, columns=COLUMNS).set_index("check")


def verdict_lines(table: pd.DataFrame) -> list[str]:
    """For the printout: the checks that passed, then each that was not made, with the reason.

    `table` is indexed by the check, and perhaps by the study too. It passed if it did in each.
    """
    rows = table.reset_index()
    passed = (rows["result"] == "passed").groupby(rows["check"], sort=False).all()
    not_made = rows[rows["result"] == "not made"].drop_duplicates(["check", "reason"])
    return [
        f"Checks passed: {', '.join(passed.index[passed]) or 'none'}.",
        *(f"Not checked ({row.check}): {row.reason}." for row in not_made.itertuples()),
    ]
