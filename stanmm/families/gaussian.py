"""A continuous outcome with normal errors."""

from typing import Any

import numpy as np

from stanmm.common.arrays import Array, Draws
from stanmm.families.part import Part
from stanmm.priors.scale import Scale


class Gaussian(Part):
    family, template = "gaussian", "families/gaussian.stan"
    settings = ("residual_sd", "residual_precision")
    support, link_scale, predictor = "continuous", "mean", "mu"
    meanings = {"mean": "mean of {y}"}
    equation = "y_ij ~ Normal(\u03b7_ij, \u03c3)"
    integrable = True
    logged = False

    def prepare(self) -> None:
        self.centre = float(self.y[self.measured].mean())
        self.scale = float(self.y[self.measured].std(ddof=1))
        prior = self.options.residual()
        self.sigma = Scale(
            "sigma", "residual", prior, self.preset, "residual", self.scale, variable="sigma"
        )
        self.scales.append(self.sigma)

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

    def variances(self) -> dict[str, Any]:
        return {"sigma": 1 / self.measured.sum()}

    def log_kernel(self, eta: Array, draws: Draws) -> Array:
        sd = draws["sigma"][:, None]
        return self.measured * (-0.5 * ((self.y - eta) / sd) ** 2 - np.log(sd * (2 * np.pi) ** 0.5))

    def log_constant(self, draws: Draws) -> Array | float:
        return -self.y if self.logged else 0.0

    def means(self, mean: Array, variance: Array, draws: Draws) -> dict[str, Array]:
        return {"mean": mean}

    def simulate(self, eta: Array, draws: Draws, trials: Array, rng: np.random.Generator) -> Array:
        return rng.normal(eta, draws["sigma"][:, None])

    def classical(self) -> dict[str, Any]:
        return {"endog": self.y[self.measured]}
