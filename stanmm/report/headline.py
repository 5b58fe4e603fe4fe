"""The sentence that opens a report."""

from collections.abc import Iterable
from typing import Any

import pandas as pd

from stanmm.estimand.subgroups import WHOLE_TRIAL
from stanmm.estimand.words import BY_POSTERIOR, BY_RUBIN
from stanmm.posterior.display import number
from stanmm.posterior.summary import heavy_tailed, subgroup_column
from stanmm.trial.visits import shown


def _alike(*values: float) -> list[str]:
    """With the decimals of the middle one in size, unless that would print another as zero."""
    middle = number(sorted(map(abs, values))[1])
    decimals, plain = len(middle.partition(".")[2]), "e" not in middle
    return [f"{v:.{decimals}f}" if plain and round(v, decimals) else number(v) for v in values]


def _last_rows(effects: pd.DataFrame, scale: str | None) -> pd.DataFrame:
    """Each contrast at its last time, for the whole trial, on `scale` or else the first one."""
    if by := subgroup_column(effects):
        effects = effects[effects[by] == WHOLE_TRIAL]
    if effects.empty:
        return effects
    rows = effects[effects["scale"] == (scale or effects["scale"].iloc[0])]
    if pd.api.types.is_numeric_dtype(rows["time"]):
        rows = rows.sort_values("time", kind="stable")
    return rows.drop_duplicates("contrast", keep="last")


def _figures(row: Any, heavy: bool, named: bool) -> str:
    """An estimate with its interval. If `named`, it says where the variance is from."""
    centre, lower, upper = _alike(row.median if heavy else row.mean, row.lower, row.upper)
    if BY_RUBIN in row.estimand:
        return (
            f"{centre}, with a 95% confidence interval from {lower} to {upper} by Rubin's rules "
            f"(standard error {number(row.sd)})"
        )
    source = f" from the posterior (SD {number(row.sd)})" * named
    return f"{centre}, with a 95% credible interval from {lower} to {upper}{source}"


def headlines(
    effects: pd.DataFrame, clock: str, scale: str | None, others: Iterable[pd.DataFrame] = ()
) -> list[str]:
    """A sentence for each contrast. `others` are the same effects with another variance."""
    rows, found = _last_rows(effects, scale), []
    beside = [row for table in others for row in _last_rows(table, scale).itertuples()]
    for row, heavy in zip(rows.itertuples(), heavy_tailed(rows), strict=True):
        when = row.time if isinstance(row.time, str) else f"{clock} {shown(row.time)}"
        what, _, how = row.estimand.partition("; ")
        how = how.replace("new subjects", "new subjects like those in this trial", 1)
        figures = [_figures(row, heavy, bool(beside))]
        figures += [
            _figures(other, False, True) for other in beside if other.contrast == row.contrast
        ]
        if beside:  # the sentence names both
            how = how.replace(f"; {BY_RUBIN}", "").replace(f"; {BY_POSTERIOR}", "")
        found.append(
            f"{f'At {when}, the' if clock else 'The'} estimated effect ({row.contrast}) on the "
            f"{what} is {'; or '.join(figures)}. Estimand: {how}."
        )
    return found
