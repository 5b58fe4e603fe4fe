"""The log density of each top-level prior, at each draw."""

from dataclasses import replace

from stanmm.common.arrays import Draws
from stanmm.model.design import Design
from stanmm.posterior.posterior import Posterior
from stanmm.priors.stated import LogPriors


def without_log_priors(fit: Posterior) -> str:
    """Why the draws are not those of a posterior under the design's priors, if they are not."""
    if fit.design.model.options.bootstrap:
        return "the draws of the fractional family's bootstrap do not come from a posterior density"
    return "the program was edited, so its priors are not known" * bool(fit.info["edited"])


def log_priors(design: Design, draws: Draws) -> LogPriors:
    """Each prior comes with its group and its place in the model file."""
    found: LogPriors = {}
    for top in design.top():
        for component in top.walk():
            for own, values in component.log_priors(draws).items():
                prior = replace(
                    own, group=own.group or own.name, place=own.place or top.priors_set_in
                )
                found[prior] = found.get(prior, 0) + values
    return found


def by_group(priors: LogPriors) -> Draws:
    found: Draws = {}
    for prior, values in priors.items():
        found[prior.group] = found.get(prior.group, 0) + values
    return found
