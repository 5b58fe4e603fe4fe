"""An outcome with many zeros: logistic for being above zero, lognormal for the amount."""

from typing import Any

import numpy as np
from scipy import special

from stanmm.arrays import Array
from stanmm.errors import InputError
from stanmm.families.base import Family, Moments, Part, mean_probability, note_one_sided_arms
from stanmm.tables.trial import Trial


class TwoPart(Family):
    name = "two_part"
    scales = ("probability", "amount", "mean")
    link_scales = {"log_odds": "positive", "log_amount": "amount"}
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

    def means(self, moments: Moments) -> dict[str, Array]:
        odds, spread = moments.mean["positive"], moments.variance["positive"]
        probability = mean_probability(odds, spread)
        # Weighting a normal pair by exp(amount) shifts the log odds by their covariance.
        tilted = probability
        if np.any(moments.covariance):
            tilted = mean_probability(odds + moments.covariance, spread)
        amount = np.exp(
            moments.mean["amount"] + (moments.variance["amount"] + moments.sigma**2) / 2
        )
        return {"probability": probability, "mean": amount * tilted - self.shift * probability}

    def finish(self, means: dict[str, Array]) -> dict[str, Array]:
        return means | {"amount": means["mean"] / means["probability"]}

    def simulate(
        self, eta: dict[str, Array], sigma: Array, trials: Array, rng: np.random.Generator
    ) -> Array:
        amount = np.exp(np.minimum(rng.normal(eta["amount"], sigma[:, None]), 700)) - self.shift
        # log(y + 1) can be drawn below zero; such an amount is still a positive outcome.
        amount = np.maximum(amount, np.finfo(float).tiny)
        return np.where(rng.random(amount.shape) < special.expit(eta["positive"]), amount, 0.0)
