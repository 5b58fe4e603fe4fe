"""An outcome with many zeros: logistic for being above zero, lognormal for the amount."""

from typing import Any

import numpy as np
from scipy import special

from stanmm.common.arrays import Array
from stanmm.errors import InputError
from stanmm.families.base import Family, Moments, Part, mean_probability, note_one_sided_arms
from stanmm.tables.trial import Trial

LARGEST_LOG = 300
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


class TwoPart(Family):
    """Under log1p the normal can fall below zero. Such an outcome is positive, with no amount."""

    name = "two_part"
    scales = ("probability", "amount", "mean")
    link_scales = {"log_odds": "positive", "log_amount": "amount"}
    support = "zero or continuous"
    ratios = {"amount": ("mean", "probability")}
    meanings = {
        "probability": "probability that {y} is above zero",
        "amount": "mean of {y} where above zero",
        "mean": "mean of {y}",
        "log_odds": "mean log odds that {y} is above zero",
        "log_amount": "mean log amount of {y}",
    }
    settings = ("residual_sd", "residual_precision", "positive_formula", "amount_formula", "amount")

    def __init__(self, trial: Trial, options: Any) -> None:
        trial.refuse(
            trial.outcome,
            trial.y < 0,
            'a two_part outcome cannot be negative. Correct it, or use family = "gaussian".',
        )
        super().__init__(trial, options)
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
        self.shift = 1.0 if options.amount == "log1p" else 0.0
        amount = np.log(np.where(positive, trial.y + self.shift, 1))
        ones = np.ones(len(amount))
        self.parts = [
            Part("positive", False, positive.astype(float), ones > 0, ones),
            Part("amount", True, amount, positive, ones),
        ]
        note_one_sided_arms(trial, positive.astype(float), "only zeros", "no zeros")

    def log_constant(self, part: Part) -> Array | float:
        return -part.y if part.gaussian else 0.0

    def observed(self) -> dict[str, Array]:
        return {"probability": self.parts[0].y, "mean": self.trial.y}

    def means(self, moments: Moments) -> dict[str, Array]:
        odds, spread = moments.mean["positive"], moments.variance["positive"]
        probability = mean_probability(odds, spread)
        # Weighting a normal pair by exp(amount) shifts the log odds by their covariance.
        tilted = probability
        if np.any(moments.covariance):
            tilted = mean_probability(odds + moments.covariance, spread)
        centre, variance = moments.mean["amount"], moments.variance["amount"] + moments.sigma**2
        mean = np.exp(np.minimum(centre + variance / 2, LARGEST_LOG)) * tilted
        if self.shift:
            mean = mean - probability + _floor(centre, variance, odds, spread, moments.covariance)
        return {"probability": probability, "mean": mean}

    def simulate(
        self, eta: dict[str, Array], sigma: Array, trials: Array, rng: np.random.Generator
    ) -> Array:
        amount = np.exp(np.minimum(rng.normal(eta["amount"], sigma[:, None]), 700)) - self.shift
        amount = np.maximum(amount, np.finfo(float).tiny)
        return np.where(rng.random(amount.shape) < special.expit(eta["positive"]), amount, 0.0)
