"""From columns that have been read to a Trial. Nothing here looks at a raw cell."""

from dataclasses import replace

import pandas as pd

from stanmm.tables.labels import natural_order
from stanmm.tables.table import Table
from stanmm.trial.incomplete import Gaps
from stanmm.trial.needed import NeededColumns, spellings_of
from stanmm.trial.schedule import find_schedule
from stanmm.trial.trial import Layout, Trial


def assemble(
    table: Table,
    layout: Layout,
    needed: NeededColumns,
    rows: pd.DataFrame,
    visits: dict[str, float],
    arms: list[str],
    gaps: Gaps,
) -> Trial:
    """Code the subjects, arms and categories, sort the rows, and find the planned visits.

    A covariate's categories are those seen beside an outcome, unless studies share them.
    """
    seen, arm_names = rows[rows["_y"].notna()], spellings_of(table, layout.arm, needed.variables)
    categories = {
        name: list(
            needed.levels.get(name, seen[name].cat.remove_unused_categories().cat.categories)
        )
        for name in needed.variables
        if rows[name].dtype == "category" and name not in arm_names
    }
    subjects = natural_order(rows["_id"])
    uncoded = Trial(table, layout, needed, rows, subjects, arms, categories, visits, None, gaps, [])
    scheduled = uncoded.coded(rows).sort_values(["_subject", "_time"])
    seen = scheduled[scheduled["_y"].notna()]
    schedule = find_schedule(seen["_time"].to_numpy(), seen["_subject"].to_numpy())
    return replace(uncoded, scheduled=scheduled, schedule=schedule, cautions=list(table.warnings))
