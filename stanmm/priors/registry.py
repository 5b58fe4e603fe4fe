"""Priors by the names that a model file uses."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from stanmm.errors import InputError, choose
from stanmm.priors.bym import BYM
from stanmm.priors.car import CAR
from stanmm.priors.dp import DP
from stanmm.priors.element_prior import Prior
from stanmm.priors.grouped import Grouped
from stanmm.priors.iid import IID
from stanmm.priors.ind import Ind
from stanmm.priors.mvn import MVN
from stanmm.priors.normal import Normal
from stanmm.priors.proper_car import ProperCAR

PRIORS: dict[str, type[Prior]] = {
    prior.name: prior for prior in (Normal, DP, IID, Grouped, CAR, ProperCAR, BYM, MVN, Ind)
}


def as_prior(prior: Any) -> Prior:
    """A prior from its name, from a table of its name and settings, or as it is."""
    if isinstance(prior, Prior):
        return prior
    settings = dict(prior) if isinstance(prior, Mapping) else {"name": prior}
    name = settings.pop("name", None)
    choose("prior", name, list(PRIORS))
    return PRIORS[name].from_table(f"prior {name!r}", settings)


def with_settings(prior: Prior, settings: Mapping[str, Any]) -> Prior:
    """The prior with those of the settings that it takes."""
    own = {key: value for key, value in settings.items() if key in prior.names()}
    if twice := sorted(set(own) & set(prior.to_table())):
        raise InputError(f"{twice[0]} is set on both the term and its prior. Keep one.")
    return replace(prior, **own)
