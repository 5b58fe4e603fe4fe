"""An earlier stage's posterior as the next stage's prior."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from stanmm.common.arrays import Array, Draws
from stanmm.priors.component import Component
from stanmm.priors.scale import Scale
from stanmm.priors.stated import LogPriors, StatedPrior


@dataclass
class Belief:
    """A multivariate normal over coefficients and log SDs, by their names in the summary."""

    names: list[str]
    mean: Array
    covariance: Array

    def over(self, names: list[str]) -> Belief:
        index = [self.names.index(name) for name in names]
        return Belief(names, self.mean[index], self.covariance[np.ix_(index, index)])


class Carried(Component):
    """`coefficients` maps each Stan vector of coefficients to its names."""

    template = "priors/carried.stan"

    def __init__(
        self, belief: Belief, coefficients: dict[str, list[str]], scales: list[Scale]
    ) -> None:
        self.vectors = list(coefficients)
        self.scales = [scale for scale in scales if set(scale.names()) <= set(belief.names)]
        for scale in self.scales:
            scale.carry()
        every = [name for names in coefficients.values() for name in names]
        every += [name for scale in self.scales for name in scale.names()]
        self.index = [i for i, name in enumerate(every) if name in belief.names]
        self.belief = belief.over([every[i] for i in self.index])

    def data(self) -> dict[str, Any]:
        return {
            "carried_count": len(self.index),
            "carried_index": np.array(self.index) + 1,
            "carried_mean": self.belief.mean,
            "carried_cholesky": np.linalg.cholesky(self.belief.covariance),
        }

    def log_priors(self, draws: Draws) -> LogPriors:
        logs = [np.log(scale.sds(draws)) for scale in self.scales]
        values = np.hstack([*(draws[name] for name in self.vectors), *logs])[:, self.index]
        root = np.linalg.cholesky(self.belief.covariance)
        unit = np.linalg.solve(root, (values - self.belief.mean).T)
        stated = StatedPrior(
            "earlier studies", "their posterior", "discount = 0.5", borrowed=True, place="[stages]"
        )
        return {stated: -(unit**2).sum(axis=0) / 2}
