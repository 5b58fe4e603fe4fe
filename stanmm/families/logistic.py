"""Binary outcomes, counts of successes, and proportions."""

from typing import Any

import numpy as np
from scipy import special

from stanmm.common.arrays import Array
from stanmm.errors import InputError
from stanmm.families.base import Family, Moments, Part, mean_probability, note_one_sided_arms
from stanmm.tables.trial import Trial


class Bernoulli(Family):
    name = "bernoulli"
    scales = ("probability",)
    link_scales = {"log_odds": ""}
    support = "whole numbers"
    meanings = {"probability": "probability of {y}", "log_odds": "mean log odds of {y}"}

    def __init__(self, trial: Trial, options: Any) -> None:
        super().__init__(trial, options)
        trials = self.validate(trial)
        self.parts = [Part("", False, trial.y, trials > 0, trials)]
        note_one_sided_arms(trial, trial.y / trials, "no successes", "only successes")

    def validate(self, trial: Trial) -> Array:
        """Refuse impossible outcomes, and return each row's number of trials."""
        trial.refuse(
            trial.outcome,
            ~np.isin(trial.y, (0, 1)),
            'a bernoulli outcome is 0 or 1. Recode it, or use family = "binomial" for counts '
            'and "fractional" for proportions.',
        )
        return np.ones(len(trial.y))

    def observed(self) -> dict[str, Array]:
        return {"probability": self.trial.y / self.parts[0].trials}

    def means(self, moments: Moments) -> dict[str, Array]:
        return {"probability": mean_probability(moments.mean[""], moments.variance[""])}

    def simulate(
        self, eta: dict[str, Array], sigma: Array, trials: Array, rng: np.random.Generator
    ) -> Array:
        return rng.binomial(trials.astype(int), special.expit(eta[""])).astype(float)


class Binomial(Bernoulli):
    name = "binomial"
    settings = ("trials",)

    def validate(self, trial: Trial) -> Array:
        trials = trial.frame["_trials"].to_numpy()
        trial.refuse(
            str(self.options.trials),
            (trials < 1) | (trials % 1 != 0),
            "the number of trials is a whole number, 1 or more. Correct it or remove the row.",
        )
        trial.refuse(
            trial.outcome,
            (trial.y < 0) | (trial.y > trials) | (trial.y % 1 != 0),
            "a binomial outcome is a whole number from 0 to the number of trials. "
            'For proportions use family = "fractional".',
        )
        return trials

    def log_constant(self, part: Part) -> Array:
        return -np.log1p(part.trials) - special.betaln(part.y + 1, part.trials - part.y + 1)


class Fractional(Bernoulli):
    name = "fractional"
    settings = ("method", "weights", "corrected")
    meanings = {"probability": "mean of {y}", "log_odds": "mean log odds of {y}"}

    def missing_words(self, patterns: bool) -> str:
        if self.options.bootstrap and self.options.corrected is not False and self.trial.schedule:
            return (
                "Outcomes are weighted for dropout, which may depend on the arm, the baseline "
                "covariates, and the first and the latest outcome (missing at random)."
            )
        return "Missing outcomes are taken as missing completely at random, given the formula."

    def validate(self, trial: Trial) -> Array:
        trial.refuse(
            trial.outcome,
            (trial.y < 0) | (trial.y > 1),
            "a fractional outcome lies between 0 and 1. For percentages write "
            f"I({trial.outcome} / 100) in the formula.",
        )
        return np.ones(len(trial.y))

    def simulate(
        self, eta: dict[str, Array], sigma: Array, trials: Array, rng: np.random.Generator
    ) -> Array:
        raise InputError(
            "The fractional family models the mean alone, so it cannot simulate outcomes. "
            'Use predict(kind="mean") or margins().'
        )
