"""Counts of events, perhaps over unequal exposures."""

from typing import Any

import numpy as np
from scipy import special

from stanmm.common.arrays import Array, Draws, softplus
from stanmm.families.part import Part, mean_exponential
from stanmm.families.traits import Traits
from stanmm.priors.scale import Scale, ScalePrior

LARGEST_LOG_COUNT = 40  # NumPy draws no Poisson count much above exp(43)


def _poisson(expected: Array, rng: np.random.Generator) -> Array:
    return rng.poisson(np.clip(expected, 0, np.exp(LARGEST_LOG_COUNT))).astype(float)


class Count(Part):
    """A regression on the log rate. `trials` holds the exposure, whose log is an offset.

    The kernels are whole log densities, here and in Stan, so large counts do not make them large.
    """

    settings = ("exposure",)
    support, link_scale, predictor = "whole numbers", "log_rate", "log_rate"
    ratio, counted, newton_steps = "rate", True, 30

    def prepare(self) -> None:
        trial, self.exposed = self.trial, bool(self.options.exposure)
        trial.refuse(
            trial.outcome,
            (self.y < 0) | (self.y % 1 != 0),
            f"a {self.family} outcome is a count: a whole number, 0 or more. Correct it. For a "
            "rate, give the count as the outcome and its denominator as exposure.",
        )
        trial.refuse(
            trial.outcome,
            self.y >= 2**31,
            'the count is too large for Stan\'s integers. Use family = "lognormal".',
        )
        trial.refuse(
            self.options.exposure,
            self.trials <= 0,
            "an exposure is above zero, and is not logged. Correct it, or leave the outcome "
            "empty where there was no exposure.",
        )
        self.offset = np.log(self.trials)
        self.centre = float(np.log(self.y.sum() / self.trials.sum()))
        per = f" per unit of {self.options.exposure}" if self.exposed else ""
        self.meanings = {"mean": "mean of {y}" + per, "log_rate": "mean log rate of {y}" + per}
        self.expected = "exposure_ij exp(\u03b7_ij)" if self.exposed else "exp(\u03b7_ij)"
        for code, arm in () if self.name else enumerate(trial.arms):
            if not self.y[trial.frame["_arm"].to_numpy() == code].any():
                trial.cautions.append(
                    f"Arm {arm!r} has no events, so the data bound its log rate on one side only "
                    "and the prior decides the other."
                )

    def data(self) -> dict[str, Any]:
        return {"y": self.y.astype(int), "log_exposure": self.offset}

    def rough_predictor(self) -> Array:
        return np.log(self.y + 0.5) - self.offset

    def information(self) -> Array:
        return self.y

    def means(self, mean: Array, variance: Array, draws: Draws) -> dict[str, Array]:
        return {"mean": mean_exponential(mean, variance)}

    def simulate(self, eta: Array, draws: Draws, trials: Array, rng: np.random.Generator) -> Array:
        expected = trials * mean_exponential(eta, 0.0)
        return _poisson(expected, rng)

    def own_values(self, draws: Draws, axes: int = 2) -> Array | None:
        """The distribution's own parameter, shaped to go with arrays of [draw, ...]."""
        return None

    def log_zero(self, log_mean: Array, own: Any) -> Array:
        """The log probability of a zero."""
        raise NotImplementedError

    def log_zero_slope(self, log_mean: Array, own: Any) -> Array:
        raise NotImplementedError

    def simulate_above_zero(
        self, eta: Array, draws: Draws, trials: Array, rng: np.random.Generator
    ) -> Array:
        """Counts given that they are above zero: the first event, and then all that follow it.

        Given one event by the end, -log P(no event so far) at the first is a truncated exponential.
        """
        log_mean = np.clip(eta + np.log(trials), -LARGEST_LOG_COUNT, LARGEST_LOG_COUNT)
        own = self.own_values(draws)
        hazard = -np.log1p(rng.random(eta.shape) * np.expm1(self.log_zero(log_mean, own)))
        return 1 + _poisson(self._expected_after(hazard, np.exp(log_mean), own, rng), rng)

    def _expected_after(
        self, hazard: Array, mean: Array, own: Any, rng: np.random.Generator
    ) -> Array:
        """The Poisson mean of the events after a first one at this cumulative hazard."""
        raise NotImplementedError

    def classical(self) -> dict[str, Any]:
        """With clustered errors, a Poisson regression holds for overdispersed counts too."""
        from statsmodels.genmod import families  # slow to load

        return {"endog": self.y, "family": families.Poisson(), "offset": self.offset}


class Poisson(Count):
    family, template = "poisson", "families/poisson.stan"
    traits = Traits(with_dispersion="negative_binomial")

    def prepare(self) -> None:
        super().prepare()
        self.equation = f"y_ij ~ Poisson({self.expected})"

    def log_kernel(self, eta: Array, draws: Draws) -> Array:
        logged = eta + self.offset
        return self.y * logged - mean_exponential(logged, 0.0) - special.gammaln(self.y + 1)

    def slopes(self, eta: Array, draws: Draws) -> tuple[Array, Array]:
        expected = mean_exponential(eta + self.offset, 0.0)
        return self.y - expected, expected

    def log_zero(self, log_mean: Array, own: Any) -> Array:
        return -mean_exponential(log_mean, 0.0)

    def log_zero_slope(self, log_mean: Array, own: Any) -> Array:
        return self.log_zero(log_mean, own)

    def _expected_after(
        self, hazard: Array, mean: Array, own: Any, rng: np.random.Generator
    ) -> Array:
        return mean - hazard


class NegativeBinomial(Count):
    """The variance is mean + mean^2 / shape."""

    family, template = "negative_binomial", "families/negative_binomial.stan"

    def prepare(self) -> None:
        super().prepare()
        self.equation = f"y_ij ~ NegativeBinomial(mean {self.expected}, shape)"
        prior, label = ScalePrior(sd="lognormal(2, 2)"), "the variance is mean + mean^2 / shape"
        self.scales.append(
            Scale("shape", label, prior, self.preset, "shape", 20, variable="shape", setting=None)
        )
        self.counts, self.which = np.unique(self.y, return_inverse=True)

    def _log_odds(self, eta: Array, draws: Draws) -> tuple[Array, Array]:
        shape = draws["shape"][:, None]
        return eta + self.offset - np.log(shape), shape

    def log_kernel(self, eta: Array, draws: Draws) -> Array:
        odds, shape = self._log_odds(eta, draws)
        ways = -np.log(self.counts + shape) - special.betaln(self.counts + 1, shape)
        return ways[:, self.which] + self.y * odds - (self.y + shape) * softplus(odds)

    def slopes(self, eta: Array, draws: Draws) -> tuple[Array, Array]:
        odds, shape = self._log_odds(eta, draws)
        p = special.expit(odds)
        return self.y - (self.y + shape) * p, (self.y + shape) * p * (1 - p)

    def simulate(self, eta: Array, draws: Draws, trials: Array, rng: np.random.Generator) -> Array:
        shape = draws["shape"][:, None]
        return super().simulate(eta, draws, trials * rng.gamma(shape, 1 / shape, eta.shape), rng)

    def own_values(self, draws: Draws, axes: int = 2) -> Array:
        return draws["shape"].reshape(-1, *[1] * (axes - 1))

    def log_zero(self, log_mean: Array, own: Any) -> Array:
        return -own * softplus(log_mean - np.log(own))

    def log_zero_slope(self, log_mean: Array, own: Any) -> Array:
        return -own * special.expit(log_mean - np.log(own))

    def _expected_after(
        self, hazard: Array, mean: Array, own: Any, rng: np.random.Generator
    ) -> Array:
        """Given a first event at expected count m, the frailty is Gamma(shape + 1, shape + m)."""
        used = own * np.expm1(hazard / own)
        return (mean - used) * rng.gamma(own + 1, 1 / (own + used))
