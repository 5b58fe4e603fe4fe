"""Normal subject effects."""

from dataclasses import dataclass

from stanmm.priors.element_prior import Prior


@dataclass(repr=False, kw_only=True)
class Normal(Prior):
    """Multivariate normal subject effects.

    They are integrated out wherever the outcome is normal.

    Parameters
    ----------
    sd, precision : str, optional
        The prior of each effect's SD, such as sd="half_normal(2)", or of its inverse square, such
        as precision="gamma(1, 1)". Give one of them. The default is scaled to the data.
    correlation : str, optional
        The prior of the correlations among several effects, as "lkj(shape)".
    correlated : bool, optional
        False makes several effects independent.

    Examples
    --------
    >>> sm.SubjectEffects("1 + week", sm.Normal(correlation="lkj(4)"))
    """

    name = "normal"
