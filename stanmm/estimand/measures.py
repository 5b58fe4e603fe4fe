"""Ways to compare two arms' margins."""

from typing import Any

import numpy as np

from stanmm.common.arrays import Array
from stanmm.errors import InputError
from stanmm.estimand.definition import Estimand
from stanmm.model.design import Design

MEASURES = {
    "difference": "",
    "ratio": "ratio of arms: ",
    "odds_ratio": "odds ratio of arms: ",
    "standardised": "difference over the outcomes' SD within arms: ",
}


def _within_arm_sd(design: Design, time: float) -> float:
    trial = design.trial
    visit = trial.schedule.visit_at(time) if trial.schedule else None
    if trial.schedule is None or visit is None:
        raise InputError(f"A standardised effect needs a planned visit, and {time:g} is none.")
    rows = trial.frame[trial.schedule.visit_of(trial.time) == visit]
    left = rows["_y"] - rows.groupby("_arm")["_y"].transform("mean")
    return float(np.sqrt((left**2).sum() / (len(rows) - rows["_arm"].nunique())))


def compared(
    design: Design, estimand: Estimand, one: Array, other: Any, time: float, scale: str
) -> Array:
    measure = estimand.measure
    if measure == "difference":
        return one - other
    if estimand.change_from is not None:
        raise InputError(f'measure = "{measure}" compares levels, not changes. Remove change_from.')
    if measure == "standardised":
        if not design.family.linear:
            raise InputError('measure = "standardised" needs family = "gaussian".')
        return (one - other) / _within_arm_sd(design, time)
    if measure == "odds_ratio":
        if not scale.startswith("probability"):
            raise InputError(
                'measure = "odds_ratio" needs a scale of probability. Choose one from effects().'
            )
        return one / (1 - one) / (other / (1 - other))
    if scale == "chance_higher":
        raise InputError("chance_higher already compares arms. Choose another scale for a ratio.")
    if scale.startswith("log_") or min(one.min(), np.min(other)) <= 0:
        raise InputError(f"A ratio needs means above zero, and the scale {scale!r} lacks them.")
    return one / other
