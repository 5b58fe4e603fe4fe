"""Normal subject effects."""

from dataclasses import dataclass

from stanmm.priors.element_prior import Prior


@dataclass(repr=False, kw_only=True)
class Normal(Prior):
    """Multivariate normal subject effects, integrated out wherever the outcome is Gaussian."""

    name = "normal"
