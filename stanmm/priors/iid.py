"""Exchangeable element effects."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from stanmm.common.arrays import Draws
from stanmm.priors.element_prior import BaseDistribution, ElementDistribution, ElementSet, Prior


class IIDDistribution(ElementDistribution):
    template = "priors/iid.stan"

    def __init__(self, prior: Any, elements: ElementSet) -> None:
        super().__init__(prior, elements)
        self.shrink("z", "S", self.scale)

    def draw_prior(self, draws: Draws, n: int, rng: np.random.Generator) -> Draws:
        return self.as_effect(self.scale.scaled(draws, self.noise(len(self.graph), n, rng)))


class IIDBase(BaseDistribution):
    template = "priors/iid_base.stan"
    words = "independent normal effects with one scale"

    def __init__(self, prior: Any, elements: ElementSet) -> None:
        super().__init__(prior, elements)
        self.scale = self.add_scale()


@dataclass(repr=False, kw_only=True)
class IID(Prior):
    """Independent normal effects of elements, with a common SD.

    An element is a session, a therapist, a clinic or the like.

    Parameters
    ----------
    sd, precision : str, optional
        The prior of that SD, such as sd="half_normal(2)", or of its inverse square, such as
        precision="gamma(1, 1)". Give one of them. The default is scaled to the data.
    correlation : str, optional
        The prior of the correlations among several effects, as "lkj(shape)".
    correlated : bool, optional
        False makes several effects independent.

    Examples
    --------
    >>> sm.Session("clinic", sm.IID(sd="half_normal(2)"))
    """

    name = "iid"
    on_elements = IIDDistribution
    as_base = IIDBase
