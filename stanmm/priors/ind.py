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
    """Under `by_cluster`: independent effects, each element with an SD of its own.

    Parameters
    ----------
    sd, precision : str, optional
        The prior of each element's SD, such as sd="half_normal(2)", or of its inverse square, such
        as precision="gamma(1, 1)". Give one of them. The default is scaled to the data.
    correlation, correlated : None
        These are refused here, since the effects share the correlations of the subject effects.

    Examples
    --------
    >>> sm.Membership("attendance.csv", "session", sm.Ind(), by_cluster=True)
    """

    name = "ind"
    as_base = IndBase
