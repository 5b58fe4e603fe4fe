"""Baseline covariates that some subjects lack."""

import pandas as pd

from stanmm.errors import listing
from stanmm.tables.table import Table

MISSING = "(missing)"


class Gaps:
    """Follows `missing_covariates`. `fills` has each covariate's stand-in, and `indicators` names
    the new variable of each one that is a number.
    """

    def __init__(self, table: Table, rows: pd.DataFrame, names: list[str], rule: str) -> None:
        self.fills: dict[str, float | str] = {}
        self.indicators: dict[str, str] = {}
        self.dropped = pd.Series(False, rows.index)
        for name in names if rule != "refuse" and {"_id", "_y"} <= set(rows) else ():
            by_subject = rows[name].groupby(rows["_id"], observed=True)
            lacking = (by_subject.transform("count") == 0) & rows["_y"].notna()
            if (
                not lacking.any()
                or lacking.sum() == rows["_y"].count()
                or by_subject.nunique().max() > 1
            ):
                continue
            who = rows["_id"][lacking].unique()
            if rule == "drop":
                self.dropped |= lacking
                done = f"Their {lacking.sum()} outcomes are left out."
            elif rows[name].dtype == "category":
                self.fills[name], done = MISSING, f"They form the category {MISSING}."
            else:
                self.fills[name] = float(by_subject.first().mean())
                self.indicators[name] = f"{name} {MISSING}"
                done = "They take its mean, and an indicator joins the fixed effects."
            table.note(f"{len(who)} subjects lack {name} ({listing(who)}). {done}")

    def filled(self, rows: pd.DataFrame) -> pd.DataFrame:
        for name, fill in self.fills.items():
            values = rows[name]
            lacking = values.groupby(rows["_id"]).transform("count") == 0
            if name in self.indicators:
                rows = rows.assign(**{self.indicators[name]: lacking.astype(float)})
            else:
                values = values.astype("category")
                values = values.cat.set_categories(
                    list(dict.fromkeys([*values.cat.categories, fill]))
                )
            rows = rows.assign(**{name: values.mask(lacking, fill)})
        return rows
