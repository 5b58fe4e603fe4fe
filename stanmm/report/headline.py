"""The sentence that opens a report."""

import pandas as pd

from stanmm.posterior.display import number
from stanmm.posterior.summary import EFFECTS, WHOLE_TRIAL, heavy_tailed
from stanmm.tables.visits import shown


def headlines(effects: pd.DataFrame, clock: str, scale: str | None) -> list[str]:
    """Each contrast at its last time, for the whole trial, on `scale` or else the first one."""
    for by in effects.columns.difference(EFFECTS):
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
        found.append(
            f"{f'At {when}, the' if clock else 'The'} estimated effect ({row.contrast}) on the "
            f"{what} is {number(row.median if heavy else row.mean)}, with a 95% interval from "
            f"{number(row.lower)} to {number(row.upper)}. Estimand: {how}."
        )
    return found
