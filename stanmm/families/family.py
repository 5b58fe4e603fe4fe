"""A family: the parts of an outcome, and what they give together."""

from dataclasses import dataclass

import numpy as np

from stanmm.common.arrays import Array, Draws
from stanmm.families.part import Part


@dataclass
class Moments:
    """Normal linear predictors of a population: means and variances by part, and the covariance
    of two parts.
    """

    mean: dict[str, Array]
    variance: dict[str, Array]
    covariance: Array


class Family:
    """One part alone; a subclass joins several.

    `scales` are those of the effects table, and `link_scales`, which map to their parts, can be
    asked for as well. `ratios` are the scales that are one mean over another. `main` is the scale
    of the outcome itself.
    """

    ratios: dict[str, tuple[str, str]] = {}

    def __init__(self, part: Part) -> None:
        self.parts, self.name, self.support = [part], part.family, part.support
        self.meanings, self.link_scales = part.meanings, {part.link_scale: part.name}
        self.scales = tuple(s for s in part.meanings if s != part.link_scale) or (part.link_scale,)
        self.main = self.scales[0]

    @property
    def linear(self) -> bool:
        """Whether its margins need no integrals."""
        return set(self.scales) <= set(self.link_scales)

    @property
    def has_likelihood(self) -> bool:
        return all(part.has_likelihood for part in self.parts)

    def words(self, scale: str) -> str:
        return self.meanings[scale].replace("{y}", self.parts[0].trial.modelled)

    def missing_words(self, patterns: bool) -> str:
        given = ", given each dropout pattern" if patterns else ""
        usual = f"Missing outcomes are taken as missing at random{given}."
        return self.parts[0].missing_words() or usual

    def observed(self) -> dict[str, Array]:
        return self.parts[0].observed()

    def means(self, moments: Moments, draws: Draws) -> dict[str, Array]:
        """Expected values on scales that can be averaged over people."""
        return self.parts[0].means(moments.mean[""], moments.variance[""], draws)

    def finish(self, means: dict[str, Array]) -> dict[str, Array]:
        """Add the scales that are ratios of averages."""
        return means | {s: means[top] / means[bottom] for s, (top, bottom) in self.ratios.items()}

    def simulate(self, eta: Draws, draws: Draws, trials: Array, rng: np.random.Generator) -> Array:
        """Outcomes, [draw, row], from each part's linear predictor."""
        return self.parts[0].simulate(eta[""], draws, trials, rng)
