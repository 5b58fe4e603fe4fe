"""Predictive checks: a statistic of the data beside its replicates."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from stanmm.common.arrays import Array, Draws, chunks
from stanmm.errors import choose, listing
from stanmm.estimand.agreement import LEVEL
from stanmm.model.design import Design
from stanmm.posterior.predict import Predictor, thinned

TAIL_REPLICATES = 1000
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


def wrong_tail(design: Design, draws: Draws) -> list[str]:
    """A warning where lognormal amounts cannot give an arm the mean that it has.

    The replicates keep each subject's effects, so that dropout does not set it off.
    """
    if not any(getattr(part, "logged", False) for part in design.parts):
        return []
    trial = design.trial
    in_arm = np.eye(len(trial.arms))[trial.frame["_arm"]]
    averaging = in_arm / np.maximum(in_arm.sum(axis=0), 1)
    predictor = Predictor(design, trial.frame, np.random.default_rng(0))
    pieces = chunks(thinned(draws, TAIL_REPLICATES), len(trial.y) // 4 + 1)
    drawn = np.concatenate([predictor(piece) @ averaging for piece in pieces])
    observed = trial.y @ averaging
    rarity = np.minimum(np.mean(drawn >= observed, axis=0), np.mean(drawn <= observed, axis=0))
    off = np.flatnonzero(rarity + 1 / len(drawn) < LEVEL / 2 / len(trial.arms))
    if not len(off):
        return []
    gaps = (
        f"{np.median(drawn[:, a]):.3g} against {observed[a]:.3g} in {trial.arms[a]}" for a in off
    )
    return [
        f"The model does not reproduce the mean of {trial.outcome} over the rows seen: "
        f"{listing(gaps)}. The upper tail is not lognormal, or differs by arm, so effects on the "
        "mean may be wrong and too precise. Report the direct estimate for the mean."
    ]
