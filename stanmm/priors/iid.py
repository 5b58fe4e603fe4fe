"""Exchangeable element effects."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from stanmm.common.arrays import Draws
from stanmm.priors.field import ClusterField, Field, Prior, Site


class IIDField(Field):
    template = "priors/iid.stan"

    def draw_prior(self, draws: Draws, n: int, rng: np.random.Generator) -> Draws:
        return self.as_effect(self.scale.scaled(draws, self.noise(len(self.graph), n, rng)))


class IIDBase(ClusterField):
    template = "priors/iid_base.stan"
    words = "independent normal effects with one scale"

    def __init__(self, prior: Any, site: Site) -> None:
        super().__init__(prior, site)
        self.scale = self.add_scale()


@dataclass(repr=False, kw_only=True)
class IID(Prior):
    """Independent normal effects with a common SD."""

    name = "iid"
    field = IIDField
    cluster_field = IIDBase
