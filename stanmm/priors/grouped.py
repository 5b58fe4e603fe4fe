"""Element effects around the means of their groups."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from stanmm.common.arrays import Array, Draws
from stanmm.errors import InputError
from stanmm.priors.element_prior import ElementDistribution, ElementSet, Prior
from stanmm.priors.graph import summed_by
from stanmm.priors.pilot_estimates import Pilot
from stanmm.priors.scale import ScalePrior


class GroupedDistribution(ElementDistribution):
    template = "priors/grouped.stan"
    words = "normal effects around a mean for each group"

    def __init__(self, prior: Any, elements: ElementSet) -> None:
        super().__init__(prior, elements)
        if len(self.graph.groups) < 2:
            raise InputError(
                f'{elements.label}: prior = "grouped" needs two groups or more. Name their column '
                'with group = "...", or use prior = "iid".'
            )
        self.centred = elements.preset.centre_groups
        self.group_scale = self.make_scale("group", prior.of_groups(), "group", elements.typical)
        self.scales.append(self.group_scale)
        self.shrink("z", "S", self.scale)
        count = len(self.graph.groups)
        means = np.eye(count) - self.centred / count
        self.shrink_through(
            "group_z", "G", count, self.group_scale, lambda: means[self.graph.group]
        )

    def data(self) -> dict[str, Any]:
        return {
            f"{self.stem}_G": len(self.graph.groups),
            f"{self.stem}_group": self.graph.group + 1,
        }

    def start(self, pilot: Pilot, rng: np.random.Generator) -> dict[str, Any]:
        return super().start(pilot, rng) | self.near_zero("group_z", len(self.graph.groups), rng)

    def loads(self, weights: sparse.csr_array) -> Array:
        on_groups = summed_by(weights, self.graph.group).power(2).sum(axis=1)
        on_groups -= self.centred * weights.sum(axis=1) ** 2 / len(self.graph.groups)
        return np.column_stack([super().loads(weights), on_groups])

    def covariances(self, draws: Draws, loads: Array) -> list[tuple[Array, Array]]:
        return [*super().covariances(draws, loads), (loads[:, 1], self.group_scale.cholesky(draws))]

    def draw_prior(self, draws: Draws, n: int, rng: np.random.Generator) -> Draws:
        means = self.group_scale.scaled(draws, self.noise(len(self.graph.groups), n, rng))
        means -= self.centred * means.mean(axis=1, keepdims=True)
        own = self.scale.scaled(draws, self.noise(len(self.graph), n, rng))
        return self.as_effect(means[:, self.graph.group] + own)


@dataclass(repr=False, kw_only=True)
class Grouped(Prior):
    """Normal effects of elements, around a normal mean for each group.

    Parameters
    ----------
    sd, precision : str, optional
        The prior of the SD within groups, such as sd="half_normal(2)", or of its inverse square,
        such as precision="gamma(1, 1)". Give one of them. The default is scaled to the data.
    group_sd, group_precision : str, optional
        The same for the SD of the groups' means.
    correlation : str, optional
        The prior of the correlations among several effects, as "lkj(shape)".
    correlated : bool, optional
        False makes several effects independent.

    Examples
    --------
    >>> sm.Membership("attendance.csv", "session", sm.Grouped(), group="group")
    """

    name = "grouped"
    on_elements = GroupedDistribution
    group_sd: str | None = None
    group_precision: str | None = None

    def check(self) -> None:
        super().check()
        self.of_groups()

    def of_groups(self) -> ScalePrior:
        return ScalePrior(
            sd=self.group_sd, precision=self.group_precision, correlated=self.correlated
        )
