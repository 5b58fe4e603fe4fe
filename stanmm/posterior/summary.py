"""Tables of posterior means, intervals and convergence measures."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from stanmm.common.arrays import Array
from stanmm.errors import InputError
from stanmm.estimand.definition import Key
from stanmm.estimand.subgroups import WHOLE_TRIAL
from stanmm.posterior import arviz_adapter

INTERVAL = ["mean", "sd", "lower", "upper"]
SUMMARY = ["name", *INTERVAL, "ess_bulk", "ess_tail", "r_hat"]
EFFECTS = ["contrast", "time", "scale", *INTERVAL, "p_positive", "ess_bulk", "r_hat"]
EFFECTS += ["median", "direct", "direct_se", "estimand"]
ON_REQUEST = [
    "posterior_mean",
    "threshold",
    "p_above",
    "p_below",
    "df",
]  # further columns of effects
OF_CLUSTERS = {"clusters", "concentration", "sd[tilt]"}  # how many there are, and their shares
HEAVY = "; heavy tails, so read the median"


def interval(draws: Array, axis: int | None = None, hpd: bool = False) -> dict[str, Any]:
    """Mean, SD and the central 95% interval; or with `hpd` and no `axis`, the shortest one."""
    lower, upper = (
        arviz_adapter.shortest_interval(draws)
        if hpd
        else np.quantile(draws, [0.025, 0.975], axis=axis)
    )
    mean, sd = draws.mean(axis=axis, dtype=float), draws.std(axis=axis, ddof=1, dtype=float)
    return {"mean": mean, "sd": sd, "lower": lower, "upper": upper}


def convergence(draws: Array) -> dict[str, float]:
    return {"ess_bulk": arviz_adapter.ess(draws), "r_hat": arviz_adapter.r_hat(draws)}


def summary_table(quantities: Mapping[str, Array]) -> pd.DataFrame:
    """A row for each [chain, draw] array, indexed by name."""
    rows = [
        {"name": name, **interval(d), **convergence(d), "ess_tail": arviz_adapter.ess(d, "tail")}
        for name, d in quantities.items()
    ]
    return pd.DataFrame(rows, columns=SUMMARY).set_index("name")


def heavy_tailed(table: pd.DataFrame) -> pd.Series:
    """The rows whose mean and SD are those of a few extreme draws.

    A table of ratios shows their medians already, so none of its rows is marked.
    """
    width = table["upper"] - table["lower"]
    inside = table["mean"].between(table["lower"], table["upper"]) & (table["sd"] <= width)
    return (width > 0) & ~inside & ("posterior_mean" not in table)


def remark_on_tails(table: pd.DataFrame) -> pd.DataFrame:
    return table.assign(
        estimand=table["estimand"].mask(heavy_tailed(table), table["estimand"] + HEAVY)
    )


def in_subgroup(name: Any, by: str, level: Any) -> Any:
    """A contrast or an arm with its subgroup, as in "drug - placebo (sex F)". It takes columns."""
    return name + f" ({by} " + level + ")"


def with_subgroups_in(
    table: pd.DataFrame, column: str, by: str | None, label: str | None = None
) -> pd.DataFrame:
    """The table without its column `by`, whose levels go into `column`, after its `label`."""
    if by is None:
        return table
    named = in_subgroup(table[column], label or by, table[by])
    return table.assign(**{column: table[column].where(table[by] == WHOLE_TRIAL, named)}).drop(
        columns=by
    )


def subgroup_column(effects: pd.DataFrame) -> str | None:
    """The name of the column that `by` added to a table of effects, if it has one."""
    return next(iter(effects.columns.difference(EFFECTS + ON_REQUEST)), None)


def with_subgroups_in_contrasts(effects: pd.DataFrame) -> pd.DataFrame:
    """A table of effects in which the contrast, time and scale tell the rows apart."""
    return with_subgroups_in(effects, "contrast", subgroup_column(effects))[EFFECTS]


def check_threshold(threshold: float, ratio: bool) -> float:
    """Returns the value that is as far from no effect the other way."""
    if not np.isfinite(threshold) or (ratio and threshold <= 0):
        raise InputError(f"threshold = {threshold} should be a number{' above zero' * ratio}.")
    return 1 / threshold if ratio else -threshold


def past_threshold(draws: Array, threshold: float, ratio: bool = False) -> dict[str, float]:
    """The chances of passing a threshold, and of passing as far the other way."""
    opposite = check_threshold(threshold, ratio)
    return {
        "threshold": threshold,
        "p_above": float(np.mean(draws > threshold)),
        "p_below": float(np.mean(draws < opposite)),
    }


def _chance_above(draws: Array, no_effect: float) -> float:
    """NaN where the formula rules out any effect, as at a common baseline."""
    differs = np.abs(draws - no_effect).max() > 1e-13
    return float(np.mean(draws > no_effect)) if differs else np.nan


def effects_table(
    contrasts: Mapping[Key, Array],
    beside: Mapping[Key, tuple[float, float, str]],
    hpd: bool = False,
    threshold: float | None = None,
    ratio: bool = False,
) -> pd.DataFrame:
    """A row for each [chain, draw] array. `beside` has the direct estimate, its SE and words.

    Readers take the column `mean` as the estimate, so for a ratio it holds the median. A ratio's
    mean is pulled up by its long right tail, and is not one over the mean of the inverse ratio.
    """
    rows = []
    for key, draws in contrasts.items():
        row = dict(zip(EFFECTS, key, strict=False)) | interval(draws, hpd=hpd)
        row |= {"p_positive": _chance_above(draws, float(ratio))} | convergence(draws)
        row |= {"median": np.median(draws)} | dict(zip(EFFECTS[-3:], beside[key], strict=True))
        if ratio:
            row |= {"mean": row["median"], "posterior_mean": row["mean"]}
        rows.append(row if threshold is None else row | past_threshold(draws, threshold, ratio))
    return remark_on_tails(pd.DataFrame(rows)) if rows else pd.DataFrame(columns=EFFECTS)
