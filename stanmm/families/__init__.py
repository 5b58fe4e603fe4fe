"""Families: how an outcome splits into parts, and what its mean is."""

from stanmm.families.base import Family, Part
from stanmm.families.gaussian import Gaussian
from stanmm.families.logistic import Bernoulli, Binomial, Fractional
from stanmm.families.two_part import TwoPart

FAMILIES: dict[str, type[Family]] = {
    family.name: family for family in (Gaussian, TwoPart, Bernoulli, Binomial, Fractional)
}

__all__ = ["FAMILIES", "Family", "Part"]
