"""A continuous outcome with outliers: Student t errors (Lange, Little and Taylor 1989)."""

from typing import Any

import numpy as np
from scipy import special

from stanmm.common.arrays import Array, Draws
from stanmm.families.part import Part
from stanmm.families.traits import Traits
from stanmm.priors.distribution import FOR_SD, Distribution, parse
from stanmm.priors.presets import Preset
from stanmm.priors.scale import Scale, ScalePrior

USUAL_DF = "gamma(2, 0.1)"  # Juárez and Steel (2010)
IQR_OF_NORMAL = 1.349


def df_prior(text: str | None) -> Distribution:
    return parse("df", text or USUAL_DF, ["gamma", *FOR_SD])


class DegreesOfFreedom(Scale):
    """A gamma prior here is on the parameter itself, and not on its inverse square."""

    def __init__(self, prior: Distribution, preset: Preset) -> None:
        super().__init__("df", "degrees of freedom", ScalePrior(), preset, "df", 20, variable="df")
        self.prior, self.values = prior, prior.values
        self.kind = "gamma_itself" if prior.name == "gamma" else prior.name

    def priors(self) -> dict[str, str]:
        return {"df": str(self.prior)}

    def _weaker(self) -> str:
        return 'df = "exponential(0.02)"'

    def log_density(self, sd: Array) -> Array:
        if self.kind != "gamma_itself":
            return super().log_density(sd)
        return self.values[0] * np.log(sd) - self.values[1] * sd

    def draw_prior(self, draws: Draws, n: int, rng: np.random.Generator) -> Draws:
        if self.kind != "gamma_itself":
            return super().draw_prior(draws, n, rng)
        return {"df": rng.gamma(self.values[0], 1 / self.values[1], n)}


class StudentT(Part):
    """`sigma` is the scale of the errors. Their SD is larger, by the root of df / (df - 2)."""

    family, template = "student_t", "families/student_t.stan"
    settings = ("residual_sd", "residual_precision", "df")
    support, link_scale, predictor = "continuous", "mean", "mu"
    meanings = {"mean": "mean of {y}"}
    newton_steps = 30
    traits = Traits(resists_outliers=True)
    equation = "y_ij ~ StudentT(df, \u03b7_ij, \u03c3)"

    def prepare(self) -> None:
        # From the quartiles, so that one wild value does not set the default priors.
        lower, middle, upper = np.quantile(self.y, [0.25, 0.5, 0.75])
        self.centre = float(middle)
        self.scale = float((upper - lower) / IQR_OF_NORMAL or self.y.std(ddof=1))
        prior = self.options.residual()
        self.sigma = Scale(
            "sigma",
            "residual",
            prior,
            self.preset,
            "residual",
            self.scale,
            variable="sigma",
            setting="residual_sd",
        )
        self.sigma.rough_sd = self.sigma.typical / 2
        self.scales += [self.sigma, DegreesOfFreedom(df_prior(self.options.df), self.preset)]

    @property
    def unit(self) -> float:
        return self.scale

    def pins_effects(self) -> bool:
        return True

    def rough_predictor(self) -> Array:
        return self.y

    def means(self, mean: Array, variance: Array, draws: Draws) -> dict[str, Array]:
        return {"mean": mean}

    def data(self) -> dict[str, Any]:
        return {"y": self.y}

    def log_kernel(self, eta: Array, draws: Draws) -> Array:
        df, sigma = draws["df"][:, None], draws["sigma"][:, None]
        constant = -special.betaln(df / 2, 0.5) - np.log(sigma * np.sqrt(df))
        return constant - (df + 1) / 2 * np.log1p(((self.y - eta) / sigma) ** 2 / df)

    def slopes(self, eta: Array, draws: Draws) -> tuple[Array, Array]:
        """The second is the weight of iterated least squares, which unlike the curvature is never
        negative.
        """
        df, sigma, residual = draws["df"][:, None], draws["sigma"][:, None], self.y - eta
        weight = (df + 1) / (df * sigma**2 + residual**2)
        return weight * residual, weight

    def simulate(self, eta: Array, draws: Draws, trials: Array, rng: np.random.Generator) -> Array:
        return eta + draws["sigma"][:, None] * rng.standard_t(draws["df"][:, None], eta.shape)
