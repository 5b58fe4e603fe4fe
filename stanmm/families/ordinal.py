"""Ordered categories, by cumulative logits."""

from itertools import pairwise
from typing import Any

import numpy as np
from scipy import special

from stanmm.common.arrays import Array, Draws, softplus, total
from stanmm.errors import InputError, listing
from stanmm.families.logistic import mean_probability
from stanmm.families.part import Part, by_draw
from stanmm.families.traits import Traits
from stanmm.formula.matrix import Matrix
from stanmm.priors.coefficients import WIDTH
from stanmm.priors.pilot_estimates import Pilot
from stanmm.priors.scale import Scale, ScalePrior

MOST_CATEGORIES = 30
FAR = 1000.0  # stands for the infinite cut beyond each end


class Gaps(Scale):
    """The width of each inner category. The summary has the cutpoints in their place."""

    def summaries(self, draws: Draws) -> dict[str, Array]:
        return {}


class Ordinal(Part):
    """P(y > k) = logistic(eta - cut k). The cuts sum to zero and the Intercept places them, so a
    cutpoint as reported is a cut less the Intercept.
    """

    family, template = "ordinal", "families/ordinal.stan"
    support, link_scale, predictor = "whole numbers", "log_odds", "log_odds"
    traits = Traits(ordered_categories=True)
    ratio, scale = "odds", 2.0
    equation = "P(y_ij > k) = logistic(\u03b7_ij \u2212 cutpoint_k)"

    def prepare(self) -> None:
        self.scores, self.category, self.counts = np.unique(
            self.y, return_inverse=True, return_counts=True
        )
        self._refuse_impossible()
        self.labels = [str(int(score)) for score in self.scores]
        self.grades = self.labels  # in words, where the data have them
        if "_grade" in self.trial.frame:
            self.grades = list(self.trial.frame.groupby("_y")["_grade"].first())
        self.shares = [f"probability[{label}]" for label in self.labels]
        self.titles = {
            s: f"probability[{g}]" for s, g in zip(self.shares, self.grades, strict=True)
        }
        self.meanings = {"mean": "mean score of {y}"}
        if len(self.trial.arms) > 1:
            self.meanings["chance_higher"] = (
                "chance of a higher {y} than a person in the reference arm (ties count half)"
            )
        for scale, label in zip(self.shares, self.grades, strict=True):
            self.meanings[scale] = f"probability that {{y}} is {label}"
        self.meanings["log_odds"] = "mean log odds that {y} is above a cutpoint"
        cutpoints = special.logit(np.cumsum(self.counts)[:-1] / len(self.y))
        self.centre = -float(cutpoints.mean())
        gaps = Gaps(
            "cut_gap",
            "distances between neighbouring cuts",
            ScalePrior(),
            self.preset,
            "cut_gap",
            WIDTH * self.scale,
            self.labels[1:-1],
            size="categories - 2",
            independent=True,
            variable="cut_gap",
            setting=None,
        )
        gaps.rough_sd = np.diff(cutpoints)
        self.scales.append(gaps)
        self._caution_on_ends()

    def _refuse_impossible(self) -> None:
        trial, scores = self.trial, self.scores
        place = trial.table.place(trial.outcome)
        trial.refuse(
            trial.outcome,
            self.y % 1 != 0,
            "an ordinal outcome is a whole number. Number the categories in order, or use "
            'family = "gaussian".',
        )
        if len(scores) == 2:
            raise InputError(
                f"{place}: there are only two categories. Model "
                f'I({trial.outcome} > {scores[0]:g}) with family = "bernoulli".'
            )
        if len(scores) > MOST_CATEGORIES:
            raise InputError(
                f"{place}: there are {len(scores)} categories, and an ordinal outcome has at most "
                f'{MOST_CATEGORIES}. Merge some, or use family = "gaussian".'
            )
        if empty := [f"between {a:g} and {b:g}" for a, b in pairwise(scores) if b - a > 1]:
            raise InputError(
                f"{place}: no row has a category {listing(empty)}, and an empty category has no "
                "cutpoints to estimate. Number the categories without gaps, with recode in "
                "[data]; a code for no answer goes under missing."
            )
        if "Intercept" not in Matrix(self.options.formulas()[1][self.name], trial.frame).names:
            raise InputError(
                "An ordinal model's cutpoints are its intercepts, so the formula cannot leave the "
                "intercept out. Remove its 0 or -1."
            )

    def _caution_on_ends(self) -> None:
        for code, arm in enumerate(self.trial.arms):
            seen = np.unique(self.y[self.trial.frame["_arm"].to_numpy() == code])
            if len(seen) == 1 and seen[0] in self.scores[[0, -1]]:
                self.trial.cautions.append(
                    f"Arm {arm!r} has only the score {seen[0]:g}, so the data bound its log odds "
                    "on one side only and the prior decides the other."
                )

    def data(self) -> dict[str, Any]:
        return {"categories": len(self.scores), "y": self.category + 1}

    def variances(self, pilot: Pilot) -> dict[str, Any]:
        return {"cut_gap": 1 / self.counts[1:-1]}

    def _cuts(self, draws: Draws) -> Array:
        """[draw, cut]"""
        cuts = np.cumsum(np.pad(draws["cut_gap"], ((0, 0), (1, 0))), axis=1)
        return cuts - cuts.mean(axis=1, keepdims=True)

    def _bounds(self, draws: Draws) -> tuple[Array, Array]:
        """[draw, row]: the cuts below and above each outcome."""
        cuts = np.pad(self._cuts(draws), ((0, 0), (1, 1)))
        cuts[:, 0], cuts[:, -1] = -FAR, FAR
        return cuts[:, self.category], cuts[:, self.category + 1]

    def reported(self, coefficients: dict[str, Array], draws: Draws) -> dict[str, Array]:
        cutpoints = self._cuts(draws).T - coefficients["Intercept"]
        names = (f"cutpoint[{low}|{high}]" for low, high in pairwise(self.labels))
        slopes = {name: values for name, values in coefficients.items() if name != "Intercept"}
        return slopes | dict(zip(names, cutpoints, strict=True))

    def log_kernel(self, eta: Array, draws: Draws) -> Array:
        low, high = self._bounds(draws)
        return np.log(-np.expm1(low - high)) - softplus(low - eta) - softplus(eta - high)

    def slopes(self, eta: Array, draws: Draws) -> tuple[Array, Array]:
        low, high = self._bounds(draws)
        below, above = special.expit(low - eta), special.expit(eta - high)
        return below - above, below * (1 - below) + above * (1 - above)

    def rough_predictor(self) -> Array:
        middle = (np.cumsum(self.counts) - self.counts / 2) / len(self.y)
        return special.logit(middle)[self.category] + self.centre

    def means(self, mean: Array, variance: Array, draws: Draws) -> dict[str, Array]:
        above = [mean_probability(mean - by_draw(c, mean), variance) for c in self._cuts(draws).T]
        shares = [1 - above[0], *(a - b for a, b in pairwise(above)), above[-1]]
        return {"mean": self.scores[0] + total(above)} | dict(zip(self.shares, shares, strict=True))

    def against(self, means: dict[str, Array], reference: dict[str, Array]) -> dict[str, Array]:
        own, other = (np.array([arm[s] for s in self.shares]) for arm in (means, reference))
        below = np.cumsum(other, axis=0) - other / 2
        # The reference arm has one half against itself, so this leaves it no rounding error.
        return {"chance_higher": 0.5 + ((own - other) * below).sum(axis=0)}

    def simulate(self, eta: Array, draws: Draws, trials: Array, rng: np.random.Generator) -> Array:
        latent = rng.logistic(eta)
        return self.scores[0] + (latent[:, :, None] > self._cuts(draws)[:, None]).sum(axis=2)
