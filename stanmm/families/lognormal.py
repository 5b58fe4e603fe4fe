"""A skewed outcome above zero, whose log is normal."""

import numpy as np

from stanmm.common.arrays import Array, Draws
from stanmm.families.gaussian import Gaussian
from stanmm.families.part import by_draw, mean_exponential
from stanmm.families.traits import Traits


class Lognormal(Gaussian):
    """`y` is the log of the outcome. Means and densities are those of the outcome itself."""

    family, logged = "lognormal", True
    traits = Traits(takes_residual=True)
    link_scale, ratio = "log", "geometric"
    meanings = {"mean": "mean of {y}", "log": "mean log of {y}"}
    equation = "log(y_ij) ~ Normal(\u03b7_ij, \u03c3)"

    def prepare(self) -> None:
        self.trial.refuse(
            self.trial.outcome,
            self.y < 0,
            "a lognormal outcome is above zero, and is given without taking its log. Correct it, "
            'or use family = "gaussian".',
        )
        self.trial.refuse(
            self.trial.outcome,
            self.y == 0,
            'a lognormal outcome cannot be zero. Where there are zeros, use family = "two_part".',
        )
        self.y = np.log(self.y)
        super().prepare()

    def means(self, mean: Array, variance: Array, draws: Draws) -> dict[str, Array]:
        """Under `[residual]`, the draws must hold `row_variance`, which is [draw, row]."""
        if self.sigma.size:
            own = np.expand_dims(draws["row_variance"], tuple(range(2, mean.ndim)))
        else:
            own = by_draw(self.residual_sd(draws), mean) ** 2
        return {"mean": self.recorded_mean(mean, variance + own)}

    def recorded_mean(self, mean: Array, variance: Array | float) -> Array:
        return mean_exponential(mean, variance)

    def simulate(self, eta: Array, draws: Draws, trials: Array, rng: np.random.Generator) -> Array:
        return mean_exponential(super().simulate(eta, draws, trials, rng), 0.0)
