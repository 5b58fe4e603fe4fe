"""Tables of posterior means, intervals and convergence measures."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from stanmm.common.arrays import Array
from stanmm.estimand.definition import Key
from stanmm.posterior import arviz_adapter

INTERVAL = ["mean", "sd", "lower", "upper"]
SUMMARY = ["name", *INTERVAL, "ess_bulk", "ess_tail", "r_hat"]
EFFECTS = ["contrast", "time", "scale", *INTERVAL, "p_positive", "ess_bulk", "r_hat"]
EFFECTS += ["median", "direct", "direct_se", "estimand"]
WHOLE_TRIAL = "(all)"
OF_CLUSTERS = {"clusters", "concentration", "sd[tilt]"}  # how many there are, and their shares
HEAVY = "; heavy tails, so read the median"


def _shortest(draws: Array) -> tuple[float, float]:
    ordered, inside = np.sort(draws, axis=None), int(np.ceil(0.95 * draws.size)) - 1
    first = np.argmin(ordered[inside:] - ordered[: draws.size - inside])
    return ordered[first], ordered[first + inside]


def interval(draws: Array, axis: int | None = None, hpd: bool = False) -> dict[str, Any]:
    """Mean, SD and the central 95% interval; or with `hpd` and no `axis`, the shortest one."""
    lower, upper = _shortest(draws) if hpd else np.quantile(draws, [0.025, 0.975], axis=axis)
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
    """The rows whose mean and SD are those of a few extreme draws."""
    width = table["upper"] - table["lower"]
    inside = table["mean"].between(table["lower"], table["upper"]) & (table["sd"] <= width)
    return (width > 0) & ~inside


def remark_on_tails(table: pd.DataFrame) -> pd.DataFrame:
    return table.assign(
        estimand=table["estimand"].mask(heavy_tailed(table), table["estimand"] + HEAVY)
    )


def with_subgroups_in_contrasts(effects: pd.DataFrame) -> pd.DataFrame:
    """A table of effects in which the contrast, time and scale tell the rows apart."""
    for by in effects.columns.difference(EFFECTS):
        named = effects["contrast"] + f" ({by} " + effects[by] + ")"
        effects = effects.assign(
            contrast=effects["contrast"].where(effects[by] == WHOLE_TRIAL, named)
        )
    return effects[EFFECTS]


def _chance_positive(draws: Array) -> float:
    """None for an effect that the formula makes zero, such as that at a common baseline."""
    return float(np.mean(draws > 0)) if np.abs(draws).max() > 1e-13 else np.nan


def effects_table(
    contrasts: Mapping[Key, Array],
    beside: Mapping[Key, tuple[float, float, str]],
    hpd: bool = False,
) -> pd.DataFrame:
    """A row for each [chain, draw] array. `beside` has the direct estimate, its SE and words."""
    rows = [
        dict(zip(EFFECTS, key, strict=False))
        | interval(draws, hpd=hpd)
        | {"p_positive": _chance_positive(draws), "median": np.median(draws)}
        | convergence(draws)
        | dict(zip(EFFECTS[-3:], beside[key], strict=True))
        for key, draws in contrasts.items()
    ]
    table = pd.DataFrame(rows, columns=EFFECTS)
    return remark_on_tails(table) if rows else table
