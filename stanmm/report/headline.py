"""The sentence that opens a report."""

import pandas as pd

from stanmm.estimand.subgroups import WHOLE_TRIAL
from stanmm.posterior.display import number
from stanmm.posterior.summary import heavy_tailed, subgroup_column
from stanmm.trial.visits import shown


def _alike(*values: float) -> list[str]:
    """With the decimals of the middle one in size, unless that would print another as zero."""
    middle = number(sorted(map(abs, values))[1])
    decimals, plain = len(middle.partition(".")[2]), "e" not in middle
    return [f"{v:.{decimals}f}" if plain and round(v, decimals) else number(v) for v in values]


def headlines(effects: pd.DataFrame, clock: str, scale: str | None) -> list[str]:
    """Each contrast at its last time, for the whole trial, on `scale` or else the first one."""
    if by := subgroup_column(effects):
        effects = effects[effects[by] == WHOLE_TRIAL]
    if effects.empty:
        return []
    rows = effects[effects["scale"] == (scale or effects["scale"].iloc[0])]
    if pd.api.types.is_numeric_dtype(rows["time"]):
        rows = rows.sort_values("time", kind="stable")
    rows, found = rows.drop_duplicates("contrast", keep="last"), []
    for row, heavy in zip(rows.itertuples(), heavy_tailed(rows), strict=True):
        when = row.time if isinstance(row.time, str) else f"{clock} {shown(row.time)}"
        what, _, how = row.estimand.partition("; ")
        how = how.replace("new subjects", "new subjects like those in this trial", 1)
        centre, lower, upper = _alike(row.median if heavy else row.mean, row.lower, row.upper)
        found.append(
            f"{f'At {when}, the' if clock else 'The'} estimated effect ({row.contrast}) on the "
            f"{what} is {centre}, with a 95% credible interval from {lower} to {upper}. "
            f"Estimand: {how}."
        )
    return found
