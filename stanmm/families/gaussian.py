"""A continuous outcome with normal errors."""

from typing import Any

import numpy as np

from stanmm.common.arrays import Array
from stanmm.families.base import Family, Moments, Part
from stanmm.tables.trial import Trial


class Gaussian(Family):
    name = "gaussian"
    scales = ("mean",)
    link_scales = {"mean": ""}
    support = "continuous"
    meanings = {"mean": "mean of {y}"}
    settings = ("residual_sd", "residual_precision")

    def __init__(self, trial: Trial, options: Any) -> None:
        super().__init__(trial, options)
        ones = np.ones(len(trial.y))
        self.parts = [Part("", True, trial.y, ones > 0, ones)]

    def observed(self) -> dict[str, Array]:
        return {"mean": self.trial.y}

    def means(self, moments: Moments) -> dict[str, Array]:
        return {"mean": moments.mean[""]}

    def simulate(
        self, eta: dict[str, Array], sigma: Array, trials: Array, rng: np.random.Generator
    ) -> Array:
        return rng.normal(eta[""], sigma[:, None])
