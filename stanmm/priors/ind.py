"""The DDP's base distribution with a scale for each element."""

from dataclasses import dataclass
from typing import Any

from stanmm.priors.field import ClusterField, Prior, Site


class IndBase(ClusterField):
    template = "priors/ind_base.stan"
    words = "independent normal effects, each element with its own scale"

    def __init__(self, prior: Any, site: Site) -> None:
        super().__init__(prior, site)
        self.scale = self.add_scale(site.graph.labels, f"{site.stem}_S")


@dataclass(repr=False, kw_only=True)
class Ind(Prior):
    """Under `by_cluster`: independent effects, each element with an SD of its own."""

    name = "ind"
    cluster_field = IndBase
