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
    """Intrinsic CAR plus independent effects, whose SD is set by `iid_sd` or `iid_precision`."""

    name = "bym"
    on_elements = BYMDistribution
    iid_sd: str | None = None
    iid_precision: str | None = None

    def check(self) -> None:
        super().check()
        self.unstructured()

    def unstructured(self) -> ScalePrior:
        return ScalePrior(sd=self.iid_sd, precision=self.iid_precision, correlated=self.correlated)
