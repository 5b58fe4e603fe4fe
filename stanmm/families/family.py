"""A family: the parts of an outcome, and what they give together."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stanmm.common.arrays import Array, Draws
from stanmm.families.part import Part
from stanmm.families.traits import Traits
from stanmm.trial.trial import Trial


@dataclass
class Moments:
    """Normal linear predictors of a population: means and variances by part, and the covariance
    of two parts. `exposures` are equally likely ones, for a mean that depends on the exposure.
    """

    mean: dict[str, Array]
    variance: dict[str, Array]
    covariance: Array
    exposures: Sequence[Array | float] = (1.0,)


class Family(ABC):
    """The parts of an outcome, and what they give together.

    `scales` are those of the effects table, and `link_scales`, which map to their parts, can be
    asked for as well. `ratios` are the scales that are one mean over another. `main` is the scale
    of the outcome itself. Where it is `separable`, the density is the product of the parts'.
    """

    name: str
    traits: Traits
    trial: Trial
    parts: list[Part]
    support: str
    meanings: dict[str, str]
    scales: tuple[str, ...]
    link_scales: dict[str, str]
    main: str
    ratios: dict[str, tuple[str, str]] = {}
    separable = True

    @property
    def linear(self) -> bool:
        """Whether its margins need no integrals."""
        return set(self.scales) <= set(self.link_scales)

    @property
    def has_likelihood(self) -> bool:
        return not self.traits.mean_only

    def words(self, scale: str) -> str:
        true = "uncensored " * bool(self.trial.censored.any())
        return self.meanings[scale].replace("{y}", true + self.trial.modelled)

    def missing_words(self, patterns: bool) -> str:
        given = ", given each dropout pattern" if patterns else ""
        usual = f"Missing outcomes are taken as missing at random{given}."
        return next(filter(None, (part.missing_words() for part in self.parts)), usual)

    def finish(self, means: dict[str, Array]) -> dict[str, Array]:
        """Add the scales that are ratios of averages."""
        return means | {s: means[top] / means[bottom] for s, (top, bottom) in self.ratios.items()}

    def log_coupling(self, eta: Draws, draws: Draws) -> Array | float:
        """The term of each row's log density that belongs to no one part."""
        return 0.0

    def coupling_slopes(self, eta: Draws, draws: Draws) -> Draws:
        """Its derivative in each part's predictor."""
        return {}

    @abstractmethod
    def observed(self) -> dict[str, Array]:
        """Each row's value, on the scales that are plain means of the data."""

    @abstractmethod
    def means(self, moments: Moments, draws: Draws) -> dict[str, Array]:
        """Expected values on scales that can be averaged over people."""

    @abstractmethod
    def simulate(self, eta: Draws, draws: Draws, trials: Array, rng: np.random.Generator) -> Array:
        """Outcomes, [draw, row], from each part's linear predictor."""


class OnePart(Family):
    """A family that is a single regression, which answers for it."""

    def __init__(self, part: Part) -> None:
        self.part, self.parts, self.trial = part, [part], part.trial
        self.name, self.traits, self.support = part.family, part.traits, part.support
        self.support += ", censored" * bool(self.trial.censored.any())
        self.meanings, self.link_scales = part.meanings, {part.link_scale: part.name}
        self.scales = tuple(s for s in part.meanings if s != part.link_scale) or (part.link_scale,)
        self.main = self.scales[0]

    def observed(self) -> dict[str, Array]:
        return {} if self.trial.censored.any() else self.part.observed()

    def means(self, moments: Moments, draws: Draws) -> dict[str, Array]:
        name = self.part.name
        return self.part.means(moments.mean[name], moments.variance[name], draws)

    def simulate(self, eta: Draws, draws: Draws, trials: Array, rng: np.random.Generator) -> Array:
        return self.part.simulate(eta[self.part.name], draws, trials, rng)
