"""The convolution prior of Besag, York and Mollie: structured plus unstructured effects."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from stanmm.common.arrays import Array, Draws
from stanmm.priors.car import CAR, CARDistribution
from stanmm.priors.element_prior import ElementSet
from stanmm.priors.pilot_estimates import Pilot
from stanmm.priors.scale import ScalePrior


class BYMDistribution(CARDistribution):
    template = "priors/bym.stan"
    words = "an intrinsic CAR prior plus independent normal effects"

    def __init__(self, prior: Any, elements: ElementSet) -> None:
        if "convolution" in elements.preset.precisions:
            self.role = "convolution"
        super().__init__(prior, elements)
        self.iid_scale = self.make_scale("iid", prior.unstructured(), "element", elements.typical)
        self.scales.append(self.iid_scale)
        self.shrink("iid_z", "S", self.iid_scale)

    def start(self, pilot: Pilot, rng: np.random.Generator) -> dict[str, Any]:
        return super().start(pilot, rng) | self.near_zero("iid_z", len(self.graph), rng)

    def loads(self, weights: sparse.csr_array) -> Array:
        return np.column_stack([super().loads(weights), weights.power(2).sum(axis=1)])

    def covariances(self, draws: Draws, loads: Array) -> list[tuple[Array, Array]]:
        return [*super().covariances(draws, loads), (loads[:, -1], self.iid_scale.cholesky(draws))]

    def draw_prior(self, draws: Draws, n: int, rng: np.random.Generator) -> Draws:
        structured = super().draw_prior(draws, n, rng)
        own = self.as_effect(self.iid_scale.scaled(draws, self.noise(len(self.graph), n, rng)))
        return {name: effect + own[name] for name, effect in structured.items()}


@dataclass(repr=False, kw_only=True)
class BYM(CAR):
    """The prior of Besag, York and Mollié (1991): `CAR` effects plus independent ones.

    Parameters
    ----------
    graph : str, path, DataFrame or array
        Which elements are neighbours: "consecutive" (the default) in each group; "overlap",
        weighted by the subjects that they share; or a table or matrix of weights.
    islands : {"random", "centred", "free"}, optional
        The level of each island, which is a connected set of elements: normal (the default), zero,
        or with a flat prior.
    island_sd : str, optional
        The prior of the SD of random levels.
    sd, precision : str, optional
        The prior of the SD of the CAR effects, such as sd="half_normal(2)", or of its inverse
        square, such as precision="gamma(1, 1)". Give one of them. The default is scaled to the
        data.
    iid_sd, iid_precision : str, optional
        The same for the independent effects.
    correlation : str, optional
        The prior of the correlations among several effects, as "lkj(shape)".
    correlated : bool, optional
        False makes several effects independent.

    Examples
    --------
    >>> sm.Membership("attendance.csv", "session", sm.BYM(iid_sd="half_normal(1)"))
    """

    name = "bym"
    on_elements = BYMDistribution
    iid_sd: str | None = None
    iid_precision: str | None = None

    def check(self) -> None:
        super().check()
        self.unstructured()

    def unstructured(self) -> ScalePrior:
        return ScalePrior(sd=self.iid_sd, precision=self.iid_precision, correlated=self.correlated)
