"""The outcome as the model sees it: transformed, with any limits and the names of any grades."""

from typing import Any

import numpy as np
import pandas as pd

from stanmm.errors import InputError
from stanmm.formula.matrix import Matrix
from stanmm.formula.parsing import left_side
from stanmm.tables.grades import read_grades
from stanmm.tables.limits import read_with_limits
from stanmm.tables.table import Table
from stanmm.trial.needed import NeededColumns

NUDGE = 1e-6


def read_outcome(table: Table, needed: NeededColumns) -> pd.DataFrame:
    """`_y`, on the rows that have one. Under censoring there are `_lower` and `_upper` too, the
    row's limits on the same scale. Grades in words give `_grade`.
    """
    formula, read = needed.outcome, read_grades if needed.graded else Table.numbers
    first, *others = formula.variables
    limits = read_with_limits(table, first, needed.censored) if needed.censored else None
    columns = {first: read(table, first) if limits is None else limits.pop("value")}
    present = pd.DataFrame(columns | {name: read(table, name) for name in others}).dropna()
    if present.empty:
        raise InputError(f"{table.place(first)}: every outcome is missing.")
    matrix = Matrix(formula, present)
    found = pd.DataFrame({"_y": matrix.values[:, -1]}, present.index)
    table.refuse(
        first,
        ~np.isfinite(found["_y"]),
        f"{left_side(formula)} is not a finite number. Change the transformation.",
    )

    def with_first(values: Any) -> pd.Series:
        with np.errstate(all="ignore"):
            return pd.Series(matrix.on(present.assign(**{first: values}))[:, -1], present.index)

    if limits is not None:
        table.refuse(
            first,
            ~(with_first(present[first] + NUDGE * (present[first].abs() + NUDGE)) > found["_y"]),
            f"censored needs an outcome that rises with {first}, and {left_side(formula)} does not "
            "here. Change the transformation.",
        )
        for name, limit in limits.loc[present.index].items():
            moved = with_first(limit.fillna(present[first]))
            moved = moved.mask(limit == present[first], found["_y"])
            found[f"_{name}"] = moved.where(limit.notna() & np.isfinite(moved))
    if needed.graded and left_side(formula) == first and (order := table.declared_order(first)):
        labels = table.labels(first)[present.index]
        if labels.isin(order).all():
            found["_grade"] = labels.astype(object)
    return found
