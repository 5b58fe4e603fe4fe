"""An outcome with many zeros: logistic for being above zero, lognormal for the amount."""

from typing import Any

import numpy as np
from scipy import special

from stanmm.common.arrays import Array, Draws
from stanmm.errors import InputError
from stanmm.families.family import Family, Moments
from stanmm.families.gaussian import Gaussian
from stanmm.families.logistic import Bernoulli, mean_probability
from stanmm.families.part import AMOUNT, by_draw, mean_exponential
from stanmm.families.traits import Traits
from stanmm.priors.presets import Preset
from stanmm.trial.trial import Trial

CLEAR_OF_FLOOR = 5  # SDs


def _floor(*moments: Array) -> Array:
    """What raising exp(a) - 1 to zero adds to the mean, for a normal pair of a and the log odds.

    The log odds are taken as normal, with their exact mean and variance under that shortfall.
    """
    whole = np.broadcast_arrays(*moments)
    near = whole[0] < CLEAR_OF_FLOOR * np.sqrt(whole[1])
    centre, variance, odds, spread, covariance = (values[near] for values in whole)
    sd = np.sqrt(variance)
    cut = -centre / sd
    # With z the standardised a, these are the moments of z under (1 - exp(a)) below the cut.
    below, density = special.ndtr(cut), np.exp(-(cut**2) / 2) / np.sqrt(2 * np.pi)
    shrunk = np.exp(centre + variance / 2 + special.log_ndtr(cut - sd))
    shortfall = np.maximum(below - shrunk, 1e-300)
    first = -sd * shrunk / shortfall
    second = 1 + (sd * density - variance * shrunk) / shortfall - first**2
    slope, added = covariance / sd, np.zeros(near.shape)
    left = np.maximum(spread - slope**2 * (1 - np.clip(second, 0, 1)), 0)
    added[near] = shortfall * mean_probability(odds + slope * first, left)
    return added


class Positive(Bernoulli):
    name, extremes = "positive", ("only zeros", "no zeros")
    equation = "P(y_ij > 0) = logistic(\u03b7_ij)"

    def prepare(self) -> None:
        self.y, self.trials = (self.y > 0).astype(float), np.ones(len(self.y))
        super().prepare()


class Amount(Gaussian):
    name, logged, traits = AMOUNT, True, Traits()

    def prepare(self) -> None:
        self.shift, self.measured = float(self.options.amount == "log1p"), self.y > 0
        self.y = np.log(np.where(self.measured, self.y + self.shift, 1))
        logged = "y_ij + 1" if self.shift else "y_ij"
        self.equation = f"log({logged}) ~ Normal(\u03b7_ij, \u03c3) where y_ij > 0"
        super().prepare()


class TwoPart(Family):
    """Under log1p the normal can fall below zero. Such an outcome is positive, with no amount."""

    family = "two_part"
    traits = Traits(part_names=(Positive.name, Amount.name), zeros_apart=True)
    settings = ("residual_sd", "residual_precision", "positive_formula", "amount_formula", "amount")
    ratios = {"amount": ("mean", "probability")}

    def __init__(self, trial: Trial, options: Any, preset: Preset) -> None:
        trial.refuse(
            trial.outcome,
            trial.y < 0,
            'a two_part outcome cannot be negative. Correct it, or use family = "gaussian".',
        )
        positive, place = trial.y > 0, trial.table.place(trial.outcome)
        if positive.all():
            raise InputError(
                f"{place}: no value is zero, so there is only one part. "
                f'Use family = "gaussian" with log({trial.outcome}) as the outcome.'
            )
        if np.ptp(trial.y[positive]) == 0:
            raise InputError(
                f'{place}: every value above zero is the same. Use family = "bernoulli".'
            )
        empty = set(trial.frame["_arm"]) - set(trial.frame["_arm"][positive])
        if empty:
            raise InputError(
                f"{place}: arm {trial.arms[min(empty)]!r} has only zeros, so its amount cannot be "
                f'estimated. Leave the arm out, or model I({trial.outcome} > 0) as "bernoulli".'
            )
        self.positive, self.amount = (
            Positive(trial, options, preset),
            Amount(trial, options, preset),
        )
        self.parts, self.name, self.support = (
            [self.positive, self.amount],
            self.family,
            "zero or above",
        )
        self.trial = trial
        self.scales, self.main = ("probability", "amount", "mean"), "mean"
        self.link_scales = {"log_odds": "positive", "log_amount": "amount"}
        self.meanings = {
            "probability": "probability that {y} is above zero",
            "amount": "mean of {y} where above zero",
            "mean": "mean of {y}",
            "log_odds": "mean log odds that {y} is above zero",
            "log_amount": "mean log amount of {y}",
        }

    @staticmethod
    def ratio_of(coefficient: str) -> str | None:
        return None if coefficient.startswith("amount.") else Positive.ratio

    def observed(self) -> dict[str, Array]:
        return {"probability": self.positive.y, "mean": self.positive.trial.y}

    def means(self, moments: Moments, draws: Draws) -> dict[str, Array]:
        odds, spread = moments.mean["positive"], moments.variance["positive"]
        probability = mean_probability(odds, spread)
        # Weighting a normal pair by exp(amount) shifts the log odds by their covariance.
        tilted = probability
        if np.any(moments.covariance):
            tilted = mean_probability(odds + moments.covariance, spread)
        centre, variance = (
            moments.mean["amount"],
            moments.variance["amount"] + by_draw(self.amount.residual_sd(draws), odds) ** 2,
        )
        mean = mean_exponential(centre, variance) * tilted
        if self.amount.shift:
            mean = mean - probability + _floor(centre, variance, odds, spread, moments.covariance)
        return {"probability": probability, "mean": mean}

    def simulate(self, eta: Draws, draws: Draws, trials: Array, rng: np.random.Generator) -> Array:
        logged = self.amount.simulate(eta["amount"], draws, trials, rng)
        amount = np.maximum(
            np.exp(np.minimum(logged, 700)) - self.amount.shift, np.finfo(float).tiny
        )
        return np.where(rng.random(amount.shape) < special.expit(eta["positive"]), amount, 0.0)
