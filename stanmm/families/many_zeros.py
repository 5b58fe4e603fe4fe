"""Counts with many zeros: hurdle models (Mullahy 1986) and zero-inflated ones (Lambert 1992).

With p the probability of the positive part and f the count's distribution,

    hurdle:         P(0) = 1 - p,            P(y) = p f(y) / (1 - f(0)) for y > 0,
    zero-inflated:  P(0) = 1 - p + p f(0),   P(y) = p f(y)              for y > 0.

Both are a logistic regression of y > 0 times a count regression on the rows above zero, with one
correction: the truncation on those rows, or the factor 1 + f(0) p / (1 - p) on the others.
"""

from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from scipy import special

from stanmm.common.arrays import Array, Draws, softplus, total
from stanmm.errors import InputError
from stanmm.families.counts import Count, NegativeBinomial, Poisson
from stanmm.families.family import Family, Moments
from stanmm.families.logistic import mean_probability
from stanmm.families.part import AMOUNT, Part, mean_exponential
from stanmm.families.traits import Traits
from stanmm.families.two_part import Positive
from stanmm.priors.presets import Preset
from stanmm.trial.trial import Trial

NODES = 15  # of Gauss-Hermite quadrature, for terms of a mean that lie between 0 and 1
UNEQUAL_EXPOSURES = 1.25  # the ratio of two arms' mean exposures
LEAST_LOG_COUNT = -30  # a smaller expected count is, once truncated, a count of 1


def _log_above_zero(log_zero: Array) -> Array:
    return np.log(-np.expm1(np.minimum(log_zero, -1e-300)))


class CountAmount(Count):
    """The count regression on the rows above zero. `truncated` is that of a hurdle model."""

    name = AMOUNT
    truncated: ClassVar[bool]

    def prepare(self) -> None:
        super().prepare()
        self.measured = self.y > 0
        self.centre = float(np.log(self.y.sum() / self.trials[self.measured].sum()))
        self.equation += (
            " truncated at zero, where y_ij > 0" if self.truncated else " unless a structural zero"
        )

    def data(self) -> dict[str, Any]:
        above, zero = np.flatnonzero(self.measured) + 1, np.flatnonzero(~self.measured) + 1
        rows = {"amount_row": above, "zero_row": zero}
        return super().data() | rows | {"N_amount_seen": len(above)}

    def log_kernel(self, eta: Array, draws: Draws) -> Array:
        if not self.truncated:
            return self.measured * super().log_kernel(eta, draws)
        eta = np.maximum(eta, LEAST_LOG_COUNT - self.offset)
        log_zero = self.log_zero(eta + self.offset, self.own_values(draws))
        return self.measured * (super().log_kernel(eta, draws) - _log_above_zero(log_zero))

    def slopes(self, eta: Array, draws: Draws) -> tuple[Array, Array]:
        if self.truncated:
            return Part.slopes(self, eta, draws)
        slope, curvature = super().slopes(eta, draws)
        return self.measured * slope, self.measured * curvature

    def classical(self) -> None:  # type: ignore[override]
        """No generalised linear model has these coefficients."""


class TruncatedPoisson(CountAmount, Poisson):
    family, truncated = "hurdle_poisson", True


class TruncatedNegativeBinomial(CountAmount, NegativeBinomial):
    family, truncated = "hurdle_negative_binomial", True


class InflatedPoisson(CountAmount, Poisson):
    family, truncated = "zero_inflated_poisson", False


class InflatedNegativeBinomial(CountAmount, NegativeBinomial):
    family, truncated = "zero_inflated_negative_binomial", False


class AtRisk(Positive):
    """Whether a row's outcome comes from the count, and is not a structural zero."""

    equation = "P(not a structural zero) = logistic(\u03b7_ij)"

    def classical(self) -> None:  # type: ignore[override]
        """A logistic regression of y > 0 would answer another question."""


class ManyZeros(Family):
    """A subclass names its count."""

    family: ClassVar[str]
    count: ClassVar[type[CountAmount]]
    traits = Traits(part_names=(Positive.name, AMOUNT), zeros_apart=True)
    settings = ("exposure", "positive_formula", "amount_formula")
    ratios = {"amount": ("mean", "probability")}

    def __init__(self, trial: Trial, options: Any, preset: Preset) -> None:
        self.amount = self.count(trial, options, preset)
        self.trial, self.name, self.support = trial, self.family, self.amount.support
        self._refuse_one_part()
        self._question_exposures()
        self.separable = self.amount.truncated
        self.positive = (Positive if self.separable else AtRisk)(trial, options, preset)
        self.parts = [self.positive, self.amount]
        self.scales, self.main = ("probability", "amount", "mean"), "mean"
        self.link_scales = {"log_odds": Positive.name, "log_rate": AMOUNT}
        mean, rate = (self.amount.meanings[scale] for scale in ("mean", "log_rate"))
        event = "{y} is above zero" if self.separable else "{y} is not a structural zero"
        self.meanings = {
            "probability": "probability that {y} is above zero",
            "amount": f"{mean} where above zero",
            "mean": mean,
            "log_odds": f"mean log odds that {event}",
            "log_rate": f"{rate} in the count part",
        }

    def _refuse_one_part(self) -> None:
        trial, positive = self.trial, self.trial.y > 0
        place = trial.table.place(trial.outcome)
        plain = self.family.removeprefix("hurdle_").removeprefix("zero_inflated_")
        if positive.all():
            raise InputError(f'{place}: no count is zero. Use family = "{plain}".')
        if trial.y.max() == 1:
            raise InputError(f'{place}: every count is 0 or 1. Use family = "bernoulli".')
        if empty := set(trial.frame["_arm"]) - set(trial.frame["_arm"][positive]):
            raise InputError(
                f"{place}: arm {trial.arms[min(empty)]!r} has only zeros, so its count cannot be "
                f'estimated. Leave the arm out, or model I({trial.outcome} > 0) as "bernoulli".'
            )

    def _question_exposures(self) -> None:
        usual = self.trial.frame.groupby("_arm")["_trials"].mean()
        if usual.max() > UNEQUAL_EXPOSURES * usual.min():
            self.trial.cautions.append(
                "The exposure differs by arm, and under this family a rate or a share of zeros "
                "depends on it. The model compares the arms at the same exposures. The direct "
                "estimate and Rubin's rules use each arm's own, so they can differ from it."
            )

    @staticmethod
    def ratio_of(coefficient: str) -> str | None:
        return Count.ratio if coefficient.startswith(f"{AMOUNT}.") else Positive.ratio

    def observed(self) -> dict[str, Array]:
        return {"probability": self.positive.y, "mean": self.trial.y / self.amount.trials}

    def log_coupling(self, eta: Draws, draws: Draws) -> Array | float:
        if self.separable:
            return 0.0
        amount = self.amount
        log_zero = amount.log_zero(eta[AMOUNT] + amount.offset, amount.own_values(draws))
        return ~amount.measured * softplus(eta[Positive.name] + log_zero)

    def coupling_slopes(self, eta: Draws, draws: Draws) -> Draws:
        amount, own = self.amount, self.amount.own_values(draws)
        logged = eta[AMOUNT] + amount.offset
        from_count = ~amount.measured * special.expit(
            eta[Positive.name] + amount.log_zero(logged, own)
        )
        return {Positive.name: from_count, AMOUNT: from_count * amount.log_zero_slope(logged, own)}

    def means(self, moments: Moments, draws: Draws) -> dict[str, Array]:
        """The mean of p times the expected count has a closed form, and the rest is bounded."""
        odds, spread = moments.mean[Positive.name], moments.variance[Positive.name]
        rate, variance = moments.mean[AMOUNT], moments.variance[AMOUNT]
        chance = mean_probability(odds, spread)
        # Weighting a normal pair by exp(log rate) shifts the log odds by their covariance.
        mean = mean_exponential(rate, variance) * mean_probability(
            odds + moments.covariance, spread
        )
        own = self.amount.own_values(draws, np.ndim(rate))
        sd = np.sqrt(variance)
        slope = moments.covariance / np.maximum(sd, 1e-150)
        left = np.maximum(spread - slope**2, 0)

        def bounded(log_rate: Array, exposure: Array | float) -> Array:
            """What truncation adds to the rate; or else the count's own chance of a zero."""
            logged = np.maximum(log_rate + np.log(exposure), LEAST_LOG_COUNT)
            log_zero = self.amount.log_zero(logged, own)
            if not self.separable:
                return np.exp(log_zero)
            return np.exp(logged + log_zero - _log_above_zero(log_zero)) / exposure

        nodes, weights = np.polynomial.hermite_e.hermegauss(NODES if np.any(variance) else 1)
        weights = weights / weights.sum() / len(moments.exposures)
        rest = total(
            weight
            * (mean_probability(odds + slope * z, left) if np.any(slope) else chance)
            * total(bounded(rate + sd * z, exposure) for exposure in moments.exposures)
            for z, weight in zip(nodes, weights, strict=True)
        )
        if self.separable:
            return {"probability": chance, "mean": mean + rest}
        return {"probability": np.maximum(chance - rest, 1e-300), "mean": mean}

    def simulate(self, eta: Draws, draws: Draws, trials: Array, rng: np.random.Generator) -> Array:
        draw = self.amount.simulate_above_zero if self.separable else self.amount.simulate
        counts = draw(eta[AMOUNT], draws, trials, rng)
        return np.where(rng.random(counts.shape) < special.expit(eta[Positive.name]), counts, 0.0)


class HurdlePoisson(ManyZeros):
    family, count = TruncatedPoisson.family, TruncatedPoisson
    traits = replace(ManyZeros.traits, with_dispersion=TruncatedNegativeBinomial.family)


class HurdleNegativeBinomial(ManyZeros):
    family, count = TruncatedNegativeBinomial.family, TruncatedNegativeBinomial


class ZeroInflatedPoisson(ManyZeros):
    family, count = InflatedPoisson.family, InflatedPoisson
    traits = replace(ManyZeros.traits, with_dispersion=InflatedNegativeBinomial.family)


class ZeroInflatedNegativeBinomial(ManyZeros):
    family, count = InflatedNegativeBinomial.family, InflatedNegativeBinomial
