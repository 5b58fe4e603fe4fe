"""The DDP's base distribution with a scale for each element."""

from dataclasses import dataclass
from typing import Any

from stanmm.priors.element_prior import BaseDistribution, ElementSet, Prior


class IndBase(BaseDistribution):
    template = "priors/ind_base.stan"
    words = "independent normal effects, each element with its own scale"

    def __init__(self, prior: Any, elements: ElementSet) -> None:
        super().__init__(prior, elements)
        self.scale = self.add_scale(elements.graph.labels, f"{elements.stem}_S")


@dataclass(repr=False, kw_only=True)
class Ind(Prior):
    """Under `by_cluster`: independent effects, each element with an SD of its own."""

    name = "ind"
    as_base = IndBase
