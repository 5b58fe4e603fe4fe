"""A continuous outcome with normal errors."""

from typing import Any

import numpy as np

from stanmm.common.arrays import Array, Draws
from stanmm.families.part import Part
from stanmm.families.traits import Traits
from stanmm.priors.pilot_estimates import Pilot
from stanmm.priors.scale import Scale


class Gaussian(Part):
    family, template = "gaussian", "families/gaussian.stan"
    settings = ("residual_sd", "residual_precision", "censored")
    support, link_scale, predictor = "continuous", "mean", "mu"
    meanings = {"mean": "mean of {y}"}
    equation = "y_ij ~ Normal(\u03b7_ij, \u03c3)"
    traits = Traits(normal_errors=True, takes_residual=True, published_as="mean")
    integrable = True

    def prepare(self) -> None:
        self.centre = float(self.y[self.measured].mean())
        self.scale = float(self.y[self.measured].std(ddof=1))
        self.set_residual_sds()

    def set_residual_sds(self, groups: list[str] | None = None, weight: float = 1.0) -> Scale:
        """Give the part one residual SD, or one for each named group of rows.

        A `[residual]` term asks for the groups while the design is being built. Its SDs are those
        at a weight of 1, so their default prior is scaled by the root of the rows' usual `weight`.
        """
        self.sigma = Scale(
            "sigma",
            "residual",
            self.options.residual(),
            self.preset,
            "residual",
            self.scale * weight**0.5,
            groups,
            "G" if groups else None,
            independent=bool(groups),
            variable="sigma",
            setting="residual_sd",
        )
        self.scales = [self.sigma]
        return self.sigma

    def residual_sd(self, draws: Draws) -> Array:
        """[draw], or under `[residual]` [draw, group]."""
        return draws[self.sigma.sd]

    @property
    def unit(self) -> float:
        return self.scale

    def data(self) -> dict[str, Any]:
        rows = np.flatnonzero(self.measured)
        return {
            self.response: self.y,
            f"N{self.suffix}_seen": len(rows),
            f"{self.name}_row": rows + 1,
        }

    def variances(self, pilot: Pilot) -> dict[str, Any]:
        return {self.sigma.sd: 1 / self.measured.sum()}

    def log_kernel(self, eta: Array, draws: Draws) -> Array:
        sd = self.residual_sd(draws)[:, None]
        return self.measured * (-0.5 * ((self.y - eta) / sd) ** 2 - np.log(sd * (2 * np.pi) ** 0.5))

    def log_constant(self, draws: Draws) -> Array | float:
        return -self.y * (self.trial.censored == 0) if self.logged else 0.0

    def means(self, mean: Array, variance: Array, draws: Draws) -> dict[str, Array]:
        return {"mean": mean}

    def recorded_mean(self, mean: Array, variance: Array | float) -> Array:
        """The mean of the outcome as recorded, where `y` is normal with this mean and variance."""
        return mean

    def simulate(self, eta: Array, draws: Draws, trials: Array, rng: np.random.Generator) -> Array:
        return rng.normal(eta, self.residual_sd(draws)[:, None])

    def classical(self) -> dict[str, Any] | None:
        return None if self.trial.censored.any() else {"endog": self.y[self.measured]}
