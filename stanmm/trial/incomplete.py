"""Baseline covariates that some subjects lack, as `missing_covariates` treats them."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import pandas as pd

from stanmm.errors import listing
from stanmm.tables.labels import as_label
from stanmm.tables.table import Table

MISSING = "(missing)"


@dataclass(frozen=True)
class Gaps:
    """`fills` has each covariate's stand-in, and `indicators` names the new variable of each one
    that is a number. `dropped` has the ids of the subjects who are left out of the trial.
    """

    fills: dict[str, float | str] = field(default_factory=dict)
    indicators: dict[str, str] = field(default_factory=dict)
    dropped: list[str] = field(default_factory=list)

    def filled(self, rows: pd.DataFrame) -> pd.DataFrame:
        for name, fill in self.fills.items():
            values = rows[name]
            lacking = values.groupby(rows["_id"]).transform("count") == 0
            if name in self.indicators:
                rows = rows.assign(**{self.indicators[name]: lacking.astype(float)})
            else:
                coded, values = values.dtype.kind == "f", values.astype("category")
                values = values.cat.rename_categories(as_label) if coded else values
                values = values.cat.set_categories(
                    list(dict.fromkeys([*values.cat.categories, fill]))
                )
            rows = rows.assign(**{name: values.mask(lacking, fill)})
        return rows


def find_gaps(table: Table, rows: pd.DataFrame, names: Mapping[str, bool], rule: str) -> Gaps:
    """What becomes of the subjects who lack one of these covariates, with a note that says so.

    `names` says of each covariate whether a formula takes it as categories, as in C(site).
    Under "drop", a subject who has no outcome either is dropped too. Otherwise they would count
    as a dropout while their like who stayed did not count at all, and dropout would be overstated.
    """
    fills, indicators, dropped = dict[str, float | str](), dict[str, str](), list[str]()
    for name in names if rule != "refuse" and {"_id", "_y"} <= set(rows) else ():
        by_subject = rows[name].groupby(rows["_id"], observed=True)
        lacking = by_subject.transform("count") == 0
        outcomes, who = rows["_y"][lacking].count(), rows["_id"][lacking].unique()
        if not len(who) or outcomes == rows["_y"].count() or by_subject.nunique().max() > 1:
            continue
        if rule == "drop":
            dropped += list(who)
            done = (
                f"They are left out of the trial, with their {outcomes} outcomes and any "
                "attendance: no count, table or average includes them."
            )
        elif not outcomes:  # nothing could estimate the indicator's coefficient
            continue
        elif rows[name].dtype == "category" or names[name]:
            fills[name], done = MISSING, f"They form the category {MISSING}."
        else:
            fills[name], indicators[name] = float(by_subject.first().mean()), f"{name} {MISSING}"
            done = "They take its mean, and an indicator joins the fixed effects."
        table.note(f"{len(who)} subjects lack {name} ({listing(who)}). {done}")
    return Gaps(fills, indicators, list(dict.fromkeys(dropped)))
