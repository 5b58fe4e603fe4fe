"""The exposures that a margin is averaged over, where a rate depends on the length of exposure.

It does under a hurdle, since a count above zero is at least 1 however short the exposure. So does
the chance of a zero under zero inflation.
"""

import numpy as np
import pandas as pd

from stanmm.common.arrays import Array
from stanmm.model.design import Design

QUANTILES = 8


def usual_exposures(design: Design, rows: pd.DataFrame) -> list[Array | float]:
    """Equally likely exposures, each [row, 1]: those of all arms at the row's planned visit."""
    trial = design.trial
    if not (design.model.options.exposure and design.family.traits.zeros_apart):
        return [1.0]
    seen, wanted = np.zeros(len(trial.y), int), np.zeros(len(rows), int)
    if trial.schedule:
        seen, wanted = map(trial.schedule.visit_of, (trial.time, rows["_time"].to_numpy()))
    exposure = trial.frame["_trials"].to_numpy()
    points = np.array([_bin_means(exposure[seen == visit]) for visit in range(seen.max() + 1)])
    count = QUANTILES if np.ptp(points, axis=1).any() else 1
    return [points[wanted, k, None] for k in range(count)]


def _bin_means(values: Array) -> Array:
    """The harmonic mean of each equal share of the sorted values. A short exposure counts by its
    inverse.
    """
    inverse = 1 / np.repeat(np.sort(values), QUANTILES)
    return 1 / inverse.reshape(QUANTILES, -1).mean(axis=1)
