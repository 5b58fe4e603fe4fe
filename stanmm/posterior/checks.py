"""Predictive checks: a statistic of the data beside its replicates."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from stanmm.common.arrays import Array
from stanmm.errors import choose

STATISTICS: dict[str, Callable[[Array], Array]] = {
    "mean": lambda y: y.mean(axis=-1),
    "sd": lambda y: y.std(axis=-1),
    "zeros": lambda y: (y == 0).mean(axis=-1),
    "min": lambda y: y.min(axis=-1),
    "max": lambda y: y.max(axis=-1),
}


def predictive_check(replicates: pd.DataFrame, statistic: str) -> pd.DataFrame:
    """A statistic of the data beside its replicates, by arm and time (in bins, if irregular)."""
    choose("statistic", statistic, list(STATISTICS))
    keys, rows = replicates.index.to_frame(index=False), []
    keys["time"] = binned(keys["time"])
    for (arm, time), members in keys.groupby(["arm", "time"], sort=True):
        observed = STATISTICS[statistic](members["observed"].to_numpy())
        drawn = STATISTICS[statistic](replicates.to_numpy()[members.index].T)
        lower, median, upper = np.quantile(drawn, [0.025, 0.5, 0.975])
        p = np.mean(drawn > observed) + np.mean(drawn == observed) / 2
        rows.append((arm, time, len(members), observed, median, lower, upper, p))
    return pd.DataFrame(
        rows, columns=["arm", "time", "n", "observed", "median", "lower", "upper", "p_value"]
    )


def binned(time: pd.Series, most: int = 15) -> pd.Series:
    """Times as they are, or the means of ten bins where there are many."""
    if time.nunique() <= most:
        return time
    return time.groupby(pd.qcut(time, 10, duplicates="drop"), observed=True).transform("mean")
