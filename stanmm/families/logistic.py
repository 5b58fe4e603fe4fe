"""Binary outcomes, counts of successes, and proportions."""

from typing import Any

import numpy as np
from scipy import special

from stanmm.common.arrays import Array, Draws, softplus, total
from stanmm.errors import InputError
from stanmm.families.part import LARGEST_LOG, Part
from stanmm.families.traits import Traits
from stanmm.priors.scale import Scale, ScalePrior

# The logistic function as a mixture of four normal CDFs: the error is below 6e-5 everywhere.
MIXTURE_WEIGHTS = (0.0285967507, 0.2603364012, 0.5076468599, 0.2034199882)
MIXTURE_SLOPES = (0.2966179706, 0.4270051723, 0.6241483322, 0.9327477891)


def mean_probability(mean: Array, variance: Array) -> Array:
    """The mean of the logistic function of a normal variable."""
    if not np.any(variance):
        return special.expit(mean + variance)
    return total(
        weight * special.ndtr(mean * (slope / np.sqrt(1 + slope**2 * variance)))
        for weight, slope in zip(MIXTURE_WEIGHTS, MIXTURE_SLOPES, strict=True)
    )


class Logistic(Part):
    """A regression on the log odds."""

    support, link_scale, predictor = "whole numbers", "log_odds", "log_odds"
    meanings = {"probability": "probability of {y}", "log_odds": "mean log odds of {y}"}
    ratio, scale = "odds", 2.0
    extremes = ("no successes", "only successes")

    def prepare(self) -> None:
        """Says so where an arm's log odds run off to infinity and only the prior holds them."""
        share, trial = self.y / self.trials, self.trial
        for code, arm in enumerate(trial.arms):
            values = share[trial.frame["_arm"].to_numpy() == code]
            if len(values) and (values.max() == 0 or values.min() == 1):
                trial.cautions.append(
                    f"Arm {arm!r} has {self.extremes[int(values.max())]}, so the data bound its "
                    "log odds on one side only and the prior decides the other."
                )

    def data(self) -> dict[str, Any]:
        return {self.response: self.y.astype(int), "trials": self.trials.astype(int)}

    def log_kernel(self, eta: Array, draws: Draws) -> Array:
        return self.y * eta - self.trials * softplus(eta)

    def slopes(self, eta: Array, draws: Draws) -> tuple[Array, Array]:
        p = special.expit(eta)
        return self.y - self.trials * p, self.trials * p * (1 - p)

    def rough_predictor(self) -> Array:
        return np.log((self.y + 0.5) / (self.trials - self.y + 0.5))

    def means(self, mean: Array, variance: Array, draws: Draws) -> dict[str, Array]:
        return {"probability": mean_probability(mean, variance)}

    def classical(self) -> dict[str, Any]:
        from statsmodels.genmod.families import Binomial  # slow to load

        return {"endog": np.column_stack([self.y, self.trials - self.y]), "family": Binomial()}


class Binomial(Logistic):
    family, template, settings = "binomial", "families/binomial.stan", ("trials",)
    traits = Traits(needs_trials=True, with_dispersion="beta_binomial", published_as="events")
    equation = "y_ij ~ Binomial(n_ij, logistic(\u03b7_ij))"

    def prepare(self) -> None:
        self.trial.refuse(
            str(self.options.trials),
            (self.trials < 1) | (self.trials % 1 != 0),
            "the number of trials is a whole number, 1 or more. Correct it or remove the row.",
        )
        self.trial.refuse(
            self.trial.outcome,
            (self.y < 0) | (self.y > self.trials) | (self.y % 1 != 0),
            "a binomial outcome is a whole number from 0 to the number of trials. "
            'For proportions use family = "fractional".',
        )
        super().prepare()

    def information(self) -> Array:
        return self.y * (1 - self.y / self.trials)

    def log_constant(self, draws: Draws) -> Array:
        return -np.log1p(self.trials) - special.betaln(self.y + 1, self.trials - self.y + 1)

    def simulate(self, eta: Array, draws: Draws, trials: Array, rng: np.random.Generator) -> Array:
        return rng.binomial(trials.astype(int), special.expit(eta)).astype(float)


class BetaBinomial(Binomial):
    """Each row's probability is beta-distributed around the logistic of its predictor. Two of a
    row's trials have the correlation 1 / (1 + precision).
    """

    family, template = "beta_binomial", "families/beta_binomial.stan"
    equation = "y_ij ~ BetaBinomial(n_ij, mean logistic(\u03b7_ij), precision)"
    traits, newton_steps = Traits(needs_trials=True), 12

    def prepare(self) -> None:
        super().prepare()
        if self.trials.max() == 1:
            raise InputError(
                'One trial a row cannot show overdispersion. Use family = "bernoulli".'
            )
        prior, label = ScalePrior(sd="lognormal(2, 2)"), "the sum of the beta's two shapes"
        self.scales.append(
            Scale(
                "precision",
                label,
                prior,
                self.preset,
                "precision",
                20,
                variable="precision",
                setting=None,
            )
        )

    def _shapes(self, eta: Array, draws: Draws) -> tuple[Array, Array]:
        precision, eta = draws["precision"][:, None], np.clip(eta, -LARGEST_LOG, LARGEST_LOG)
        return precision * special.expit(eta), precision * special.expit(-eta)

    def log_kernel(self, eta: Array, draws: Draws) -> Array:
        a, b = self._shapes(eta, draws)
        precision, log_gamma = draws["precision"][:, None], special.gammaln
        of_shapes = log_gamma(self.y + a) - log_gamma(a) + log_gamma(self.trials - self.y + b)
        return of_shapes - log_gamma(b) + log_gamma(precision) - log_gamma(self.trials + precision)

    def slopes(self, eta: Array, draws: Draws) -> tuple[Array, Array]:
        return Part.slopes(self, eta, draws)

    def information(self) -> Array:
        """The precision is not known yet. One of 10 is taken, which caps what a row can say."""
        return super().information() / (1 + (self.trials - 1) / 11)

    def simulate(self, eta: Array, draws: Draws, trials: Array, rng: np.random.Generator) -> Array:
        return rng.binomial(trials.astype(int), rng.beta(*self._shapes(eta, draws))).astype(float)


class Bernoulli(Logistic):
    family, template, binary = "bernoulli", "families/bernoulli.stan", True
    traits = Traits(published_as="events")
    equation = "y_ij ~ Bernoulli(logistic(\u03b7_ij))"

    def prepare(self) -> None:
        self.trial.refuse(
            self.trial.outcome,
            ~np.isin(self.y, (0, 1)),
            'a bernoulli outcome is 0 or 1. Recode it, or use family = "binomial" for counts '
            'and "fractional" for proportions.',
        )
        super().prepare()

    def simulate(self, eta: Array, draws: Draws, trials: Array, rng: np.random.Generator) -> Array:
        return rng.binomial(1, special.expit(eta)).astype(float)


class Fractional(Logistic):
    family, template = "fractional", "families/fractional.stan"
    traits = Traits(mean_only=True)
    settings = ("method", "weights", "corrected")
    meanings = {"probability": "mean of {y}", "log_odds": "mean log odds of {y}"}
    equation = "E[y_ij] = logistic(\u03b7_ij)"

    def prepare(self) -> None:
        self.trial.refuse(
            self.trial.outcome,
            (self.y < 0) | (self.y > 1),
            "a fractional outcome lies between 0 and 1. For percentages write "
            f"I({self.trial.outcome} / 100) in the formula.",
        )
        super().prepare()

    def data(self) -> dict[str, Any]:
        return {"y": self.y, "row_weight": np.ones(len(self.y))}

    def missing_words(self) -> str:
        if self.options.bootstrap and self.options.corrected is not False and self.trial.schedule:
            return (
                "Outcomes are weighted for dropout, which may depend on the arm, the baseline "
                "covariates, and the first and the latest outcome (missing at random)."
            )
        return "Missing outcomes are taken as missing completely at random, given the formula."
