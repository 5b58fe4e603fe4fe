"""Heavy tails: of a posterior, and of the outcome."""

import numpy as np
import pandas as pd

from stanmm.common.arrays import Draws, chunks
from stanmm.diagnostics.agreement import LEVEL
from stanmm.errors import listing
from stanmm.model.design import Design
from stanmm.posterior.predict import Predictor, thinned
from stanmm.posterior.summary import heavy_tailed
from stanmm.trial.visits import shown

TAIL_REPLICATES = 1000


def tails(table: pd.DataFrame) -> list[str]:
    """A warning about the rows of any of these tables whose mean should not be read."""
    heavy = table[heavy_tailed(table)] if len(table) else table
    if heavy.empty:
        return []
    names = (
        f"{row.get('contrast', row.get('arm'))} at {shown(row.get('time', row.get('end')))} "
        f"({row['scale']})"
        for _, row in heavy.iterrows()
    )
    return [
        f"The posterior of {listing(names, 4)} has heavy tails: a few extreme draws decide its "
        "mean and SD. Report the median and the interval, or put tighter priors on the SDs."
    ]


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
