"""What kind of thing each variable is, which decides what happens to it in a margin."""

from enum import Enum

import numpy as np
import pandas as pd

from stanmm.common.arrays import Array
from stanmm.trial.schedule import Schedule

MOST_TURNS = 3


class Kind(Enum):
    ARM = "fixed by arm"
    TIME = "fixed by time"
    ARM_AND_TIME = "fixed by arm and time"
    BASELINE = "a baseline covariate, averaged over all subjects"
    EXTERNAL = "changes over time but not through the assignment, averaged over all subjects"
    ATTENDANCE = "follows the assignment, averaged over each arm's own subjects"
    LATER = "changes after baseline"


def varies_within_subjects(rows: pd.DataFrame, name: str) -> bool:
    return bool(rows.groupby("_subject")[name].nunique().max() > 1)


def _numbers(values: pd.Series) -> Array:
    return pd.factorize(values)[0] if values.dtype == "category" else values.to_numpy()


def _follows_time(rows: pd.DataFrame, name: str) -> bool:
    """One value at each time. Where few rows share a time that proves nothing, so the values
    must also rise and fall only a few times, and never for one row alone.
    """
    cells = rows.groupby("_time")[name]
    if cells.nunique().max() > 1:
        return False
    if (cells.size() > 1).mean() >= 0.5:
        return True
    values = _numbers(rows.sort_values("_time")[name])
    changes = np.flatnonzero(np.diff(values))
    turns = np.count_nonzero(np.diff(np.sign(np.diff(values)[changes])))
    blips = len(changes) < cells.ngroups / 2 and (np.diff(changes) == 1).any()
    return bool(turns <= MOST_TURNS and not blips)


def decided_kind(rows: pd.DataFrame, name: str) -> Kind | None:
    """The kind of a column that the arm, the time or both decide. `rows` have outcomes."""
    if rows.groupby("_arm")[name].nunique().max() == 1:
        return Kind.ARM
    if _follows_time(rows, name):
        return Kind.TIME
    if all(_follows_time(own, name) for _, own in rows.groupby("_arm")):
        return Kind.ARM_AND_TIME
    return None


def rows_at(known: pd.DataFrame, name: str, time: Array, schedule: Schedule | None) -> Array:
    """For each time, the place in `known` of a row with the column's value then, or -1.

    `known` has one row for each time, in order. A column has a value between two of them only
    where they agree and are one visit; or, without planned visits, where it is a label or 0 or 1.
    """
    times, values = known["_time"].to_numpy(), _numbers(known[name])
    after = np.minimum(np.searchsorted(times, time - 1e-9), len(times) - 1)
    before = np.maximum(after - 1, 0)
    between = (times[before] < time) & (time < times[after]) & (values[before] == values[after])
    if schedule:
        between &= schedule.visit_of(times[before]) == schedule.visit_of(times[after])
    else:
        between &= known[name].dtype == "category" or np.isin(values, (0, 1)).all()
    constant = (values == values[0]).all()
    return np.where((np.abs(times[after] - time) <= 1e-9) | between | constant, after, -1)
