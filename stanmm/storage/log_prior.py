"""ArviZ's group `log_prior`, which its power scaling reads."""

import re

import xarray as xr

from stanmm.common.arrays import Draws
from stanmm.posterior.log_priors import by_group, log_priors, without_log_priors
from stanmm.posterior.posterior import Posterior


def log_prior_group(fit: Posterior) -> xr.Dataset:
    """A variable for each group of priors, such as `sd_clinic`. Empty if they are not known."""
    if without_log_priors(fit):
        return xr.Dataset()
    found: Draws = {}
    for group, values in by_group(log_priors(fit.design, fit.draws)).items():
        name = re.sub(r"\W+", "_", group).strip("_")  # netCDF refuses some characters
        found[name] = found.get(name, 0) + fit.by_chain(values)
    coords = {"chain": range(fit.chains), "draw": range(fit._length)}
    return xr.Dataset({name: (tuple(coords), values) for name, values in found.items()}, coords)
