"""A censored outcome: its values, and the limits within which each row could be measured."""

import re
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from stanmm.errors import InputError, listing
from stanmm.tables.censoring import NUMBER, sides_of
from stanmm.tables.table import Table

ENDS = {"below": "lower", "above": "upper"}


def check_limits(censored: Any) -> None:
    if isinstance(censored, dict):
        if not censored or set(censored) - set(ENDS.values()):
            raise InputError(
                "censored takes true, or a table of limits, as in { lower = 0, upper = 63 }."
            )
        if censored.get("lower", -np.inf) >= censored.get("upper", np.inf):
            raise InputError("censored: lower must be below upper.")


def _with_numbers(table: Table, name: str, sides: pd.Series, stated: dict[str, float]) -> pd.Series:
    """The column, with each censored cell's limit in its place."""
    frame, column, texts = table.frame.copy(), table.find(name), table.texts(name)[sides.index]
    written = texts.str.extract(f"({NUMBER})", re.IGNORECASE)[0].astype(object)
    limits = written.where(written.notna(), sides.map(ENDS).map(stated))
    table.refuse(
        name,
        limits.isna(),
        f"{listing(map(repr, texts[limits.isna()].unique()))} does not say where the limit is. "
        "Give it in [model], as in censored = { lower = 20 }.",
    )
    frame[column] = frame[column].astype(object)
    frame.loc[sides.index, column] = limits
    return replace(table, frame=frame).numbers(name)


def read_with_limits(table: Table, name: str, censored: bool | dict[str, float]) -> pd.DataFrame:
    """The columns value, lower and upper. A value that equals one of its limits is censored there.

    An exact value is given the nearest limits of other rows, so that replicates of it can be
    censored as the data were.
    """
    stated = {k: float(v) for k, v in censored.items()} if isinstance(censored, dict) else {}
    sides = sides_of(table.texts(name))
    values = _with_numbers(table, name, sides, stated) if len(sides) else table.numbers(name)
    found, exact = pd.DataFrame({"value": values}), ~values.index.isin(sides.index)
    for (side, end), sign in zip(ENDS.items(), (1, -1), strict=True):
        signed, limit = sign * values, sign * stated.get(end, np.nan)
        table.refuse(
            name,
            exact & (signed < limit),
            f"the value is {side} the {end} limit of {sign * limit:g}. Correct it or the limit.",
        )
        here = values.index.isin(sides.index[sides == side]) | exact & (signed == limit)
        limits = np.unique(np.append(signed[here], limit))
        nearest = np.append(np.nan, limits)[np.searchsorted(limits, signed.fillna(-np.inf))]
        found[end] = sign * signed.where(here, nearest)
    if not (found["value"].eq(found["lower"]) | found["value"].eq(found["upper"])).any():
        table.note(f"No value of {name!r} is censored.")
    return found
