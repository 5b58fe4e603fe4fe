"""The log density of each top-level prior, at each draw."""

from dataclasses import replace

from stanmm.common.arrays import Draws
from stanmm.model.design import Design
from stanmm.priors.stated import LogPriors


def log_priors(design: Design, draws: Draws) -> LogPriors:
    """Each prior comes with its group and its place in the model file."""
    found: LogPriors = {}
    for top in design.top():
        for component in top.walk():
            for own, values in component.log_priors(draws).items():
                prior = replace(own, group=own.group or own.name, place=own.place or top.place)
                found[prior] = found.get(prior, 0) + values
    return found


def by_group(priors: LogPriors) -> Draws:
    found: Draws = {}
    for prior, values in priors.items():
        found[prior.group] = found.get(prior.group, 0) + values
    return found
