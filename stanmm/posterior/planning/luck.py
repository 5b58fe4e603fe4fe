"""How lucky a simulated trial was, as a number whose distribution is known exactly.

A quick least-squares estimate of the effect is ranked among those of many trials with the same
subjects and other outcomes. Its normal score is standard normal whatever the model, and follows
the Bayesian estimate closely. So it is a control variate: it removes most of the Monte Carlo error
from a power, and adds no bias.
"""

import numpy as np
import pandas as pd
from scipy import special

from stanmm.common.arrays import Array
from stanmm.estimand.definition import Arms
from stanmm.model.design import Design
from stanmm.posterior.planning.effect import Target


def _contrast(design: Design, target: Target) -> Array:
    """The weights of the formula's coefficients in the effect on the predictor's scale."""
    trial, fixed = design.trial, design.fixed[-1]
    people = trial.frame.drop_duplicates("_subject")

    def level(arms: Arms | None, time: float | None) -> Array:
        if arms is None or time is None:
            return np.zeros(len(fixed.matrix.names))
        means = [fixed.matrix.on(trial.at(people, time, arm)).mean(axis=0) for arm in arms]
        return np.mean(means, axis=0)

    treated, control = (
        level(arms, target.time) - level(arms, target.true.change_from)
        for arms in (target.treated, target.control)
    )
    return treated - control


class Luck:
    def __init__(self, design: Design, target: Target) -> None:
        self.design, self.contrast = design, _contrast(design, target)

    def of_first(
        self, rows: pd.DataFrame, unit: Array, values: Array, rng: np.random.Generator
    ) -> float:
        """`values` is [trial, row], and `unit` each row's clinic or subject."""
        design, seen = self.design, rows["_y"].notna().to_numpy()
        rows, y = rows[seen], values[:, seen] / rows["_trials"].to_numpy()[seen]
        if len(design.parts) == 1 and design.parts[0].logged:
            y = np.log(y)
        X = pd.DataFrame(design.fixed[-1].matrix.on(rows))
        if design.trial.layout.arm_varies:  # the arms are compared within units
            X -= X.groupby(unit[seen]).transform("mean")
        estimates = y @ (self.contrast @ np.linalg.pinv(X.to_numpy()))
        below, tied = np.sum(estimates < estimates[0]), np.sum(estimates == estimates[0])
        return float(special.ndtri((below + rng.random() * tied) / len(estimates)))
