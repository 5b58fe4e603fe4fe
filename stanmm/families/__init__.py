"""Families: how an outcome splits into parts, and what its mean is."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from stanmm.errors import InputError
from stanmm.families.counts import NegativeBinomial, Poisson
from stanmm.families.family import Family, OnePart
from stanmm.families.gaussian import Gaussian
from stanmm.families.logistic import Bernoulli, BetaBinomial, Binomial, Fractional
from stanmm.families.lognormal import Lognormal
from stanmm.families.many_zeros import (
    HurdleNegativeBinomial,
    HurdlePoisson,
    ManyZeros,
    ZeroInflatedNegativeBinomial,
    ZeroInflatedPoisson,
)
from stanmm.families.ordinal import Ordinal
from stanmm.families.part import Part
from stanmm.families.student_t import StudentT
from stanmm.families.two_part import TwoPart
from stanmm.priors.presets import Preset
from stanmm.trial.trial import Trial

_CLASSES: list[type[Part] | type[TwoPart] | type[ManyZeros]] = [
    *(Gaussian, TwoPart, Bernoulli, Binomial, Fractional, Poisson, NegativeBinomial, Lognormal),
    *(Ordinal, BetaBinomial, StudentT, HurdlePoisson, HurdleNegativeBinomial),
    *(ZeroInflatedPoisson, ZeroInflatedNegativeBinomial),
]
FAMILIES = {cls.family: cls for cls in _CLASSES}

__all__ = [
    "FAMILIES",
    "Family",
    "Gaussian",
    "Part",
    "amount_part",
    "families_with",
    "family_of",
    "normal_part",
]


def families_with(trait: str) -> str:
    """The setting that would give a model this trait, for a message."""
    names = (f'"{name}"' for name, cls in FAMILIES.items() if getattr(cls.traits, trait))
    return f"family = {' or '.join(names)}"


def normal_part(parts: Iterable[Part]) -> Gaussian | None:
    """The one of these parts that has normal errors, over which effects can be integrated."""
    return next((part for part in parts if isinstance(part, Gaussian)), None)


def amount_part(parts: Iterable[Part]) -> Part | None:
    """Of two parts, the one whose columns come first in a term."""
    return next((part for part in parts if part.is_amount), None)


def family_of(trial: Trial, options: Any, preset: Preset) -> Family:
    if np.ptp(trial.y) == 0:
        raise InputError(
            f"{trial.table.place(trial.outcome)}: the outcome is {trial.y[0]:g} on every row, "
            "so there is nothing to model. Check that the formula names the right column."
        )
    built = FAMILIES[options.family](trial, options, preset)
    return OnePart(built) if isinstance(built, Part) else built
